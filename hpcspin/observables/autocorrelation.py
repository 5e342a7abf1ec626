"""Correlations in time, from spins that start along or against one axis."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from hpcspin.arrays import Array
from hpcspin.errors import InputError
from hpcspin.model.initial_states import initial_spinors
from hpcspin.model.model import bloch_vectors
from hpcspin.observables.datasets import DatasetLayout
from hpcspin.observables.observable import Observable, Quantities, Range
from hpcspin.states.operators import InitialProducts, Operator, Sums

# In radians: angles such as 1.5708 are written with few digits.
_ALIGNMENT_TOLERANCE = 1e-4


class Autocorrelation(Observable):
    """4 <S_j^a(t) S_j^a(0)>, averaged over j.

    Each initial state is an eigenstate of S_j^a, so S_j^a(0) is just the value that spin j was given.
    """

    name = "autocorrelation"

    @cached_property
    def _directions(self) -> Array:
        return 2 * bloch_vectors(initial_spinors(self.lattice, self.job.initial.state))

    def check(self) -> None:
        across = np.linalg.norm(np.cross(self._directions, self._directions[0]), axis=1)
        if across.max() > _ALIGNMENT_TOLERANCE:
            raise InputError(
                f'The observable "{self.name}" needs all spins to start along or against one axis, but in '
                f"initial.state site {across.argmax()} is at an angle to site 0. Remove the observable."
            )

    def companions(self) -> list[Observable]:
        return [_TotalAutocorrelation(self.job)]

    def operators(self) -> dict[str, Operator]:
        return {"initial_products": InitialProducts(tuple(self._directions[0].round(14).tolist()))}

    def datasets(self) -> dict[str, DatasetLayout]:
        formula = r"4 \langle S_j(t) S_j(0) \rangle"
        return {"autocorrelation": DatasetLayout(self.name, "autocorrelation", formula=formula)}

    def estimate(self, sums: Mapping[str, Sums]) -> dict[str, Array]:
        return {"autocorrelation": 4 * sums["initial_products"].mean[..., InitialProducts.OWN]}

    def scale(self, dataset: str, values: Quantities) -> Array | float:
        return 2 / self.spin_unit

    def range(self, dataset: str, values: Quantities) -> Range:
        return Range.within(1)


class _TotalAutocorrelation(Autocorrelation):
    """4 sum_ij <S_i^a(t) S_j^a(0)> / N: the free-induction decay."""

    # A few drawn states may have no total spin at all.
    witnesses = ("autocorrelation",)

    def datasets(self) -> dict[str, DatasetLayout]:
        formula = r"4 \langle S(t) S(0) \rangle / N"
        return {"total_autocorrelation": DatasetLayout(self.name, "total autocorrelation", formula=formula)}

    def estimate(self, sums: Mapping[str, Sums]) -> dict[str, Array]:
        return {"total_autocorrelation": 4 * sums["initial_products"].mean[..., InitialProducts.ALL]}

    def _polarised(self, values: Quantities) -> float:
        """Its value at the start, which is N if all spins are alike; and at least 1."""
        return max(1.0, float(np.nan_to_num(values["total_autocorrelation"][0])))

    def scale(self, dataset: str, values: Quantities) -> float:
        return 2 * self._polarised(values) / self.spin_unit

    def range(self, dataset: str, values: Quantities) -> Range:
        return Range(-self.lattice.n_sites, self.lattice.n_sites, 2 * self._polarised(values))
