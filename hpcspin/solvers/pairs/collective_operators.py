"""Measures the first and second moments of collective spins, between any kets and bras."""

from dataclasses import dataclass, replace

import numpy as np

from hpcspin.arrays import Array
from hpcspin.kernels.fourier import Transform, sum_cosines
from hpcspin.kernels.pairs.moments import Collective, MomentSpace, sum_moments
from hpcspin.kernels.pairs.pair_ensemble import PairEnsemble
from hpcspin.kernels.pairs.tile_elements import REAL_PARTS
from hpcspin.kernels.pairs.weights import SUPPORT
from hpcspin.kernels.vector.lanes import REALS, WIDE_COMPLEXES, WIDE_REALS, vectors
from hpcspin.scheme.layout import Layout, distinct_rows
from hpcspin.solvers.pairs.local_operators import ladder_with_scratch
from hpcspin.solvers.pairs.term_list import KERNEL_AXIS, SIGN, TermList, TermTables
from hpcspin.states.operators import Moments, Sums
from hpcspin.states.streams import groups_for, present
from hpcspin.states.waves import Stage

# Blocks are measured together until their sums within the tiles take this many numbers.
_SUMS_AT_ONCE = 2**20


def _transform(stages: list[Stage]) -> Transform:
    shapes = np.array([(len(stage.parents), len(stage.offsets), stage.rest) for stage in stages])
    sizes = shapes[:, 0] * shapes[:, 1]
    phases = np.empty(sizes.sum(), np.complex64)
    for stage, part in zip(stages, np.split(phases, sizes.cumsum()[:-1]), strict=True):
        angles = (stage.wavevectors @ stage.offsets.T).ravel()
        np.cos(angles, out=part.real)
        np.sin(angles, out=part.imag)
    return Transform(shapes, np.concatenate([stage.parents for stage in stages]), phases, stages[-1].classes)


def _work_rows(transform: Transform) -> int:
    classes, terms, rest = transform.shapes.T
    return int(max(terms[0] * rest[0], (classes * rest).max()))


def _pairs_within_tiles(layout: Layout) -> Array:
    """(pair, 2): the sites i <= j."""
    by_size = [sites[:, np.transpose(np.triu_indices(sites.shape[1]))] for sites, _ in layout.by_size()]
    return np.sort(np.concatenate([pairs.reshape(-1, 2) for pairs in by_size]), axis=1)


@dataclass(frozen=True)
class MomentTables:
    """Within a tile, 2 f_i f_j = cos k . (r_j - r_i) +- cos k . (r_i + r_j), with + for a cosine wave.

    Pairs i, j that differ by whole cells are of one kind. So their midpoints form a grid of (cell, kind).
    """

    tables: TermTables
    collective: Collective
    midpoints: Transform  # for each 2 k
    separations: Array  # (k, kind): cos k . (r_j - r_i)
    n_cells: int

    @staticmethod
    def of(operator: Moments, layout: Layout, reading: int) -> "MomentTables":
        waves, axis_pairs = operator.waves, operator.axis_pairs
        # Wigner samples keep the conservation laws only with plain products of their mean spins.
        # The kernel then skips the terms within tiles, so one pair stands in for them.
        sites = np.zeros((1, 2), int) if reading == REAL_PARTS else _pairs_within_tiles(layout)
        cells, points = np.divmod(waves.places[sites[:, 0]], len(waves.basis))
        apart = waves.positions(sites[:, 1]) - waves.positions(sites[:, 0])
        chosen, kinds = distinct_rows(np.column_stack([points, apart.round(10)]))
        midpoints = replace(waves, basis=waves.basis[points[chosen]] + apart[chosen] / 2)

        terms, distinct = TermList(layout), sites[:, 0] != sites[:, 1]
        for pair, (a, b) in enumerate(axis_pairs):
            columns = 2 * ((cells * len(chosen) + kinds) * len(axis_pairs) + pair)
            # A pair i < j stands for j, i as well.
            orders = [((a, a), 1 + distinct)] if a == b else [((a, b), 1), ((b, a), distinct)]
            for axes, counts in orders:
                terms.add_pairs(columns, sites, np.array(axes), 1.0 * counts)
                terms.add_products_of_elements(columns + 1, sites, np.array(axes), -1.0 * counts)
        transform, places = _transform(waves.stages_both_ways()), waves.places[layout.site_of_spin]
        return MomentTables(
            terms.tables(reading),
            Collective(waves.count, transform, places, KERNEL_AXIS, SIGN.astype(float), axis_pairs),
            _transform(midpoints.stages(2 * waves.wavevectors)),
            np.cos(waves.wavevectors @ apart[chosen].T),
            waves.n_places // len(waves.basis),
        )


