"""Measures the first and second moments of collective spins, between any kets and bras."""

from dataclasses import dataclass

import numpy as np

from hpcspin.arrays import Array
from hpcspin.kernels.pairs.moments import MomentSpace, sum_moments
from hpcspin.kernels.pairs.pair_ensemble import PairEnsemble
from hpcspin.kernels.pairs.weights import SUPPORT
from hpcspin.kernels.vector.lanes import REALS, WIDE_COMPLEXES, WIDE_REALS, vectors
from hpcspin.scheme.layout import Layout
from hpcspin.states.operators import Moments, Sums
from hpcspin.states.pairs.local_operators import ladder_with_scratch
from hpcspin.states.pairs.term_list import TermList, TermTables
from hpcspin.states.streams import groups_for


@dataclass(frozen=True)
class MomentTables:
    tables: TermTables  # of each collective spin and each pair within one tile
    pairs: Array
    n_columns: int

    @staticmethod
    def of(operator: Moments, layout: Layout, normalised: bool) -> "MomentTables":
        terms, rows = TermList(layout), np.arange(len(operator.factors))
        terms.add_spins(rows[:, None], np.arange(layout.n_sites), operator.axes[:, None], operator.factors)
        within = np.concatenate(
            [
                np.stack(np.broadcast_arrays(sites[:, :, None], sites[:, None]), axis=-1).reshape(-1, 2)
                for sites, _ in layout.by_size()
            ]
        )
        one, other = (operator.factors[operator.pairs[:, end]][:, within[:, end]] for end in range(2))
        columns = len(rows) + np.arange(len(operator.pairs))
        terms.add_pairs(columns[:, None], within, operator.axes[operator.pairs][:, None], one * other)
        pairs = np.ascontiguousarray(operator.pairs, np.int64)
        return MomentTables(terms.tables(normalised), pairs, len(rows) + len(pairs))


class MomentRecorder:
    """Keeps the sums of a batch over its outputs."""

    def __init__(self, moments: MomentTables, batch: int, shape: tuple[int, int, int]) -> None:
        """`shape` is (block, output, rung)."""
        self._moments, self._batch = moments, batch
        self._elements = moments.tables.elements_with_scratch(vectors((0, 0), REALS))
        n_tiles, n_columns, n_rungs = len(self._elements.tiles), moments.n_columns, shape[2]
        # The kernel finds a tile's terms by its number, even if another tile has none.
        terms, tiles = moments.tables.terms, moments.tables.ends[:, 0]
        self._terms = terms._replace(
            run_starts=terms.run_starts[np.searchsorted(tiles, np.arange(n_tiles + 1))]
        )
        self._ladder = ladder_with_scratch(np.zeros(0, SUPPORT), np.zeros(0, np.int32), n_tiles, n_rungs)
        self._space = MomentSpace(
            *(
                vectors(size, WIDE_COMPLEXES)
                for size in (n_columns, (2, n_rungs), (n_columns, n_rungs), n_rungs)
            )
        )
        self._no_outer_weights = vectors(groups_for(batch), WIDE_COMPLEXES)
        self._samples = vectors((groups_for(batch), n_rungs, n_columns + 1), WIDE_REALS)
        self._sums = np.zeros((*shape, n_columns + 1))

    def measure(self, pairs: PairEnsemble, outer_log_weights: Array) -> Array:
        """(block, rung, column), with the norm last."""
        tables = self._elements, self._ladder, self._terms, self._moments.pairs
        sum_moments(pairs, outer_log_weights, *tables, self._space, self._samples)
        samples = np.moveaxis(self._samples["re"], -1, 1).reshape(-1, *self._samples.shape[1:])[: self._batch]
        return np.asarray(
            samples.reshape(len(self._sums), self._batch // len(self._sums), *samples.shape[1:]).sum(axis=1)
        )

    def keep(self, output: int, measured: Array) -> None:
        self._sums[:, output] = measured

    def record(self, pairs: PairEnsemble, output: int) -> None:
        self.keep(output, self.measure(pairs, self._no_outer_weights))

    def sums(self) -> Sums:
        """(block, output, rung, column)"""
        values, norms = self._sums.copy(), self._sums[..., -1:]
        values[..., -1] *= self._elements.tiles["spins"].sum()
        return Sums(values, norms)
