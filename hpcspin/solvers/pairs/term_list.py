"""Collects operators as sums of products of tiles' matrix elements, and lays them out for the kernels."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hpcspin.arrays import Array
from hpcspin.kernels.elements import Strings
from hpcspin.kernels.pairs.sums import Terms
from hpcspin.kernels.pairs.tile_elements import FIRST_WEIGHT, ONE, Elements
from hpcspin.kernels.vector.lanes import COMPLEXES, REALS, vectors
from hpcspin.model import Model
from hpcspin.scheme.frame import TO_KERNEL
from hpcspin.scheme.layout import Layout

# For each of the job's axes: the kernels' axis along it, and whether that points the same way.
KERNEL_AXIS, SIGN = np.abs(TO_KERNEL).argmax(axis=0), TO_KERNEL.sum(axis=0)
_NO_STRINGS = Strings(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0, complex))

# What S^x, S^y and S^z do to a down spin; on an up spin the last two change sign.
_ON_DOWN = np.array([0.5, -0.5j, -0.5])


def spin_strings(bits: Array, axes: Array, coefficients: Array) -> Strings:
    """coefficient times the product of S^axis on each bit, for rows of distinct bits."""
    masks = 1 << bits.astype(np.int64)
    return Strings(
        flips=(masks * (axes != 2)).sum(axis=1),
        signs=(masks * (axes != 0)).sum(axis=1),
        factors=coefficients * _ON_DOWN[axes].prod(axis=1),
    )


class _Chunk(NamedTuple):
    supports: Array  # two tiles as first * tiles + second, with first <= second; larger supports follow
    columns: Array
    first: Array  # elements; -1 - k is string k, whose row is known only at the end
    second: Array
    coefficients: Array
    schedules: Array


@dataclass(frozen=True)
class TermTables:
    elements: Elements  # without its scratch and its random fields
    terms: Terms
    schedules: Array  # (output, schedule); it has no rows if all are constant, and then are in the terms
    schedule_of_term: Array
    ends: Array  # (support, 2): the tiles of the supports of one or two
    larger: list[Array]  # the tiles of the supports that follow those

    def terms_at(self, output: int) -> Terms:
        if not len(self.schedules):
            return self.terms
        factors = self.schedules[output, self.schedule_of_term]
        return self.terms._replace(coefficients=self.terms.coefficients * factors)

    def elements_with_scratch(self, random_fields: Array, dtype: np.dtype[Any] = COMPLEXES) -> Elements:
        rows = self.elements.first_product + len(self.elements.products)
        return self.elements._replace(values=vectors(rows, dtype), random_fields=random_fields)


class TermList:
    """Sites and axes are the job's. The arguments of each method broadcast against each other."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._n_tiles = layout, len(layout.tiles)
        self._first_spin = FIRST_WEIGHT + self._n_tiles
        self._first_field = self._first_spin + 3 * layout.n_sites
        self._first_drawn, self._n_drawn = self._first_field + self._n_tiles, 0
        self._chunks: list[_Chunk] = []
        self._schedules = [np.ones(1)]  # their values at the outputs
        self._strings, self._string_tiles, self._n_strings = [_NO_STRINGS], [np.zeros(0, int)], 0
        # The operators on more than two tiles: their tiles, and for the value and the weight the factors.
        self._larger: list[Array] = []
        self._long_products: list[tuple[int, Array, int]] = []

    def _add(self, one: Array, other: Array, *rest: Array | float) -> None:
        supports = np.minimum(one, other).astype(np.int64) * self._n_tiles + np.maximum(one, other)
        self._chunks.append(_Chunk(*(array.ravel() for array in np.broadcast_arrays(supports, *rest))))

    def _spin(self, sites: Array, axes: Array) -> Array:
        return self._first_spin + 3 * self._layout.spin_of_site[sites] + KERNEL_AXIS[axes]

    def _new_strings(self, sites: Array, axes: Array, coefficient: float = 1) -> Array:
        """Elements for the products of spins in each row, which lie in one tile."""
        coefficients = coefficient * SIGN[axes].prod(axis=1)
        self._strings.append(spin_strings(self._layout.bit_of(sites), KERNEL_AXIS[axes], coefficients))
        self._string_tiles.append(self._layout.tile_of_site[sites[:, 0]])
        self._n_strings += len(sites)
        return -1 - np.arange(self._n_strings - len(sites), self._n_strings)

    def _new_schedule(self, values: Array) -> int:
        self._schedules.append(values)
        return len(self._schedules) - 1

    def add_weights(
        self,
        columns: Array | int,
        one: Array,
        other: Array,
        coefficients: Array | float = 1,
        schedule: int = 0,
    ) -> None:
        """The identity on two tiles, which may be the same."""
        second = np.where(one == other, ONE, FIRST_WEIGHT + other)
        self._add(one, other, columns, FIRST_WEIGHT + one, second, coefficients, schedule)

    def add_spins(
        self,
        columns: Array | int,
        sites: Array,
        axes: Array,
        coefficients: Array | float = 1,
        schedule: int = 0,
    ) -> None:
        tiles = self._layout.tile_of_site[sites]
        self._add(tiles, tiles, columns, self._spin(sites, axes), ONE, coefficients * SIGN[axes], schedule)

    def add_random_fields(self, column: int) -> None:
        tiles = np.arange(self._n_tiles)
        self._add(tiles, tiles, column, self._first_field + tiles, ONE, 1.0, 0)

    def add_spins_times_drawn(self, column: int, sites: Array, direction: Array, drawn: Array | int) -> None:
        """Each site's spin along the direction, times the row `drawn` of `Elements.drawn`."""
        self._n_drawn = max(self._n_drawn, int(np.max(drawn)) + 1)
        tiles, axes = self._layout.tile_of_site[sites], np.arange(3)[:, None]
        factors = self._spin(sites, axes), self._first_drawn + drawn
        self._add(tiles, tiles, column, *factors, direction[axes] * SIGN[axes], 0)

    def add_pairs(
        self,
        columns: Array | int,
        sites: Array,
        axes: Array,
        coefficients: Array | float = 1,
        schedule: int = 0,
    ) -> None:
        """The symmetrised product of two spins. `sites` and `axes` end in an axis of length two."""
        sites, axes = np.broadcast_arrays(sites, axes)
        columns, coefficients = (
            np.broadcast_to(array, sites.shape[:-1]).ravel() for array in (columns, coefficients)
        )
        sites, axes = sites.reshape(-1, 2), axes.reshape(-1, 2)
        one, other = self._layout.tile_of_site[sites].T
        first, second = self._spin(sites, axes).T
        same, inside = sites[:, 0] == sites[:, 1], (one == other) & (sites[:, 0] != sites[:, 1])
        # On one spin, (S^a S^b + S^b S^a) / 2 is 1/4 if a = b, and else 0.
        first[same], second[one == other] = FIRST_WEIGHT + one[same], ONE
        factors = np.where(
            same, 0.25 * (axes[:, 0] == axes[:, 1]), np.where(inside, 1, SIGN[axes].prod(axis=1))
        )
        distinct = np.sort(3 * sites[inside] + axes[inside], axis=1) @ [3 * self._layout.n_sites, 1]
        _, chosen, which = np.unique(distinct, return_index=True, return_inverse=True)
        first[inside] = self._new_strings(sites[inside][chosen], axes[inside][chosen])[which]
        self._add(one, other, columns, first, second, coefficients * factors, schedule)

    def add_products_of_elements(
        self, columns: Array, sites: Array, axes: Array, coefficients: Array | float
    ) -> None:
        """<bra|S_i|ket> <bra|S_j|ket> for `sites` (pair, 2) that share a tile, along two `axes`."""
        tiles, (first, second) = self._layout.tile_of_site[sites[:, 0]], self._spin(sites, axes).T
        self._add(tiles, tiles, columns, first, second, coefficients * SIGN[axes].prod(), 0)

    def add_pauli_product(self, value_column: int, weight_column: int, sites: Array, axes: Array) -> None:
        """The product of sigma = 2 S on any sites, which cannot underflow; and 1 on its tiles."""
        labels = self._layout.tile_of_site[sites]
        tiles = np.unique(labels)
        within = [labels == tile for tile in tiles]
        strings = np.concatenate(
            [self._new_strings(sites[here][None], axes[here][None], 2.0 ** here.sum()) for here in within]
        )
        support = self._n_tiles**2 + len(self._larger)
        self._larger.append(tiles)
        self._long_products += [
            (value_column, strings, support),
            (weight_column, FIRST_WEIGHT + tiles, support),
        ]

    def add_hamiltonian(self, column: int, model: Model, times: Array) -> None:
        """H at these times, without any random fields."""
        sites, tiles = np.arange(model.n_sites), np.arange(self._n_tiles)
        for coupling in model.coupling_terms:
            schedule = self._new_schedule(coupling.schedule.at(times))
            for axes in np.argwhere(coupling.matrix):
                energies = -coupling.matrix[*axes] * coupling.factors
                self.add_pairs(column, coupling.bonds, axes, energies, schedule)
        for field in model.field_terms:
            schedule = self._new_schedule(field.schedule.at(times))
            self.add_spins(column, sites[:, None], np.arange(3), -field.field, schedule)
        offset_per_spin = self._new_schedule(model.offset_at(times) / model.n_sites)
        self.add_weights(column, tiles, tiles, self._layout.tiles["spins"], offset_per_spin)

    def tables(self, reading: int) -> TermTables:
        tile_of_string = np.concatenate(self._string_tiles)
        order = np.argsort(tile_of_string, kind="stable")
        first_string = self._first_drawn + self._n_drawn
        row_of_string = np.append(first_string + np.argsort(order), 0)
        first_product = first_string + len(order)

        def rows(elements: Array) -> Array:
            return np.where(elements < 0, row_of_string[np.maximum(-1 - elements, -1)], elements)

        chunks, products = list(self._chunks), []
        for column, factors, support in self._long_products:
            so_far = ONE
            for row in rows(factors):
                products.append((so_far, row))
                so_far = first_product + len(products) - 1
            chunks.append(_Chunk(*(np.array([entry]) for entry in (support, column, so_far, ONE, 1.0, 0))))
        found = _Chunk(*map(np.concatenate, zip(*chunks, strict=True)))
        schedules = np.column_stack(np.broadcast_arrays(*self._schedules)).astype(np.float32)
        if (schedules == schedules[0]).all():
            found = found._replace(coefficients=found.coefficients * schedules[0, found.schedules])
            schedules = schedules[:0]
        kept = np.flatnonzero(found.coefficients)
        keys = found.supports[kept] * (found.columns.max() + 1) + found.columns[kept]
        kept = kept[np.argsort(keys, kind="stable")]
        found = _Chunk(*(array[kept] for array in found))

        new_support = np.diff(found.supports, prepend=-1) != 0
        runs = np.flatnonzero(new_support | (np.diff(found.columns, prepend=-1) != 0))
        terms = Terms(
            factors=np.stack([rows(found.first), rows(found.second)], axis=1).astype(np.int32),
            coefficients=found.coefficients.astype(np.float32),
            term_starts=np.append(runs, len(kept)),
            columns=found.columns[runs].astype(np.int64),
            run_starts=np.append(np.flatnonzero(new_support[runs]), len(runs)),
        )
        flips, signs, factors = (np.concatenate(column)[order] for column in zip(*self._strings, strict=True))
        elements = Elements(
            tiles=self._layout.tiles,
            reading=reading,
            first_spin=self._first_spin,
            first_field=self._first_field,
            random_fields=vectors((0, 0), REALS),
            first_drawn=self._first_drawn,
            drawn=vectors((0, 0), REALS),
            first_string=first_string,
            strings=Strings(flips, signs, factors.astype(np.complex64)),
            string_starts=np.searchsorted(tile_of_string[order], np.arange(self._n_tiles + 1)),
            first_product=first_product,
            products=np.array(products, np.int64).reshape(-1, 2),
            values=vectors(0, COMPLEXES),
        )
        small = found.supports[new_support & (found.supports < self._n_tiles**2)]
        ends = np.stack(np.divmod(small, self._n_tiles), axis=1)
        return TermTables(elements, terms, schedules, found.schedules.astype(np.int32), ends, self._larger)
