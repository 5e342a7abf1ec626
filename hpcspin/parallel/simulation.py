"""One job on a team of ranks: plan, iterate the Weiss field, sample, save."""

import contextlib
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from hpcspin.job import Job
from hpcspin.parallel.reporting import Reporter
from hpcspin.parallel.rounds import Rounds
from hpcspin.parallel.stopping import Stopper
from hpcspin.parallel.team import Team
from hpcspin.results.result import Result
from hpcspin.sampling.batch import ObservableSampler, WeissSampler, compile_kernels
from hpcspin.sampling.columns import Columns
from hpcspin.sampling.plan import Plan
from hpcspin.sampling.weiss import WeissField, starting_field
from hpcspin.scheme.settings import Settings

if TYPE_CHECKING:
    from hpcspin.parallel.ledger import Ledger


@dataclass
class Session:
    """What the runs of one command share."""

    team: Team
    stopper: Stopper = field(default_factory=Stopper)
    reporter: Reporter = field(default_factory=Reporter)
    overwrite: bool = False
    save_every: float | None = None


@dataclass(frozen=True)
class _Orders:
    """What rank 0 sends to the others."""

    plan: Plan
    weiss: WeissField | None
    uniform: bool
    iterations: range  # those still to do
    iteration_batches: tuple[int, int]  # done and wanted
    batches: tuple[int, int]


class _Simulation:
    # Modules that load SciPy or HDF5 are imported inside the methods that only rank 0 calls.
    _ledger: "Ledger"

    def __init__(self, session: Session, held: contextlib.ExitStack) -> None:
        self._session, self._team, self._held = session, session.team, held
        self._reporter = session.reporter if session.team.is_root else Reporter()
        self._rounds = Rounds(session.team, session.stopper, session.save_every)
        self._node_rank, self._node_size = session.team.place_on_node
        self._clock: float | None = None

    def _save(self) -> Result:
        if self._clock is not None:
            now = time.perf_counter()
            self._ledger.checkpoint.sampling_seconds += now - self._clock
            self._clock = now
        with self._team.timing("writing"):
            return self._ledger.save()

    def _save_if_wanted(self) -> None:
        if self._team.is_root and self._ledger.output is not None:
            self._save()

    def _solve_exactly(self, give_up: Callable[[], bool]) -> None:
        from hpcspin.sampling.exact import exact_sums

        checkpoint = self._ledger.checkpoint
        settings, columns = Settings.of(checkpoint.job), Columns.of(checkpoint.job)
        self._clock = time.perf_counter()
        with self._team.timing("computing"):
            sums = exact_sums(self._ledger.model, settings.tile, settings.times, columns, give_up)
        if sums is not None:
            checkpoint.bins.sums[0], checkpoint.bins.batches = sums, 1

    def _latest_field(self) -> WeissField | None:
        checkpoint = self._ledger.checkpoint
        if checkpoint.weiss_fields:
            return WeissField(Settings.of(checkpoint.job).weiss_times, checkpoint.weiss_fields[-1])
        return starting_field(checkpoint.job)

    def _open(self, job: Job | None, output: Path | None) -> bool:
        """Accepts the job and takes its output. Tells whether there is an exact solution to work out."""
        from hpcspin.parallel.ledger import Ledger

        assert job is not None
        ranks = self._team.size, self._node_size
        self._ledger = Ledger(job, output, self._session.overwrite, ranks, self._held)
        checkpoint, model = self._ledger.checkpoint, self._ledger.model
        # Saving at once tries the output before any computing, and shows how long a save takes.
        began = time.monotonic()
        self._save_if_wanted()
        self._rounds.note_save(time.monotonic() - began)
        self._reporter.started(checkpoint, model, self._team.size)
        return checkpoint.exact and not checkpoint.complete

    def _plan(self) -> _Orders | None:
        from hpcspin.sampling.planning import make_plan

        checkpoint, model = self._ledger.checkpoint, self._ledger.model
        if checkpoint.complete or self._session.stopper():
            return None

        job, method = checkpoint.job, checkpoint.job.method
        plan = make_plan(job, model)
        compile_kernels(plan)
        iterations = (method.iterations or 0) if plan.pilot else 0
        under_way = checkpoint.iteration.batches if checkpoint.iteration else 0
        return _Orders(
            plan=plan,
            weiss=self._latest_field(),
            uniform=bool(method.uniform),
            iterations=range(len(checkpoint.weiss_fields) + 1, iterations + 1),
            iteration_batches=(under_way, -(-(method.iteration_trajectories or 0) // plan.batch)),
            batches=(checkpoint.bins.batches, checkpoint.target_batches),
        )

    def _next_field(self, iteration: int, count: int) -> WeissField | None:
        self._reporter.iterated(iteration, count, self._ledger.finish_iteration())
        return self._latest_field()

    def _sample(self, orders: _Orders) -> None:
        team, plan, weiss = self._team, orders.plan, orders.weiss
        # One writer of the kernels' cache at a time: rank 0 has been, and now one rank on each other node.
        team.together(lambda: compile_kernels(plan), self._node_rank == 0)
        team.together(lambda: compile_kernels(plan))

        def run(name: str, sampler: WeissSampler | ObservableSampler | None, done: int, target: int) -> bool:
            assert sampler is not None
            tally = None
            if team.is_root:
                iterating = isinstance(sampler, WeissSampler)
                tally = (
                    self._ledger.iteration_tally(sampler.shape) if iterating else self._ledger.checkpoint.bins
                )
            show = self._reporter.stage(name, done * plan.batch, target * plan.batch)
            return self._rounds.run(
                sampler, tally, done, target, lambda batches: show(batches * plan.batch), self._save_if_wanted
            )

        done, target = orders.iteration_batches
        for iteration in orders.iterations:
            sampler = team.together(partial(WeissSampler, plan, iteration, weiss, orders.uniform))
            if not run(f"Weiss iteration {iteration}", sampler, done, target):
                return
            done, weiss = 0, team.from_root(partial(self._next_field, iteration, orders.iterations[-1]))
        production = team.together(partial(ObservableSampler, plan, weiss))
        self._clock = time.perf_counter()
        run("Sampling", production, *orders.batches)

    def _finish(self) -> Result:
        result = self._save()
        self._reporter.finished(result, self._ledger.output)
        return result

    def run(self, job: Job | None, output: Path | None) -> Result | None:
        if self._team.from_root(lambda: self._open(job, output)):
            self._team.on_root_polling(self._solve_exactly, self._session.stopper)
        elif orders := self._team.from_root(self._plan):
            self._sample(orders)
        return self._team.together(self._finish, self._team.is_root)


def simulate(job: Job | None, output: Path | None, session: Session) -> Result | None:
    """Every rank calls this. Only rank 0 needs the job, and only it gets the result."""
    with contextlib.ExitStack() as held:
        return _Simulation(session, held).run(job, output)
