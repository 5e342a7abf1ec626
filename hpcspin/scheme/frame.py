"""Spin matrices, and the axes that the kernels work in."""

import numpy as np

from hpcspin.arrays import Array

# In the basis (down, up), the order of the kernels' amplitudes.
SPIN = 0.5 * np.array([[[0, 1], [1, 0]], [[0, 1j], [-1j, 0]], [[-1, 0], [0, 1]]])

# The kernels' y is the job's x: rotations about y are real, and most transverse fields are along x.
TO_KERNEL = np.array([[0.0, -1, 0], [1, 0, 0], [0, 0, 1]])


def kernel_spinors(spinors: Array) -> Array:
    """(up, down) along the job's axes as (down, up) along the kernels'.

    The larger amplitude gets size one, which makes a spin along any axis exact in single precision.
    """
    return spinors[:, ::-1] * np.array([1j, 1]) / np.abs(spinors).max(axis=1, keepdims=True)


def rotation(vectors: Array) -> Array:
    """exp(i v.S) for each vector v along the last axis."""
    half_angle = np.linalg.norm(vectors, axis=-1)[..., None, None] / 2
    generator = np.tensordot(vectors, SPIN, axes=1)
    return np.cos(half_angle) * np.eye(2) + 1j * np.sinc(half_angle / np.pi) * generator


def onto_z(axes: Array) -> Array:
    """The smallest rotation F with F (n.S) F^-1 = S^z, for unit vectors n with n_z >= 0."""
    angle = np.arccos(np.clip(axes[..., 2:], -1, 1))
    return rotation(np.cross([0, 0, 1], axes) / np.sinc(angle / np.pi))


def euler_angles(rotations: Array) -> tuple[Array, Array, Array]:
    """(before, tangent, after): a phase on the up amplitude, a turn about y, and another phase."""
    ratio = rotations[..., 0, 1] / rotations[..., 0, 0]
    before = (np.angle(ratio) + np.pi / 2) % np.pi - np.pi / 2
    before[np.abs(ratio) < 1e-15] = 0
    after = np.angle(rotations[..., 1, 1] / rotations[..., 0, 0]) - before
    return before, (ratio * np.exp(-1j * before)).real, after


def product_state(spinors: Array) -> Array:
    """Amplitudes (..., 2^b) of spinors (..., b, 2), with spin k on bit k."""
    state = np.ones((*spinors.shape[:-2], 1), complex)
    for spin in range(spinors.shape[-2]):
        state = (spinors[..., spin, :, None] * state[..., None, :]).reshape(*state.shape[:-1], -1)
    return state
