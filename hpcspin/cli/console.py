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
from hpcspin.cli.summary import last_words
from hpcspin.job import Job
from hpcspin.job.building.inspection import revealing_lines
from hpcspin.parallel.session import Reporter
from hpcspin.parallel.stopping import duration
from hpcspin.results.result import Result
from hpcspin.results.tables import describe_point
from hpcspin.results.wording import choice_lines, falls_short
from hpcspin.solvers.interface import method_line, solver_named

if TYPE_CHECKING:
    from hpcspin.results.checkpoint import Checkpoint
    from hpcspin.sampling.part import Part
    from hpcspin.sampling.target import Outlook

_FIRST_LINE, _LONGEST_SILENCE, _LONGEST_PLANNING_SILENCE = 5.0, 600.0, 60.0
_LAUNCHERS = {"mpirun", "mpiexec", "mpiexec.hydra", "orterun", "prterun", "srun"}


def _on_terminal() -> bool:
    """A launcher gives its ranks a pipe or a terminal of its own, so look at where the launcher writes."""
    with contextlib.suppress(OSError, psutil.Error):
        for parent in psutil.Process().parents()[:2]:
            if parent.name() in _LAUNCHERS:
                return os.readlink(f"/proc/{parent.pid}/fd/1").startswith(("/dev/pts/", "/dev/tty"))
    return sys.stdout.isatty()


def _how_to_extend(job: Job) -> str:
    if job.sampling.target_error is None:
        return " Raise sampling.trajectories to extend it."
    return " Lower sampling.target_error to extend it, or raise sampling.trajectories if that was missed."


def _task(part: "Part") -> str:
    sampling, done = part.job.sampling, part.trajectories
    resumed = done or part.preparation
    total = sampling.batches * sampling.batch
    if sampling.target_error is None:
        return f"{f'Resuming from {done:,} of' if resumed else 'Running'} {total:,} trajectories"
    verb = f"Resuming from {done:,} trajectories" if resumed else "Running"
    cap = f", with at most {total:,} trajectories," if sampling.is_capped else ""
    return f"{verb} for an error of {sampling.target_error:g}{cap} up"


class Console(Reporter):
    def __init__(self, quiet: bool, seconds_left: float = math.inf) -> None:
        self._end = time.monotonic() + seconds_left
        self._quiet, self._terminal = quiet, _on_terminal()
        self._bar: Any = None
        self._outlook: Outlook | None = None
        self._end_time = 0.0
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
        self._say(f"\nPoint {index} ({index + 1} of {count}): {describe_point(values)}")

    def started(self, checkpoint: "Checkpoint", ranks: int) -> None:
        job, main = checkpoint.job, checkpoint.main
        self._outlook, self._end_time = None, job.time.end
        if not self._quiet:
            remarks = solver_named(main.solver).remarks(job, main.model) + choice_lines(main.choices)
            self._say("\n".join([*revealing_lines(job, main.model), *remarks, method_line(job, main.solver)]))
        if checkpoint.complete and main.is_sampled and not main.trajectories:
            return  # it needs no samples, as the summary will say
        if checkpoint.complete:
            self._say(f"The output is already complete.{_how_to_extend(job) if main.is_sampled else ''}")
        elif main.progress:
            self._say(f"Resuming from t = {main.progress['time'][0]:g}")
        elif main.is_sampled:
            self._say(f"{_task(main)} to t = {job.time.end:g} on {ranks} rank{'s' * (ranks > 1)}")
            if math.isfinite(self._end):
                self._say(f"Time limit: {duration(max(self._end - time.monotonic(), 0))} from now")

    def checked(self, outlook: "Outlook") -> None:
        self._outlook = outlook

    def _error_so_far(self, done: int) -> str:
        """What goes before the time left. Between checks the error is scaled by 1 / sqrt(samples)."""
        if (outlook := self._outlook) is None:
            return ""
        error = outlook.error * math.sqrt(outlook.trajectories / done)
        if outlook.trusted_time < self._end_time:
            # The estimate of the time left knows nothing of the errors beyond the trusted time.
            return f"error {error:.1e} to t = {outlook.trusted_time:g}, over "
        return f"error {error:.1e}, "

    def stage(self, name: str, done: int, total: int) -> Callable[[int], None]:
        """A check of the errors replaces `total` with its estimate."""
        if self._quiet or not self._terminal:
            return self._log_lines(name, done, total)
        from tqdm import tqdm

        layout = "{desc}: {percentage:3.0f}%|{bar}| {n_fmt}/{total_fmt}, {unit}{remaining} left"
        # Left to itself, tqdm draws nothing on a terminal that does not know its size.
        size = {"ncols": min(shutil.get_terminal_size().columns or 80, 80) - 1, "nrows": 24}
        # On the stream of the other lines: a launcher does not keep two streams in order.
        counts = {"initial": done, "total": total, "unit_scale": True, "unit": "", "miniters": 0}
        bar = self._bar = tqdm(desc=name, file=sys.stdout, leave=False, bar_format=layout, **counts, **size)

        def show(now_done: int) -> None:
            if self._outlook is not None:
                # Unlike tqdm's postfix, its unit is printed just as it is.
                bar.total, bar.unit = self._outlook.expected_trajectories, self._error_so_far(now_done)
            bar.update(now_done - bar.n)

        return show

    def _log_lines(self, name: str, first: int, planned: int) -> Callable[[int], None]:
        start, due = time.monotonic(), _FIRST_LINE

        def show(done: int) -> None:
            nonlocal due
            elapsed = time.monotonic() - start
            total = self._outlook.expected_trajectories if self._outlook else planned
            if elapsed >= due and first < done < total:
                due = elapsed + min(elapsed, _LONGEST_SILENCE)
                left = duration(elapsed * (total - done) / (done - first))
                count = f"{done:,} of {'about ' if self._outlook else ''}{total:,}"
                self._say(f"{name}: {done / total:.0%}, {count}, {self._error_so_far(done)}{left} left")

        return show

    def stage_done(self, remark: str) -> None:
        self._close_bar()
        self._outlook = None
        if remark:
            self._say(remark)

    def finished(self, result: Result, output: Path | None) -> None:
        self._close_bar()
        if not self._quiet:
            self._say("\n".join(last_words(result)))
        elif falls_short(result):
            self._say(
                "\n".join([f"{output}: Warning: not all values are as asked for.", *last_words(result)]),
                sys.stderr,
            )
        if result.complete:
            self._say(f"Saved {output}")
        else:
            self._say(f"Stopped early and saved {output}. Repeat the command to resume.", sys.stderr)
