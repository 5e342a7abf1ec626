"""Bonds between all pairs of sites, each at its nearest periodic image."""

import numpy as np

from hpcspin.arrays import Array
from hpcspin.model.bonds import WeightedBonds
from hpcspin.model.distances import close_images, points_forward, squared_length, with_displacements
from hpcspin.model.geometry import DistanceLaw
from hpcspin.model.lattice import Lattice
from hpcspin.model.shells import hops_within


def power_law_bonds(
    lattice: Lattice, law: DistanceLaw, *, every_image: bool, directed: bool = True
) -> WeightedBonds:
    """Every pair, weighted by `law`, without ever holding the displacements of them all.

    `every_image` counts both ways round a periodic axis of length 2, where they are equally short.
    Unless `directed`, each pair i < j comes once and in order, which spares sorting millions of them later.
    """
    if lattice.positions is not None:
        positions = lattice.coordinates()
        rows = [law(positions[site + 1 :] - positions[site]) for site in range(len(positions))]
        source, target = np.triu_indices(lattice.n_sites, 1)
        return WeightedBonds(source, target, np.concatenate(rows))

    # The weight depends only on the hop, so the geometry is done for O(N) hops and then looked up.
    shares, images = _hop_images(lattice, every_image)
    shares[shares > 0] *= law(images[shares > 0])
    by_hop = shares.sum(axis=0).reshape(-1, lattice.sites_per_cell, lattice.sites_per_cell)
    if not directed:
        # The way back has the opposite offset, and its sublattices exchanged.
        by_hop = by_hop + by_hop[::-1].transpose(0, 2, 1)
    hop_of_pair = _hop_of_pair(lattice)
    joined = (by_hop != 0).ravel()[hop_of_pair] if directed else ~np.tri(lattice.n_sites, dtype=bool)
    source, target = np.nonzero(joined)
    return WeightedBonds(source, target, by_hop.ravel()[hop_of_pair[joined]])


def all_pairs(lattice: Lattice, *, every_image: bool) -> WeightedBonds:
    """Every pair with its displacement. Equally near images are separate bonds, which share a weight of 1."""
    if lattice.positions is not None:
        source, target = np.triu_indices(lattice.n_sites, 1)
        return with_displacements(lattice, WeightedBonds(source, target, np.ones(len(source))))

    shares, images = _hop_images(lattice, every_image)
    hop_of_pair = _hop_of_pair(lattice)
    parts = []
    for share, image in zip(shares, images, strict=True):
        source, target = np.nonzero((share > 0)[hop_of_pair])
        hop = hop_of_pair[source, target]
        parts.append((source, target, share[hop], image[hop]))
    return WeightedBonds(*map(np.concatenate, zip(*parts, strict=True)))


def _reach(lattice: Lattice) -> tuple[int, ...]:
    return tuple(length - 1 for length in lattice.size)


def _hop_of_pair(lattice: Lattice) -> Array:
    """For sites i and j, the index in `hops_within` of the hop from i to j, (N, N)."""
    widths, per_cell = [2 * cells + 1 for cells in _reach(lattice)], lattice.sites_per_cell
    place = np.ravel_multi_index(tuple(lattice.site_cells().T), widths) * per_cell**2
    no_offset = np.prod(widths) // 2 * per_cell**2
    sublattice = lattice.sublattices()
    leaving, arriving = no_offset - place + per_cell * sublattice, place + sublattice
    return np.add.outer(leaving.astype(np.int32), arriving.astype(np.int32))


def _hop_images(lattice: Lattice, every_image: bool) -> tuple[Array, Array]:
    """The share of each hop's bond that each image takes, (image, hop), and its Cartesian displacement.

    Only images that point forward have a share, so that a pair counts once. Equally near images share the
    bond. Half-way round an even ring it then has no preferred direction, which keeps couplings such as
    `xy` translation invariant.
    """
    cell = lattice.unit_cell
    displacements = hops_within(cell, _reach(lattice)).displacements(cell)
    images = close_images(lattice, displacements)
    lengths = squared_length(cell, images)
    nearest = lengths == lengths.min(axis=0)

    turns = np.rint((images - displacements)[..., lattice.short_axes] / 2)
    if every_image:
        same_route = (turns[:, None] == turns[None, :]).all(axis=-1)
        sharers = (same_route & nearest).sum(axis=1)
    else:
        crossings = np.where(nearest, np.abs(turns).sum(axis=-1), np.inf)
        nearest = crossings == crossings.min(axis=0)
        sharers = nearest.sum(axis=0)
    shares = (nearest & points_forward(images)) / np.maximum(sharers, 1)
    return shares, images @ lattice.vectors
