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
from hpcspin.model import Decoherence, Model
from hpcspin.scheme.strengths import Strengths, measure_strengths

STEP_BIAS = 1e-4

# For a field against the couplings, and for layers against each other.
_TRANSIENT, _GROWTH, _CHANGE, _TURNING = 0.08, 0.02, 0.02, 0.02
_LAYERS_TRANSIENT, _LAYERS_GROWTH = 0.042, 0.015
# For a rate against the Hamiltonian. A spin that is watched too closely to turn has growth = a^2 rate / 24.
_RATE_TRANSIENT, _RATE_GROWTH = 0.05, 0.045
# A spin with a single neighbour has one sharp frequency, whose shift no averaging hides.
_DIMER_TRANSIENT, _DIMER_GROWTH = 0.25, 0.8
# The random fields that matter, in root mean squares.
_RANDOM_REACH = 1.2
# The share of the transient that a pulse leaves behind.
_SHARE_LEFT_BY_PULSE = 0.7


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
        transient = squares * self.transient
        pulses = _SHARE_LEFT_BY_PULSE * np.cumsum(
            self.strengths.after_pulse * np.maximum(transient, np.roll(transient, 1))
        )
        pulses = pulses[np.searchsorted(edges[1:-1], times, "right")]
        return onset * largest_so_far(transient) + integral(squares * self.changes) + pulses + grown

    def at_end(self, steps: Array) -> float:
        return float(self.at(self.strengths.edges[-1:], steps)[0])


def _precession_terms(s: Strengths) -> tuple[Array, Array, Array]:
    """The transient, the changes and the growth of a closed system."""
    random, random_transverse = _RANDOM_REACH * s.random_field, _RANDOM_REACH * s.random_transverse
    against_couplings = np.hypot(s.transverse, random_transverse) * s.exchange
    against_random = s.across_random * random
    transient = _TRANSIENT * (against_couplings + against_random)
    growth = _GROWTH * against_couplings * np.minimum(np.hypot(s.field, random), s.exchange)
    single_neighbour = (
        np.divide(s.fluctuation, s.exchange, out=np.zeros(len(growth)), where=s.exchange > 0) ** 8
    )
    transient += _TRANSIENT * _DIMER_TRANSIENT * single_neighbour * against_couplings
    growth *= 1 + _DIMER_GROWTH * single_neighbour
    growth += _GROWTH * against_random * np.minimum(s.field, random)
    changes = s.transverse_change * s.exchange + s.exchange_change * np.hypot(s.transverse, random_transverse)
    changes = (
        _CHANGE * (changes + s.field_change * random * (against_random > 0)) + _TURNING * s.field_turning
    )
    if not s.couplings_commute:
        transient += _LAYERS_TRANSIENT * s.exchange**2
        changes += _CHANGE * s.exchange_change * s.exchange
        growth += _LAYERS_GROWTH * s.exchange**3
    return transient, changes, growth


def _with_decoherence(closed: BiasBound, rates: Decoherence) -> BiasBound:
    """Decoherence commutes with a field along z, and dephasing also with couplings along z."""
    s, flipping = closed.strengths, rates.decay + rates.pumping
    rate, off_z = (rates.dephasing + flipping).max(), np.hypot(s.off_z, _RANDOM_REACH * s.random_off_z)
    coupling_rate = flipping.max() if s.couplings_along_z else rate
    against_couplings = s.exchange * coupling_rate
    # A coupling across z turns a pair of spins as a field of its full size would.
    hopping = s.exchange if s.couplings_along_z else np.maximum(s.exchange, 2 * s.fluctuation)
    # In a driven system, dephasing flips spins too, at the rate of the golden rule.
    detuning = s.field + s.exchange + _RANDOM_REACH * s.random_field
    relaxation = flipping.min() / 2 + rates.dephasing.min() * s.off_z**2 / (detuning**2 + rate**2)
    frequency = s.exchange + rate + np.where(off_z > 0, detuning - s.exchange, closed.frequency - s.exchange)
    return BiasBound(
        s,
        frequency,
        closed.transient + _RATE_TRANSIENT * (off_z * rate + against_couplings),
        closed.changes
        + _CHANGE * rate * (s.field_change * (off_z > 0) + s.exchange_change * (against_couplings > 0)),
        closed.growth + _RATE_GROWTH * (off_z**2 * rate + hopping**2 * coupling_rate),
        1 / np.maximum(relaxation, 1 / closed.memory),
    )


_known: WeakKeyDictionary[Model, dict[float, BiasBound]] = WeakKeyDictionary()


def bias_bound(model: Model, end: float) -> BiasBound:
    """For a run to `end`; worked out once for each model."""
    bounds = _known.setdefault(model, {})
    if end not in bounds:
        s = measure_strengths(model, end)
        transient, changes, growth = _precession_terms(s)
        against_couplings = (s.transverse + s.random_transverse) * s.exchange
        fields_matter = against_couplings + s.across_random + s.field_turning > 0
        frequency = s.exchange + fields_matter * (s.field + _RANDOM_REACH * s.random_field)
        bound = BiasBound(s, frequency, transient, changes, growth, memory=np.full(len(growth), end))
        bounds[end] = _with_decoherence(bound, model.decoherence) if model.decoherence else bound
    return bounds[end]
