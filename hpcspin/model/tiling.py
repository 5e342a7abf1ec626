"""Cutting a lattice into tiles, the groups of spins that are evolved exactly together."""

import math

import numpy as np

from hpcspin.model.lattice import Lattice


def tiles(lattice: Lattice, shape: tuple[int, ...]) -> list[np.ndarray]:
    """The ascending site indices of each tile.

    A shape of all ones means single spins; any other counts whole unit cells per axis. An axis is cut into
    as few pieces as the shape allows, of as nearly equal length as possible.
    """
    if max(shape) == 1:
        return list(np.arange(lattice.n_sites)[:, None])
    pieces = _pieces_per_axis(lattice, shape)
    piece_of_site = lattice.site_cells() * pieces // lattice.size
    tile_of_site = np.ravel_multi_index(tuple(piece_of_site.T), pieces)
    return np.split(np.argsort(tile_of_site, kind="stable"), np.cumsum(np.bincount(tile_of_site))[:-1])


def largest_tile(lattice: Lattice, shape: tuple[int, ...]) -> int:
    """The number of spins in the largest of `tiles(lattice, shape)`."""
    if max(shape) == 1:
        return 1
    pieces = _pieces_per_axis(lattice, shape)
    longest = (math.ceil(length / count) for length, count in zip(lattice.size, pieces, strict=True))
    return math.prod(longest) * lattice.sites_per_cell


def _pieces_per_axis(lattice: Lattice, shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(math.ceil(length / cells) for length, cells in zip(lattice.size, shape, strict=True))
