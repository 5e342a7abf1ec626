"""Curves as few knots with straight lines between them."""

import math
from collections.abc import Callable

import numpy as np

from hpcspin.arrays import Array
from hpcspin.model.schedule import Schedule

# Of a curve's largest value: how far its knots may leave a function, or a drive whose phase turns.
TOLERANCE = 1e-5
_FIRST_PIECES, _MOST_EVALUATIONS = 4096, 200_000
# Of the whole time. A change within so short a stretch is a jump.
_JUMP_DURATION = 1e-13


def thinned(times: Array, values: Array, tolerance: float) -> Array:
    """The indices of the knots that keep the line within `tolerance` of every point (Douglas and Peucker)."""
    kept, stretches = {0, len(times) - 1}, [(0, len(times) - 1)]
    while stretches:
        first, last = stretches.pop()
        line = np.interp(times[first:last], times[[first, last]], values[[first, last]])
        if last - first > 1 and (gaps := np.abs(values[first:last] - line)).max() > tolerance:
            kept.add(worst := first + int(gaps.argmax()))
            stretches += [(first, worst), (worst, last)]
    return np.array(sorted(kept))


def sampled(function: Callable[[float], float], end: float) -> Schedule | None:
    """From 0 to `end`, with its jumps. None if the function is too rough for that."""
    times = np.linspace(0, end, _FIRST_PIECES + 1)
    values, unsettled = np.array([function(time) for time in times.tolist()]), np.arange(_FIRST_PIECES)
    while len(unsettled):
        if len(times) > _MOST_EVALUATIONS:
            return None
        middles = (times[unsettled] + times[unsettled + 1]) / 2
        found = np.array([function(time) for time in middles.tolist()])
        bent = (
            np.abs(found - (values[unsettled] + values[unsettled + 1]) / 2) > TOLERANCE * np.abs(values).max()
        )
        bent &= middles - times[unsettled] > _JUMP_DURATION * end
        left_halves = (unsettled + np.arange(len(unsettled)))[bent]
        times, values = np.insert(times, unsettled + 1, middles), np.insert(values, unsettled + 1, found)
        unsettled = np.sort(np.append(left_halves, left_halves + 1))
    kept = thinned(times, values, 0.75 * TOLERANCE * np.abs(values).max())
    times, values = times[kept], values[kept]
    for jump in np.flatnonzero(np.diff(times) < 4 * _JUMP_DURATION * end):
        times[jump : jump + 2] = round(times[jump], 11 - math.floor(math.log10(end)))
    is_inside_jump = np.convolve(np.diff(times) == 0, [1, 1]) == 2
    return Schedule(tuple(times[~is_inside_jump]), tuple(values[~is_inside_jump]))


def pieces_of_turn(amplitude_change: Array, angle: Array) -> Array:
    """Into how many straight pieces a cos(phase) is cut, over stretches in which both are linear.

    The amplitude changes by a share of its largest. A chord is off by an eighth of the second derivative.
    """
    bend = np.square(angle) + 2 * np.abs(angle * amplitude_change)
    return np.maximum(np.ceil(np.sqrt(bend / (8 * TOLERANCE))), 1).astype(np.int64)


def quadratures(amplitude: Schedule, phase: Schedule) -> tuple[Schedule, Schedule]:
    """amplitude cos(phase) and amplitude sin(phase). They are exact where the phase only jumps."""
    knots = np.union1d(amplitude.times, phase.times)
    changes = [each.before(knots[1:]) - each.at(knots[:-1]) for each in (amplitude, phase)]
    counts = pieces_of_turn(changes[0] / (np.abs(amplitude.values).max() or 1), changes[1])
    cuts = [np.linspace(knots[k], knots[k + 1], counts[k] + 1)[1:-1] for k in np.flatnonzero(counts > 1)]
    times = np.sort(np.concatenate([knots, *cuts]))
    sides = [
        amplitude.before(times) * np.exp(1j * phase.before(times)),
        amplitude.at(times) * np.exp(1j * phase.at(times)),
    ]
    kept = np.column_stack([sides[0] != sides[1], np.ones(len(times), bool)])
    times, drive = times.repeat(2)[kept.ravel()], np.column_stack(sides)[kept]
    # cos(pi / 2) is not quite zero, and would keep a field that is not there.
    parts = (np.where(np.abs(part) > 1e-15 * np.abs(drive), part, 0) for part in (drive.real, drive.imag))
    cosine, sine = (Schedule(tuple(times), tuple(part)) for part in parts)
    return cosine, sine
