"""Turns unit normals into the correlated noise, and the Weiss field m into J m.

Both are products of real matrices with rows of one work array. Each matrix is cut into panels of
six output rows, which stay in registers. That one loop serves dense eigenmodes, per-axis
transforms, small blocks between tiles and bond noise.
"""

from typing import Annotated, NamedTuple

import numpy as np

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


def _record(*names: str) -> np.dtype[np.void]:
    return np.dtype([(name, np.int64) for name in names])


# The normals of a layer go to `normals` rows of the work array, from `first_normal` on.
LAYER = _record("first_normal", "normals", "first_panel", "stop_panel", "first_block", "stop_block")
# If `shared`, all six rows of a term read one column; otherwise each reads its own.
PANEL = _record("first_term", "terms", "first_column", "shared")
# A connected block of J is members[first:stop]. If every bond joins its two sides, they meet at `middle`;
# otherwise middle == stop.
BLOCK = _record("first", "middle", "stop")


class Mixing(NamedTuple):
    """For unit normals g, each layer gives the rows P g and Q g with P P^T - Q Q^T = J, and J m."""

    layers: Buffer  # (layer,) of LAYER
    panels: Buffer  # (panel,) of PANEL
    rows: Buffer  # (panel, row): where the sums go
    columns: Buffer  # one for each term if shared, otherwise one for each row too
    weights: Buffer  # one for each term and row
    blocks: Buffer  # (block,) of BLOCK, within which a diffusion gauge may move noise
    members: Buffer  # the components of the blocks


class Monitoring(NamedTuple):
    """The real noise with which dephasing stands in for the share f of one layer's couplings J.

    Per unit of the layer's duration, the POSITIVE_NOISE rows are a measurement record x, the NEGATIVE_NOISE
    rows are angles theta, and the MEAN_FIELD rows are f J m:

        <x x^T> = diag(v)        <x theta^T> = f J        <theta theta^T> = diag(spent - v / 4)
    """

    share: float  # f
    mixing: Mixing  # of one layer
    work_rows: int
    record_variance: Array  # (spin,): v
    spent: Array  # (spin,): the part of the rate G of L = sqrt(G) S^z that this noise supplies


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
        header = mixing.panels[panel]
        first, entry = header.first_term, header.first_column
        sums = _no_sums()
        if header.shared:
            for k in range(header.terms):
                sums = _add_shared(sums, mixing, first + k, entry + k, work)
        else:
            for k in range(header.terms):
                sums = _add_gathered(sums, mixing, first + k, entry + PANEL_ROWS * k, work)
        _store(sums, mixing.rows, panel, work)
