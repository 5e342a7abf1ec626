"""Shares batches out over the ranks in rounds, so that the finished ones are always the first so many.

Each round ends in one reduction of a few numbers. The sums themselves are reduced only for a save.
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
# Saving takes at most this share of the time, however large the result.
_SAVING_SHARE = 0.02


def own_block(first: int, count: int, team: Team) -> range:
    # Rounding down spares rank 0, which also writes.
    return range(first + count * team.rank // team.size, first + count * (team.rank + 1) // team.size)


@dataclass
class Rounds:
    team: Team
    stopper: Stopper
    save_every: float | None = None
    _save_seconds: float = 0.0

    def _save_interval(self, elapsed: float) -> float:
        usual = min(max(elapsed / _SAVES_PER_RUN, _SOONEST_SAVE), _LATEST_SAVE)
        return max(usual, self._save_seconds / _SAVING_SHARE) if self.save_every is None else self.save_every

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
        per_rank, stop = 1, False
        failure: Exception | None = None
        while done < target and not stop:
            count = min(per_rank * team.size, target - done)
            block, finished, began = own_block(done, count, team), False, time.monotonic()
            try:
                with team.timing("computing"):
                    finished = not failure and all(sampler.add_batch(k, this_round, stopper) for k in block)
            except Exception as error:
                failure = error
            now = time.monotonic()
            pace = (now - began) / len(block) if block else 0
            length = min(max((now - start) / _ROUNDS_PER_RUN, _SHORTEST_ROUND), _LONGEST_ROUND)
            length = min(length, 0.8 * stopper.seconds_left(), self.save_every or math.inf)
            due = team.is_root and now - last_save >= self._save_interval(now - start)
            abandoned, stopping, saving, pace, shortest = team.agree(
                failure, not finished, stopper(), due, pace, -length
            )
            stop = bool(stopping)
            # A round with a gap cannot be described by a counter, so it is done again on resuming.
            if not abandoned:
                unsaved += this_round
                done += count
            this_round[:] = 0
            per_rank = max(1, int(-shortest / max(pace, 1e-6)))
            try:
                if saving and done < target and not stop:
                    self._collect(unsaved, tally, done)
                    began, last_save = time.monotonic(), time.monotonic()
                    save()
                    self._save_seconds = time.monotonic() - began
                    stopper.reserve(3 * self._save_seconds)
                progress(done)
            except Exception as error:
                failure = error
        team.agree(failure)
        self._collect(unsaved, tally, done)
        return done >= target
