"""An observable's values and their jackknife errors, from the bins."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from hpcspin.arrays import Array
from hpcspin.states.operators import Sums

BREAKDOWN_DEVIATION = 0.01
# Outputs are taken a few at a time, so that the work on them stays in the cache.
_NUMBERS_AT_ONCE = 200_000

Estimator = Callable[[Mapping[str, Sums]], dict[str, Array]]


class Estimate(NamedTuple):
    """One dataset on every rung. `shape` is that of its dimensions after time."""

    values: Array  # (output, rung, *shape)
    errors: Array  # likewise
    difference_errors: Array  # (output, rung, rung, *shape): of one rung's value minus the other's


def _spread(shifts: Array, filled: Array) -> Array:
    """The jackknife's error sqrt((n - 1) / n sum_b (d_b - mean d)^2), over the n bins that are filled.

    `shifts` d (bin, output, ...) is how an estimate moves when each bin is left out.
    """
    filled = filled.reshape(*filled.shape, *(1,) * (shifts.ndim - 2))
    count = filled.sum(axis=0)
    if not filled.all():
        shifts = np.where(filled, shifts, 0)
    squares = np.einsum("b...,b...->...", shifts, shifts) - shifts.sum(axis=0) ** 2 / count
    return np.where(count > 1, np.sqrt(np.maximum(squares, 0) * (count - 1) / count), np.nan)


def _estimate(values: Array, without_each: Array, filled: Array) -> Estimate:
    shifts, n_rungs = without_each - values, values.shape[1]
    differences = np.zeros((len(values), n_rungs, *values.shape[1:]))
    for rung in range(1, n_rungs):
        # The rungs share their samples, so a difference has an error of its own, often a much smaller one.
        spread = _spread(shifts[:, :, rung, None] - shifts[:, :, :rung], filled)
        differences[:, rung, :rung] = differences[:, :rung, rung] = spread
    return Estimate(values, _spread(shifts, filled), differences)


def _jackknife(estimator: Estimator, bins: Mapping[str, Sums], filled: Array) -> dict[str, Estimate]:
    # The other bins are added up afresh. After breakdown one bin can outweigh them all, and subtracting it
    # from the total would lose them.
    others = 1 - np.eye(len(filled))
    totals = {name: Sums(*(array.sum(axis=0) for array in sums)) for name, sums in bins.items()}
    rests = {name: Sums(*(np.tensordot(others, array, 1) for array in sums)) for name, sums in bins.items()}
    values, without_each = estimator(totals), estimator(rests)
    return {name: _estimate(values[name], without_each[name], filled) for name in values}


def jackknife(estimator: Estimator, bins: Mapping[str, Sums], filled: Array) -> dict[str, Estimate]:
    """All that the estimator gives, from bins (bin, output, rung, ...) of which `filled` hold samples.

    Without samples the values are NaN, and with one bin the errors.
    """
    n_outputs = filled.shape[1]
    used = int(np.flatnonzero(filled.any(axis=1)).max(initial=0)) + 1
    per_output = used * sum(sums.values[0, 0].size for sums in bins.values())
    at_once, parts = max(1, _NUMBERS_AT_ONCE // per_output), []
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        for start in range(0, n_outputs, at_once):
            own = slice(used), slice(start, start + at_once)
            some = {name: Sums(sums.values[own], sums.weights[own]) for name, sums in bins.items()}
            parts.append(_jackknife(estimator, some, filled[own]))
    return {
        name: Estimate(*map(np.concatenate, zip(*(part[name] for part in parts), strict=True)))
        for name in parts[0]
    }


def breakdown_time(times: Array, norm: Array) -> float:
    """The paper's: the first output time at which the norm is 1% off; infinity if there is none."""
    off = np.flatnonzero(np.abs(norm - 1) >= BREAKDOWN_DEVIATION)
    return float(times[off[0]]) if len(off) else np.inf
