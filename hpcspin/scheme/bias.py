"""A bound on the bias that split steps leave in the magnetisation of a site, in units of S.

A symmetric step of A and B evolves with H + dt^2 ([A, [A, B]] / 24 + [B, [A, B]] / 12) in place of H. Part
of that is a small change of basis: its effect comes and goes, and adds up only as H itself changes. The rest
shifts frequencies, and its effect grows with time. With a and b the frequencies of A and B,

    bias(t) = dt^2 (transient + sum of changes + integral of growth dt)

where transient ~ a b, a change ~ that of a b, and growth ~ a b min(a, b), summed over the pairs of parts that
do not commute. The factors are empirical: they bound what `benchmarks.step_bias` finds.
"""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from hpcspin.arrays import Array
from hpcspin.model import Model
from hpcspin.scheme.strengths import Strengths, measure_strengths

STEP_BIAS = 1e-4

_TRANSIENT, _GROWTH, _CHANGE, _TURNING = 0.08, 0.02, 0.02, 0.02
_LAYERS_TRANSIENT, _LAYERS_GROWTH = 0.03, 0.015
# The strongest random fields that matter, in root mean squares.
_RANDOM_REACH = 2


@dataclass(frozen=True)
class BiasBound:
    """The terms of the bound for dt = 1, each (segment,)."""

    strengths: Strengths
    frequency: Array  # at which spins turn, leaving out a field that commutes with everything
    transient: Array
    changes: Array
    growth: Array
    memory: Array  # the time after which decoherence has made the spins forget an error

    def at(self, times: Array, steps: Array) -> Array:
        """The bound at each time, for steps (segment,) of these lengths. It never falls."""
        edges, lengths, squares = self.strengths.edges, self.strengths.lengths, steps**2
        segment = np.clip(np.searchsorted(edges, times) - 1, 0, len(lengths) - 1)

        def integral(per_segment: Array) -> Array:
            return np.interp(times, edges, np.append(0, np.cumsum(per_segment)))

        def largest_so_far(per_segment: Array) -> Array:
            return np.maximum.accumulate(per_segment)[segment]

        onset = np.minimum(1, integral(self.frequency * lengths))
        grown = np.minimum(
            integral(squares * self.growth * lengths), largest_so_far(squares * self.growth * self.memory)
        )
        return onset * largest_so_far(squares * self.transient) + integral(squares * self.changes) + grown

    def at_end(self, steps: Array) -> float:
        return float(self.at(self.strengths.edges[-1:], steps)[0])


def _bound(model: Model, end: float) -> BiasBound:
    s = measure_strengths(model, end)
    transient = _TRANSIENT * s.transverse * s.exchange
    growth = _GROWTH * s.transverse * s.exchange * np.minimum(s.field, s.exchange)
    changes = (
        _CHANGE * (s.field_change * s.exchange + s.exchange_change * s.transverse)
        + _TURNING * s.field_turning
    )
    if not s.couplings_commute:
        transient += _LAYERS_TRANSIENT * s.exchange**2
        growth += _LAYERS_GROWTH * s.exchange**3
    memory = np.full(len(s.field), end)
    frequency = s.exchange + s.field * (s.transverse + s.field_turning > 0)
    return BiasBound(s, frequency, transient, changes, growth, memory)


_known: WeakKeyDictionary[Model, dict[float, BiasBound]] = WeakKeyDictionary()


def bias_bound(model: Model, end: float) -> BiasBound:
    """For a run to `end`; worked out once for each model."""
    bounds = _known.setdefault(model, {})
    if end not in bounds:
        bounds[end] = _bound(model, end)
    return bounds[end]
