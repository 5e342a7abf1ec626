"""From the bins to what a result reports: for each dataset its values, errors, rungs and trusted time."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hpcspin.arrays import Array
from hpcspin.observables.norm import StateNorm
from hpcspin.observables.observable import Observable
from hpcspin.sampling import trust
from hpcspin.sampling.bins import is_filled
from hpcspin.sampling.statistics import Estimate, jackknife
from hpcspin.states.operators import Sums


class Reported(NamedTuple):
    values: Array  # (output, *shape)
    errors: Array
    rungs: Array  # (output,)
    trusted_time: float


class Evaluation:
    """Of the bins (bin, output, rung, ...) as they are now. An `exact` solution is one bin without error."""

    def __init__(self, norm: StateNorm, bins: Mapping[str, Sums], times: Array, exact: bool) -> None:
        self._bins, self._times, self._exact = bins, times, exact
        self._filled = is_filled(bins)
        self._norm = self._jackknife(norm)
        self.notes: list[str] = []

    def _own_bins(self, observable: Observable) -> dict[str, Sums]:
        return {name: self._bins[name] for name in observable.operators()}

    def _jackknife(self, observable: Observable) -> dict[str, Estimate]:
        return jackknife(observable.estimate, self._own_bins(observable), self._filled)

    def batches_for_trust(self, batches: int) -> int:
        """How many batches fill enough bins at every output, if these are too few; otherwise 0."""
        fewest = int(self._filled.sum(axis=0).min())
        if self._exact or not 0 < fewest < trust.FEWEST_BINS:
            return 0
        return math.ceil(trust.FEWEST_BINS * batches / fewest)

    def _has_enough_bins(self, observable: Observable) -> Array:
        """(output,). With missing spins, a bin counts only if it has seen those that the observable needs."""
        enough = self._filled.sum(axis=0) >= trust.FEWEST_BINS
        if not observable.job.has_disorder:
            return np.asarray(enough)
        # Spins stay for the whole run, so the first output tells.
        own = self._own_bins(observable).values()
        seen = min(int(np.count_nonzero(sums.weights[:, 0, -1], axis=0).min()) for sums in own)
        if enough.all() and seen < trust.FEWEST_BINS:
            self.notes.append(
                f"Too few realisations of the disorder hold the spins of {', '.join(observable.datasets())}, "
                "so their error bars cannot be trusted. Raise sampling.trajectories or lower sampling.batch."
            )
        return np.asarray(enough & (seen >= trust.FEWEST_BINS))

    def _sound(self, observable: Observable, estimates: Mapping[str, Estimate]) -> Array:
        """(output, rung): where the observable's error bars hold."""
        sound = self._has_enough_bins(observable)[:, None]
        for rule in {layout.trust for layout in observable.datasets().values()}:
            sound = sound & trust.RULES[rule](self._bins, {**self._norm, **estimates})
        values = {name: estimate.values for name, estimate in estimates.items()}
        errors = {name: estimate.errors for name, estimate in estimates.items()}
        return np.asarray(sound & observable.is_resolved(values, errors))

    def report(self, observable: Observable) -> dict[str, Reported]:
        estimates = self._norm if isinstance(observable, StateNorm) else self._jackknife(observable)
        datasets = {name: estimates[name] for name in observable.datasets()}
        outputs = np.arange(len(self._times))
        if self._exact and self._filled.all():
            rungs, end = np.zeros_like(outputs), float(self._times[-1])
            return {
                name: Reported(values[:, 0], np.zeros_like(values[:, 0]), rungs, end)
                for name, (values, _, _) in datasets.items()
            }
        rungs, trusted_time = trust.pick_rungs(self._times, datasets, self._sound(observable, estimates))
        return {
            name: Reported(values[outputs, rungs], errors[outputs, rungs], rungs, trusted_time)
            for name, (values, errors, _) in datasets.items()
        }
