"""The matrix G of dv/dt = G v, kept as the entries of small matrices on one or two spins."""

from dataclasses import dataclass
from functools import cache, lru_cache, reduce
from typing import NamedTuple

import numpy as np

from hpcspin.arrays import Array
from hpcspin.kernels.state_vectors import add_diagonal, add_entries
from hpcspin.solvers.exact.islands import Islands
from hpcspin.solvers.exact.spaces import PAULI, Space
from hpcspin.states.interface import Poll, portions


class Entries(NamedTuple):
    """G[i + rows[e], i + columns[e]] has a term values[e, island] for every i with no bit of masks[e]."""

    masks: Array
    rows: Array
    columns: Array
    values: Array

    def where(self, chosen: Array | slice) -> "Entries":
        return Entries(self.masks[chosen], self.rows[chosen], self.columns[chosen], self.values[chosen])

    def nonzero(self) -> "Entries":
        return self.where(np.flatnonzero(self.values.any(axis=1)))

    def add_product(self, out: Array, vectors: Array, poll: Poll) -> None:
        """out += G vectors, for contiguous arrays (element, island)."""
        for some in portions(len(self.masks), out.size, poll):
            add_entries(out.ravel(), vectors.ravel(), *self.where(some))


@cache
def _product_entries(space: Space, code: int) -> list[tuple[int, int, int, complex]]:
    """(mask, row, column, value) for a Hamiltonian that is this one product."""
    spins = [spin for spin in range(code.bit_length()) if code >> 2 * spin & 3]
    matrix = space.generator(reduce(np.kron, [PAULI[code >> 2 * spin & 3] / 2 for spin in reversed(spins)]))
    digits = np.unravel_index(np.arange(len(matrix)), [space.size(1)] * len(spins), order="F")
    indices = np.dot([space.size(spin) for spin in spins], digits).tolist()
    return [(indices[-1], indices[p], indices[q], matrix[p, q]) for p, q in np.argwhere(matrix)]


@lru_cache(maxsize=64)
def _pattern(space: Space, codes: tuple[int, ...]) -> tuple[Array, Array, Array, Array]:
    """Several products can add to one entry, so their terms are sorted by its (mask, row, column).

    Returns those of the distinct entries, the first term of each, and every term's product and value.
    """
    terms = sorted(
        (entry[:3], product, entry[3])
        for product, code in enumerate(codes)
        for entry in _product_entries(space, code)
    )
    places, starts = np.unique(np.array([term[0] for term in terms], int).reshape(-1, 3), True, axis=0)
    products, values = np.array([term[1] for term in terms], int), [term[2] for term in terms]
    return places.T.copy(), starts, products, np.array(values, space.dtype)


def hamiltonian_entries(islands: Islands, coefficients: Array) -> Entries:
    """The nonzero entries for H = sum_p coefficients[p, island] product_p."""
    (masks, rows, columns), starts, products, values = _pattern(islands.space, tuple(islands.codes.tolist()))
    sums = np.add.reduceat(values[:, None] * coefficients[products], starts)
    return Entries(masks, rows, columns, sums).nonzero()


def _decoherence_entries(rates: Array) -> Entries:
    """The Bloch equations of `Islands.rates`, on each spin's elements (1, x, y, z)."""
    transverse, longitudinal, feeding = rates
    shifts = 2 * np.arange(len(transverse))
    # x, y and z decay, and 1 feeds z.
    on_one_spin = [3, 3, 3, 3], [1, 2, 3, 3], [1, 2, 3, 0]
    masks, rows, columns = (np.left_shift.outer(indices, shifts).ravel() for indices in on_one_spin)
    values = np.concatenate([-transverse, -transverse, -longitudinal, feeding])
    return Entries(masks, rows, columns, values).nonzero()


@dataclass(frozen=True, eq=False)
class MotionGenerator:
    """The diagonal entries are summed beforehand: all zz couplings together then take a single pass."""

    diagonal: Array | None  # (element, island)
    off_diagonal: Entries

    @staticmethod
    def of(
        islands: Islands, factors: Array, poll: Poll, scale: float = 1, decays: bool = True
    ) -> "MotionGenerator":
        """`scale` times G at the schedules' values `factors`, with decoherence if it `decays`."""
        entries = hamiltonian_entries(islands, islands.coefficients_at(factors))
        if decays and islands.rates is not None:
            entries = Entries(
                *map(np.concatenate, zip(entries, _decoherence_entries(islands.rates), strict=True))
            )
        entries = entries._replace(values=np.ascontiguousarray(scale * entries.values))
        on_diagonal = entries.rows == entries.columns
        if not on_diagonal.any():
            return MotionGenerator(None, entries)
        diagonal: Array = np.zeros((islands.size, len(islands)), islands.space.dtype)
        entries.where(on_diagonal).add_product(diagonal, np.ones_like(diagonal), poll)
        return MotionGenerator(diagonal, entries.where(~on_diagonal))

    def add_product(self, out: Array, vectors: Array, poll: Poll) -> None:
        """out += G vectors, for contiguous arrays (element, island)."""
        poll()
        if self.diagonal is not None:
            add_diagonal(out.ravel(), vectors.ravel(), self.diagonal.ravel())
        self.off_diagonal.add_product(out, vectors, poll)

    def matrices(self, elements: Array) -> Array:
        """G as (island, row, column) on these ascending elements, which it must not join to any others."""
        values, places = self.off_diagonal.values, np.arange(len(elements))
        matrices = np.zeros((values.shape[1], len(elements), len(elements)), values.dtype)
        if self.diagonal is not None:
            matrices[:, places, places] = self.diagonal[elements].T
        for mask, row, column, value in zip(*self.off_diagonal, strict=True):
            sources = places[elements & mask == column]
            targets = np.searchsorted(elements, elements[sources] - column + row)
            matrices[:, targets, sources] += value[:, None]
        return matrices
