"""How far the approximation is from the truth, as the largest so far of three distances.

They are its distance from the stochastic solver while that is trusted, from a run with other tiles, and on
a patch from the exact solution. `benchmarks.wigner` calibrates their shares.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hpcspin.arrays import Array, by_entry
from hpcspin.observables.observable import Observable
from hpcspin.sampling.evaluation import Reported

Datasets = Mapping[str, Reported]

_VARIANT_SHARE = 1.5
# Among many entries, some are this many errors further off by chance.
_EXTRA_ERRORS_AMONG_MANY = 1.5
# The last trusted values are far noisier than the approximation, and their noise must not stay in its band.
_EXTRA_ERRORS_WHILE_TRUSTED = 2.0
# The sites of a patch are not those of the system, so each gets this multiple of their typical distance.
_SITE_OVER_TYPICAL_DISTANCE = 1.5
# In errors, and as shares of a dataset's range.
_MOTION_NOISE, _STILL, _CLEAR_MOTION = 4.0, 1e-5, 0.05
_SITE_SPINS = ("mx_site", "my_site", "mz_site")


class Solved:
    """A job's observables and its datasets."""

    def __init__(self, observables: list[Observable], datasets: Datasets) -> None:
        self.observables, self.datasets = observables, datasets
        self.values = {name: dataset.values for name, dataset in datasets.items()}
        self.owners = {name: observable for observable in observables for name in observable.datasets()}

    def unit(self, name: str) -> Array:
        """(output, entry): the size against which a distance is carried from one system to another."""
        observable, values = self.owners[name], self.values
        is_relative = observable.datasets()[name].decibels
        size = np.abs(values[name]) if is_relative else observable.range(name, values).width
        return by_entry(np.broadcast_to(size, values[name].shape))


class Calibration(NamedTuple):
    """How a method's error on the patch carries over to the system. Each is a number, or one by output."""

    patch_share: Array | float = 2.0
    least: Array | float = 0.0  # of a dataset's range, whatever the patch says. 1 if the method broke down


class Checks(NamedTuple):
    """What a run is compared with. The `continued` and the `variant` may be empty."""

    continued: Datasets
    variant: Datasets
    patch: Solved
    exact_patch: Solved
    calibration: Calibration


def _distances(one: Reported, other: Reported, noise: float) -> tuple[Array, Array]:
    """Beyond `noise` errors: that of each entry (output, entry), and their typical one (output, 1)."""
    squares = np.nan_to_num(by_entry(np.square(one.values - other.values)))
    variances = np.nan_to_num(by_entry(np.square(one.errors) + np.square(other.errors)))
    # The samples start with the exact means.
    squares[0] = 0
    n_entries = squares.shape[1]
    each = squares - (noise + _EXTRA_ERRORS_AMONG_MANY * (n_entries > 1)) ** 2 * variances
    typical = (squares - (1 + (noise**2 - 1) / np.sqrt(n_entries)) * variances).mean(axis=1, keepdims=True)
    return np.sqrt(np.maximum(each, 0)), np.sqrt(np.maximum(typical, 0))


@np.errstate(divide="ignore", invalid="ignore")
def typical_distance(run: Solved, exact: Solved) -> Array:
    """(output,): the largest so far, in the worst dataset, as a share of its `unit`."""
    shares = [
        _distances(dataset, exact.datasets[name], noise=1)[1] / exact.unit(name).max(axis=1, keepdims=True)
        for name, dataset in run.datasets.items()
    ]
    return np.maximum.accumulate(np.nan_to_num(np.hstack(shares)).max(axis=1))


def _by_strength(correlations: Array, distances: Array) -> Array:
    """(output, entry). The strongest correlations are the most wrong, and get the patch's largest distances.

    Each distance serves two of them, since a patch has fewer neighbours of a kind.
    """
    strength = np.nan_to_num(np.abs(correlations - correlations[0])).max(axis=0)
    places = np.argsort(np.argsort(-strength, kind="stable")) // 2
    falling = np.pad(-np.sort(-distances, axis=1), ((0, 0), (0, 1)))
    return np.asarray(falling[:, np.minimum(places, distances.shape[1])])


def _motion(solved: Solved, name: str) -> Array:
    """(output, entry): the furthest that it has been from its start, beyond its noise, in its `unit`."""
    values, errors = map(by_entry, solved.datasets[name][:2])
    moved = (np.abs(values - values[0]) - _MOTION_NOISE * errors) / solved.unit(name)
    return np.maximum.accumulate(np.nan_to_num(moved).clip(0))


