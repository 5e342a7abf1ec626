"""One timed run. Its ranks run job.toml in a folder, and leave their `Timing` there."""

import json
import math
import tempfile
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from hpcspin.job import Job
from hpcspin.parallel.launching import Launcher, Ranks
from hpcspin.parallel.session import Reporter, Session
from hpcspin.parallel.stopping import Stopper
from hpcspin.parallel.team import Team


@dataclass(frozen=True)
class Timing:
    """Wall times in seconds."""

    ranks: int
    trajectories: int
    startup: float  # all that comes before the first batch or after the last save
    running: float  # from the first batch to the last save
    iterating: float  # the part of `running` that went on the Weiss field
    computing: float  # the mean over the ranks
    writing: float  # on rank 0, while the others wait
    saves: int
    messages: list[tuple[int, int]]  # bytes, and how many collectives there were of that size

    @property
    def waiting(self) -> float:
        return max(self.running - self.computing - self.writing, 0)


def time_run(
    job: Job, launcher: Launcher, count: int, place: Path, sampling_seconds: float = math.inf
) -> Timing:
    """Launches the job in a temporary folder in `place`. It stops once it has sampled for that long."""
    with tempfile.TemporaryDirectory(prefix=".hpcspin-bench-", dir=place.resolve()) as name:
        folder, start = Path(name), time.perf_counter()
        (folder / "job.toml").write_text(job.to_toml())
        with Ranks(launcher, count, __name__, folder, sampling_seconds, detached=False) as ranks:
            while ranks.are_busy():
                pass
        if not (folder / "timing.json").exists():
            raise ranks.error()
        timing = Timing(**json.loads((folder / "timing.json").read_text()))
        return replace(timing, startup=time.perf_counter() - start - timing.running)


class _Stopwatch(Reporter):
    def __init__(self, team: Team, stopper: Stopper, sampling_seconds: float) -> None:
        self._team, self._stopper, self._sampling_seconds = team, stopper, sampling_seconds
        self.stage_starts: list[float] = []
        self.start = self.writing_before = 0.0

    def _restart(self) -> None:
        self.start, self.writing_before = time.perf_counter(), self._team.seconds["writing"]

    def started(self, checkpoint: object, ranks: int) -> None:
        """A single run has no stages."""
        self._restart()

    def stage(self, name: str, done: int, total: int) -> Callable[[int], None]:
        if not self.stage_starts:
            self._restart()
        self.stage_starts.append(time.perf_counter())

        def stop_in_time(_done: int) -> None:
            if name == "Sampling" and time.perf_counter() - self.stage_starts[-1] > self._sampling_seconds:
                self._stopper.end_within(0)

        return stop_in_time


def serve(comm: Any, folder: Path, sampling_seconds: float) -> None:
    team, stopper = Team(comm), Stopper()
    # Not at the top: `time_run` needs no kernels.
    from hpcspin.parallel.simulation import simulate

    watch = _Stopwatch(team, stopper, sampling_seconds)
    job = team.together(lambda: Job.from_file(folder / "job.toml"), team.is_root)
    result = simulate(job, folder / "result.h5", Session(team, stopper, watch))
    end, messages = time.perf_counter(), sorted(team.messages.items())
    _, microseconds = team.running_total(round(1e6 * team.seconds["computing"]))
    if result is not None:
        timing = Timing(
            ranks=team.size,
            trajectories=result.trajectories,
            startup=0,
            running=end - watch.start,
            iterating=max(watch.stage_starts, default=watch.start) - watch.start,
            computing=microseconds / 1e6 / team.size,
            writing=team.seconds["writing"] - watch.writing_before,
            saves=team.times_done["writing"] - 1,
            messages=messages,
        )
        (folder / "timing.json").write_text(json.dumps(asdict(timing)))
