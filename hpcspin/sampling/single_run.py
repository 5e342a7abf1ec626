"""One state on its way through a run. Its part keeps where it is, so that it can be saved and resumed."""

import time

import numpy as np

from hpcspin.sampling.part import Part
from hpcspin.states.interface import PRODUCTION, GaveUp, GiveUp, PreparedState, SolvedState, polling

# Handing the state to the part takes at most this share of the time.
_KEEPING_SHARE = 0.03


class SingleRun:
    def __init__(self, part: Part, prepared: PreparedState, give_up: GiveUp) -> None:
        state = prepared.start()
        assert isinstance(state, SolvedState)
        state.reset(part.job.sampling.seed, PRODUCTION, 0)
        state.restore(part.progress)
        self._part, self._state, self._steps = part, state, state.solving(polling(give_up))
        self.time = float(part.progress["time"][0]) if part.progress else 0.0

    def _keep_sums(self) -> None:
        """In a new array, since the part may be saved at any moment."""
        bins, measured = np.zeros_like(self._part.bins.sums), self._state.sums()
        for name, (values, weights) in self._part.layout.named(bins).items():
            values[...], weights[...] = measured[name]
        self._part.bins.sums = bins

    def go_on(self, seconds: float) -> bool:
        """For about that long, or until it is told to give up. Tells whether it has reached the end."""
        end, due = time.monotonic() + seconds, 0.0
        try:
            for reached in self._steps:
                self.time = reached
                if (now := time.monotonic()) >= min(due, end):
                    self._part.progress = self._state.saved()
                    self._keep_sums()
                    if now >= end:
                        return False
                    due = now + (time.monotonic() - now) / _KEEPING_SHARE
        except GaveUp:
            return False
        self._keep_sums()
        return True
