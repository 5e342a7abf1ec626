"""The run, cut at every knot and pulse into pieces over which the Hamiltonian is linear in time."""

from dataclasses import dataclass

import numpy as np

from hpcspin.arrays import Array
from hpcspin.model import Model, Pulse
from hpcspin.solvers.exact.islands import Islands
from hpcspin.solvers.exact.realisations import schedules_of
from hpcspin.states.operators import Operators, ReturnAmplitude

# The estimated errors of all the steps of a run add up to no more than this. The true error is smaller.
_TOLERANCE = 1e-7


@dataclass(frozen=True, eq=False)
class Piece:
    """The pulses come first. The last piece has no duration, and holds the last output."""

    pulses: list[Pulse]
    duration: float
    first: Array  # (schedule,): the schedules' values at the start
    last: Array  # and at the end
    offsets: Array  # of the outputs from the start; one at the very end belongs to the next piece
    error_per_time: float  # that an approximate step may add to the state, in its norm

    @property
    def is_constant(self) -> bool:
        return bool((self.first == self.last).all())

    def factors_at(self, offsets: Array | float) -> Array:
        """(..., schedule): the schedules' values."""
        return self.first + np.multiply.outer(offsets / (self.duration or 1), self.last - self.first)

    def fastest_frequency(self, islands: Islands) -> float:
        """A bound on the Hamiltonian's part of G. A norm is convex, so a ramp's is largest at an end."""
        return max(map(islands.fastest_frequency, (self.first, self.last)))

    def gaps(self) -> Array:
        """The times from the start to each output in turn, and to the end. Even ones are made equal."""
        gaps = np.diff(self.offsets, prepend=0, append=self.duration)
        even = np.abs(gaps - np.median(gaps)) <= 1e-13 * self.duration
        gaps[even] = gaps[even].sum() / max(1, even.sum())
        return gaps


def cut_into_pieces(model: Model, times: Array, operators: Operators) -> list[Piece]:
    """From the first of the times. If that is not 0, its pulses have acted already."""
    # The return rate is the logarithm of an amplitude that may be tiny, so it needs every digit.
    needs_every_digit = any(isinstance(operator, ReturnAmplitude) for operator in operators.values())
    tolerance = 0 if needs_every_digit else _TOLERANCE
    pulses: dict[float, list[Pulse]] = {}
    for pulse in model.pulses:
        if pulse.time > times[0] or not times[0]:
            pulses.setdefault(pulse.time, []).append(pulse)
    events = np.unique(np.concatenate([times[:1], model.knots, list(pulses)]))
    starts = np.append(events[(events >= times[0]) & (events < times[-1])], times[-1])
    ends = np.append(starts[1:], times[-1])

    schedules = schedules_of(model)
    firsts = np.column_stack([schedule.at(starts) for schedule in schedules])
    lasts = np.column_stack([schedule.before(ends) for schedule in schedules])
    lasts[-1] = firsts[-1]
    outputs = np.split(times, np.searchsorted(times, starts[1:]))
    return [
        Piece(pulses.get(start, []), float(end - start), first, last, within - start, tolerance / times[-1])
        for start, end, first, last, within in zip(starts, ends, firsts, lasts, outputs, strict=True)
    ]
