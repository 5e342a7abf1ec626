"""The magnetisation of a run that looks ahead. Its error includes what the strings leave out.

`benchmarks.calibration --method lookahead` measures these rules.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from hpcspin.arrays import Array
from hpcspin.observables.magnetisation import Magnetisation
from hpcspin.observables.observable import Observable
from hpcspin.sampling import trust
from hpcspin.sampling.evaluation import Reported
from hpcspin.sampling.part import Part
from hpcspin.solvers.stochastic.evaluation import WeightedEvaluation
from hpcspin.solvers.stochastic.lookahead.rules import outputs_ahead, sample_outputs
from hpcspin.states.operators import Operator, Sums

# In a part's `arrays`: `LookedAhead.initial`.
KNOWN = "known_values"
# The sums of the strings: (the fine ones or their difference from the coarse, axis), over the norm.
STRINGS, STRING_SHAPES = "strings", ((2, 3), (1, 1))
# The error includes these shares of the largest difference so far between the fine and the coarse strings,
# and of the size of the error that their coefficients suggest.
_SHARE_OF_DIFFERENCE, _SHARE_OF_SIZE = 0.4, 0.13
# Single precision, in a spin.
_ROUNDING = 3e-7
# The samples' own value is reported where its error is this much smaller.
_CLEARLY_BETTER = 0.7
# Long strings have heavy tails, which the norm does not show. Trust ends at this error in a spin.
_LARGEST_ERROR = 0.05
# So many errors of the distance between the two are put down to noise.
_ERRORS_DUE_TO_NOISE = 3.0


class _OnStrings(Magnetisation):
    def operators(self) -> dict[str, Operator]:
        return {STRINGS: super().operators()["total_spin"]}

    def estimate(self, sums: Mapping[str, Sums]) -> dict[str, Array]:
        means = self.spin_unit * sums[STRINGS].mean
        return {name: means[..., 0, axis] for axis, name in enumerate(self.datasets())} | {
            STRINGS: means[..., 1, :]
        }


def _by_axis(datasets: list[Reported]) -> tuple[Array, Array]:
    """Values and errors, (output, axis)."""
    return np.transpose([each.values for each in datasets]), np.transpose([each.errors for each in datasets])


def _truncation(differences: Array, sizes: Array) -> Array:
    """(output, axis), as are both arguments."""
    so_far = np.maximum.accumulate(np.abs(differences))
    return np.asarray(np.hypot(_SHARE_OF_DIFFERENCE * so_far, _SHARE_OF_SIZE * sizes))


def errors_of_known(initial: Array) -> Array:
    """(output, axis): of the values from the strings alone, `LookedAhead.initial`."""
    return _truncation(initial[:, 0] - initial[:, 1], initial[:, 2])


class LookaheadEvaluation(WeightedEvaluation):
    def __init__(self, part: Part) -> None:
        super().__init__(part)
        self._sources, self._ahead = sample_outputs(part.job), outputs_ahead(part.job)
        # The output from which each value of the magnetisation came, once that is known.
        self._used = np.arange(len(self._times))

    def _looked_ahead(self) -> tuple[Array, Array, Array, Array, trust.Reason | None]:
        """Values and errors (output, axis), rungs, whether each output is sound, and why the first is not."""
        part, sources, early = self._part, self._sources, slice(self._ahead + 1)
        # The step's bias is allowed for as if the samples had gone all the way.
        later = np.minimum(np.arange(len(sources)) + self._ahead, len(sources) - 1)
        shifted = WeightedEvaluation(replace(part, step_bias=part.step_bias[later]))
        observable = _OnStrings(self._job)
        found = list(shifted.report(observable).values())
        values, errors = (by_axis[sources] for by_axis in _by_axis(found))
        rungs = found[0].rungs[sources]
        differences = np.nan_to_num(self._jackknife(observable)[STRINGS].values[sources, rungs])
        fine, coarse, sizes = self._job.spin_unit * part.arrays[KNOWN].swapaxes(0, 1)
        values[early] = fine
        errors[early] = self._job.spin_unit * _ROUNDING
        differences[early] = fine - coarse
        truncation = _truncation(differences, sizes[np.minimum(np.arange(len(sources)), self._ahead)])
        sound = (sources >= 0) & (self._times[sources] <= max(found[0].trusted_time, 0))
        errors = np.hypot(errors, truncation)
        is_small = np.maximum.accumulate(errors.max(axis=1)) <= _LARGEST_ERROR * self._job.spin_unit
        reason = found[0].reason if is_small[sound].all() else trust.Reason.TAILS
        return values, errors, rungs, sound & is_small, reason

    def _report_known(self, observable: Observable) -> dict[str, Reported]:
        known, rungs = self._part.arrays[KNOWN], np.zeros(len(self._times), int)
        self._used[:] = 0
        errors = self._job.spin_unit * np.hypot(errors_of_known(known), _ROUNDING)
        return {
            name: Reported(self._job.spin_unit * known[:, 0, axis], errors[:, axis], rungs, self._times[-1])
            for axis, name in enumerate(observable.datasets())
        }

    def report(self, observable: Observable) -> dict[str, Reported]:
        needs_no_samples = len(self._part.arrays[KNOWN]) == len(self._times) and not self._part.bins.batches
        if needs_no_samples and type(observable) is Magnetisation:
            return self._report_known(observable)
        plain = super().report(observable)
        if type(observable) is not Magnetisation:
            return plain
        plain_mz = plain["mz"]
        plain_values, plain_errors = _by_axis(list(plain.values()))
        values, errors, rungs, sound, reason = self._looked_ahead()
        plain_is_sound = (self._times <= plain_mz.trusted_time) & bool(self._part.bins.batches)
        # Two splits of one time must agree.
        excess = np.abs(values - plain_values) - _ERRORS_DUE_TO_NOISE * np.hypot(errors, plain_errors)
        errors = np.hypot(
            errors, np.maximum.accumulate(np.where((sound & plain_is_sound)[:, None], excess.clip(0), 0))
        )
        is_better = plain_errors.max(axis=1) < _CLEARLY_BETTER * errors.max(axis=1)
        takes_plain = (plain_is_sound & (is_better | ~sound)) | (self._sources < 0)
        values[takes_plain] = plain_values[takes_plain]
        errors[takes_plain] = plain_errors[takes_plain]
        rungs[takes_plain] = plain_mz.rungs[takes_plain]
        self._used = np.where(takes_plain, np.arange(len(values)), self._sources)
        verdict = trust.verdict(
            self._times, {reason or plain_mz.reason or trust.Reason.WEIGHTS: sound | plain_is_sound}
        )
        return {
            name: Reported(values[:, axis], errors[:, axis], rungs, *verdict)
            for axis, name in enumerate(plain)
        }

    def _report_norm(self, magnetisation: Reported) -> Reported:
        """That of the samples from which each value came. The strings alone need none."""
        rungs, used = np.zeros_like(self._used), self._used
        rungs[used] = magnetisation.rungs
        norm = super()._report_norm(magnetisation._replace(rungs=rungs))
        values = np.where(used > 0, norm.values[used], 1.0)
        errors = np.where(used > 0, norm.errors[used], _ROUNDING)
        return magnetisation._replace(values=values, errors=errors)
