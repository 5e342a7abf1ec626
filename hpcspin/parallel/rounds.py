"""Shares batches out over the ranks in rounds, so that the finished ones are always the first so many.

A round costs up to three reductions of a few numbers. The sums themselves are reduced only for a save.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpcspin.parallel.session import Session
from hpcspin.parallel.stopping import Stopped
from hpcspin.parallel.team import Team
from hpcspin.sampling.batch import Plan, Sampler
from hpcspin.sampling.part import BatchSums
from hpcspin.states.interface import Saved

# Rounds grow with the run: short ones show progress and lose little at a stop, long ones wait less.
_SHORTEST_ROUND, _LONGEST_ROUND, _ROUNDS_PER_RUN = 0.5, 5.0, 20
_SOONEST_SAVE, _LATEST_SAVE, _SAVES_PER_RUN = 2.0, 300.0, 4
# Saving, and adding a round to the sums, take at most these shares of the time, however large the result.
_SAVING_SHARE, _ADDING_SHARE = 0.02, 0.01
# With fewer batches for each rank in a round, one batch more or less costs more than unequal ranks do.
BALANCED_FROM = 40
# The weight that earlier rounds keep in a rank's pace: a passing hold-up should not change its share.
PACE_MEMORY = 0.8
# During a batch that takes more seconds than this, the ranks tell each other of a request to stop.
_LONG_BATCH = 2.0


@dataclass(frozen=True)
class Orders:
    """What rank 0 sends to the others."""

    plan: Plan | None  # None if rank 0 solves the part alone
    batches: range  # those still to do
    has_target: bool  # then rank 0 checks the errors after those batches, and may ask for more
    progress: Saved | None = None  # if all ranks move one state together: where that is


def round_seconds(elapsed: float, adding_seconds: float) -> float:
    usual = min(max(elapsed / _ROUNDS_PER_RUN, _SHORTEST_ROUND), _LONGEST_ROUND)
    return max(usual, adding_seconds / _ADDING_SHARE)


def save_interval(elapsed: float, save_seconds: float) -> float:
    usual = min(max(elapsed / _SAVES_PER_RUN, _SOONEST_SAVE), _LATEST_SAVE)
    return max(usual, save_seconds / _SAVING_SHARE)


def share_out(team: Team, todo: range, seconds: float, pace: float, slowest_pace: float) -> tuple[range, int]:
    """This rank's batches in a round of that length, and how many all ranks take. Faster ranks take more."""
    each = max(1, int(seconds / slowest_pace))
    if each >= BALANCED_FROM:
        mine = int(seconds / (pace or slowest_pace))
        before, total = team.running_total(mine)
    else:
        mine, before, total = each, each * team.rank, each * team.size
    count = min(total, todo.stop - todo.start)
    return todo[count * before // total : count * (before + mine) // total], count


@dataclass
class _Pace:
    """How long this rank has lately taken for a batch."""

    seconds: float = 0.0
    batches: float = 0.0
    rounds: int = 0

    def update(self, seconds: float, batches: int) -> float:
        """The seconds for one batch; zero until this rank has had one."""
        self.seconds = PACE_MEMORY * self.seconds + seconds
        self.batches = PACE_MEMORY * self.batches + batches
        self.rounds += 1
        return max(self.seconds / self.batches, 1e-6) if self.batches else 0


class Rounds:
    def __init__(self, session: Session) -> None:
        self._session, self._team, self._stopper = session, session.team, session.stopper
        self._save_seconds = 0.0

    def note_save(self, seconds: float) -> None:
        """A result that is slow to save is saved less often, and stops earlier before the time runs out."""
        self._save_seconds = seconds
        self._stopper.reserve(3 * seconds)

    def seconds_to_next_save(self, elapsed: float) -> float:
        return self._session.save_every or save_interval(elapsed, self._save_seconds)

    def _collect(self, unsaved: np.ndarray, total: BatchSums | None, done: int) -> None:
        self._team.sum(unsaved)
        if total is not None:
            total.sums += unsaved
            total.batches = done
        unsaved[:] = 0

    def _add(self, sampler: Sampler, share: range, sums: np.ndarray) -> float | None:
        """The seconds that these batches took; None if they were given up."""
        began = time.monotonic()
        with self._team.timing("computing"):
            finished = all(sampler.add_batch(index, sums, self._stopper) for index in share)
        return time.monotonic() - began if finished else None

    def _add_interruptibly(self, sampler: Sampler, share: range, sums: np.ndarray) -> float | None:
        try:
            return self._session.interruptibly(lambda: self._add(sampler, share, sums), "Sampling a batch")
        except Stopped:
            return None

    def run(
        self,
        sampler: Sampler,
        batches: range,
        total: BatchSums | None = None,
        progress: Callable[[int], None] = lambda _done: None,
        save: Callable[[], object] = lambda: None,
        next_goal: Callable[[], int] | None = None,
    ) -> bool:
        """Adds the batches to `total`. False if it was stopped before.

        Only rank 0 gives `total`, `progress` and `save`. If all ranks give `next_goal`, rank 0 calls it when
        the batches are in `total`, and the run goes on to the count that it returns.
        """
        team, stopper, save_every = self._team, self._stopper, self._session.save_every
        unsaved, this_round = np.zeros(sampler.shape), np.zeros(sampler.shape)
        done, goal = batches.start, batches.stop
        start = last_save = time.monotonic()
        # The first round is one batch for each rank, which measures the pace.
        recent, length, pace, slowest, adding, stop = _Pace(), 0.0, math.inf, math.inf, math.inf, False
        failure: Exception | None = None
        while done < goal and not stop:
            share, count = share_out(team, range(done, goal), length, pace, slowest)
            add = self._add_interruptibly if slowest > _LONG_BATCH else self._add
            seconds = None
            try:
                seconds = add(sampler, range(0) if failure else share, this_round)
            except Exception as error:
                failure = error
            now = time.monotonic()
            pace = recent.update(seconds or 0, len(share))
            # The first addition also pages the arrays in, so it says nothing about the later ones.
            length = round_seconds(now - start, adding if recent.rounds > 2 else 0)
            length = min(length, 0.8 * stopper.seconds_left(), save_every or math.inf)
            due = team.is_root and now - last_save >= self.seconds_to_next_save(now - start)
            given_up, stopping, saving, slowest, minus_shortest = team.agree(
                failure, seconds is None, stopper(), due, pace, -length
            )
            # A round with a gap cannot be described by a counter, so it is done again on resuming.
            if given_up:
                break
            stop, length, began = bool(stopping), -minus_shortest, time.monotonic()
            unsaved += this_round
            this_round[:] = 0
            done, added = done + count, time.monotonic()
            adding = min(adding, added - began)
            if done == goal and next_goal is not None:
                self._collect(unsaved, total, done)
                goal = team.from_root(next_goal)
            try:
                if saving and done < goal and not stop:
                    self._collect(unsaved, total, done)
                    save()
                    last_save = time.monotonic()
                    self.note_save(last_save - added)
                progress(done)
            except Exception as error:
                failure = error
        team.agree(failure)
        if done < goal or next_goal is None:
            self._collect(unsaved, total, done)
        return done >= goal
