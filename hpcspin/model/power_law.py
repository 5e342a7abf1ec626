"""Bonds between all pairs, weighted by 1/r^power at the nearest periodic image."""

import numpy as np

from hpcspin.model.bonds import Bonds
from hpcspin.model.distances import close_images, pair_distances, points_forward, squared_length
from hpcspin.model.lattice import Lattice
from hpcspin.model.shells import hops_within


def power_law_bonds(lattice: Lattice, power: float, *, every_image: bool) -> Bonds:
    """`every_image` counts both ways round a periodic axis of length 2, where they are equally short."""
    if lattice.positions is not None:
        distances = pair_distances(lattice)
        source, target = np.triu_indices(lattice.n_sites, 1)
        return Bonds(source, target, (distances / distances.min(initial=np.inf)) ** -power)

    # The weight depends only on the hop, so the geometry is done for O(N) hops and then looked up.
    reach = tuple(length - 1 for length in lattice.size)
    displacements = hops_within(lattice.unit_cell, reach).displacements(lattice.unit_cell)
    table = _forward_weights(lattice, displacements, power, every_image)
    table = table.reshape(-1, lattice.sites_per_cell, lattice.sites_per_cell)
    place = np.ravel_multi_index(tuple(lattice.site_cells().T), [2 * cells + 1 for cells in reach])
    sublattice = lattice.sublattices()
    weights = table[place - place[:, None] + len(table) // 2, sublattice[:, None], sublattice]
    source, target = np.nonzero(weights)
    return Bonds(source, target, weights[source, target])


def _forward_weights(
    lattice: Lattice, displacements: np.ndarray, power: float, every_image: bool
) -> np.ndarray:
    """The part of each pair's weight that points from the first site to the second.

    Equally near images share the bond. Half-way round an even ring it then has no preferred direction,
    which keeps couplings such as `xy` translation invariant.
    """
    images = close_images(lattice, displacements)
    lengths = squared_length(lattice.unit_cell, images)
    shortest = lengths.min(axis=0)
    nearest = lengths == shortest

    short_axes = np.array(lattice.periodic) & (np.array(lattice.size) == 2)
    turns = np.rint((images - displacements)[..., short_axes] / 2)
    if every_image:
        same_route = (turns[:, None] == turns[None, :]).all(axis=-1)
        sharers = (same_route & nearest).sum(axis=1)
    else:
        crossings = np.where(nearest, np.abs(turns).sum(axis=-1), np.inf)
        nearest = crossings == crossings.min(axis=0)
        sharers = nearest.sum(axis=0)
    share = ((nearest & points_forward(images)) / np.maximum(sharers, 1)).sum(axis=0)
    return share * np.maximum(shortest, 1) ** (-power / 2)
