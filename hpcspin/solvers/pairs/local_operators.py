"""Measures the operators that are sums of terms on a few tiles each, with each term's own weights."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hpcspin.arrays import Array
from hpcspin.kernels.pairs.pair_ensemble import PairEnsemble
from hpcspin.kernels.pairs.sums import NORM_COLUMN, sum_terms
from hpcspin.kernels.pairs.weights import ORDERS, Ladder
from hpcspin.kernels.vector.lanes import COMPLEXES, LANES, REALS, WIDE_COMPLEXES, WIDE_REALS, vectors
from hpcspin.model import Model
from hpcspin.model.symmetry import vanishing_components
from hpcspin.scheme.layout import Layout
from hpcspin.solvers.pairs.term_list import TermList, TermTables
from hpcspin.states.drawn_spins import DrawnSpins
from hpcspin.states.operators import (
    Hamiltonian,
    InitialProducts,
    Norm,
    Operator,
    Operators,
    PairProducts,
    Product,
    ReferenceProducts,
    SiteSpins,
    SpinSums,
    Sums,
)
from hpcspin.states.streams import present

_AXES = np.arange(3)


class _Columns(NamedTuple):
    """Where the kernel leaves an operator's sums, and what multiplies its values."""

    values: Array
    weights: Array
    factor: float = 1.0


class _Collector:
    """Gives each operator its columns, and lists its terms."""

    def __init__(self, model: Model, layout: Layout, times: Array) -> None:
        self.terms, self.width = TermList(layout), NORM_COLUMN + 1
        self._model, self._times, self._sites = model, times, np.arange(layout.n_sites)
        self._layout, self.initial_values = layout, np.zeros(0)
        self._tiles, self._tile_of_site = np.arange(len(layout.tiles)), layout.tile_of_site
        # A sample and its image under a symmetry are equally likely, so their mean has none of these.
        self._kept_axes = ~vanishing_components(model) * 1.0
        # The norm's column counts the spins, so that dividing by it gives a value per spin.
        self.terms.add_weights(NORM_COLUMN, self._tiles, self._tiles, layout.tiles["spins"])

    def _new(self, *shape: int) -> Array:
        columns = self.width + np.arange(np.prod(shape, dtype=int)).reshape(shape)
        self.width += columns.size
        return columns

    def spin_sums(self, operator: SpinSums) -> _Columns:
        columns = self._new(len(operator.factors), 3)
        self.terms.add_spins(
            columns[:, None], self._sites[:, None], _AXES, operator.factors[..., None] * self._kept_axes
        )
        return _Columns(columns, np.full((1, 1), NORM_COLUMN))

    def site_spins(self, _operator: SiteSpins) -> _Columns:
        values, weights = self._new(len(self._sites), 3), self._new(len(self._tiles))
        self.terms.add_spins(values, self._sites[:, None], _AXES, self._kept_axes)
        self.terms.add_weights(weights, self._tiles, self._tiles)
        return _Columns(values, weights[self._tile_of_site, None])

    def reference_products(self, operator: ReferenceProducts) -> _Columns:
        values, weights = self._new(len(self._sites), 3), self._new(len(self._tiles))
        sites = np.stack(np.broadcast_arrays(operator.site, self._sites), axis=1)
        self.terms.add_pairs(values, sites[:, None], _AXES[:, None])
        self.terms.add_weights(weights, self._tile_of_site[operator.site], self._tiles)
        return _Columns(values, weights[self._tile_of_site, None])

    def pair_products(self, operator: PairProducts) -> _Columns:
        values, weights = self._new(operator.n_rows, 3), self._new(operator.n_rows, 1)
        self.terms.add_pairs(values[operator.rows], operator.pairs[:, None], _AXES[:, None])
        ends = np.sort(self._tile_of_site[operator.pairs], axis=1)
        alike, counts = np.unique(np.column_stack([operator.rows, ends]), axis=0, return_counts=True)
        self.terms.add_weights(weights[alike[:, 0], 0], alike[:, 1], alike[:, 2], counts)
        return _Columns(values, weights)

    def initial_products(self, operator: InitialProducts) -> _Columns:
        """The drawn numbers are each spin's initial value, and then their sum."""
        columns, axis = self._new(2), np.array(operator.axis)
        self.initial_values = np.sign(self._model.bloch @ axis)[self._layout.site_of_spin] / 2
        self.terms.add_spins_times_drawn(columns[operator.OWN], self._sites, axis, self._layout.spin_of_site)
        self.terms.add_spins_times_drawn(columns[operator.ALL], self._sites, axis, len(self._sites))
        return _Columns(columns, np.full(1, NORM_COLUMN))

    def product(self, operator: Product) -> _Columns:
        value, weight = self._new(), self._new()
        self.terms.add_pauli_product(
            int(value), int(weight), np.array(operator.sites), np.array(operator.axes)
        )
        return _Columns(value, weight, 0.5 ** len(operator.sites))

    def hamiltonian(self, _operator: Hamiltonian) -> _Columns:
        column = self._new()
        self.terms.add_hamiltonian(int(column), self._model, self._times)
        self.terms.add_random_fields(int(column))
        return _Columns(column, np.array(NORM_COLUMN))


