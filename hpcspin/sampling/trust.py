"""Up to which time the error bars of a run can be believed, judged from its own data.

The limits are calibrated by `benchmarks.calibration`. Trust ends at the first output that fails:
later ones can look sound again only because the rare trajectories that matter were never drawn.
"""

import numpy as np

from hpcspin.arrays import Array
from hpcspin.kernels.measure import EXPONENT_LIMIT
from hpcspin.sampling.columns import NORM_FOURTHS, NORM_SQUARES, RETURN_FOURTHS, RETURN_SQUARES, Columns
from hpcspin.sampling.statistics import filled

# With fewer bins the error bar is itself too uncertain for two errors to cover 90%.
FEWEST_BINS = 16

# The norm's error cancels in the ratios, so they hold long after the norm has lost its first digit.
_LARGEST_NORM_ERROR = 0.2
_LARGEST_RETURN_ERROR = 0.1
# The norm is known to be 1. If it is off by more than its error explains, that error is wrong.
_NORM_ERRORS, _NORM_ROUNDING = 5, 0.01
# An error bar that rests on fewer samples than this may be half of what it should be.
_FEWEST_CARRIERS = 3


def _margin(squares: Array, fourths: Array) -> Array:
    return np.where(squares.sum(axis=0) ** 2 > _FEWEST_CARRIERS * fourths.sum(axis=0), 1, 2)


def _last_before_failure(times: Array, bins: Array, sound: Array) -> float:
    failures = np.flatnonzero(~(sound & (filled(bins) >= FEWEST_BINS))[1:])
    return float(times[failures[0] if len(failures) else -1])


def trusted_time(times: Array, bins: Array, norm: Array, error: Array) -> float:
    """For the observables that are divided by the norm."""
    precise = error * _margin(bins[..., NORM_SQUARES], bins[..., NORM_FOURTHS]) < _LARGEST_NORM_ERROR
    consistent = np.abs(norm - 1) < _NORM_ERRORS * error + _NORM_ROUNDING
    return _last_before_failure(times, bins, precise & consistent)


def loschmidt_trusted_time(
    times: Array, bins: Array, columns: Columns, probability: Array, error: Array
) -> float:
    sums = bins[..., columns["loschmidt"]]
    margin = _margin(sums[..., RETURN_SQUARES], sums[..., RETURN_FOURTHS])
    precise = error * margin < _LARGEST_RETURN_ERROR * probability
    # Further down the squares of the error underflow, and then the amplitudes are held at their limit.
    return _last_before_failure(times, bins, precise & (probability > 2.0 ** (-2 * EXPONENT_LIMIT)))
