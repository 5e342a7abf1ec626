"""From the bins to what a result reports: for each dataset its values, errors, rungs and trusted time."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpcspin.arrays import Array
from hpcspin.job import Job
from hpcspin.observables.magnetisation import Magnetisation
from hpcspin.observables.norm import NORM, StateNorm
from hpcspin.observables.observable import Observable
from hpcspin.sampling import trust
from hpcspin.sampling.bins import is_filled
from hpcspin.sampling.ladder import Climb, climb
from hpcspin.sampling.statistics import Estimate, jackknife
from hpcspin.states.operators import Sums


class Reported(NamedTuple):
    values: Array  # (output, *shape)
    errors: Array
    rungs: Array  # (output,)
    trusted_time: float


class Floors(NamedTuple):
    """By output, for a magnetisation: the errors that more samples do not remove."""

    step_bias: Array  # a bound, which counts as two errors
    stage_counts: Array  # each stage rounds


# Single precision, per spin: in the measurement, and in each stage. Equal stages round alike, so
# the second part can add up.
_MEASURING_ROUNDS, _STAGE_ROUNDS = 4e-8, 2e-8
_SPINS_IN_A_WINDOW = 100


class Evaluation:
    """Of the bins (bin, output, rung, ...) as they are now. Without `floors` nothing was stepped.

    An `exact` solution is one bin without error.
    """

    def __init__(
        self, job: Job, bins: Mapping[str, Sums], times: Array, exact: bool, floors: Floors | None
    ) -> None:
        self._job, self._bins, self._times, self._exact, self._floors = job, bins, times, exact, floors
        self._filled, self._counts = is_filled(bins), bins[NORM].weights[:, :, -1, 0].sum(axis=0)
        self._norm = self._jackknife(StateNorm(job))
        self.notes: list[str] = []

    def _own_bins(self, observable: Observable) -> dict[str, Sums]:
        return {name: self._bins[name] for name in observable.operators()}

    def _jackknife(self, observable: Observable) -> dict[str, Estimate]:
        return jackknife(observable.estimate, self._own_bins(observable), self._filled)

    def batches_for_trust(self, batches: int) -> int:
        """How many batches fill enough bins at every output, if these are too few; otherwise 0."""
        counts = self._counts
        fewest = int(self._filled.sum(axis=0)[counts == counts[0]].min())
        if self._exact or not 0 < fewest < trust.FEWEST_BINS:
            return 0
        return math.ceil(trust.FEWEST_BINS * batches / fewest)

    def _has_enough_bins(self, observable: Observable) -> Array:
        """(output,). With missing spins, a bin counts only if it has seen those that the observable needs."""
        # A batch that has given up leaves its later outputs out, and the others are then no fair sample.
        counts = self._counts
        enough = (self._filled.sum(axis=0) >= trust.FEWEST_BINS) & (counts == counts[0])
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

    def _own_weight_is_sound(self, sums: Sums) -> Array:
        """(output, rung). An operator on many tiles has a wider window than the norm, and so fails sooner."""
        weights = sums.weights.reshape(*sums.weights.shape[:3], -1).sum(axis=-1)
        relative = {NORM: Sums(weights, np.broadcast_to(weights[:, :1], weights.shape))}
        return trust.is_near_one(jackknife(lambda own: {NORM: own[NORM].mean}, relative, self._filled)[NORM])

    def _sound(self, observable: Observable, estimates: Mapping[str, Estimate]) -> Array:
        """(output, rung): where the observable's error bars hold."""
        sound = self._has_enough_bins(observable)[:, None]
        for rule in {layout.trust for layout in observable.datasets().values()}:
            sound = sound & trust.RULES[rule](self._bins, {**self._norm, **estimates})
        if self._norm[NORM].values.shape[1] > 1:
            for sums in self._own_bins(observable).values():
                sound = sound & self._own_weight_is_sound(sums)
        values = {name: estimate.values for name, estimate in estimates.items()}
        errors = {name: estimate.errors for name, estimate in estimates.items()}
        return np.asarray(sound & observable.is_resolved(values, errors))

    @cached_property
    def _magnetisation(self) -> tuple[dict[str, Estimate], Climb]:
        return self._climb(Magnetisation(self._job))

    def _climb(self, observable: Observable) -> tuple[dict[str, Estimate], Climb]:
        estimates = self._jackknife(observable)
        datasets = [estimates[name] for name in observable.datasets()]
        return estimates, climb(datasets, self._sound(observable, estimates))

    def _with_floors(self, errors: Array, step_scale: Array | float, rounding_scale: Array | float) -> Array:
        if self._floors is None:
            return errors
        bias, stages = (floor.reshape(-1, *(1,) * (errors.ndim - 1)) for floor in self._floors)
        rounding = self._job.spin_unit * (_MEASURING_ROUNDS + _STAGE_ROUNDS * stages)
        return np.maximum(np.hypot(errors, step_scale * bias / 2), rounding_scale * rounding)

    def _report_norm(self) -> Reported:
        """On the magnetisation's rungs. The step leaves the norm alone."""
        (values, errors, _), found = self._norm[NORM], self._magnetisation[1]
        chosen = np.arange(len(self._times)), found.rungs
        # The rounding of every spin that is in the weight adds up.
        n_sites, whole = self._job.lattice.build().n_sites, found.rungs == values.shape[1] - 1
        spins = np.where(whole, n_sites, min(n_sites, _SPINS_IN_A_WINDOW)) / self._job.spin_unit
        # Where dephasing pays for all the noise there are no weights to round.
        spins[values[chosen] == 1] = 1
        truncation = climb([self._norm[NORM]], self._sound(StateNorm(self._job), self._norm)).truncation
        errors = self._with_floors(np.hypot(errors, truncation)[chosen], 0, spins)
        return Reported(
            values[chosen], errors, found.rungs, trust.last_before_failure(self._times, found.usable)
        )

    def report(self, observable: Observable) -> dict[str, Reported]:
        outputs = np.arange(len(self._times))
        if self._exact and self._filled.all():
            estimates, end = self._jackknife(observable), float(self._times[-1])
            exact = {name: estimates[name].values[:, 0] for name in observable.datasets()}
            return {name: Reported(own, np.zeros_like(own), 0 * outputs, end) for name, own in exact.items()}
        if observable.name == NORM:
            return {NORM: self._report_norm()}
        estimates, found = (
            self._magnetisation if observable.name == Magnetisation.name else self._climb(observable)
        )
        chosen, trusted_time = (outputs, found.rungs), trust.last_before_failure(self._times, found.usable)
        values = {name: estimate.values[chosen] for name, estimate in estimates.items()}
        reported = {}
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            for name in observable.datasets():
                # A component that vanishes by symmetry has no noise, and no truncation either.
                noise = estimates[name].errors[chosen]
                errors = np.hypot(noise, found.truncation[chosen] * (noise > 0))
                scale = observable.scale(name, values)
                reported[name] = Reported(
                    values[name], self._with_floors(errors, scale, scale), found.rungs, trusted_time
                )
        return reported
