"""Lengths, directions and periodic images of displacements, which are in units of the primitive vectors."""

import numpy as np

from hpcspin.arrays import Array
from hpcspin.model.bonds import WeightedBonds
from hpcspin.model.lattice import Lattice, UnitCell


def squared_length(cell: UnitCell, displacements: Array) -> Array:
    """Rounded, so that equal distances compare equal and nearest neighbours are at exactly 1."""
    return np.round(np.square(displacements @ np.array(cell.vectors, dtype=float)).sum(axis=-1), 7)


def points_forward(displacements: Array) -> Array:
    """Whether the first non-zero component is positive: the direction of every generated bond."""
    signs = np.sign(np.round(displacements, 7))
    return signs @ 2.0 ** -np.arange(signs.shape[-1]) > 0


def close_images(lattice: Lattice, displacements: Array) -> Array:
    """A few periodic images of each displacement that include all its shortest: (images, count, axes).

    On a skewed cell the axes cannot be wrapped one by one. Each axis, longest first, is instead shifted to
    either side of the real-valued optimum over the axes that are still free.
    """
    periods = lattice.vectors * np.array(lattice.size)[:, None]
    axes = sorted(np.flatnonzero(lattice.periodic), key=lambda axis: -np.linalg.norm(periods[axis]))
    images = displacements[None].astype(float)
    for done, axis in enumerate(axes):
        turns = images @ lattice.vectors @ np.linalg.pinv(periods[axes[done:]])[:, 0]
        period = lattice.size[axis] * np.eye(len(lattice.size))[axis]
        above = images - np.floor(turns)[..., None] * period
        images = np.concatenate([above, above - period])
    return images


def periods_of(lattice: Lattice) -> Array:
    """(periodic axis, dimensions): the Cartesian shifts from a site to its images."""
    return np.asarray((lattice.vectors * np.array(lattice.size)[:, None])[list(lattice.periodic)])


def to_nearest_image(lattice: Lattice, cartesian: Array) -> Array:
    """The whole periods to add to each of these displacements (count, dimensions) to make it shortest."""
    periods, vectors = periods_of(lattice), lattice.vectors
    shifts: Array = -np.rint(cartesian @ np.linalg.pinv(periods)) @ periods
    if np.triu(periods @ periods.T, 1).any():
        # On a skewed cell that is the nearest only if it is within half the shortest period.
        wrapped = cartesian + shifts
        far = 4 * np.square(wrapped).sum(axis=1) > np.square(periods).sum(axis=1).min()
        images = close_images(lattice, wrapped[far] @ np.linalg.inv(vectors)) @ vectors
        nearest = np.square(images).sum(axis=-1).argmin(axis=0)
        shifts[far] += images[nearest, np.arange(len(nearest))] - wrapped[far]
    return shifts


def pair_distances(lattice: Lattice) -> Array:
    """Distances between a custom lattice's positions, for the pairs i < j in row-major order."""
    positions = lattice.coordinates()
    rows = [np.linalg.norm(positions[i + 1 :] - positions[i], axis=1) for i in range(len(positions))]
    return np.concatenate(rows)


def closest_distance(lattice: Lattice) -> float:
    """That of the closest pair of sites. It is 1 on a built-in lattice, and for a single site."""
    if lattice.positions is None or lattice.n_sites == 1:
        return 1.0
    positions = lattice.coordinates()
    rows = (positions[site + 1 :] - positions[site] for site in range(len(positions) - 1))
    return float(np.sqrt(min(np.einsum("nd,nd->n", row, row).min() for row in rows)))


def with_displacements(lattice: Lattice, bonds: WeightedBonds) -> WeightedBonds:
    """Bonds without displacements get that of the nearest image. Equally near images share the bond."""
    if bonds.displacements is not None:
        return bonds
    positions = lattice.coordinates()
    direct = positions[bonds.target] - positions[bonds.source]
    if not any(lattice.periodic):
        return bonds._replace(displacements=direct)
    images = close_images(lattice, direct @ np.linalg.inv(lattice.vectors))
    lengths = squared_length(lattice.unit_cell, images)
    nearest = lengths == lengths.min(axis=0)
    image, bond = np.nonzero(nearest)
    shares = (bonds.weight / nearest.sum(axis=0))[bond]
    displacements = images[image, bond] @ lattice.vectors
    return WeightedBonds(bonds.source[bond], bonds.target[bond], shares, displacements)
