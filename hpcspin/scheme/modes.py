"""Bases of eigenvectors that are the same on every machine.

LAPACK builds differ in the signs of eigenvectors, and in their basis for a repeated eigenvalue.
"""

import numpy as np

from hpcspin.arrays import Array


def fixed_random(shape: int | tuple[int, ...]) -> Array:
    """Numbers with no structure that never change: NumPy guarantees a bit generator's raw stream."""
    return np.random.PCG64(0).random_raw(shape) / 2.0**64 - 0.5


def _overlaps(vectors: Array) -> Array:
    return vectors.swapaxes(-1, -2) @ fixed_random(vectors.shape[-2:])


def canonical_rotation(vectors: Array) -> Array:
    """R such that `vectors @ R` depends only on the space that the orthonormal columns (..., n, k) span.

    R is the orthogonal polar factor of vectors^T X, for a fixed random X.
    """
    left, _, right = np.linalg.svd(_overlaps(vectors))
    return left @ right


def triangular_rotation(vectors: Array) -> Array:
    """Another such R, quicker to find: R^T vectors^T X is triangular, with a positive diagonal."""
    rotation, triangle = np.linalg.qr(_overlaps(vectors))
    return rotation * np.where(np.diagonal(triangle, axis1=-2, axis2=-1) < 0, -1, 1)[..., None, :]
