"""From the bins to what a result reports: for each dataset its values, errors, rungs and trusted time."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hpcspin.arrays import Array, by_entry, by_output
from hpcspin.observables.magnetisation import Magnetisation
from hpcspin.observables.norm import NORM, StateNorm
from hpcspin.observables.observable import Observable, Quantities
from hpcspin.sampling import trust
from hpcspin.sampling.bins import is_filled
from hpcspin.sampling.part import Part
from hpcspin.sampling.rare_events import Allowance, allowance
from hpcspin.sampling.statistics import Estimate, NoiseShape, jackknife, noise_shapes
from hpcspin.sampling.trust import Reason
from hpcspin.states.operators import Sums


class Reported(NamedTuple):
    values: Array  # (output, *shape)
    errors: Array
    rungs: Array  # (output,)
    trusted_time: float  # minus infinity if not even the start is trusted
    reason: Reason | None = None  # why trust ends there


# Single precision, per spin: in the measurement, and in each stage. Equal stages round alike, so
# the second part can add up.
_MEASURING_ROUNDS, _STAGE_ROUNDS = 4e-8, 2e-8
# Of a dataset's range. Tails below this are those of rounding.
_NEGLIGIBLE = 1e-7
# A mean that is k errors off moves a flat estimate by k^2 times its curvature term. With this weight,
# two errors reach to k = 2.4, and five to k = 3.9.
_CURVATURE_WEIGHT = 3.0


class ChosenRungs(NamedTuple):
    """Where a sample is weighted in several ways: which of those rungs is reported at each output."""

    rungs: Array  # (output,)
    truncation: Array | float  # (output, *shape): the bias of that rung, as a standard error
    checks: dict[Reason, Array]  # (output,) each


def _is_defined(values: Array) -> Array:
    return np.asarray(~np.isnan(by_entry(values)).all(axis=1))


class Evaluation:
    """Of a part's bins as they are now, for samples that all count the same.

    Jumps and flips have had `spin_draws` chances to happen, and missing or moved spins `bond_draws`.
    """

    def __init__(self, part: Part, spin_draws: float, bond_draws: float, samples_jumps: bool) -> None:
        self._part, self._job, self._times, self._bins = part, part.job, part.times, part.named_bins()
        self._filled, self._counts = is_filled(self._bins), self._bins[NORM].weights[:, :, -1, 0].sum(axis=0)
        is_random = part.trajectories and (part.job.has_disorder or part.job.decoherence)
        self._rare_events = part.rare_events.kinds(spin_draws, bond_draws, samples_jumps) if is_random else []

    def _bins_of(self, observable: Observable) -> dict[str, Sums]:
        return {name: self._bins[name] for name in observable.operators()}

    def _jackknife(self, observable: Observable) -> dict[str, Estimate]:
        return jackknife(observable.estimate, self._bins_of(observable), self._filled)

    def batches_for_trust(self) -> int:
        """How many batches fill enough bins at every output, if there are too few; otherwise 0."""
        fewest = int(self._filled.sum(axis=0)[self._counts == self._counts[0]].min())
        if not self._part.is_sampled or not 0 < fewest < trust.FEWEST_BINS:
            return 0
        return math.ceil(trust.FEWEST_BINS * self._part.bins.batches / fewest)

    def _sample_checks(self, observable: Observable) -> dict[Reason, Array]:
        """(output,) each. With missing spins, a bin counts only if it has seen the observable's."""
        # Spins stay for the whole run, so the first output tells.
        weights = [sums.weights[:, 0, -1] for sums in self._bins_of(observable).values()]
        seen = min(int(np.count_nonzero(weight, axis=0).min()) for weight in weights)
        has_spins = seen >= trust.FEWEST_BINS or not observable.job.has_disorder
        return {
            # A batch that has given up leaves its later outputs out, and the others are then no fair sample.
            Reason.WEIGHTS: self._counts == self._counts[0],
            Reason.FEW_SAMPLES: self._filled.sum(axis=0) >= trust.FEWEST_BINS,
            Reason.MISSING_SPINS: np.full(len(self._times), has_spins),
        }

    def _is_resolved(self, observable: Observable, estimates: Mapping[str, Estimate]) -> Array:
        """(output, rung)."""
        values = {name: estimate.values for name, estimate in estimates.items()}
        errors = {name: estimate.errors for name, estimate in estimates.items()}
        return np.broadcast_to(observable.is_resolved(values, errors), self._bins[NORM].weights.shape[1:3])

    def _choose(self, observable: Observable, estimates: Mapping[str, Estimate]) -> ChosenRungs:
        resolved = {Reason.UNDEFINED: self._is_resolved(observable, estimates)[:, 0]}
        return ChosenRungs(np.zeros(len(self._times), int), 0.0, self._sample_checks(observable) | resolved)

    def _rounding(self) -> Array:
        """(output,), of a magnetisation. Without stages nothing is in single precision."""
        stages = self._part.stage_counts
        return np.asarray(self._job.spin_unit * (_MEASURING_ROUNDS + _STAGE_ROUNDS * stages) * stages.any())

    def _allowance(self, observable: Observable, scale: Array, width: Array | float) -> Allowance:
        filling = self._job.disorder.filling if self._job.disorder else 1.0
        if observable.is_local:
            spins, share_of_draws = float(observable.factors), filling**observable.factors
        else:
            spins, share_of_draws = max(filling * observable.lattice.n_sites, 1), 1.0
        events = [replace(event, draws=max(share_of_draws * event.draws, 1)) for event in self._rare_events]
        return allowance(events, spins, self._job.spin_unit * scale / spins, width)

    def _whole_errors(
        self,
        observable: Observable,
        name: str,
        values: Quantities,
        noise: Array,
        noise_shape: NoiseShape,
        truncation: Array | float,
    ) -> tuple[Array, Array]:
        """A dataset's errors with all their parts, and the `trust.tail_excess` of its noise."""
        shape, width = noise.shape, observable.range(name, values).width
        scale = np.broadcast_to(observable.scale(name, values), shape)
        rare = self._allowance(observable, scale, width)
        step = scale * by_output(self._part.step_bias, noise.ndim) / 2
        # A component that vanishes by symmetry has no noise, and no truncation either.
        others = np.hypot(np.hypot(rare.error, step), truncation * (noise > 0))
        floor = scale * by_output(self._rounding(), noise.ndim)
        # A tail matters only as far as it stands out from the rest of the error.
        rest = np.hypot(others, rare.graininess + floor + _NEGLIGIBLE * width)
        tails = trust.tail_excess(
            np.hypot(noise, rest), np.hypot(noise_shape.typical_errors, rest), observable.factors
        )
        widened = noise * by_output(trust.tail_widening(tails), noise.ndim)
        curved = np.hypot(widened, _CURVATURE_WEIGHT * noise_shape.curvature)
        return np.maximum(np.hypot(curved, others), floor), tails

    def _report_single(self, observable: Observable) -> dict[str, Reported]:
        estimates, reported = self._jackknife(observable), {}
        for name in observable.datasets():
            values = estimates[name].values[:, 0]
            checks = {Reason.UNFINISHED: self._filled[0], Reason.UNDEFINED: _is_defined(values)}
            verdict = trust.verdict(self._times, checks)
            errors = np.where(np.isnan(values), np.nan, 0)
            reported[name] = Reported(values, errors, np.zeros(len(values), int), *verdict)
        return reported

    def _report_sampled(self, observable: Observable) -> dict[str, Reported]:
        estimates = self._jackknife(observable)
        rungs, truncation, checks = self._choose(observable, estimates)
        chosen = np.arange(len(self._times)), rungs
        values = {name: estimate.values[chosen] for name, estimate in estimates.items()}
        on_rungs = {
            name: Sums(sums.values[:, *chosen], sums.weights[:, *chosen])
            for name, sums in self._bins_of(observable).items()
        }
        shapes, errors = noise_shapes(observable.estimate, on_rungs, self._filled), {}
        for name in observable.datasets():
            noise = estimates[name].errors[chosen]
            errors[name], tails = self._whole_errors(
                observable, name, values, noise, shapes[name], truncation
            )
            passed = trust.range_checks(values[name], errors[name], observable.range(name, values))
            passed[Reason.TAILS] = trust.tails_are_sound(self._times, tails, observable.factors)
            passed[Reason.UNDEFINED] = _is_defined(values[name])
            checks |= {reason: sound & checks.get(reason, True) for reason, sound in passed.items()}
        verdict = trust.verdict(self._times, checks)
        return {name: Reported(values[name], errors[name], rungs, *verdict) for name in errors}

    def _report_norm(self, magnetisation: Reported) -> Reported:
        """It is trusted for as long as the magnetisation, and neither the step nor a rare event moves it."""
        values, errors, _ = self._jackknife(StateNorm(self._job))[NORM]
        errors = errors if self._part.is_sampled else 0 * values
        return magnetisation._replace(values=values[:, 0], errors=errors[:, 0])

    def _report_empty(self, observable: Observable) -> dict[str, Reported]:
        nothing = {
            name: Sums(*(half[0, :, 0] for half in sums)) for name, sums in self._bins_of(observable).items()
        }
        rungs, reported = np.full(len(self._times), self._part.layout.n_rungs - 1), {}
        for name, estimate in observable.estimate(nothing).items():
            values, errors = np.full((2, *estimate.shape), np.nan)
            reported[name] = Reported(values, errors, rungs, 0.0, Reason.FEW_SAMPLES)
        return {name: reported[name] for name in observable.datasets()}

    @np.errstate(divide="ignore", over="ignore", invalid="ignore")
    def report(self, observable: Observable) -> dict[str, Reported]:
        if isinstance(observable, StateNorm):
            return {NORM: self._report_norm(self.report(Magnetisation(self._job))["mz"])}
        if not self._filled.any():
            return self._report_empty(observable)
        reported = (self._report_sampled if self._part.is_sampled else self._report_single)(observable)
        # The initial state is known, so its values are trusted with any samples, if they exist at all.
        if not all(_is_defined(dataset.values)[0] for dataset in reported.values()):
            reason = Reason.MISSING_SPINS if observable.is_local else Reason.UNDEFINED
            return {
                name: found._replace(trusted_time=-np.inf, reason=reason) for name, found in reported.items()
            }
        return reported

    def report_all(self) -> dict[str, Reported]:
        return {name: found for each in self._part.observables for name, found in self.report(each).items()}
