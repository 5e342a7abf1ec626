"""The operators' means in each realisation, put together from those in its islands.

A realisation's state is a product over its islands, so a product of spins from several of them factorises.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from hpcspin.arrays import Array
from hpcspin.solvers.one_state.means import Means
from hpcspin.states.interface import portions
from hpcspin.states.operators import (
    Hamiltonian,
    InitialProducts,
    Moments,
    Norm,
    Operator,
    PairProducts,
    Product,
    ReferenceProducts,
    ReturnAmplitude,
    SiteSpins,
    SpinSums,
    Sums,
)

# A wave on one site counts as so many elements of a portion, which keeps its tables to some 10 MB.
_WAVE_WORK = 256


class Preparation(NamedTuple):
    """Of each realisation, what its means do not tell."""

    present: Array  # (site, realisation)
    bloch: Array  # (site, realisation, 3): the spins at the start
    offsets: Array  # (output, realisation): the multiple of the identity in H


class Collector(ABC):
    """Gathers one operator from the islands of several realisations."""

    def __init__(self, operator: Any, prepared: Preparation) -> None:
        self.operator, self.prepared, self.present = operator, prepared, prepared.present
        n_sites, n_realisations = self.present.shape
        self.totals = np.zeros((len(prepared.offsets), *self.shape(operator, n_sites), n_realisations))

    @staticmethod
    def shape(operator: Any, n_sites: int) -> tuple[int, ...]:
        """Of what is kept for each output and realisation."""
        return tuple(operator.shapes(n_sites)[0])

    @staticmethod
    def n_products(operator: Any, n_spins: int) -> int:
        """How many means of products it needs from each island, beyond those of single spins."""
        return 0

    @staticmethod
    def n_wave_terms(operator: Any, n_spins: int) -> int:
        """How many of an island's means it multiplies by a wave, counted over all waves."""
        return 0

    @abstractmethod
    def add(self, means: Means) -> None: ...

    @abstractmethod
    def sums(self) -> Sums:
        """The values as (output, *shape, realisation), and the weights as (*shape, realisation)."""


class _SpinSums(Collector):
    def add(self, means: Means) -> None:
        factors = self.operator.factors[:, means.sites]
        means.fold(np.add, self.totals, np.einsum("rjs,tajs->tras", factors, means.spins))

    def sums(self) -> Sums:
        return Sums(self.totals, self.present.sum(axis=0)[None, None])


class _SiteSpins(Collector):
    def add(self, means: Means) -> None:
        self.totals[means.outputs].swapaxes(1, 2)[:, :, means.sites, means.realisations] = means.spins

    def sums(self) -> Sums:
        return Sums(self.totals, self.present[:, None])


class _ReferenceProducts(Collector):
    """Keeps the spins, and the connected products within the reference's island."""

    @staticmethod
    def shape(operator: Any, n_sites: int) -> tuple[int, ...]:
        return 2, 3, n_sites

    @staticmethod
    def n_products(operator: Any, n_spins: int) -> int:
        return 3 * n_spins

    def add(self, means: Means) -> None:
        sites, realisations = means.sites, means.realisations
        spins, connected = self.totals[means.outputs].swapaxes(0, 1)
        spins[:, :, sites, realisations] = means.spins
        is_reference = sites == self.operator.site
        others = np.arange(len(sites))
        for spin in np.flatnonzero(is_reference.any(axis=1)):
            chosen = is_reference[spin]
            for axis in range(3):
                products = means.connected(np.full_like(others, spin), others, axis, axis)
                connected[:, axis, sites[:, chosen], realisations[chosen]] = products[:, :, chosen]

    def sums(self) -> Sums:
        """<S_r S_j> = connected + <S_r> <S_j>, where the connected part is zero between islands."""
        spins, connected = self.totals.swapaxes(0, 1)
        products = connected + spins * spins[:, :, self.operator.site, None]
        return Sums(products.swapaxes(1, 2), (self.present & self.present[self.operator.site])[:, None])


