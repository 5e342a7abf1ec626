"""Directed, weighted bonds, and the pairs of sites that they join."""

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


def pair_keys(source: Array, target: Array, n_sites: int) -> Array:
    """One integer per bond that is the same for (i, j) and (j, i), and sorts as the pairs i < j do."""
    return np.minimum(source, target) * n_sites + np.maximum(source, target)


def distinct_keys(term_keys: Sequence[Array]) -> Array:
    """The sorted union of several arrays of `pair_keys`."""
    # A stable sort merges the sorted runs in which generated bonds come, in nearly linear time.
    keys = np.sort(np.concatenate([np.empty(0, dtype=np.int64), *term_keys]), kind="stable")
    return keys[np.diff(keys, prepend=-1) > 0]
