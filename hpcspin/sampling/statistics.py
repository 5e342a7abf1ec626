"""An observable's values and their jackknife errors, from the bins."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from hpcspin.arrays import Array
from hpcspin.states.operators import Sums

BREAKDOWN_DEVIATION = 0.01
# Outputs are taken a few at a time, so that the work on them stays in the cache.
_NUMBERS_AT_ONCE = 200_000
# Half of all normal numbers are within so many standard deviations of their mean.
_NORMAL_MEDIAN_DEVIATION = 0.6745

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


def _estimate(values: Array, shifts: Array, filled: Array) -> Estimate:
    n_rungs = values.shape[1]
    differences = np.zeros((len(values), n_rungs, *values.shape[1:]))
    for rung in range(1, n_rungs):
        # The rungs share their samples, so a difference has an error of its own, often a much smaller one.
        spread = _spread(shifts[:, :, rung, None] - shifts[:, :, :rung], filled)
        differences[:, rung, :rung] = differences[:, :rung, rung] = spread
    return Estimate(values, _spread(shifts, filled), differences)


def _median(numbers: Array, filled: Array) -> Array:
    """Over the bins (bin, output, ...) that are filled."""
    filled = filled.reshape(*filled.shape, *(1,) * (numbers.ndim - 2))
    ordered, count = np.sort(np.where(filled, numbers, np.inf), axis=0), filled.sum(axis=0, keepdims=True)
    below, above = (np.take_along_axis(ordered, index, axis=0)[0] for index in ((count - 1) // 2, count // 2))
    return np.asarray((below + above) / 2)


def _leaving_out_each_bin(
    bins: Mapping[str, Sums], filled: Array
) -> Iterator[tuple[dict[str, Sums], dict[str, Sums], Array]]:
    """A few outputs at a time: the totals, the same without each bin, and the filled bins."""
    used = int(np.flatnonzero(filled.any(axis=1)).max(initial=0)) + 1
    at_once = max(1, _NUMBERS_AT_ONCE // (used * sum(sums.values[0, 0].size for sums in bins.values())))
    # The other bins are added up afresh. After breakdown one bin can outweigh them all, and subtracting it
    # from the total would lose them.
    others = 1 - np.eye(used)
    for start in range(0, filled.shape[1], at_once):
        some = slice(used), slice(start, start + at_once)
        totals = {name: Sums(*(part[some].sum(axis=0) for part in sums)) for name, sums in bins.items()}
        rests = {
            name: Sums(*(np.tensordot(others, part[some], 1) for part in sums)) for name, sums in bins.items()
        }
        yield totals, rests, filled[some]


@np.errstate(divide="ignore", over="ignore", invalid="ignore")
def jackknife(estimator: Estimator, bins: Mapping[str, Sums], filled: Array) -> dict[str, Estimate]:
    """All that the estimator gives, from bins (bin, output, rung, ...) of which `filled` hold samples.

    Without samples the values are NaN, and with one bin the errors.
    """
    parts = defaultdict(list)
    for totals, rests, used in _leaving_out_each_bin(bins, filled):
        without_each = estimator(rests)
        for name, values in estimator(totals).items():
            parts[name].append(_estimate(values, without_each[name] - values, used))
    return {name: Estimate(*map(np.concatenate, zip(*found, strict=True))) for name, found in parts.items()}


class NoiseShape(NamedTuple):
    """What the jackknife's error does not tell of a dataset (output, *shape)."""

    typical_errors: Array  # those that it would give if the bins were normal, and scattered as most do
    curvature: Array  # f'' Var(m) / 2 for an estimate f(m) of means m: all its noise where f' is zero


@np.errstate(divide="ignore", over="ignore", invalid="ignore")
def noise_shapes(estimator: Estimator, bins: Mapping[str, Sums], filled: Array) -> dict[str, NoiseShape]:
    parts = defaultdict(list)
    for totals, rests, used in _leaving_out_each_bin(bins, filled):
        # Each mean, moved the opposite way. A shift and its mirror image cancel to first order.
        mirrored = {
            name: Sums(2 * totals[name].mean * rest.weights - rest.values, rest.weights)
            for name, rest in rests.items()
        }
        without_each, opposite = estimator(rests), estimator(mirrored)
        for name, values in estimator(totals).items():
            shifts = without_each[name] - values
            scatter = _median(np.abs(shifts - _median(shifts, used)), used) / _NORMAL_MEDIAN_DEVIATION
            curvature = np.abs(np.nansum(shifts + opposite[name] - values, axis=0)) / 2
            parts[name].append(((scatter.T * np.sqrt(used.sum(axis=0) - 1)).T, curvature))
    return {name: NoiseShape(*map(np.concatenate, zip(*found, strict=True))) for name, found in parts.items()}


def breakdown_time(times: Array, norm: Array) -> float:
    """The paper's: the first output time at which the norm is 1% off; infinity if there is none."""
    off = np.flatnonzero(np.abs(norm - 1) >= BREAKDOWN_DEVIATION)
    return float(times[off[0]]) if len(off) else np.inf
