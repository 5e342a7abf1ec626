"""The pairs of sites within some distance, sorted by the vector from one to the other."""

import itertools
from typing import NamedTuple

import numpy as np

from hpcspin.arrays import Array
from hpcspin.model.distances import close_images, closest_distance, points_forward, squared_length
from hpcspin.model.lattice import Lattice

# In units of the closest distance.
_COORDINATE_ROUNDING = 0.01  # components that differ by less are taken to be equal,
_WIDEST_CLASS = 0.03  # unless a run of them spreads over more than this


class PairClasses(NamedTuple):
    """Only displacements that point forward are listed. The opposite one has the same pairs."""

    displacements: Array  # (class, dimension)
    pairs: Array  # (pair, 2)
    classes: Array  # (pair,)


class TooManyPairs(Exception):
    pass


def _on_cells(lattice: Lattice, reach: float, most: int) -> tuple[Array, Array]:
    """Pairs and their displacements. On a periodic lattice those are the nearest images, all if they tie."""
    cell, size, wraps = lattice.unit_cell, np.array(lattice.size), np.array(lattice.periodic)
    vectors, basis, cells = lattice.vectors, np.array(cell.basis, float), lattice.cells()
    furthest = np.minimum(reach * np.linalg.norm(np.linalg.inv(vectors), axis=0) + 1, size).astype(int)
    offsets = np.indices(2 * furthest + 1).reshape(len(size), -1).T - furthest
    pairs, displacements, count = [np.zeros((0, 2), int)], [np.zeros((0, len(size)))], 0
    for first, second in itertools.product(range(len(basis)), repeat=2):
        steps = offsets + basis[second] - basis[first]
        lengths = squared_length(cell, steps)
        is_nearest = lengths <= squared_length(cell, close_images(lattice, steps)).min(axis=0)
        for k in np.flatnonzero((lengths <= reach**2) & is_nearest & points_forward(steps @ vectors)):
            targets = np.where(wraps, (cells + offsets[k]) % size, cells + offsets[k])
            sources = np.flatnonzero(((targets >= 0) & (targets < size)).all(axis=1))
            if (count := count + len(sources)) > most:
                raise TooManyPairs
            ends = np.column_stack([sources, np.ravel_multi_index(tuple(targets[sources].T), lattice.size)])
            pairs.append(ends * len(basis) + [first, second])
            displacements.append(np.broadcast_to(steps[k] @ vectors, (len(ends), len(size))))
    return np.concatenate(pairs), np.concatenate(displacements)


def _merged(numbers: Array, unit: float) -> Array:
    """With one value for those whose sizes differ only by the rounding of coordinates."""
    sizes, index = np.unique(np.append(0, np.abs(numbers)).round(12), return_inverse=True)
    group = np.cumsum(np.diff(sizes, prepend=0) > _COORDINATE_ROUNDING * unit)
    means = (
        np.bincount(group[index], sizes[index]) / np.bincount(group[index]) * (np.arange(group[-1] + 1) > 0)
    )
    is_narrow = np.bincount(group, np.abs(sizes - means[group]) > _WIDEST_CLASS / 2 * unit) == 0
    return np.asarray(np.sign(numbers) * np.where(is_narrow[group], means[group], sizes)[index[1:]])


def _on_positions(lattice: Lattice, reach: float, most: int) -> tuple[Array, Array]:
    from scipy.spatial import KDTree

    places, unit = lattice.coordinates(), closest_distance(lattice)
    tree, reach = KDTree(places), reach + _COORDINATE_ROUNDING * unit
    if (tree.count_neighbors(tree, reach) - len(places)) / 2 > most:
        raise TooManyPairs
    pairs = tree.query_pairs(reach, output_type="ndarray")
    pairs = pairs[np.lexsort(pairs.T[::-1])]
    apart = np.column_stack([_merged(along, unit) for along in (places[pairs[:, 1]] - places[pairs[:, 0]]).T])
    forward = points_forward(apart / unit)[:, None]
    return np.where(forward, pairs, pairs[:, ::-1]), np.where(forward, apart, -apart)


def pair_classes(lattice: Lattice, reach: float, most: int) -> PairClasses:
    """By rising distance. Raises `TooManyPairs` before it has listed more than `most`."""
    find = _on_cells if lattice.positions is None else _on_positions
    pairs, apart = find(lattice, reach * (1 + 1e-6), most)
    keys = np.column_stack([np.linalg.norm(apart, axis=1), apart]).round(9) + 0.0
    distinct, classes = np.unique(keys, axis=0, return_inverse=True)
    return PairClasses(distinct[:, 1:], pairs, classes)
