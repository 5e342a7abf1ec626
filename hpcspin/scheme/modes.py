"""Square roots of a small dense coupling matrix that are the same on every machine."""

import numpy as np

from hpcspin.arrays import Array


def fixed_random(shape: int | tuple[int, ...]) -> Array:
    """Numbers with no structure that never change: NumPy guarantees a bit generator's raw stream."""
    return np.random.PCG64(0).random_raw(shape) / 2.0**64 - 0.5


def canonical_rotation(vectors: Array) -> Array:
    """R such that `vectors @ R` depends only on the space that the orthonormal columns span.

    LAPACK builds differ in the signs of eigenvectors, and in their basis for a repeated eigenvalue.
    """
    left, _, right = np.linalg.svd(vectors.T @ fixed_random(vectors.shape))
    return left @ right


def eigenmode_roots(matrix: Array) -> tuple[Array, Array]:
    """Real P and Q with P P^T - Q Q^T = matrix, and the least noise |P|^2 + |Q|^2."""
    values, vectors = np.linalg.eigh(matrix)
    roots = []
    for signed in (values, -values):
        kept = signed > 1e-11 * np.abs(values).max()
        modes = vectors[:, kept]
        roots.append(modes * np.sqrt(signed[kept]) @ canonical_rotation(modes) if kept.any() else modes)
    return roots[0], roots[1]
