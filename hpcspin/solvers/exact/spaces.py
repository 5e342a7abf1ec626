"""The two ways to hold an island of b spins: a state vector, or a density matrix.

Either is a vector v that obeys a linear equation dv/dt = G v. Arrays of them are (element, island).

A product of spin operators is named by its code, sum_j (axis_j + 1) 4^j over the island's spins j in it.
"""

from abc import ABC, abstractmethod

import numpy as np

from hpcspin.arrays import Array
from hpcspin.kernels.state_vectors import sum_strings
from hpcspin.scheme.frame import SPIN
from hpcspin.states.interface import Poll, portions

# 1, sigma^x, sigma^y and sigma^z, in the basis (down, up).
PAULI = np.concatenate([np.eye(2)[None], 2 * SPIN])
_LOW_BITS = 0x5555555555555555


def code_of(spins: Array, axes: Array | int) -> Array:
    """The codes of the single operators S_spin^axis. Those of distinct spins add up to their product's."""
    return np.left_shift(np.asarray(axes, np.int64) + 1, 2 * spins)


def axes_of(codes: Array, n_spins: int) -> Array:
    """(product, spin): the axis of each spin in each product, or -1 if it is not in it."""
    return np.asarray((codes[:, None] >> 2 * np.arange(n_spins) & 3) - 1)


def factor_counts(codes: Array) -> Array:
    """How many spins each product holds."""
    return np.bitwise_count((codes | codes >> 1) & _LOW_BITS).astype(int)


class Space(ABC):
    bits_per_spin: int
    dtype: type
    most_spins: int

    def size(self, n_spins: int) -> int:
        return 1 << (self.bits_per_spin * n_spins)

    @abstractmethod
    def spin_vectors(self, spinors: Array) -> Array:
        """Single spins (..., element) from their spinors (..., 2), in the order (down, up)."""

    @abstractmethod
    def spin_maps(self, unitaries: Array) -> Array:
        """What unitaries (..., 2, 2) do to a single spin's vector, as (..., element, element)."""

    @abstractmethod
    def generator(self, hamiltonian: Array) -> Array:
        """The matrix G for a Hamiltonian of one or two spins."""

    @abstractmethod
    def expectations(self, states: Array, codes: Array, poll: Poll) -> Array:
        """(time, code, island): the means of products of spins in states (time, element, island)."""

    def product_state(self, spinors: Array) -> Array:
        """(element, island), from spinors (spin, island, 2)."""
        state: Array = np.ones((1, spinors.shape[1]), self.dtype)
        for vectors in self.spin_vectors(spinors):
            state = (vectors.T[:, None] * state).reshape(-1, state.shape[1])
        return np.ascontiguousarray(state)

    def rotated(self, state: Array, unitaries: Array, poll: Poll) -> Array:
        """The state after one unitary on each spin, given as (spin, island, 2, 2)."""
        for spin, maps in enumerate(self.spin_maps(unitaries)):
            poll()
            by_spin = state.reshape(-1, self.size(1), self.size(spin), state.shape[1])
            state = np.einsum("spq,aqbs->apbs", maps, by_spin).reshape(state.shape)
        return np.ascontiguousarray(state)


class StateVectors(Space):
    """The 2^b amplitudes of psi, with bit j set where spin j is up. G = -i H."""

    bits_per_spin, dtype, most_spins = 1, np.complex128, 24

    def spin_vectors(self, spinors: Array) -> Array:
        return spinors

    def spin_maps(self, unitaries: Array) -> Array:
        return unitaries

    def generator(self, hamiltonian: Array) -> Array:
        return -1j * hamiltonian

    def expectations(self, states: Array, codes: Array, poll: Poll) -> Array:
        n_spins = states.shape[1].bit_length() - 1
        x, y, z = ((axes_of(codes, n_spins) == axis) @ (1 << np.arange(n_spins)) for axis in range(3))
        sums = np.empty((len(states), len(codes), states.shape[2]))
        for some in portions(len(codes), states.size, poll):
            part = np.empty(sums[:, some].shape)
            sum_strings(part, states, (x | y)[some], (y | z)[some])
            sums[:, some] = part
        # On a down spin sigma^y gives -i and sigma^z gives -1. The kernel drops one i from an odd count of y.
        minus_signs = np.bitwise_count(y) // 2 + np.bitwise_count(z)
        sums *= ((-1.0) ** minus_signs / 2.0 ** factor_counts(codes))[:, None]
        return sums


class DensityMatrices(Space):
    """The 4^b real numbers Tr(rho P), for every product P of Pauli matrices, indexed by P's code.

    From d rho/dt = -i [H, rho] follows G_PQ = -i Tr(P [H, Q]) / 2^b.
    """

    bits_per_spin, dtype, most_spins = 2, np.float64, 10

    def spin_vectors(self, spinors: Array) -> Array:
        return np.einsum("...i,pij,...j->...p", spinors.conj(), PAULI, spinors).real

    def spin_maps(self, unitaries: Array) -> Array:
        turned = unitaries[..., None, :, :] @ PAULI @ unitaries.conj().swapaxes(-1, -2)[..., None, :, :]
        return np.einsum("pij,...qji->...pq", PAULI, turned).real / 2

    def generator(self, hamiltonian: Array) -> Array:
        basis = PAULI if len(hamiltonian) == 2 else np.array([np.kron(a, b) for a in PAULI for b in PAULI])
        commutators = hamiltonian @ basis - basis @ hamiltonian
        return np.einsum("pij,qji->pq", basis, commutators).imag / len(hamiltonian)

    def expectations(self, states: Array, codes: Array, poll: Poll) -> Array:
        return states[:, codes] / 2.0 ** factor_counts(codes)[:, None]


STATE_VECTORS, DENSITY_MATRICES = StateVectors(), DensityMatrices()
