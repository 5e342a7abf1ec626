"""Products of spins that the job names in observables.operators."""

from collections.abc import Mapping

from hpcspin.arrays import Array
from hpcspin.job.schema import JobTables
from hpcspin.observables.datasets import DatasetLayout
from hpcspin.observables.observable import Observable, Quantities
from hpcspin.states.operators import Operator, Product, Sums


class NamedProduct(Observable):
    """For "z1 y2 x4": <S_1^z S_2^y S_4^x>, over the samples in which all three spins are there."""

    name = "operators"
    is_local = True
    cost = 0.25

    def __init__(self, job: JobTables, dataset: str, product: Product) -> None:
        super().__init__(job)
        self._dataset, self._product, self._sums = dataset, product, f"product_{dataset}"
        self.factors = len(product.sites)

    def operators(self) -> dict[str, Operator]:
        return {self._sums: self._product}

    def datasets(self) -> dict[str, DatasetLayout]:
        factors = zip(self._product.axes, self._product.sites, strict=True)
        text = " ".join(f"{'xyz'[axis]}{site}" for axis, site in factors)
        return {self._dataset: DatasetLayout(self.name, f"{self._dataset} = <{text}>")}

    def estimate(self, sums: Mapping[str, Sums]) -> dict[str, Array]:
        return {self._dataset: float(self.spin_unit) ** self.factors * sums[self._sums].mean}

    def scale(self, dataset: str, values: Quantities) -> float:
        # Any one factor can be off, and each of the others is at most 1/2 long.
        return self.factors * (self.spin_unit / 2) ** (self.factors - 1)
