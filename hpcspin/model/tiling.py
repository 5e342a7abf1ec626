"""Cutting a lattice into tiles, the groups of spins that are evolved exactly together."""

import itertools
import math
from typing import Literal

import numpy as np

from hpcspin.arrays import Array
from hpcspin.model.lattice import Lattice
from hpcspin.model.model import Model

# Unit cells per axis, where all ones means single spins; or "cell" for one unit cell.
TileShape = tuple[int, ...] | Literal["cell"]

# Larger tiles gain little, leave the processor's cache, and make a short run slow.
_LARGEST_USEFUL_TILE = 10
# Regular tiles are the cheaper to run, so others replace them only if the sum of |J| inside tiles, or that
# between tiles, changes by this factor.
_GAIN_INSIDE_TILES, _DROP_BETWEEN_TILES = 1.05, 0.8


def tiles(system: Model | Lattice, shape: TileShape, follow_bonds: bool = False) -> list[Array]:
    """The ascending indices of the spins of each tile.

    An axis is cut into as few pieces as the shape allows, of as nearly equal length as possible. In a model
    on a custom lattice or with missing spins, or to `follow_bonds`, tiles of at most `largest_tile` spins
    follow the strongest couplings instead, unless those pieces hold them as well.
    """
    lattice = system if isinstance(system, Lattice) else system.lattice
    labels, most = _regular_labels(lattice, shape), largest_tile(lattice, shape)
    if isinstance(system, Model):
        labels = labels[system.sites]
        if most > 1 and (follow_bonds or lattice.kind == "custom" or system.n_sites < lattice.n_sites):
            labels = _following_couplings(system, labels, most)
    order, counts = np.argsort(labels, kind="stable"), np.bincount(labels)
    stops = np.cumsum(counts[counts > 0]).tolist()
    return [order[start:stop] for start, stop in zip([0, *stops], stops, strict=False)]


def largest_tile(lattice: Lattice, shape: TileShape) -> int:
    """The most spins that one of `tiles` has."""
    if shape == "cell":
        return lattice.sites_per_cell
    if max(shape) == 1:
        return 1
    return math.prod(map(_longest_piece, lattice.size, shape)) * lattice.sites_per_cell


def _regular_labels(lattice: Lattice, shape: TileShape) -> Array:
    """The tile of each site, for blocks of whole unit cells."""
    if shape == "cell" or max(shape) == 1:
        return np.arange(lattice.n_sites) // largest_tile(lattice, shape)
    pieces = tuple(math.ceil(length / cells) for length, cells in zip(lattice.size, shape, strict=True))
    return np.ravel_multi_index(tuple((lattice.site_cells() * pieces // lattice.size).T), pieces)


def _following_couplings(model: Model, regular: Array, most: int) -> Array:
    """The tile of each spin: the grouping that leaves the least sum of |J| between tiles."""
    # This loads numba, which reading a result must not.
    from hpcspin.model.spin_groups import candidate_groups, strongest_bonds

    terms = []
    for term in model.coupling_terms:
        scale = np.linalg.norm(term.matrix) * np.abs(term.schedule.values).max()
        terms.append((term.bonds, scale * np.abs(term.factors)))

    def inside_and_between(labels: Array) -> Array:
        sums = np.zeros(2)
        for ends, weights in terms:
            sums += np.bincount(labels[ends[:, 0]] != labels[ends[:, 1]], weights, 2)
        return sums

    inside, between = inside_and_between(regular)
    if between == 0:
        return regular
    kept = []
    for ends, weights in terms:
        strongest = strongest_bonds(model.n_sites, ends, weights)
        kept.append((ends[strongest], weights[strongest]))
    ends, weights = (np.concatenate(parts) for parts in zip(*kept, strict=True))
    candidates = candidate_groups(model.n_sites, ends, weights, most)
    sums = np.array([inside_and_between(labels) for labels in candidates])
    # The first of equally good candidates wins, however the sums were rounded.
    best = int(np.argmax(sums[:, 1] <= sums[:, 1].min() * (1 + 1e-9)))
    if sums[best, 0] <= _GAIN_INSIDE_TILES * inside and sums[best, 1] >= _DROP_BETWEEN_TILES * between:
        return regular
    # Tiles are numbered in the order of their first spins.
    _, first_spin, tile = np.unique(candidates[best], return_index=True, return_inverse=True)
    return first_spin[tile]


def _longest_piece(length: int, most: int) -> int:
    """Of an axis that is cut into as few, and as equal, pieces of at most `most` cells as possible."""
    return math.ceil(length / math.ceil(length / most))


def candidate_tiles(lattice: Lattice, most_spins: int = _LARGEST_USEFUL_TILE) -> list[TileShape]:
    """Each different way to cut the lattice, smallest tiles first."""
    lengths = [
        sorted({_longest_piece(length, most) for most in range(1, most_spins + 1)}) for length in lattice.size
    ]
    shapes: list[TileShape] = list(itertools.product(*lengths))
    if lattice.sites_per_cell > 1:
        shapes.append("cell")
    sizes = {shape: largest_tile(lattice, shape) for shape in shapes}
    return sorted((shape for shape in shapes if sizes[shape] <= most_spins), key=sizes.__getitem__)
