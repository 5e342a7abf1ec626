"""Shares batches out over the ranks in rounds, so that the finished ones are always the first so many.

A round costs up to three reductions of a few numbers. The sums themselves are reduced only for a save.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpcspin.parallel.stopping import Stopper
from hpcspin.parallel.team import Team
from hpcspin.results.checkpoint import Tally
from hpcspin.sampling.batch import Sampler

# Rounds grow with the run: short ones show progress and lose little at a stop, long ones wait less.
_SHORTEST_ROUND, _LONGEST_ROUND, _ROUNDS_PER_RUN = 0.5, 5.0, 20
_SOONEST_SAVE, _LATEST_SAVE, _SAVES_PER_RUN = 2.0, 300.0, 4
# Saving, and adding a round to the sums, take at most these shares of the time, however large the result.
_SAVING_SHARE, _ADDING_SHARE = 0.02, 0.01
# With fewer batches for each rank in a round, one batch more or less costs more than unequal ranks do.
BALANCED_FROM = 40
# The weight that earlier rounds keep in a rank's pace: a passing hold-up should not change its share.
PACE_MEMORY = 0.8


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
        own = int(seconds / pace)
        before, total = team.running_total(own)
    else:
        own, before, total = each, each * team.rank, each * team.size
    count = min(total, todo.stop - todo.start)
    return todo[count * before // total : count * (before + own) // total], count


@dataclass
class _Pace:
    """How long this rank has lately taken for a batch."""

    seconds: float = 0.0
    batches: float = 0.0
    rounds: int = 0

    def update(self, seconds: float, batches: int) -> float:
        self.seconds = PACE_MEMORY * self.seconds + seconds
        self.batches = PACE_MEMORY * self.batches + batches
        self.rounds += 1
        return max(self.seconds / self.batches if self.batches else 0, 1e-6)


@dataclass
class Rounds:
    team: Team
    stopper: Stopper
    save_every: float | None = None
    _save_seconds: float = 0.0

    def note_save(self, seconds: float) -> None:
        """A result that is slow to save is saved less often, and stops earlier before the time runs out."""
        self._save_seconds = seconds
        self.stopper.reserve(3 * seconds)

    def _collect(self, unsaved: np.ndarray, tally: Tally | None, done: int) -> None:
        self.team.sum(unsaved)
        if tally is not None:
            tally.sums += unsaved
            tally.batches = done
        unsaved[:] = 0

    def run(
        self,
        sampler: Sampler,
        tally: Tally | None,
        done: int,
        target: int,
        progress: Callable[[int], None],
        save: Callable[[], None],
    ) -> bool:
        """Brings rank 0's tally from `done` to `target` batches. False if it was stopped before."""
        team, stopper = self.team, self.stopper
        unsaved, this_round = np.zeros(sampler.shape), np.zeros(sampler.shape)
        start = last_save = time.monotonic()
        # The first round is one batch for each rank, which measures the pace.
        recent, length, pace, slowest, adding, stop = _Pace(), 0.0, 1.0, 1.0, math.inf, False
        failure: Exception | None = None
        while done < target and not stop:
            block, count = share_out(team, range(done, target), length, pace, slowest)
            finished, began = False, time.monotonic()
            try:
                with team.timing("computing"):
                    finished = not failure and all(sampler.add_batch(k, this_round, stopper) for k in block)
            except Exception as error:
                failure = error
            now = time.monotonic()
            pace = recent.update(now - began, len(block))
            # The first addition also pages the arrays in, so it says nothing about the later ones.
            length = round_seconds(now - start, adding if recent.rounds > 2 else 0)
            length = min(length, 0.8 * stopper.seconds_left(), self.save_every or math.inf)
            interval = self.save_every or save_interval(now - start, self._save_seconds)
            due = team.is_root and now - last_save >= interval
            abandoned, stopping, saving, slowest, shortest = team.agree(
                failure, not finished, stopper(), due, pace, -length
            )
            stop, length, began = bool(stopping), -shortest, time.monotonic()
            # A round with a gap cannot be described by a counter, so it is done again on resuming.
            if not abandoned:
                unsaved += this_round
                done += count
            this_round[:] = 0
            with_addition = time.monotonic()
            adding = min(adding, with_addition - began)
            try:
                if saving and done < target and not stop:
                    self._collect(unsaved, tally, done)
                    save()
                    last_save = time.monotonic()
                    self.note_save(last_save - with_addition)
                progress(done)
            except Exception as error:
                failure = error
        team.agree(failure)
        self._collect(unsaved, tally, done)
        return done >= target
