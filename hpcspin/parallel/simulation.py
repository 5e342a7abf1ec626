"""One job on a team of ranks: accept it, do the work of each of its parts, and save."""

import contextlib
import time
from pathlib import Path
from typing import TYPE_CHECKING

from hpcspin.job import Job
from hpcspin.parallel.rounds import Orders, Rounds
from hpcspin.parallel.session import Session
from hpcspin.parallel.stopping import Stopped
from hpcspin.results.result import Result
from hpcspin.sampling.batch import ObservablePlan, Plan
from hpcspin.sampling.single_run import SingleRun
from hpcspin.states.interface import Saved

if TYPE_CHECKING:
    from hpcspin.parallel.root import RootRun


class _Simulation:
    """Every rank goes through these steps together."""

    _root: "RootRun"  # on rank 0 only, so it is named only inside work for that rank

    def __init__(self, session: Session) -> None:
        self._session, self._team = session, session.team
        self._rounds = Rounds(session)
        self._node_rank, self._node_size = session.team.place_on_node

    def open(self, job: Job | None, output: Path | None, held: contextlib.ExitStack) -> None:
        def lock_output() -> bool:
            from hpcspin.parallel.root import RootRun

            assert job is not None
            self._root = RootRun(job, output, self._session, self._node_size)
            return self._root.lock_output(held)

        team = self._team
        if not team.from_root(lock_output):
            raise Stopped
        self._session.on_root(lambda: self._root.accept(), "Building the model and choosing the method")
        team.together(lambda: self._rounds.note_save(self._root.start()), team.is_root)

    def compute(self) -> None:
        session, team = self._session, self._team
        session.on_root(lambda: self._root.announce(), "Describing the model")
        while not team.maximum(session.stopper())[0]:
            orders = team.broadcast(session.on_root(lambda: self._root.next_orders(), "Planning the steps"))
            if orders is None or not self._carry_out(orders):
                return

    def finish(self) -> Result | None:
        return self._team.together(lambda: self._root.finish(), self._team.is_root)

    def _compile(self, plan: Plan) -> None:
        """One writer of the kernels' cache at a time: rank 0, then one rank on each node, then the rest."""
        turns = self._team.is_root, self._node_rank == 0, True
        for my_turn in turns if self._team.size > 1 else turns[:1]:
            # The compiler is not cancelled: that could leave it broken for the next run in this process.
            self._session.interruptibly(
                plan.compile_kernels, "Compiling the kernels", my_turn, may_cancel=False
            )

    def _sample(self, plan: Plan, orders: Orders) -> bool:
        self._compile(plan)
        sampler = self._session.interruptibly(plan.sampler, "Preparing the samples")
        assert sampler is not None
        next_goal = (lambda: self._root.check_errors()) if orders.has_target else None
        if not self._team.is_root:
            return self._rounds.run(sampler, orders.batches, next_goal=next_goal)
        root = self._root
        return self._rounds.run(
            sampler, orders.batches, root.work.totals, root.begin_work(), root.save, next_goal
        )

    def _solve_alone(self) -> bool:
        session, team, start = self._session, self._team, time.monotonic()

        def until_a_save() -> bool:
            return self._root.solve_for(self._rounds.seconds_to_next_save(time.monotonic() - start))

        while not team.broadcast(session.on_root(until_a_save, lambda: self._root.activity())):
            if team.maximum(session.stopper())[0]:
                return False
            team.together(lambda: self._rounds.note_save(self._root.timed_save()), team.is_root)
        return True

    def _solve_jointly(self, plan: Plan, progress: Saved) -> bool:
        """In the main thread, since each step talks to the other ranks. They stop or save between steps."""
        assert isinstance(plan, ObservablePlan)
        self._compile(plan)
        session, team = self._session, self._team
        run = (
            self._root.join(team)
            if team.is_root
            else SingleRun(plan, progress, lambda *_: None, team, lambda: False)
        )
        start = saved = time.monotonic()
        while True:
            with team.timing("computing"):
                if not run.step():
                    return True
            now = time.monotonic()
            is_due = team.is_root and now - saved >= self._rounds.seconds_to_next_save(now - start)
            stopping, saving = team.maximum(session.stopper(), is_due)
            if stopping or saving:
                run.keep()
            if stopping:
                return False
            if saving:
                team.together(lambda: self._rounds.note_save(self._root.timed_save()), team.is_root)
                saved = time.monotonic()
            if team.is_root:
                session.reporter.working(self._root.activity(), now - start)

    def _carry_out(self, orders: Orders) -> bool:
        """False if the run was stopped on the way."""
        if orders.plan is None:
            finished = self._solve_alone()
        elif orders.progress is None:
            finished = self._sample(orders.plan, orders)
        else:
            finished = self._solve_jointly(orders.plan, orders.progress)
        if finished:
            self._team.together(lambda: self._root.end_work(), self._team.is_root)
        return finished


def simulate(job: Job | None, output: Path | None, session: Session) -> Result | None:
    """Every rank calls this. Only rank 0 needs the job, and only it gets the result.

    Raises `Stopped` if the run is stopped before there is a checkpoint to save.
    """
    simulation = _Simulation(session)
    with contextlib.ExitStack() as held:
        simulation.open(job, output, held)
        with contextlib.suppress(Stopped):
            simulation.compute()
        return simulation.finish()
