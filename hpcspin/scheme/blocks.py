"""The connected blocks of a coupling matrix, and the two sides of those that are bipartite."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from hpcspin.arrays import Array
from hpcspin.kernels.mixing import BLOCK
from hpcspin.scheme.noise import Matrix

# For independent kets. The sides of a larger block are alike on average, so balancing them gains nothing.
_LARGEST_BALANCED = 16


def gauge_blocks(coupling: Matrix, paired: bool) -> tuple[Array, Array]:
    """The BLOCK records and their members: every block for pairs, and otherwise the small bipartite ones."""
    size = coupling.shape[0]
    # A block is bipartite if its bipartite double cover is disconnected.
    cover = sparse.block_array([[None, coupling], [coupling, None]])
    own, copy = connected_components(cover, directed=False)[1].reshape(2, size)
    block, second_side = np.minimum(own, copy), own > copy
    listed = np.diff(coupling.indptr) > 0
    if not paired:
        listed &= (own != copy) & (np.bincount(block)[block] <= _LARGEST_BALANCED)
    members = np.flatnonzero(listed)
    members = members[np.lexsort((second_side[members], block[members]))]
    _, first, index, count = np.unique(block[members], True, True, True)
    table = np.zeros(len(first), BLOCK)
    table["first"], table["stop"] = first, first + count
    table["middle"] = table["stop"] - np.bincount(index, second_side[members], len(first))
    return table, members
