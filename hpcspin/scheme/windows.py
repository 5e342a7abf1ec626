"""The windows of local weights: for each tile, the tiles that can affect it most.

Tiles are ranked by their affinity A = C + C^2 / 2 + C^3 / 4 + C^4 / 8, where C holds the shares of each
tile's coupling that go to the others. So a window grows by coupling strength, and not by lattice steps.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from hpcspin.arrays import Array
from hpcspin.kernels.pairs.weights import ORDERS, SUPPORT
from hpcspin.model import Model

# Each window leaves at most this share of the affinity outside: 8, 20 and 36 tiles on a square lattice.
_LEFT_OUTSIDE = (0.2, 0.05, 0.008)
# Long-range couplings may need more than _MOST_TILES. A window is cut off there if it leaves out at most
# _LEAST_GAIN times the affinity that the window before left out. Otherwise it is the whole lattice.
_MOST_TILES, _LEAST_GAIN = (32, 128, 512), 0.55
_WALK_STEPS = 4
# Longer walks are left out where they would take more multiplications than this.
_MOST_SPARSE_WORK, _MOST_DENSE_TILES = 1e8, 1024
# Operators on two tiles take the whole lattice as their window if their unions would list more tiles.
_MOST_MEMBERS = 8_000_000


class Windows(NamedTuple):
    depths: sparse.csr_array  # (tile, tile): ORDERS within the first window, down to 1 within the last
    whole_from: int  # the first order whose window is the whole lattice; ORDERS + 1 if there is none


def _shares(model: Model, tile_of_site: Array, end: float) -> sparse.csr_array:
    n_tiles = int(tile_of_site.max()) + 1
    total = sparse.csr_array((n_tiles, n_tiles))
    for term in model.coupling_terms:
        ends = tile_of_site[term.bonds].T
        sizes = np.abs(term.factors) * (ends[0] != ends[1])
        sizes *= np.linalg.norm(term.matrix) * term.schedule.largest(0, end)
        if len(sizes) > n_tiles**2:
            total += sparse.csr_array(
                np.bincount(ends[0] * n_tiles + ends[1], sizes, n_tiles**2).reshape(n_tiles, -1)
            )
        else:
            total += sparse.csr_array((sizes, ends), shape=total.shape)
    total = total + total.T
    return sparse.csr_array(total / np.maximum(total.sum(axis=1), np.finfo(float).tiny)[:, None])


def _affinity(shares: sparse.csr_array) -> sparse.csr_array:
    n_tiles = shares.shape[0]
    dense = n_tiles <= _MOST_DENSE_TILES and shares.nnz > n_tiles**2 / 16
    step = shares.toarray() if dense else shares
    walks = total = step
    for _ in range(_WALK_STEPS - 1):
        if not dense and walks.nnz * shares.nnz / n_tiles > _MOST_SPARSE_WORK:
            break
        walks = walks @ step / 2
        total = total + walks
    total = sparse.csr_array(total)
    return sparse.csr_array(total - sparse.diags_array(total.diagonal()))


def _ranked(affinity: sparse.csr_array) -> tuple[Array, Array, Array]:
    """(tile, rank): the nearest tiles, their affinity, and the share that is left outside after each."""
    lengths = np.diff(affinity.indptr)
    filled = np.arange(lengths.max(initial=0) + 1) < lengths[:, None]
    tiles, values = np.zeros(filled.shape, np.int32), np.zeros(filled.shape, np.float32)
    tiles[filled], values[filled] = affinity.indices, affinity.data
    order = np.argsort(-values, axis=1, kind="stable")
    tiles, values = np.take_along_axis(tiles, order, 1), np.take_along_axis(values, order, 1)
    inside = np.cumsum(values, axis=1)
    return tiles, values, (inside[:, -1:] - inside) / np.maximum(inside[:, -1:], 1e-30)


def find_windows(model: Model, tile_of_site: Array, end: float, local: bool = True) -> Windows:
    """Unless the weights are `local`, every window is the whole lattice."""
    if not local:
        n_tiles = int(tile_of_site.max(initial=-1)) + 1
        return Windows(sparse.csr_array((n_tiles, n_tiles), dtype=np.int8), 1)
    shares = _shares(model, tile_of_site, end)
    n_tiles, every = shares.shape[0], np.arange(shares.shape[0])
    tiles, values, outside = _ranked(_affinity(shares))
    depths, counts = np.zeros(tiles.shape, np.int8), np.zeros(n_tiles, int)
    left_before, whole_from = 1.0, ORDERS + 1
    for order, (share, most) in enumerate(zip(_LEFT_OUTSIDE, _MOST_TILES, strict=True), start=1):
        needed = np.maximum((outside > share).sum(axis=1), counts) + 1
        last = values[every, np.minimum(np.minimum(needed, most), values.shape[1]) - 1]
        # Tiles of equal affinity go in together, which keeps the lattice's symmetry.
        inside = (values >= last[:, None] * (1 - 1e-4)) & (values > 0)
        counts = inside.sum(axis=1)
        left = outside[every, np.maximum(counts, 1) - 1].mean()
        gains_little = left > share and left > _LEAST_GAIN * left_before
        if gains_little or counts.mean() > min(0.6 * n_tiles, 2 * most):
            whole_from = order
            break
        depths += inside
        left_before = left
    kept = depths > 0
    depths += ORDERS + 1 - whole_from
    starts = np.concatenate([[0], np.cumsum(kept.sum(axis=1))])
    matrix = sparse.csr_array((depths[kept], tiles[kept], starts), shape=shares.shape)
    matrix.sort_indices()
    return Windows(matrix, whole_from)


def support_tables(windows: Windows, ends: Array, larger: list[Array]) -> tuple[Array, Array]:
    """The kernels' supports and members, for supports of one or two tiles and then for `larger` ones.

    `ends` is (support, 2), and names a single tile twice. A support takes the union of its tiles' windows.
    """
    depths, n_tiles, count = windows.depths, windows.depths.shape[0], len(ends)
    listed = np.ones(count + len(larger), bool)
    two = ends[:, 0] != ends[:, 1]
    if 2 * two.sum() * depths.nnz / n_tiles > _MOST_MEMBERS:
        listed[:count] = ~two
    # The last row is empty. A support's own tiles are the deepest of all.
    padded = sparse.vstack([depths, sparse.csr_array((1, n_tiles), dtype=np.int8)], format="csr")
    itself = sparse.eye_array(n_tiles, dtype=np.int8, format="csr") * np.int8(ORDERS + 1)
    first, second = (
        padded[np.where(listed[:count], tiles, n_tiles)].maximum(itself[tiles]) for tiles in ends.T
    )
    unions = [
        sparse.csr_array(depths[tiles].maximum(itself[tiles]).toarray().max(axis=0)[None]) for tiles in larger
    ]
    members = sparse.vstack([first.maximum(second), *unions], format="csr")

    # The members are sorted by their support, and then by the first window that holds them.
    support, window = np.repeat(np.arange(len(listed)), np.diff(members.indptr)), ORDERS + 1 - members.data
    keys = support * (ORDERS + 1) + window
    supports = np.zeros(len(listed), SUPPORT)
    supports["first"] = members.indptr[:-1]
    supports["stops"] = np.cumsum(np.bincount(keys, minlength=supports["stops"].size)).reshape(
        len(listed), -1
    )
    supports["whole_from"] = np.where(listed, windows.whole_from, 1)
    return supports, members.indices[np.argsort(keys, kind="stable")].astype(np.int32)
