"""Lengths, directions and periodic images of displacements, which are in units of the primitive vectors."""

import numpy as np

from hpcspin.model.lattice import Lattice, UnitCell


def squared_length(cell: UnitCell, displacements: np.ndarray) -> np.ndarray:
    """Rounded, so that equal distances compare equal and nearest neighbours are at exactly 1."""
    return np.round(np.square(displacements @ np.array(cell.vectors, dtype=float)).sum(axis=-1), 7)


def points_forward(displacements: np.ndarray) -> np.ndarray:
    """Whether the first non-zero component is positive: the direction of every generated bond."""
    signs = np.sign(np.round(displacements, 7))
    return signs @ 2.0 ** -np.arange(signs.shape[-1]) > 0


def close_images(lattice: Lattice, displacements: np.ndarray) -> np.ndarray:
    """A few periodic images of each displacement that include all its shortest: (images, count, axes).

    On a skewed cell the axes cannot be wrapped one by one. Each axis, longest first, is instead shifted to
    either side of the real-valued optimum over the axes that are still free.
    """
    periods = np.array(lattice.unit_cell.vectors, dtype=float) * np.array(lattice.size)[:, None]
    vectors = np.array(lattice.unit_cell.vectors, dtype=float)
    axes = sorted(np.flatnonzero(lattice.periodic), key=lambda axis: -np.linalg.norm(periods[axis]))
    images = displacements[None].astype(float)
    for done, axis in enumerate(axes):
        turns = images @ vectors @ np.linalg.pinv(periods[axes[done:]])[:, 0]
        period = lattice.size[axis] * np.eye(len(lattice.size))[axis]
        above = images - np.floor(turns)[..., None] * period
        images = np.concatenate([above, above - period])
    return images


def pair_distances(lattice: Lattice) -> np.ndarray:
    """Distances between a custom lattice's positions, for the pairs i < j in row-major order."""
    positions = lattice.coordinates()
    rows = [np.linalg.norm(positions[i + 1 :] - positions[i], axis=1) for i in range(len(positions))]
    return np.concatenate(rows)
