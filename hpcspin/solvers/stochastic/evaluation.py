"""Errors and trust where samples have weights, which may be truncated on the rungs of a ladder."""

from collections.abc import Callable, Mapping

import numpy as np

from hpcspin.arrays import Array
from hpcspin.observables.loschmidt import PROBABILITY, RETURN_AMPLITUDE
from hpcspin.observables.norm import NORM, StateNorm
from hpcspin.observables.observable import Observable
from hpcspin.sampling.evaluation import ChosenRungs, Evaluation, Reported
from hpcspin.sampling.part import Part
from hpcspin.sampling.statistics import Estimate, jackknife
from hpcspin.sampling.trust import Reason
from hpcspin.solvers.stochastic.ladder import climb
from hpcspin.states.operators import Norm, ReturnAmplitude, Sums

_SPINS_IN_A_WINDOW = 100

# The norm's error cancels in the ratios, so they hold long after the norm has lost its first digit.
_LARGEST_NORM_ERROR = 0.2
_LARGEST_RETURN_ERROR = 0.1
# The norm is known to be 1. If it is off by more than its error explains, that error is wrong.
_NORM_ERRORS, _NORM_ROUNDING = 5, 0.01
# A truncated weight also moves the norm, which mostly cancels in the ratios. Beyond this it has diverged.
_NORM_TRUNCATION = 0.1
# An error bar that rests on fewer samples than this may be half of what it should be.
_FEWEST_CARRIERS = 3
# Further down the squares of the error underflow, and then the kernels hold the amplitudes at their limit.
SMALLEST_PROBABILITY = 2.0**-440


Bins = Mapping[str, Sums]
Estimates = Mapping[str, Estimate]


def _margin(squares: Array, fourths: Array) -> Array:
    """2 where few samples carry the variance, and else 1. They number (sum x^2)^2 / sum x^4."""
    return np.where(squares.sum(axis=0) ** 2 > _FEWEST_CARRIERS * fourths.sum(axis=0), 1, 2)


def is_near_one(norm: Estimate, margin: Array | int = 1) -> Array:
    """(output, rung): whether a mean weight, which is known to be 1, is precise and agrees with that."""
    values, errors, _ = norm
    allowed = _NORM_ERRORS * errors + _NORM_ROUNDING
    allowed[:, :-1] = _NORM_TRUNCATION + 2 * errors[:, :-1]
    return np.asarray((errors * margin < _LARGEST_NORM_ERROR) & (np.abs(values - 1) < allowed))


def norm_is_sound(bins: Bins, estimates: Estimates) -> Array:
    """(output, rung), for the observables that are divided by the norm."""
    powers = bins[NORM].values
    return is_near_one(estimates[NORM], _margin(powers[..., Norm.SQUARES], powers[..., Norm.FOURTHS]))


def return_is_sound(bins: Bins, estimates: Estimates) -> Array:
    """(output, rung), for the return probability, which has no bra and so no norm."""
    powers, (probability, error, _) = bins[RETURN_AMPLITUDE].values, estimates[PROBABILITY]
    margin = _margin(powers[..., ReturnAmplitude.SQUARES], powers[..., ReturnAmplitude.FOURTHS])
    precise = error * margin < _LARGEST_RETURN_ERROR * probability
    return np.asarray(precise & (probability > SMALLEST_PROBABILITY))


# By `DatasetLayout.trust`. Each sees the estimates of the norm and of the dataset's own observable.
RULES: dict[str, Callable[[Bins, Estimates], Array]] = {"norm": norm_is_sound, "return": return_is_sound}


class WeightedEvaluation(Evaluation):
    def __init__(self, part: Part) -> None:
        # Partners share their flips, and a batch its bonds.
        spin_draws = part.trajectories / (part.job.method.partners or 1)
        super().__init__(part, spin_draws, part.bins.batches, samples_jumps=True)
        self._norm = self._jackknife(StateNorm(part.job))

    def _weight_is_sound(self, sums: Sums) -> Array:
        """(output, rung). An operator on many tiles has a wider window than the norm, and so fails sooner."""
        weights = sums.weights.reshape(*sums.weights.shape[:3], -1).sum(axis=-1)
        relative = {NORM: Sums(weights, np.broadcast_to(weights[:, :1], weights.shape))}
        return is_near_one(jackknife(lambda sums: {NORM: sums[NORM].mean}, relative, self._filled)[NORM])

    def _sound_weights(self, observable: Observable, estimates: Mapping[str, Estimate]) -> Array:
        """(output, rung): where there are enough samples, and their weights leave the error bars standing."""
        sound = np.all(list(self._sample_checks(observable).values()), axis=0)[:, None]
        for rule in {layout.trust for layout in observable.datasets().values()}:
            sound = sound & RULES[rule](self._bins, {**self._norm, **estimates})
        if self._part.layout.n_rungs > 1:
            for sums in self._bins_of(observable).values():
                sound = sound & self._weight_is_sound(sums)
        return np.asarray(sound)

    def _choose(self, observable: Observable, estimates: Mapping[str, Estimate]) -> ChosenRungs:
        weights = self._sound_weights(observable, estimates)
        sound = weights & self._is_resolved(observable, estimates)
        found = climb([estimates[name] for name in observable.datasets()], sound)
        checks = self._sample_checks(observable)
        checks[Reason.UNDEFINED] = np.asarray(sound.any(axis=1) | ~weights.any(axis=1))
        # Without enough samples no rung is usable, which is not the fault of the weights.
        checks[Reason.WEIGHTS] &= found.usable | ~np.all(list(checks.values()), axis=0)
        return ChosenRungs(found.rungs, found.truncation[np.arange(len(self._times)), found.rungs], checks)

    def _report_norm(self, magnetisation: Reported) -> Reported:
        """On the magnetisation's rungs."""
        (values, errors, _), rungs = self._norm[NORM], magnetisation.rungs
        chosen = np.arange(len(self._times)), rungs
        # The rounding of every spin that is in the weight adds up.
        n_sites, whole = self._job.lattice.build().n_sites, rungs == values.shape[1] - 1
        spins = np.where(whole, n_sites, min(n_sites, _SPINS_IN_A_WINDOW)) / self._job.spin_unit
        # Where dephasing pays for all the noise there are no weights to round.
        spins[values[chosen] == 1] = 1
        sound = self._sound_weights(StateNorm(self._job), self._norm)
        errors = np.hypot(errors, climb([self._norm[NORM]], sound).truncation)[chosen]
        return magnetisation._replace(
            values=values[chosen], errors=np.maximum(errors, spins * self._rounding())
        )
