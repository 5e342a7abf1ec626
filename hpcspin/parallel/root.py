"""What rank 0 alone does in a run: it accepts and plans the job, keeps the checkpoint and writes the file.

The other ranks never import this module, which spares them SciPy and HDF5.
"""

import contextlib
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from hpcspin.job import Job
from hpcspin.observables.magnetisation import Magnetisation
from hpcspin.parallel.accepting import Accepted, accept_parts, resume
from hpcspin.parallel.rounds import Orders
from hpcspin.parallel.session import Session
from hpcspin.results.checkpoint import MAIN, Checkpoint
from hpcspin.results.files import check_output
from hpcspin.results.lock import output_lock
from hpcspin.results.result import Result
from hpcspin.results.wording import doubt_about_target
from hpcspin.results.writing import save
from hpcspin.sampling.batch import ObservablePlan
from hpcspin.sampling.part import Part, Work
from hpcspin.sampling.single_run import SingleRun
from hpcspin.sampling.target import ErrorTarget, Outlook
from hpcspin.solvers.interface import solver_named
from hpcspin.states.interface import Crew


def _target(part: Part) -> ErrorTarget:
    sampling = part.job.sampling
    assert sampling.target_error is not None
    cap = sampling.batches if sampling.is_capped else None
    # The bound on the step's bias counts as two errors.
    return ErrorTarget(sampling.target_error, part.times, sampling.batch, cap, part.step_bias / 2)


def _check_target(part: Part) -> Outlook:
    spins = solver_named(part.solver).evaluation(part).report(Magnetisation(part.job))
    errors = np.max([component.errors for component in spins.values()], axis=0)
    outlook = _target(part).check(part.target_checks, part.bins.batches, errors, spins["mz"].trusted_time)
    part.target_checks, part.next_check = outlook.checks, outlook.next_check
    part.missed_target = outlook.missed if part.complete else None
    return outlook


def _part(accepted: Accepted, stored: Part | None) -> Part:
    """A new part, or the stored one with the job's rule for when to stop."""
    job, part = accepted.job, accepted.part(stored)
    if stored is None or job.sampling != stored.job.sampling:
        part.next_check = part.missed_target = None
        if part.has_target and part.bins.batches:
            _check_target(part)
        elif part.has_target:
            part.next_check = _target(part).first_check() if accepted.solver.needs_samples(part) else 0
    # A finished part stays as it is, even if less is asked for this time.
    if stored and stored.complete and part.complete and stored.missed_target == part.missed_target:
        part.job = job.updated({"sampling": stored.job.sampling})
        part.next_check, part.target_checks = stored.next_check, stored.target_checks
    return part


