"""Ways to gather spins into small groups that hold their strongest bonds, whatever their numbering.

Bonds are `ends` (bond, 2) with positive `weights` (bond,), and a grouping is a label for each spin.
"""

import numpy as np

from hpcspin.arrays import Array
from hpcspin.kernels.grouping import FREE, Growth, Neighbours, grow_groups, keep_heaviest, merge_groups

# The first two shells of a cubic lattice. Weaker bonds of a spin hardly bear on its group.
_BONDS_PER_SPIN = 18


def _rounded(weights: Array) -> Array:
    """Positive and in single precision, so that ties fall alike on any machine."""
    return np.maximum(weights / weights.max(initial=1e-300), 1e-30).astype(np.float32).astype(float)


def strongest_bonds(n_spins: int, ends: Array, weights: Array) -> Array:
    """The indices of the bonds that are among the strongest of either of their spins."""
    kept, kept_weights = np.zeros((n_spins, _BONDS_PER_SPIN), np.int64), np.zeros((n_spins, _BONDS_PER_SPIN))
    keep_heaviest(np.ascontiguousarray(ends, np.int64), np.ascontiguousarray(weights), kept, kept_weights)
    chosen = np.zeros(len(weights), bool)
    chosen[kept[kept_weights > 0]] = True
    return np.flatnonzero(chosen)


def merged_groups(n_spins: int, ends: Array, weights: Array, most: int) -> Array:
    """Joins spins along their bonds, strongest first. This suits couplings that differ widely."""
    labels = np.arange(n_spins)
    merge_groups(ends[np.argsort(-_rounded(weights), kind="stable")], most, labels, np.ones(n_spins, int))
    return labels


def grown_groups(n_spins: int, ends: Array, weights: Array, most: int) -> Array:
    """Peels compact groups off the rim. This suits a regular lattice."""
    near, far, doubled = ends.ravel(), ends[:, ::-1].ravel(), np.repeat(_rounded(weights), 2)
    order = np.argsort(near * n_spins + far)
    graph = Neighbours(np.searchsorted(near[order], np.arange(n_spins + 1)), far[order], doubled[order])
    totals = np.bincount(near, doubled, n_spins).astype(float)
    growth = Growth(
        to_free=totals,
        to_group=np.zeros(n_spins),
        frontier=np.zeros(n_spins, int),
        on_frontier=np.zeros(n_spins, bool),
        nearby=np.zeros(n_spins, int),
    )
    labels = np.full(n_spins, FREE)
    grow_groups(graph, most, np.argsort(totals, kind="stable"), growth, labels)
    return labels


def paired_groups(n_spins: int, ends: Array, weights: Array, most: int) -> Array:
    """Grows groups of half the size and pairs them. Oblongs fill a lattice where grown groups leave gaps."""
    halves = grown_groups(n_spins, ends, weights, most // 2)
    between = halves[ends[:, 0]] != halves[ends[:, 1]]
    return grown_groups(n_spins, halves[ends[between]], weights[between], 2)[halves]


def candidate_groups(n_spins: int, ends: Array, weights: Array, most: int) -> list[Array]:
    """Groupings of at most `most` spins, of which the caller takes the best."""
    ways = [merged_groups, grown_groups, *([paired_groups] if most >= 4 else [])]
    return [way(n_spins, ends.astype(np.int64), weights, most) for way in ways]