def _beyond_the_patch(name: str, run: Solved, exact: Solved, error: Array) -> Array:
    """A patch speaks only for as much as happens in it. Its `error` grows with what more happens in the run.

    That is a larger change of the values, or a front that has passed more sites. If nothing happens in the
    patch, all the run's change is in doubt.
    """
    # What is in decibels, as squeezing, goes further in any larger system. Its error is relative already.
    if name not in exact.datasets or run.owners[name].datasets()[name].decibels:
        return error
    own, small = _motion(run, name), _motion(exact, name)
    most, seen = (each.max(axis=1, keepdims=True) for each in (own, small))
    if own.shape[1] > 1 and run.owners[name].factors == 1:
        sites = own.sum(axis=1) / most[:, 0] / (small.sum(axis=1) / seen[:, 0])
        first = sites[np.isfinite(sites) & (most[:, 0] > _CLEAR_MOTION)][:1].max(initial=0) or np.inf
        error = error * np.fmax(sites / max(first, 1), 1)[:, None]
    return np.asarray(np.maximum(error, most * np.minimum(error / (seen + _STILL) + (seen < _STILL), 1)))


def _from_spins(name: str, run: Solved, patch: Solved, exact: Solved, noise: float) -> Array:
    """As far off as the spins that it is made of, in the run's `unit`."""
    spins = [_distances(patch.datasets[site], exact.datasets[site], noise)[1] for site in _SITE_SPINS]
    scale = np.broadcast_to(run.owners[name].scale(name, run.values), run.values[name].shape)
    return np.asarray(_SITE_OVER_TYPICAL_DISTANCE * np.max(spins, axis=0) * by_entry(scale) / run.unit(name))


def _from_patch(name: str, run: Solved, patch: Solved, exact: Solved, noise: float) -> Array:
    """(output, entry or 1), in the run's `unit`."""
    if name not in patch.datasets:
        return _from_spins(name, run, patch, exact, noise)
    each, typical = _distances(patch.datasets[name], exact.datasets[name], noise)
    unit = np.fmax(patch.unit(name), exact.unit(name))
    layout = run.owners[name].datasets()[name]
    if layout.dimensions[1:] in ((), ("wavevector",)):
        witnessed = [_from_patch(other, run, patch, exact, noise) for other in run.owners[name].witnesses]
        if run.owners[name].is_local and run.owners[name].factors == 1 and _SITE_SPINS[0] in patch.datasets:
            # One site of the patch may lie more luckily, as in the middle of a tile, than that of the run.
            witnessed.append(_from_spins(name, run, patch, exact, noise))
        return np.asarray(np.max([np.maximum(each, typical) / unit, *witnessed], axis=0))
    found = _SITE_OVER_TYPICAL_DISTANCE * typical
    if run.owners[name].factors > 1:
        found = np.maximum(found, _by_strength(run.datasets[name].values, each))
    return np.asarray(found / unit.max(axis=1, keepdims=True))


@np.errstate(divide="ignore", over="ignore", invalid="ignore")
def deviations(run: Solved, times: Array, checks: Checks, noise: float = 1.0) -> dict[str, Array]:
    """In the shape of each dataset. So many errors of each distance are put down to `noise`."""
    (continued, variant, patch, exact, calibration), found = checks, {}
    patch_share, least = (np.reshape(each, (-1, 1)) for each in calibration)
    for name, dataset in run.datasets.items():
        unit = run.unit(name)
        on_patch = patch_share * _from_patch(name, run, patch, exact, noise)
        largest = np.fmax(_beyond_the_patch(name, run, exact, on_patch), least + 0 * unit)
        if name in variant:
            distance = np.maximum(*_distances(dataset, variant[name], noise))
            largest = np.fmax(largest, _VARIANT_SHARE * distance / unit)
        if name in continued:
            distance = np.maximum(*_distances(dataset, continued[name], noise + _EXTRA_ERRORS_WHILE_TRUSTED))
            largest = np.fmax(largest, distance * (times <= continued[name].trusted_time)[:, None] / unit)
        so_far = np.maximum.accumulate(np.nan_to_num(largest)) * unit
        found[name] = np.where(np.isnan(dataset.values), np.nan, so_far.reshape(dataset.values.shape))
    return found
