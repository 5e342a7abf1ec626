"""Lays the noise factors and coupling matrices of all layers out for the mixing kernel."""

from dataclasses import dataclass, field

import numpy as np

from hpcspin.arrays import Array
from hpcspin.kernels.mixing import (
    BLOCK,
    LAYER,
    MEAN_FIELD,
    NEGATIVE_NOISE,
    PANEL,
    PANEL_ROWS,
    POSITIVE_NOISE,
    ROWS_PER_COMPONENT,
    WEISS,
    Mixing,
)
from hpcspin.scheme.blocks import gauge_blocks
from hpcspin.scheme.noise import Matrix

# A term whose rows each read their own column takes this much longer than one with a shared column.
_GATHER_COST = 2


@dataclass
class _Panels:
    spare_row: int
    headers: list[tuple[int, int, int, int]] = field(default_factory=list)
    rows: list[Array] = field(default_factory=list)
    columns: list[Array] = field(default_factory=list)
    weights: list[Array] = field(default_factory=list)
    n_terms: int = 0
    n_columns: int = 0

    def add_product(self, matrix: Matrix, wanted: Array, sources: Array, targets: Array) -> None:
        """work[targets[row]] = matrix[row] @ work[sources], for the wanted rows."""
        matrix.sort_indices()
        first_column = np.append(matrix.indices, 0)[matrix.indptr[wanted]]
        filled = np.diff(matrix.indptr)[wanted] > 0
        wanted = wanted[np.lexsort((first_column, filled))]
        ordered = matrix[wanted]
        for start in range(0, len(wanted), PANEL_ROWS):
            bounds = ordered.indptr[start : start + PANEL_ROWS + 1]
            own = slice(bounds[0], bounds[-1])
            outputs = targets[wanted[start : start + PANEL_ROWS]]
            self._add_panel(outputs, np.diff(bounds), sources[ordered.indices[own]], ordered.data[own])

    def _add_panel(self, outputs: Array, lengths: Array, columns: Array, values: Array) -> None:
        row = np.repeat(np.arange(len(lengths)), lengths)
        read, term = np.unique(columns, return_inverse=True)
        shared = len(read) <= _GATHER_COST * lengths.max()
        if not shared:
            term = np.arange(len(row)) - (np.cumsum(lengths) - lengths)[row]
            read = np.full((lengths.max(), PANEL_ROWS), self.spare_row)
            read[term, row] = columns
        weights = np.zeros((len(read), PANEL_ROWS), np.float32)
        weights[term, row] = values
        self.headers.append((self.n_terms, len(read), self.n_columns, int(shared)))
        self.rows.append(np.append(outputs, [self.spare_row] * (PANEL_ROWS - len(outputs))))
        self.columns.append(read.ravel())
        self.weights.append(weights.ravel())
        self.n_terms += len(read)
        self.n_columns += read.size


def _filled_rows(matrix: Matrix) -> Array:
    return np.flatnonzero(np.diff(matrix.indptr))


def build_mixing(
    size: int, couplings: list[Matrix], factors: list[list[Matrix]], paired: bool = False
) -> tuple[Mixing, int]:
    """The tables for `size` noisy components, and the number of rows that their work array needs."""
    base = ROWS_PER_COMPONENT * np.arange(size)
    # A component that any layer kicks must be written by all, or it would keep another layer's noise.
    kicked = np.unique(np.concatenate([np.zeros(0, int), *map(_filled_rows, couplings)]))
    panels = _Panels(spare_row=ROWS_PER_COMPONENT * size)
    scratch = panels.spare_row + 1
    layers, n_rows = [], scratch
    blocks, members = np.zeros(0, BLOCK), np.zeros(0, np.int64)
    for coupling, factor in zip(couplings, factors, strict=True):
        first_panel, n_normals = len(panels.headers), factor[0].shape[1]
        sources = scratch + np.arange(n_normals)
        # Successive products go back and forth between two stretches of scratch.
        stretch = max([n_normals + 1, *(len(_filled_rows(step)) for step in factor[:-1])])
        for k, step in enumerate(factor[:-1]):
            targets = scratch + stretch * (1 - k % 2) + np.cumsum(np.diff(step.indptr) > 0) - 1
            panels.add_product(step, _filled_rows(step), sources, targets)
            sources = targets
        noise_rows = np.concatenate([base + POSITIVE_NOISE, base + NEGATIVE_NOISE])
        panels.add_product(factor[-1], np.concatenate([kicked, kicked + size]), sources, noise_rows)
        panels.add_product(coupling, kicked, base + WEISS, base + MEAN_FIELD)
        first_block, (own_blocks, own_members) = len(blocks), gauge_blocks(coupling, paired)
        own_blocks.view(np.int64)[:] += len(members)
        blocks, members = np.append(blocks, own_blocks), np.append(members, own_members)
        layers.append((scratch, n_normals, first_panel, len(panels.headers), first_block, len(blocks)))
        n_rows = max(n_rows, scratch + stretch * min(len(factor), 2))
    mixing = Mixing(
        layers=np.array(layers, LAYER),
        panels=np.array(panels.headers, PANEL),
        rows=np.array(panels.rows, np.uint32).reshape(-1, PANEL_ROWS),
        columns=np.concatenate([np.zeros(0), *panels.columns]).astype(np.uint32),
        weights=np.concatenate([np.zeros(0, np.float32), *panels.weights]),
        blocks=blocks,
        members=members,
    )
    return mixing, n_rows
