"""Says where the approximation has failed."""

import numpy as np

from hpcspin.arrays import Array, by_entry
from hpcspin.observables.norm import NORM
from hpcspin.observables.observable import Observable, Quantities
from hpcspin.solvers.approximation.deviation import Checks, Solved, deviations

# The approximation has failed where its band, from minus to plus the deviation, is as wide as the signal.
_FAILING_SHARE = 0.5
# A signal counts as at least this share of the largest value, and a failure as at least this of the range.
_LEAST_SIGNAL, _LEAST_FAILURE = 0.2, 0.01
# Noise may widen a deviation, but must not condemn a run. So the verdict discounts this many errors.
_NOISE = 3.0


@np.errstate(divide="ignore", invalid="ignore")
def first_failure(observable: Observable, values: Quantities, deviation: Quantities) -> int | None:
    """The first output at which the deviation is as large as the observable's signal, if there is one."""
    worst = []
    signal = max((np.ptp(values[name]) for name in observable.witnesses), default=0.0)
    for name, layout in observable.datasets().items():
        curves, band = by_entry(values[name]), by_entry(deviation[name])
        least = _LEAST_FAILURE * by_entry(
            np.broadcast_to(observable.range(name, values).width, values[name].shape)
        )
        if layout.decibels:
            curves, band, least = np.log(curves), band / curves, _LEAST_FAILURE * np.ones_like(band)
        others = np.arange(curves.shape[1]) != layout.own_site
        curves = np.nan_to_num(curves[:, others])
        signal = max(
            signal, np.ptp(curves, axis=0).max(initial=0), _LEAST_SIGNAL * np.abs(curves).max(initial=0)
        )
        worst.append(np.where(band > least, band, 0)[:, others].max(axis=1, initial=0))
    failed = np.flatnonzero(np.max(worst, axis=0) > _FAILING_SHARE * signal)
    return int(failed[0]) if len(failed) and observable.name != NORM else None


def failure_times(run: Solved, times: Array, checks: Checks) -> dict[str, float]:
    """By dataset. Those of one observable fail together, but each named product by itself."""
    deviation, first = deviations(run, times, checks, _NOISE), dict[str, float]()
    subjects = {name: name if each.name == "operators" else each.name for name, each in run.owners.items()}
    for observable in run.observables:
        if (output := first_failure(observable, run.values, deviation)) is not None:
            subject = subjects[next(iter(observable.datasets()))]
            first[subject] = min(float(times[output]), first.get(subject, np.inf))
    return {name: first[subject] for name, subject in subjects.items() if subject in first}
