"""Up to which time the error bars of a run can be believed, judged from its own data.

The limits are calibrated by `benchmarks.calibration`. Trust ends at the first output that fails:
later ones can look sound again only because the rare trajectories that matter were never drawn.
"""

import math
from collections.abc import Mapping
from enum import StrEnum

import numpy as np

from hpcspin.arrays import Array, by_entry
from hpcspin.observables.observable import Range

# With fewer bins the error bar is itself too uncertain for two errors to cover 90%.
FEWEST_BINS = 16

# How far an error may exceed that of the typical bins: for one spin, and for the longest products.
# The logarithm of a product of k spins is sqrt(k) times as wide as that of one, and so the limit falls.
_HEAVIEST_TAIL, _HEAVIEST_PRODUCT_TAIL = 8.0, 2.0
# Trust in a product of so many spins ends this factor in time before its tails pass the limit.
_LONG_PRODUCT, _LONG_PRODUCT_MARGIN = 12, 1.4
# From this share of its limit on, a tail widens the error, since what is drawn of it is too little.
_HARMLESS_TAIL = 0.55
# Noise can carry a value past the end of its range, but not by so many errors or by this share of the range.
_ERRORS_OUTSIDE, _SHARE_OUTSIDE = 4, 0.05
# Among many sites a few are that unlucky.
_UNLUCKY_SHARE, _ERRORS_BEYOND_LUCK = 0.1, 8
# Of the range: what the exact solver may be off in each draw of the disorder.
_ROUNDING = 1e-5


class Reason(StrEnum):
    """Why an output is not trusted."""

    FEW_SAMPLES = "there are too few independent samples for an error bar"
    MISSING_SPINS = "too few realisations of the disorder hold the spins that are measured"
    UNDEFINED = "it divides by a quantity, such as the mean spin, that is zero or lost in its error"
    WEIGHTS = "the weights of the samples vary too much, so that the samples that matter are too rare"
    TAILS = "a few samples outweigh the rest, so that others like them are probably missing"
    IMPOSSIBLE = "the estimate lies outside the range of possible values"
    IMPRECISE = "the error bar is as wide as the range of possible values"
    TRUNCATION = "the state has been truncated too much for its error to be known"
    UNFINISHED = "the run has not got further yet"


def tail_excess(errors: Array, typical_errors: Array, factors: int) -> Array:
    """(output,): how heavy the tails of a dataset (output, ...) are, in units of the most that is trusted.

    Their measure is errors / typical_errors, which is 1 for normal bins. Sites share its geometric mean.
    """
    logarithms = np.nan_to_num(np.log(by_entry(errors / typical_errors)))
    limit = max(_HEAVIEST_TAIL / math.sqrt(factors), _HEAVIEST_PRODUCT_TAIL)
    return np.asarray(np.exp(logarithms.mean(axis=1)) / limit)


def tails_are_sound(times: Array, excess: Array, factors: int) -> Array:
    """(output,). A run that has missed the largest samples looks calm, so a long product needs a margin."""
    margin = _LONG_PRODUCT_MARGIN if factors >= _LONG_PRODUCT else 1
    return times < times[excess > 1].min(initial=np.inf) / margin


def tail_widening(excess: Array) -> Array:
    return np.square(np.clip(excess, _HARMLESS_TAIL, 1) / _HARMLESS_TAIL)


def range_checks(values: Array, errors: Array, possible: Range) -> dict[Reason, Array]:
    """(output,) for each reason: whether a dataset (output, ...) passes."""
    outside = np.maximum(possible.lowest - values, values - possible.highest) - _ROUNDING * possible.width
    unlucky = by_entry(outside > np.minimum(_ERRORS_OUTSIDE * errors, _SHARE_OUTSIDE * possible.width))
    beyond_luck = by_entry(outside > _ERRORS_BEYOND_LUCK * errors).any(axis=1)
    return {
        Reason.IMPRECISE: by_entry(2 * errors > possible.width).mean(axis=1) <= _UNLUCKY_SHARE,
        Reason.IMPOSSIBLE: (unlucky.mean(axis=1) <= _UNLUCKY_SHARE) & ~beyond_luck,
    }


def last_before_failure(times: Array, sound: Array) -> float:
    failures = np.flatnonzero(~sound[1:])
    return float(times[failures[0] if len(failures) else -1])


def verdict(times: Array, checks: Mapping[Reason, Array]) -> tuple[float, Reason | None]:
    """The trusted time, and the first of the checks (output,) that the next output fails."""
    trusted_time = last_before_failure(times, np.all(list(checks.values()), axis=0))
    later = np.flatnonzero(times > trusted_time)[:1]
    return trusted_time, next((reason for reason, sound in checks.items() if not sound[later].all()), None)
