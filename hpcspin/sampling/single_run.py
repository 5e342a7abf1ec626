"""One state on its way through a run. Its part keeps where it is, so that it can be saved and resumed."""

import math
import time
from collections.abc import Callable

from hpcspin.sampling.batch import ObservablePlan
from hpcspin.sampling.part import Part, Work
from hpcspin.states.interface import PRODUCTION, Crew, GaveUp, GiveUp, Saved, SolvedState, polling
from hpcspin.states.operators import Sums

# Handing the state to the part takes at most this share of the time.
_KEEPING_SHARE = 0.03

# Takes the state, or nothing at the end, and the sums so far.
Keep = Callable[[Saved, dict[str, Sums]], None]


class SingleRun:
    def __init__(
        self, plan: ObservablePlan, progress: Saved, keep: Keep, crew: Crew, give_up: GiveUp
    ) -> None:
        state = plan.state.start()
        assert isinstance(state, SolvedState)
        state.crew = crew
        state.reset(plan.seed, PRODUCTION, 0)
        state.restore(progress)
        self._state, self._keep, self._steps = state, keep, state.solving(polling(give_up))
        self.time = float(progress["time"][0]) if progress else 0.0

    def step(self) -> bool:
        """Goes on to where the state can next be kept. False at the end, once the sums are kept."""
        if (reached := next(self._steps, None)) is None:
            self._keep({}, self._state.sums())
            return False
        self.time = reached
        return True

    def keep(self) -> None:
        self._keep(self._state.saved(), self._state.sums())

    def go_on(self, seconds: float) -> bool:
        """Alone, for about that long, or until it must give up. Tells whether it has reached the end."""
        end, due = time.monotonic() + seconds, 0.0
        try:
            while self.step():
                if (now := time.monotonic()) >= min(due, end):
                    self.keep()
                    if now >= end:
                        return False
                    due = now + (time.monotonic() - now) / _KEEPING_SHARE
        except GaveUp:
            return False
        return True


def fill_here(part: Part, work: Work) -> None:
    """Does that work in this process alone, to its end."""
    if part.is_joint or not part.is_sampled:
        assert isinstance(work.plan, ObservablePlan)
        SingleRun(work.plan, {}, part.keep, Crew(), lambda: False).go_on(math.inf)
    else:
        sampler = work.plan.sampler()
        for index in range(work.batches):
            sampler.add_batch(index, work.totals.sums, lambda: False)
    work.totals.batches = work.batches
