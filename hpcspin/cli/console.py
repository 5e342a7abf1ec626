"""What a run prints: a bar on a terminal, sparse plain lines in a log, and a summary at the end."""

import contextlib
import math
import os
import shutil
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import psutil

from hpcspin.cli.status import say
from hpcspin.cli.summary import duration, figures, lattice_line, method_line, trust_warnings
from hpcspin.model import Model
from hpcspin.parallel.session import Reporter
from hpcspin.results.result import Result

if TYPE_CHECKING:
    from hpcspin.results.checkpoint import Checkpoint

_FIRST_LINE, _LONGEST_SILENCE, _LONGEST_PLANNING_SILENCE = 5.0, 600.0, 60.0
_LAUNCHERS = {"mpirun", "mpiexec", "mpiexec.hydra", "orterun", "prterun", "srun"}


def _on_terminal() -> bool:
    """A launcher gives its ranks a pipe or a terminal of its own, so look at where the launcher writes."""
    with contextlib.suppress(OSError, psutil.Error):
        for parent in psutil.Process().parents()[:2]:
            if parent.name() in _LAUNCHERS:
                return os.readlink(f"/proc/{parent.pid}/fd/1").startswith(("/dev/pts/", "/dev/tty"))
    return sys.stdout.isatty()


class Console(Reporter):
    def __init__(self, quiet: bool, seconds_left: float = math.inf) -> None:
        self._end = time.monotonic() + seconds_left
        self._quiet, self._terminal = quiet, _on_terminal()
        self._bar: Any = None
        self._worked, self._working_due = 0.0, _FIRST_LINE

    def _say(self, line: str, stream: TextIO | None = None) -> None:
        """A line on another stream is a problem, and is printed even when quiet."""
        if stream or not self._quiet:
            if self._bar is not None:
                self._bar.clear()
            say(line, stream or sys.stdout)

    def _close_bar(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None

    def working(self, activity: str, seconds: float) -> None:
        if seconds < self._worked:  # this is new work
            self._working_due = _FIRST_LINE
        self._worked = seconds
        if self._bar is not None:
            self._bar.refresh()
        elif seconds >= self._working_due:
            self._working_due = seconds + min(seconds, _LONGEST_PLANNING_SILENCE)
            self._say(f"{activity}: {duration(seconds)} so far")

    def warn(self, message: str) -> None:
        self._say(f"Warning: {message}", sys.stderr)

    def stopped_before_start(self) -> None:
        self._say("Stopped early, before the run began. Repeat the command to resume.", sys.stderr)

    def point(self, index: int, count: int, values: dict[str, object]) -> None:
        settings = ", ".join(f"{key} = {value}" for key, value in values.items())
        self._say(f"\nPoint {index} ({index + 1} of {count}): {settings}")

    def started(self, checkpoint: "Checkpoint", model: Model, ranks: int) -> None:
        job = checkpoint.job
        self._say(lattice_line(job, model))
        self._say(method_line(job, checkpoint.exact))
        if checkpoint.complete:
            self._say("The output is already complete. Raise sampling.trajectories to extend it.")
        elif not checkpoint.exact:
            resumed = checkpoint.bins.batches or checkpoint.weiss_fields or checkpoint.iteration
            verb = f"Resuming from {checkpoint.trajectories:,} of" if resumed else "Running"
            total = checkpoint.target_batches * job.sampling.batch
            self._say(
                f"{verb} {total:,} trajectories to t = {job.time.end:g} on {ranks} rank{'s' * (ranks > 1)}"
            )
            if math.isfinite(self._end):
                self._say(f"Time limit: {duration(max(self._end - time.monotonic(), 0))} from now")

    def stage(self, name: str, done: int, total: int) -> Callable[[int], None]:
        if self._quiet or not self._terminal:
            return self._log_lines(name, done, total)
        from tqdm import tqdm

        layout = "{desc}: {percentage:3.0f}%|{bar}| {n_fmt}/{total_fmt}, {remaining} left"
        # Left to itself, tqdm draws nothing on a terminal that does not know its size.
        size = {"ncols": min(shutil.get_terminal_size().columns or 80, 80) - 1, "nrows": 24}
        # On the stream of the other lines: a launcher does not keep two streams in order.
        counts = {"initial": done, "total": total, "unit_scale": True}
        bar = self._bar = tqdm(desc=name, file=sys.stdout, leave=False, bar_format=layout, **counts, **size)
        return lambda now_done: bar.update(now_done - bar.n)

    def _log_lines(self, name: str, first: int, total: int) -> Callable[[int], None]:
        start, due = time.monotonic(), _FIRST_LINE

        def show(done: int) -> None:
            nonlocal due
            elapsed = time.monotonic() - start
            if elapsed >= due and first < done < total:
                due = elapsed + min(elapsed, _LONGEST_SILENCE)
                left = duration(elapsed * (total - done) / (done - first))
                self._say(f"{name}: {done / total:.0%}, {done:,} of {total:,}, {left} left")

        return show

    def iterated(self, iteration: int, count: int, change: float) -> None:
        self._close_bar()
        self._say(f"Weiss iteration {iteration} of {count}: largest change {change:.1e}")

    def finished(self, result: Result, output: Path | None) -> None:
        self._close_bar()
        for line in figures(result):
            self._say(line)
        for line in trust_warnings(result):
            self._say(f"{output}: {line}" if self._quiet else line, sys.stderr if self._quiet else None)
        if result.complete:
            self._say(f"Saved {output}")
        else:
            self._say(f"Stopped early and saved {output}. Repeat the command to resume.", sys.stderr)
