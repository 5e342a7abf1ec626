"""Directed, weighted bonds, and their sum into one coupling matrix per pair of sites."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcspin.arrays import Array


class WeightedBonds(NamedTuple):
    """Bond b contributes weight[b] J^ac S_source[b]^a S_target[b]^c. A pair may occur more than once."""

    source: Array
    target: Array
    weight: Array
    # (B, dimensions), Cartesian, to the image of the target that is meant. Without them, the nearest is.
    displacements: Array | None = None

    def pair_keys(self, n_sites: int) -> Array:
        return pair_keys(self.source, self.target, n_sites)


def pair_keys(source: Array, target: Array, n_sites: int) -> Array:
    """One integer per bond that is the same for (i, j) and (j, i), and sorts as the pairs i < j do."""
    return np.minimum(source, target) * n_sites + np.maximum(source, target)


def distinct_keys(term_keys: Sequence[Array]) -> Array:
    """The sorted union of several arrays of `pair_keys`."""
    # A stable sort merges the sorted runs in which generated bonds come, in nearly linear time.
    keys = np.sort(np.concatenate([np.empty(0, dtype=np.int64), *term_keys]), kind="stable")
    return keys[np.diff(keys, prepend=-1) > 0]


def listed_bonds(rows: Sequence[tuple[int, int, float]]) -> WeightedBonds:
    table = np.array(rows, dtype=float).reshape(-1, 3)
    return WeightedBonds(table[:, 0].astype(np.int64), table[:, 1].astype(np.int64), table[:, 2])


def sum_couplings(n_sites: int, terms: Sequence[tuple[WeightedBonds, Array]]) -> tuple[Array, Array]:
    """Add up (bonds, 3x3 matrix) terms into sorted pairs i < j, (B, 2), and their matrices, (B, 3, 3)."""
    term_keys = [bonds.pair_keys(n_sites) for bonds, _ in terms]
    keys = distinct_keys(term_keys)
    couplings = np.zeros((len(keys), 3, 3))
    for (bonds, matrix), own_keys in zip(terms, term_keys, strict=True):
        rows = np.searchsorted(keys, own_keys)
        flipped = bonds.source > bonds.target
        for chosen, oriented in ((~flipped, matrix), (flipped, matrix.T)):
            weights = np.bincount(rows[chosen], bonds.weight[chosen], minlength=len(keys))
            for a, c in np.argwhere(oriented):
                couplings[:, a, c] += oriented[a, c] * weights
    coupled = couplings.any(axis=(1, 2))
    if not coupled.all():
        keys, couplings = keys[coupled], couplings[coupled]
    return np.stack(np.divmod(keys, n_sites), axis=1), couplings