class _PairProducts(Collector):
    """Keeps the spins, and then each row's connected products within islands."""

    @staticmethod
    def shape(operator: Any, n_sites: int) -> tuple[int, ...]:
        return 3, n_sites + operator.n_rows

    @staticmethod
    def n_products(operator: Any, n_spins: int) -> int:
        return 3 * n_spins**2

    def add(self, means: Means) -> None:
        sites, realisations, n_sites = means.sites, means.realisations, len(self.present)
        totals = self.totals[means.outputs]
        totals[:, :, sites, realisations] = means.spins
        used, column = np.unique(realisations, return_inverse=True)
        spin_of, island_of = np.full((2, n_sites, len(used)), -1)
        spin_of[sites, column], island_of[sites, column] = np.indices(sites.shape)
        first, second = self.operator.pairs.T
        pair, column = np.nonzero((island_of[first] == island_of[second]) & (island_of[first] >= 0))
        spins = spin_of[first[pair], column] * len(sites) + spin_of[second[pair], column]
        distinct, rows = np.unique(spins, return_inverse=True)
        places: Any = slice(None), n_sites + self.operator.rows[pair], used[column]
        for axis in range(3) if len(pair) else ():
            connected = means.connected(distinct // len(sites), distinct % len(sites), axis, axis)
            np.add.at(totals[:, axis], places, connected[:, rows, island_of[first[pair], column]])

    def sums(self) -> Sums:
        spins, values = np.split(self.totals.copy(), [len(self.present)], axis=2)
        weights = np.zeros((self.operator.n_rows, 1, spins.shape[-1]))
        for row in range(self.operator.n_rows):
            first, second = self.operator.pairs[self.operator.rows == row].T
            values[:, :, row] += np.einsum("tapr,tapr->tar", spins[:, :, first], spins[:, :, second])
            weights[row] = (self.present[first] & self.present[second]).sum(axis=0)
        return Sums(values.swapaxes(1, 2), weights)


class _InitialProducts(Collector):
    def add(self, means: Means) -> None:
        initial = np.sign(self.prepared.bloch @ self.operator.axis) / 2 * self.present
        own, total = initial[means.sites, means.realisations], initial.sum(axis=0)[means.realisations]
        factors = np.array(np.broadcast_arrays(own, total))
        by_island = np.einsum("kjs,a,tajs->tks", factors, self.operator.axis, means.spins)
        means.fold(np.add, self.totals, by_island)

    def sums(self) -> Sums:
        return Sums(self.totals, self.present.sum(axis=0)[None])


class _Hamiltonian(Collector):
    def add(self, means: Means) -> None:
        means.fold(np.add, self.totals, means.energy())

    def sums(self) -> Sums:
        return Sums(self.totals + self.prepared.offsets, self.present.sum(axis=0))


class _Product(Collector):
    def __init__(self, operator: Product, prepared: Preparation) -> None:
        super().__init__(operator, prepared)
        self._weights = self.present[list(operator.sites)].prod(axis=0)
        self.totals[:] = self._weights

    @staticmethod
    def n_products(operator: Any, n_spins: int) -> int:
        return 2

    def add(self, means: Means) -> None:
        axis_of_site = np.full(len(self.present), -1)
        axis_of_site[list(self.operator.sites)] = self.operator.axes
        if (axes := axis_of_site[means.sites]).max() >= 0:
            means.fold(np.multiply, self.totals, means.string(axes))

    def sums(self) -> Sums:
        return Sums(self.totals, self._weights)


class _Moments(Collector):
    """<{A^a, A^b}> / 2 is <A^a> <A^b> plus its connected part, which is a sum over the islands."""

    @staticmethod
    def n_products(operator: Any, n_spins: int) -> int:
        return len(operator.axis_pairs) * n_spins**2

    @staticmethod
    def n_wave_terms(operator: Any, n_spins: int) -> int:
        n_pairs = len(operator.axis_pairs) * n_spins * (n_spins + 1) // 2
        return int(operator.waves.count * (3 * n_spins + n_pairs))

    def _by_wave(self) -> tuple[Array, Array]:
        """Views of the first and of the second moments, as (output, wave, axis or pair, realisation)."""
        count, totals = self.operator.waves.count, self.totals
        first, second = np.split(totals[:, :-1], [3 * count], axis=1)
        shape = len(totals), count, -1, totals.shape[-1]
        return first.reshape(shape), second.reshape(shape)

    def _add_terms(self, means: Means, totals: Array, terms: Array, sites: Array) -> None:
        """Adds terms (time, a, n, island), each times the waves on all its `sites` (end, n, island)."""
        # Not at the top: a rank that samples can do without SciPy.
        from scipy.sparse import csr_array

        waves, n_realisations = self.operator.waves, totals.shape[-1]
        # Realisations share their sites, so the waves are found once for them all.
        distinct, columns = np.unique(sites.reshape(len(sites), -1), axis=1, return_inverse=True)
        used, ends = np.unique(distinct, return_inverse=True)
        n_rows = terms.shape[0] * terms.shape[1] * n_realisations
        rows = np.arange(0, n_rows, n_realisations).reshape(*terms.shape[:2], 1, 1)
        places = np.broadcast_arrays(rows + means.realisations, columns.reshape(sites.shape[1:]))
        matrix = csr_array((terms.ravel(), tuple(map(np.ravel, places))), (n_rows, distinct.shape[1]))
        for some in portions(len(waves.wavevectors), _WAVE_WORK * max(matrix.shape), means.poll):
            sums = matrix @ waves.at(used, some)[ends.reshape(distinct.shape)].prod(axis=0)
            by_wave = np.moveaxis(sums.reshape(*terms.shape[:2], n_realisations, -1), -1, 1)
            totals[means.outputs, 2 * some.start : 2 * some.stop] += by_wave

    def add(self, means: Means) -> None:
        sites, (first, second) = means.sites, self._by_wave()
        self._add_terms(means, first, means.spins, sites[None])
        i, j = np.triu_indices(len(sites))
        connected = [
            means.connected(i, j, a, b) + (means.connected(j, i, a, b) if a != b else 0)
            for a, b in self.operator.axis_pairs
        ]
        # Along one axis both orders of a pair are the same. A spin with itself has only one order.
        orders = (1 + np.equal(*self.operator.axis_pairs.T))[:, None] / (1 + (i == j))
        both_orders = np.stack(connected, axis=1) * orders[..., None]
        self._add_terms(means, second, both_orders, sites[np.stack([i, j])])

    def sums(self) -> Sums:
        (first, second), (a, b) = self._by_wave(), self.operator.axis_pairs.T
        values = self.totals.copy()
        products = second + first[:, :, a] * first[:, :, b]
        values[:, first.shape[1] * 3 : -1] = products.reshape(len(values), -1, values.shape[-1])
        values[:, -1] = self.present.sum(axis=0)
        return Sums(values, np.ones((1, values.shape[-1])))


class _Norm(Collector):
    def add(self, means: Means) -> None:
        """The norm is one."""

    def sums(self) -> Sums:
        self.totals[:, Norm.NORM] = 1
        return Sums(self.totals, np.ones((1, self.totals.shape[-1])))


class _ReturnAmplitude(Collector):
    """Only the amplitude's size is kept, as a logarithm: a product over many islands would underflow."""

    def add(self, means: Means) -> None:
        means.fold(np.add, self.totals[:, ReturnAmplitude.LOG_FACTOR], means.log_overlap())

    def sums(self) -> Sums:
        self.totals[:, ReturnAmplitude.REAL] = 1
        return Sums(self.totals, np.ones((1, self.totals.shape[-1])))


COLLECTORS: dict[type[Operator], type[Collector]] = {
    SpinSums: _SpinSums,
    SiteSpins: _SiteSpins,
    ReferenceProducts: _ReferenceProducts,
    PairProducts: _PairProducts,
    InitialProducts: _InitialProducts,
    Hamiltonian: _Hamiltonian,
    Product: _Product,
    Moments: _Moments,
    Norm: _Norm,
    ReturnAmplitude: _ReturnAmplitude,
}