_COLLECT: dict[type[Operator], Callable[[_Collector, Any], _Columns]] = {
    SpinSums: _Collector.spin_sums,
    SiteSpins: _Collector.site_spins,
    ReferenceProducts: _Collector.reference_products,
    PairProducts: _Collector.pair_products,
    InitialProducts: _Collector.initial_products,
    Product: _Collector.product,
    Hamiltonian: _Collector.hamiltonian,
}


def ladder_with_scratch(supports: Array, members: Array, n_tiles: int, n_rungs: int) -> Ladder:
    deltas, totals = vectors(n_tiles, COMPLEXES), vectors(ORDERS, WIDE_COMPLEXES)
    return Ladder(supports, members, deltas, totals, vectors(n_rungs, COMPLEXES))


@dataclass(frozen=True)
class LocalTables:
    tables: TermTables
    supports: Array
    members: Array
    n_outputs: int
    width: int
    columns: dict[str, _Columns]
    norms: list[str]  # the names under which the norm is asked for
    initial_values: Array  # (spin,), before any flips; empty unless `InitialProducts` are measured

    @staticmethod
    def of(
        model: Model, layout: Layout, times: Array, operators: Operators, local: bool, reading: int
    ) -> "LocalTables":
        # Not at the top: it loads SciPy, which a rank that only receives the tables can do without.
        from hpcspin.scheme.windows import find_windows, support_tables

        collector = _Collector(model, layout, times)
        columns = {
            name: _COLLECT[type(operator)](collector, operator)
            for name, operator in operators.items()
            if type(operator) in _COLLECT
        }
        tables = collector.terms.tables(reading)
        windows = find_windows(model, layout.tile_of_site, times[-1], local)
        supports, members = support_tables(windows, tables.ends, tables.larger)
        norms = [name for name, operator in operators.items() if isinstance(operator, Norm)]
        width, initial_values = collector.width, collector.initial_values
        return LocalTables(tables, supports, members, len(times), width, columns, norms, initial_values)


class LocalRecorder:
    """Keeps the sums of a batch over its outputs."""

    def __init__(
        self, local: LocalTables, batch: int, n_blocks: int, n_rungs: int, drawn: DrawnSpins | None
    ) -> None:
        self._local, self._batch, self._present = local, batch, present(batch)
        elements = local.tables.elements_with_scratch(drawn.fields if drawn else vectors((0, 0), REALS))
        rows = len(local.initial_values) + bool(len(local.initial_values))
        self._drawn = drawn
        self._elements = elements._replace(drawn=vectors((len(self._present), rows), REALS))
        self._ladder = ladder_with_scratch(local.supports, local.members, len(self._elements.tiles), n_rungs)
        self._running = vectors((local.width, n_rungs), WIDE_REALS)
        self._norms = vectors((local.n_outputs, len(self._present), n_rungs), WIDE_REALS)
        self._sums = np.zeros((local.n_outputs, n_blocks, n_rungs, local.width))

    def _note_initial_values(self) -> None:
        values, flips = self._elements.drawn["re"], self._drawn.flips["re"] if self._drawn else 0
        values[:, :-1] = self._local.initial_values[:, None] * (1 - 2 * flips)
        values[:, -1] = values[:, :-1].sum(axis=1)

    def record(self, pairs: PairEnsemble, output: int) -> None:
        if output == 0 and len(self._local.initial_values):
            self._note_initial_values()
        terms = self._local.tables.terms_at(output)
        out = self._running, self._norms[output], self._sums[output]
        sum_terms(pairs, self._elements, self._ladder, terms, self._present, *out)

    def spread_of_weights(self) -> float:
        """The mean of min(|w - 1|^2, 1) over the tiles of the last few samples that were recorded."""
        deltas = self._ladder.deltas
        return float(np.minimum(deltas["re"] ** 2 + deltas["im"] ** 2, 1).mean())

    def sums(self) -> dict[str, Sums]:
        """(block, output, rung, *shape)"""
        sums, n_spins = self._sums.swapaxes(0, 1), int(self._elements.tiles["spins"].sum())
        n_blocks, n_outputs, n_rungs, _ = sums.shape
        lanes = np.moveaxis(self._norms["re"], 2, 1).reshape(n_outputs, n_rungs, len(self._present) * LANES)
        norms = lanes[..., : self._batch].reshape(n_outputs, n_rungs, n_blocks, -1) / n_spins
        squares = np.square(norms - 1)
        powers = np.einsum("porbt->borp", np.array([norms, squares, squares * squares]))
        sums[..., NORM_COLUMN] = n_spins * powers[..., Norm.NORM]
        found = dict.fromkeys(self._local.norms, Sums(powers, np.full((1, 1, 1, 1), norms.shape[-1])))
        for name, columns in self._local.columns.items():
            found[name] = Sums(sums[..., columns.values] * columns.factor, sums[..., columns.weights])
        return found
