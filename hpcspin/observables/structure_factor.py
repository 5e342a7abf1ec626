"""The static structure factor at chosen wavevectors."""

from collections.abc import Mapping

import numpy as np

from hpcspin.arrays import Array
from hpcspin.errors import InputError
from hpcspin.job.checks.geometry import require_positions
from hpcspin.observables.datasets import DatasetLayout
from hpcspin.observables.observable import Observable, Quantities, Range, by_axis
from hpcspin.states.operators import Moments, Operator, Sums
from hpcspin.states.waves import Waves

_dataset = "s{0}{0}".format


class StructureFactor(Observable):
    """S^aa(k) = sum_ij cos(k . (r_i - r_j)) (<S_i^a S_j^a> - <S_i^a> <S_j^a>) / N.

    The cosine of a difference splits, so this is (Var C + Var D) / N for the two waves
    C = sum_j cos(k . r_j) S_j^a and D = sum_j sin(k . r_j) S_j^a.

    The r_j are the sites' own positions. On a periodic lattice, a wave that fits the period has the same
    phase on every image of a site, so it does not matter which image is the nearest.
    """

    name = "structure_factor"
    factors = 2

    @property
    def _wavevectors(self) -> Array:
        return np.array(self.job.observables.wavevectors, float)

    def check(self) -> None:
        subject = f'The observable "{self.name}"'
        require_positions(self.lattice, subject)
        wavevectors, dimensions = self.job.observables.wavevectors, self.lattice.dimensions
        example = [[3.14159] * dimensions]
        if not wavevectors:
            raise InputError(f"{subject} needs observables.wavevectors, such as wavevectors = {example}.")
        for index, vector in enumerate(wavevectors):
            if len(vector) != dimensions:
                raise InputError(
                    f"observables.wavevectors[{index}] has {len(vector)} component(s), but the sites have "
                    f"{dimensions} coordinate(s). Write each wavevector as in {example}."
                )

    def operators(self) -> dict[str, Operator]:
        like_axes = np.array([(0, 0), (1, 1), (2, 2)])
        return {"wave_moments": Moments(Waves.on(self.lattice, self._wavevectors), like_axes)}

    def datasets(self) -> dict[str, DatasetLayout]:
        return {
            _dataset(axis): DatasetLayout(
                self.name,
                f"structure factor along {axis}",
                dimensions=("time", "wavevector"),
                formula=rf"\mathcal{{S}}^{{{axis}{axis}}}(k)",
                signed=False,
            )
            for axis in "xyz"
        }

    def estimate(self, sums: Mapping[str, Sums]) -> dict[str, Array]:
        moments = sums["wave_moments"].mean
        first, second = np.split(moments[..., :-1], 2, axis=-1)
        variances = (second - first**2) / moments[..., -1:]
        by_wave = variances.reshape(*variances.shape[:-1], -1, 2, 3)
        return dict(by_axis(_dataset, self.spin_unit**2 * by_wave.sum(axis=-2)))

    def scale(self, dataset: str, values: Quantities) -> Array:
        # S(k) adds up a spin's correlations with about 4 S(k) others, each with the error of one spin.
        return self.spin_unit * np.maximum(1, 4 * np.abs(values[dataset]) / self.spin_unit**2)

    def range(self, dataset: str, values: Quantities) -> Range:
        # Independent spins have at most S^2, and N times that if they are all correlated.
        independent = self.spin_unit**2 / 4
        width = 2 * np.maximum(independent, np.abs(values[dataset]))
        return Range(0, independent * self.lattice.n_sites, width)

    def coordinates(self) -> dict[str, Array]:
        return {"wavevector": self._wavevectors}
