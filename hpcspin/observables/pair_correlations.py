"""Connected correlations by displacement, averaged over all pairs of sites."""

from collections.abc import Mapping
from functools import cached_property, lru_cache

import numpy as np
from msgspec.structs import asdict, replace

from hpcspin.arrays import Array
from hpcspin.errors import InputError
from hpcspin.job import build_model, limits
from hpcspin.job.checks.geometry import remembered_closest_distance, require_positions
from hpcspin.job.schema import JobTables
from hpcspin.model import Lattice
from hpcspin.model.displacements import PairClasses, TooManyPairs, pair_classes
from hpcspin.observables.datasets import DatasetLayout
from hpcspin.observables.observable import Observable, Quantities, by_axis
from hpcspin.states.operators import Operator, PairProducts, SiteSpins, SpinSums, Sums

_dataset = "g{0}{0}".format
_DEFAULT_RANGE = 3  # in units of the closest distance


@lru_cache(maxsize=2)
def _classes(lattice: Lattice, reach: float | None) -> PairClasses:
    return pair_classes(
        lattice, reach or _DEFAULT_RANGE * remembered_closest_distance(lattice), limits.MAX_PAIRS
    )


class PairCorrelations(Observable):
    """g^aa(d) = the mean of <S_i^a S_j^a> - <S_i^a> <S_j^a> over the pairs with r_j - r_i = d.

    Under disorder each expectation is averaged first. Each d is followed by -d, which has the same pairs.
    """

    name = "pair_correlations"
    factors = 2
    cost = 6

    @property
    def _classes(self) -> PairClasses:
        return _classes(self.lattice, self.job.observables.range)

    @cached_property
    def _spins_are_alike(self) -> bool:
        """On average over the disorder. No sums by site are needed then."""
        clean = replace(JobTables(**asdict(self.job)), disorder=None)
        return self.lattice.sites_are_equivalent and build_model(clean).translation_invariant

    def check(self) -> None:
        require_positions(self.lattice, f'The observable "{self.name}"')
        try:
            count = 2 * len(self._classes.displacements)
        except TooManyPairs:
            count = limits.MAX_WAVEVECTORS + 1
        if count > limits.MAX_WAVEVECTORS:
            raise InputError(
                f"observables.range holds more than {limits.MAX_WAVEVECTORS:,} displacements or "
                f"{limits.MAX_PAIRS:,} pairs of sites. Shorten it."
            )
        if not count:
            raise InputError(
                f'The observable "{self.name}" finds no two sites within observables.range, and the closest '
                f"are {remembered_closest_distance(self.lattice):g} apart. Lengthen it."
            )

    def operators(self) -> dict[str, Operator]:
        displacements, pairs, classes = self._classes
        products: dict[str, Operator] = {"pair_products": PairProducts(pairs, classes, len(displacements))}
        if self._spins_are_alike:
            return products | {"total_spin": SpinSums(np.ones((1, self.lattice.n_sites)))}
        return products | {"site_spins": SiteSpins()}

    def datasets(self) -> dict[str, DatasetLayout]:
        spin = self.spin_symbol
        return {
            _dataset(axis): DatasetLayout(
                self.name,
                f"connected pair correlation along {axis}",
                dimensions=("time", "displacement"),
                formula=rf"\langle {spin}^{axis}_r {spin}^{axis}_{{r + d}} \rangle_c",
            )
            for axis in "xyz"
        }

    def _products_of_means(self, sums: Mapping[str, Sums]) -> Array:
        if self._spins_are_alike:
            return np.square(sums["total_spin"].mean)
        spins, (displacements, pairs, classes) = sums["site_spins"].mean, self._classes
        by_class = []
        for number in range(len(displacements)):
            first, second = (spins.take(ends, axis=-2) for ends in pairs[classes == number].T)
            by_class.append(np.einsum("...pa,...pa->...a", first, second) / first.shape[-2])
        return np.stack(by_class, axis=-2)

    def estimate(self, sums: Mapping[str, Sums]) -> dict[str, Array]:
        connected = sums["pair_products"].mean - self._products_of_means(sums)
        return dict(by_axis(_dataset, self.spin_unit**2 * connected.repeat(2, axis=-2)))

    def scale(self, dataset: str, values: Quantities) -> float:
        return self.spin_unit

    def coordinates(self) -> dict[str, Array]:
        forward = self._classes.displacements
        return {"displacement": np.stack([forward, -forward], axis=1).reshape(-1, forward.shape[1]) + 0.0}