class RootRun:
    """Methods marked "long" may be abandoned at a stop, so they change no file."""

    checkpoint: Checkpoint
    work: Work  # that is under way
    _part: Part  # whose work that is
    _single_run: SingleRun | None  # if it is one state

    def __init__(self, job: Job, output: Path | None, session: Session, ranks_on_node: int) -> None:
        self._job, self._output, self._ranks_on_node = job, output, ranks_on_node
        self._session, self._team, self._reporter = session, session.team, session.reporter
        self._needs_saving, self._target_doubted = True, False
        self._warning: str | None = None
        self._sampling_since: float | None = None
        self._to_do = self._all_work()

    def lock_output(self, held: contextlib.ExitStack) -> bool:
        """Locks it until `held` ends. False if a stop came during the wait for a dead run's lock."""
        if self._output is None:
            return True
        check_output(self._output)
        try:
            held.enter_context(output_lock(self._output, give_up=self._session.stopper))
        except InterruptedError:
            return False
        return True

    def accept(self) -> None:
        """Long. Fills in the job, and makes its checkpoint or takes it from the output."""
        job, stored = resume(self._job, None if self._session.overwrite else self._output)
        accepted, old = accept_parts(job, self._ranks_on_node, stored), stored.parts if stored else {}
        parts = {name: _part(planned, old.get(name)) for name, planned in accepted.items()}
        self.checkpoint = replace(stored, parts=parts) if stored else Checkpoint(parts)
        if stored:
            # A finished file is left untouched.
            self._needs_saving = not (stored.complete and self.checkpoint.complete) or any(
                name not in old or old[name].missed_target != part.missed_target
                for name, part in parts.items()
            )
            job, model, _, solver, _ = accepted[MAIN]
            if job.sampling.target_error not in (None, stored.job.sampling.target_error):
                self._warning = solver.warning_on_new_target(self._job, job, model)
        if self._needs_saving:
            self.checkpoint.ranks, self.checkpoint.mpi_library = self._team.size, self._team.library

    def start(self) -> float:
        """Saves at once, which tries the output before any computing. Returns the seconds that took."""
        if self._warning and not self.checkpoint.complete:
            self._reporter.warn(self._warning)
        return self.timed_save()

    def timed_save(self) -> float:
        began = time.monotonic()
        self.save()
        return time.monotonic() - began

    def announce(self) -> None:
        """Long, as describing millions of bonds takes a while."""
        self._reporter.started(self.checkpoint, self._team.size)

    def _all_work(self) -> Iterator[tuple[Part, Work]]:
        for name, part in self.checkpoint.parts.items():
            side = f".{name}".removeprefix(f".{MAIN}").replace(".", ", ").replace("_", " ")
            for work in () if part.complete else solver_named(part.solver).work(part):
                yield part, replace(work, name=work.name + side)

    def next_orders(self) -> Orders | None:
        """Long. Plans the next work, if there is any."""
        if (found := next(self._to_do, None)) is None:
            return None
        self._part, self.work = part, work = found
        batches, has_target = range(work.totals.batches, work.batches), part.has_target and not work.finish
        self._single_run = None
        return Orders(
            work.plan if part.is_sampled else None,
            batches,
            has_target,
            part.progress if part.is_joint else None,
        )

    def solve_for(self, seconds: float) -> bool:
        """Long. Takes the part's one state on until a save is due. Tells whether it has reached the end."""
        if self._single_run is None:
            assert isinstance(self.work.plan, ObservablePlan)
            self._single_run = SingleRun(
                self.work.plan, self._part.progress, self._part.keep, Crew(), self._session.stopper
            )
            self._sampling_since = time.perf_counter()
        with self._team.timing("computing"):
            return self._single_run.go_on(seconds)

    def join(self, crew: Crew) -> SingleRun:
        """Rank 0's share of a state that all ranks move."""
        assert isinstance(self.work.plan, ObservablePlan)
        self._single_run = SingleRun(
            self.work.plan, self._part.progress, self._part.keep, crew, lambda: False
        )
        self._sampling_since = time.perf_counter()
        return self._single_run

    def activity(self) -> str:
        reached = self._single_run.time if self._single_run else 0
        return f"{self.work.name}, at t = {reached:.4g} of {self._part.job.time.end:g}"

    def begin_work(self) -> Callable[[int], None]:
        """Returns what to call with the number of batches done."""
        work, batch = self.work, self._part.job.sampling.batch
        self._sampling_since = None if work.finish else time.perf_counter()
        show = self._reporter.stage(work.name, work.totals.batches * batch, work.batches * batch)
        return lambda done: show(done * batch)

    def check_errors(self) -> int:
        """Compares the errors with the target. Returns the batch count at which to do that next."""
        outlook = _check_target(self._part)
        self._reporter.checked(outlook)
        # With [beyond], the end is not expected to be within reach.
        if outlook.missed and not (self._part.complete or self._target_doubted or self._part.job.beyond):
            self._target_doubted = True
            self._reporter.warn(doubt_about_target(outlook.missed, self._part.job))
        return outlook.next_check

    def _read_clock(self) -> None:
        if self._sampling_since is not None:
            self.checkpoint.sampling_seconds += time.perf_counter() - self._sampling_since
            self._sampling_since = time.perf_counter()

    def end_work(self) -> None:
        self._read_clock()
        self._sampling_since = None
        if self._single_run:
            self.work.totals.batches, self._part.progress = self.work.batches, {}
        self._reporter.stage_done(self.work.finish() if self.work.finish else "")

    def save(self) -> Result | None:
        """The result that was written; None if there is nothing to write."""
        self._read_clock()
        if self._output is None or not self._needs_saving:
            return None
        with self._team.timing("writing"):
            return save(self._output, self.checkpoint)

    def finish(self) -> Result:
        result = self.save() or self.checkpoint.result()
        self._reporter.finished(result, self._output)
        return result
