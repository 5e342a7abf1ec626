"""Turns unit normals into the correlated noise, and the Weiss field m into J m.

Both are products of real matrices with rows of one work array. Each matrix is cut into panels of
six output rows, which stay in registers. That one loop serves dense eigenmodes, per-axis
transforms, small blocks between tiles and bond noise.
"""

from typing import Annotated, NamedTuple

from hpcspin.arrays import Array
from hpcspin.kernels.vector.compile import routine
from hpcspin.kernels.vector.lanes import Buffer
from hpcspin.kernels.vector.simd import Memory, simd
from hpcspin.kernels.vector.values import Index, Real

PANEL_ROWS = 6
Sums = Annotated[tuple[Real, ...], PANEL_ROWS]

# The work array starts with these four for every noisy component, side by side.
POSITIVE_NOISE, NEGATIVE_NOISE, WEISS, MEAN_FIELD = range(4)
ROWS_PER_COMPONENT = 4


class Mixing(NamedTuple):
    layers: Buffer  # (layer, 6): row of the first normal, normals, first panel, stop, first block, stop
    panels: Buffer  # (panel, 4): first term, stop, first entry of `columns`, whether the rows share them
    rows: Buffer  # (panel, row): where the sums go
    columns: Buffer  # one for each term if shared, otherwise one for each row too
    weights: Buffer  # one for each term and row
    blocks: Buffer  # (block, 3): where in `members` its two sides start, and the second stops
    members: Buffer  # components of the small blocks of J in which every bond joins the two sides


@simd
def _no_sums() -> Sums:
    return (Real.of(0),) * PANEL_ROWS


@simd
def _add_shared(sums: Sums, mixing: Mixing, term: Index, entry: Index, work: Memory) -> Sums:
    column = work[mixing.columns[entry]]
    return tuple(total + column * mixing.weights[term * PANEL_ROWS + k] for k, total in enumerate(sums))


@simd
def _add_gathered(sums: Sums, mixing: Mixing, term: Index, entry: Index, work: Memory) -> Sums:
    return tuple(
        total + work[mixing.columns[entry + k]] * mixing.weights[term * PANEL_ROWS + k]
        for k, total in enumerate(sums)
    )


@simd
def _store(sums: Sums, rows: Memory, panel: Index, work: Memory) -> None:
    for k, total in enumerate(sums):
        work[rows[panel, k]] = total


@routine
def multiply(mixing: Mixing, first_panel: int, stop_panel: int, work: Array) -> None:
    for panel in range(first_panel, stop_panel):
        first, stop, entry = mixing.panels[panel, 0], mixing.panels[panel, 1], mixing.panels[panel, 2]
        sums = _no_sums()
        if mixing.panels[panel, 3]:
            for k in range(stop - first):
                sums = _add_shared(sums, mixing, first + k, entry + k, work)
        else:
            for k in range(stop - first):
                sums = _add_gathered(sums, mixing, first + k, entry + PANEL_ROWS * k, work)
        _store(sums, mixing.rows, panel, work)
