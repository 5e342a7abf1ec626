"""A Hamiltonian and an initial state, ready for the sampler."""

from dataclasses import dataclass

import numpy as np

from hpcspin.model.field import Field
from hpcspin.model.lattice import Lattice


@dataclass(frozen=True, eq=False)
class Model:
    """H = - sum_b couplings[b, a, c] S_i^a S_j^c - sum_i h_i . S_i, with (i, j) = bonds[b] and S = sigma/2.

    This holds whatever convention the job was written in.
    """

    lattice: Lattice
    bonds: np.ndarray  # (B, 2) int64, i < j, unique and sorted
    couplings: np.ndarray  # (B, 3, 3) float64, none all zero
    field: Field
    spinors: np.ndarray  # (N, 2) complex128, the normalised (up, down) amplitudes at t = 0
    translation_invariant: bool  # every site has the same <S>(t), by symmetry

    @property
    def n_sites(self) -> int:
        return self.lattice.n_sites

    @property
    def bloch(self) -> np.ndarray:
        """The initial <S> of each site, shape (N, 3)."""
        up, down = self.spinors.T
        raising = up.conj() * down
        return np.column_stack([raising.real, raising.imag, (np.abs(up) ** 2 - np.abs(down) ** 2) / 2])