class MomentRecorder:
    """Keeps the sums of a batch over its outputs."""

    def __init__(self, moments: MomentTables, batch: int, shape: tuple[int, int, int]) -> None:
        """`shape` is (block, output, rung)."""
        self._moments, self._present, collective = moments, present(batch), moments.collective
        self._elements = moments.tables.elements_with_scratch(vectors((0, 0), REALS))
        n_tiles, n_rungs, n_pairs = len(self._elements.tiles), shape[2], len(collective.axis_pairs)
        self._ladder = ladder_with_scratch(np.zeros(0, SUPPORT), np.zeros(0, np.int32), n_tiles, n_rungs)
        work = 2, max(_work_rows(collective.transform), _work_rows(moments.midpoints))
        spectra = collective.transform.shapes[-1, 0], 3, n_rungs
        sizes = n_rungs, (n_tiles, n_rungs), (2, n_rungs), work, spectra, (3, n_rungs), (3, n_rungs)
        self._space = MomentSpace(*(vectors(size, WIDE_COMPLEXES) for size in sizes))
        self._no_outer_weights = vectors(groups_for(batch), WIDE_COMPLEXES)
        self._within_shape = moments.n_cells * moments.separations.shape[1] * n_pairs, n_rungs
        self._sums = np.zeros((*shape, (3 + n_pairs) * collective.n_waves + 1))

    def _by_wave(self, within: Array) -> Array:
        """The sums of f_i f_j within[block, (cell, kind, axis pair), rung], as (block, rung, column)."""
        moments, (n_blocks, _, n_rungs) = self._moments, within.shape
        n_wavevectors, n_kinds = moments.separations.shape
        by_place = within.reshape(n_blocks, moments.n_cells * n_kinds, -1).swapaxes(0, 1)
        # The transform takes columns in its lanes, where it otherwise has samples.
        width = by_place[0].size
        grid, out = (
            vectors((rows, groups_for(width)), WIDE_REALS) for rows in (len(by_place), n_wavevectors)
        )
        columns = grid.view(float)[:, :width]
        columns[:] = by_place.reshape(-1, width)
        sum_cosines(moments.midpoints, self._space.work, grid, out)
        even = moments.separations @ columns.reshape(-1, n_kinds, width).sum(axis=0)
        odd = out.view(float)[:, :width]
        both = np.stack([even + odd, even - odd], axis=1).reshape(-1, n_blocks, width // n_blocks) / 2
        by_wave = both[: moments.collective.n_waves].reshape(-1, n_blocks, both.shape[2] // n_rungs, n_rungs)
        return by_wave.transpose(1, 3, 0, 2).reshape(n_blocks, n_rungs, -1)

    def measure(self, pairs: PairEnsemble, outer_log_weights: Array) -> Array:
        """(block, rung, column), with the norm last."""
        moments, sums = self._moments, np.zeros(self._sums[:, 0].shape)
        weights = outer_log_weights, self._present
        tables = self._elements, self._ladder, moments.tables.terms, moments.collective, self._space
        groups_each = len(self._present) // len(sums)
        at_once = max(1, _SUMS_AT_ONCE // int(np.prod(self._within_shape)))
        for first in range(0, len(sums), at_once):
            out = sums[first : first + at_once]
            within = np.zeros((len(out), *self._within_shape))
            sum_moments(pairs, *weights, *tables, first * groups_each, groups_each, within, out)
            out[..., 3 * moments.collective.n_waves : -1] += self._by_wave(within)
        return sums

    def keep(self, output: int, measured: Array) -> None:
        self._sums[:, output] = measured

    def record(self, pairs: PairEnsemble, output: int) -> None:
        self.keep(output, self.measure(pairs, self._no_outer_weights))

    def sums(self) -> Sums:
        """(block, output, rung, column)"""
        values, norms = self._sums.copy(), self._sums[..., -1:]
        values[..., -1] *= self._elements.tiles["spins"].sum()
        return Sums(values, norms)
