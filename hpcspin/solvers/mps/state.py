"""A matrix product state beside a coarser twin. Where they part too far, both start again, finer."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from hpcspin.arrays import Array
from hpcspin.model import Model, Pulse
from hpcspin.model.timeline import pieces
from hpcspin.scheme.grid import usual_frequency
from hpcspin.solvers.mps.chain import BondLimits
from hpcspin.solvers.mps.evolving import EvolvingChain
from hpcspin.solvers.mps.row import lay_out
from hpcspin.solvers.mps.settings import DISTANCE_SHARE, ChainSettings
from hpcspin.solvers.one_state.state import OneState
from hpcspin.states.interface import Poll, Saved

# First guesses for an error e, which the twin then checks. A step turns a spin by the first times sqrt(e),
# and truncation may take the second times sqrt(e) of amplitude from a bond in all.
_STEP_ANGLE, _LOST_AMPLITUDE = 20.0, 1.0
# A slow sweep does not add up the errors of its steps. If it is not slow, that shows soon.
_RAMPED_STEP = 1.8
# The twin has twice the step, and so four times its error. These do about the same for the other parts.
_TWIN_AMPLITUDE, _TWIN_BOND, _TWIN_FAR_BONDS, _TWIN_PADDING = 2.5, 0.6, 1.2, 0.75
# Amplitudes that a full bond has lost move a spin by about this times their square. They move a
# correlation in first order, but less so the more states share the bond.
_OVERFLOW_SHARE = 0.1
# So small a bond costs next to nothing, and a cutoff there would freeze correlations that are just beginning.
_LEAST_BOND, _MORE_BY_RESTART = 10, 4
# Weights come from a matrix of squares, whose rounding is just below the first. A tiny return probability
# feels even that, so the twin must drop more.
_LEAST_WEIGHT, _TWIN_LEAST_WEIGHT = 1e-14, 1e-12
_MOST_RESTARTS, _STEPS_AT_ONCE = 5, 24


def is_ramped(model: Model) -> bool:
    return not all(schedule.is_constant for schedule in model.schedules)


def step_for(model: Model, settings: ChainSettings, tolerance: float) -> float:
    frequency = usual_frequency(model, settings.end) or 1 / settings.end
    angle = _STEP_ANGLE * math.sqrt(tolerance) * (_RAMPED_STEP if is_ramped(model) else 1)
    return min(settings.longest_step, angle / frequency)


class Twins(OneState):
    def __init__(self, model: Model, settings: ChainSettings, rng: np.random.Generator) -> None:
        super().__init__(model)
        self._settings, self._seed = settings, int(rng.integers(2**63))
        self._begin(settings.target, restarts=0)

    def _begin(self, tolerance: float, restarts: int) -> None:
        model, settings = self.model, self._settings
        self._tolerance, self._restarts = tolerance, restarts
        self._step = step_for(model, settings, tolerance)
        self._lost_amplitude = _LOST_AMPLITUDE * tolerance / math.sqrt(settings.target)
        row = lay_out(model, settings, tolerance)
        coarse = lay_out(model, settings, tolerance, _TWIN_PADDING) if row.turn else row
        least, most = min(_LEAST_BOND + _MORE_BY_RESTART * restarts, settings.most_bond), settings.most_bond
        smaller = BondLimits(int(_TWIN_BOND * least), int(_TWIN_BOND * most), _TWIN_LEAST_WEIGHT)
        self._twins = (
            EvolvingChain(row, 0.0, BondLimits(least, most, _LEAST_WEIGHT), self._seed),
            EvolvingChain(coarse, _TWIN_FAR_BONDS * row.strongest_far_bond, smaller, self._seed),
        )

    def advance(self, start: float, end: float, poll: Poll) -> float:
        count = pieces(end - start, 2 * self._step)
        now = pieces(count, pieces(count, _STEPS_AT_ONCE))
        reached = end if now == count else start + (end - start) * now / count
        # An amplitude grows with the step. So a cutoff that did not shrink with it would freeze the bond.
        amplitude = self._lost_amplitude * (end - start) / count / self._settings.end
        fine, coarse = self._twins
        fine.chain.cutoff, coarse.chain.cutoff = (amplitude / 2) ** 2, (amplitude * _TWIN_AMPLITUDE) ** 2
        weak_steps = 2 * pieces(now, 2 * fine.row.stride)
        # A single step is two half steps for the even gates. Under a ramp, two steps would hardly be better.
        fine.advance(start, reached, 2 * now + (now == 1 and is_ramped(self.model)), 2 * weak_steps, poll)
        coarse.advance(start, reached, now, weak_steps, poll)
        return reached

    def starts_again(self, time: float) -> bool:
        """With jumps the twins part by chance."""
        if self.model.decoherence or self._restarts == _MOST_RESTARTS:
            return False
        distance = np.abs(np.diff(self.spins())).max()
        # Finer steps are no cure for a bond that is full.
        is_full = self._twins[1].chain.overflow.max() > distance
        if self._settings.needs_overlap:
            distance = max(distance, 2 * np.abs(np.diff(self.log_overlap())).item() / self.model.n_sites)
        if (excess := DISTANCE_SHARE * distance / self._settings.target) <= 0.95 or is_full:
            return False
        # The error may go on growing up to the end.
        finer = np.clip(1.5 * excess * (self._settings.end / time) ** 0.25, 2, 30)
        self._begin(self._tolerance / finer, self._restarts + 1)
        return True

    def turn(self, pulse: Pulse) -> None:
        for twin in self._twins:
            twin.turn(pulse, self.model.sites.searchsorted(twin.row.model.sites))

    def _of_both(self, mean: Callable[[EvolvingChain], Any]) -> Array:
        return np.stack([mean(twin) for twin in self._twins], axis=-1)

    def spins(self) -> Array:
        return self._of_both(EvolvingChain.spins)

    def pairs(self, i: Array, j: Array, a: int, c: int) -> Array:
        return self._of_both(lambda twin: twin.pairs(i, j, a, c))

    def string(self, sites: Array, axes: Array) -> Array:
        return self._of_both(lambda twin: twin.string(sites, axes))

    def log_overlap(self) -> Array:
        return self._of_both(EvolvingChain.log_overlap)

    def diagnostics(self) -> Array:
        fine, coarse = (twin.chain for twin in self._twins)
        lost = fine.overflow.max()
        return np.array([_OVERFLOW_SHARE * lost**2, lost / fine.bond / 2, fine.bond, coarse.overflow.any()])

    def saved(self) -> Saved:
        saved = {
            f"{name} {k}": array
            for k, twin in enumerate(self._twins)
            for name, array in twin.chain.saved().items()
        }
        return saved | {"refinement": np.array([self._tolerance, self._restarts])}

    def restore(self, saved: Saved) -> None:
        self._begin(saved["refinement"][0], int(saved["refinement"][1]))
        for k, twin in enumerate(self._twins):
            twin.chain.restore({name: saved[f"{name} {k}"] for name in twin.chain.saved()})
