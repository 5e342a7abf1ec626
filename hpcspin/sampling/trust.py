"""Up to which time the error bars of a run can be believed, judged from its own data."""

import numpy as np

from hpcspin.kernels.lanes import Array
from hpcspin.sampling.columns import COUNT, NORM_FOURTHS, NORM_SQUARES, Columns

FEWEST_BINS = 16


def _last_before_failure(times: Array, sound: Array) -> float:
    failures = np.flatnonzero(~sound[1:])
    return float(times[failures[0] if len(failures) else -1])


def trusted_time(times: Array, total: Array, norm: Array, norm_error: Array) -> float:
    with np.errstate(invalid="ignore", divide="ignore"):
        carriers = total[:, NORM_SQUARES] ** 2 / total[:, NORM_FOURTHS]
    return _last_before_failure(times, (norm_error < 0.05) & (carriers > 4) & (total[:, COUNT] > 0))


def loschmidt_trusted_time(times: Array, total: Array, columns: Columns, value: Array, error: Array) -> float:
    return _last_before_failure(times, error < 0.1 * value)
