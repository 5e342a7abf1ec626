"""Spin matrices, rotations, and the axes that the kernels work in."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcspin.arrays import Array

# In the basis (down, up), the order of the kernels' amplitudes.
SPIN = 0.5 * np.array([[[0, 1], [1, 0]], [[0, 1j], [-1j, 0]], [[-1, 0], [0, 1]]])

# The kernels' y is the job's x: rotations about y are real, and most transverse fields are along x.
TO_KERNEL = np.array([[0.0, -1, 0], [1, 0, 0], [0, 0, 1]])


def with_unit_amplitude(spinors: Array) -> Array:
    """Gives the larger amplitude size one, which makes a spin along any axis exact in single precision."""
    return spinors / np.abs(spinors).max(axis=1, keepdims=True)


def kernel_spinors(spinors: Array) -> Array:
    """(up, down) along the job's axes as (down, up) along the kernels', not normalised."""
    return with_unit_amplitude(spinors[:, ::-1] * np.array([1j, 1]))


def wrapped(angles: Array, period: float) -> Array:
    """The equivalent angles within half a period of zero."""
    return angles - period * np.floor(angles / period + 0.5)


@dataclass(frozen=True)
class Rotation:
    """An array of SU(2) matrices [[a, b], [-conj(b), conj(a)]], in the basis (down, up)."""

    a: Array
    b: Array

    @staticmethod
    def about(vectors: Array) -> "Rotation":
        """exp(i v.S) = cos(|v|/2) + 2i sin(|v|/2) v.S / |v|, for each v along the last axis."""
        x, y, z = np.moveaxis(vectors, -1, 0)
        angle = np.sqrt(x * x + y * y + z * z)
        sine = np.sin(angle / 2) / np.where(angle > 0, angle, 1)
        return Rotation(np.cos(angle / 2) - 1j * (sine * z), sine * (1j * x - y))

    @staticmethod
    def onto_z(axes: Array) -> "Rotation":
        """The smallest rotation F with F (n.S) F^-1 = S^z, for unit vectors n with n_z >= 0."""
        angle = np.arccos(np.clip(axes[..., 2:], -1, 1))
        return Rotation.about(np.cross([0, 0, 1], axes) / np.sinc(angle / np.pi))

    @staticmethod
    def from_euler_angles(before: Array, turn: Array, after: Array) -> "Rotation":
        """The inverse of `euler_angles`, up to the sign of the matrix."""
        return Rotation(
            np.cos(turn / 2) * np.exp(-0.5j * (before + after)),
            np.sin(turn / 2) * np.exp(0.5j * (before - after)),
        )

    def __matmul__(self, first: "Rotation") -> "Rotation":
        return Rotation(
            self.a * first.a - self.b * first.b.conj(), self.a * first.b + self.b * first.a.conj()
        )

    def __getitem__(self, index: Any) -> "Rotation":
        return Rotation(self.a[index], self.b[index])

    def inverse(self) -> "Rotation":
        return Rotation(self.a.conj(), -self.b)

    def matrices(self) -> Array:
        """Shape (..., 2, 2)."""
        return np.stack([self.a, self.b, -self.b.conj(), self.a.conj()], axis=-1).reshape(*self.a.shape, 2, 2)

    def of_vectors(self) -> Array:
        """The (..., 3, 3) matrices O with R (v.S) R^-1 = (O v).S."""
        matrices = self.matrices()[..., None, :, :]
        images = matrices @ SPIN @ matrices.conj().swapaxes(-1, -2)
        return 2 * np.einsum("aij,...cji->...ac", SPIN, images).real

    def euler_angles(self) -> tuple[Array, Array, Array]:
        """(before, turn, after): a phase on the up amplitude, an angle about y, and another phase.

        Up to a common phase, R = diag(1, e^(i after)) [[c, s], [-s, c]] diag(1, e^(i before)), where c and s
        are the cosine and sine of turn / 2. With |before| <= pi/2, a rotation about y has no phases.
        """
        diagonal_phase = np.angle(self.a)
        relative_phase = np.angle(self.b) - diagonal_phase
        before = wrapped(relative_phase, np.pi)
        before[np.abs(self.b) < 1e-15] = 0
        turn = 2 * np.arctan2(np.abs(self.b) * np.cos(relative_phase - before), np.abs(self.a))
        return before, turn, -2 * diagonal_phase - before


def rotation(vectors: Array) -> Array:
    """exp(i v.S) as matrices (..., 2, 2), for each vector v along the last axis."""
    return Rotation.about(vectors).matrices()


def product_state(spinors: Array) -> Array:
    """Amplitudes (..., 2^b) of spinors (..., b, 2), with spin k on bit k."""
    state = np.ones((*spinors.shape[:-2], 1), complex)
    for spin in range(spinors.shape[-2]):
        state = (spinors[..., spin, :, None] * state[..., None, :]).reshape(*state.shape[:-1], -1)
    return state
