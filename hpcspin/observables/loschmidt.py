"""The probability of returning to the initial state."""

from collections.abc import Mapping

import numpy as np

from hpcspin.arrays import Array
from hpcspin.errors import InputError
from hpcspin.observables.datasets import DatasetLayout
from hpcspin.observables.observable import Observable, Quantities, Range
from hpcspin.states.operators import Operator, ReturnAmplitude, Sums

# The names of its sums and of its two datasets.
RETURN_AMPLITUDE, PROBABILITY, RATE = "return_amplitude", "loschmidt", "loschmidt_rate"


class Loschmidt(Observable):
    """L = |<psi(0)|psi(t)>|^2, and its rate -ln(L) / N. The amplitude is averaged, and then squared."""

    name = "loschmidt"
    needs = frozenset({"overlap"})

    def check(self) -> None:
        if self.job.has_disorder:
            obstacle = "[disorder], since its amplitude is averaged before it is squared"
        elif self.job.decoherence:
            obstacle = "[decoherence], since it needs a pure state"
        else:
            return
        raise InputError(f'observables.measure: "loschmidt" cannot be measured with {obstacle}. Remove one.')

    def operators(self) -> dict[str, Operator]:
        return {RETURN_AMPLITUDE: ReturnAmplitude()}

    def datasets(self) -> dict[str, DatasetLayout]:
        return {
            PROBABILITY: DatasetLayout(self.name, "return probability", trust="return", signed=False),
            RATE: DatasetLayout(self.name, "Loschmidt rate", trust="return", signed=False),
        }

    def estimate(self, sums: Mapping[str, Sums]) -> dict[str, Array]:
        means = sums[RETURN_AMPLITUDE].mean
        amplitude = np.hypot(means[..., ReturnAmplitude.REAL], means[..., ReturnAmplitude.IMAGINARY])
        logarithm = 2 * (np.log(amplitude) + means[..., ReturnAmplitude.LOG_FACTOR])
        # Subtracting from zero keeps the rate at t = 0 from reading -0.
        return {PROBABILITY: np.exp(logarithm), RATE: 0 - logarithm / self.lattice.n_sites}

    def scale(self, dataset: str, values: Quantities) -> Array | float:
        # If each spin is off by dS, the rate is off by about 2 dS, and so L = exp(-N rate) by 2 N L dS.
        per_spin = 2 / self.spin_unit
        return per_spin * self.lattice.n_sites * values[PROBABILITY] if dataset == PROBABILITY else per_spin

    def range(self, dataset: str, values: Quantities) -> Range:
        return Range(0, 1, 1) if dataset == PROBABILITY else Range(0, np.inf, np.maximum(1, values[RATE]))
