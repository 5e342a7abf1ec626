"""What a run tells its caller on rank 0. The library's reporter is silent."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hpcspin.model import Model
    from hpcspin.results.checkpoint import Checkpoint
    from hpcspin.results.result import Result


class Reporter:
    def point(self, index: int, count: int, values: dict[str, object]) -> None:
        """A point of a sweep begins."""

    def started(self, checkpoint: "Checkpoint", model: "Model", ranks: int) -> None:
        """The job is accepted; the checkpoint holds whatever was done before."""

    def stage(self, name: str, done: int, total: int) -> Callable[[int], None]:
        """Sampling begins. Returns what to call with the number of trajectories done."""
        return lambda _done: None

    def iterated(self, iteration: int, count: int, change: float) -> None:
        """An iteration of the Weiss field is finished."""

    def finished(self, result: "Result", output: Path | None) -> None:
        """The run is complete, or was stopped and saved."""
