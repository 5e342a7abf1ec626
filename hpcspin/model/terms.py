"""The parts of a model: the terms of H = - sum J S S - sum h S, pulses and decoherence. S = sigma/2."""

from dataclasses import dataclass

import numpy as np

from hpcspin.arrays import Array
from hpcspin.model.bonds import pair_keys
from hpcspin.model.geometry import BondGeometry
from hpcspin.model.schedule import CONSTANT, Schedule


@dataclass(frozen=True, eq=False)
class CouplingTerm:
    """- schedule(t) sum_b factors[b] sum_ac matrix[a, c] S_i^a S_j^c, with (i, j) = bonds[b].

    Bonds are directed, which matters if `matrix` is not symmetric. A pair may occur more than once.
    """

    bonds: Array  # (B, 2) int64
    factors: Array  # (B,)
    matrix: Array  # (3, 3)
    schedule: Schedule = CONSTANT
    geometry: BondGeometry | None = None  # kept only where disorder moves the sites

    def bond_sizes(self, end: float) -> Array:
        """The largest |J| that each bond has up to this time."""
        return np.abs(self.factors) * (np.linalg.norm(self.matrix, 2) * self.schedule.largest(0, end))

    def pair_factors(self, n_sites: int) -> Array:
        """The sum of `factors` for each pair that has a bond, in the order of the pairs i < j."""
        keys = pair_keys(self.bonds[:, 0], self.bonds[:, 1], n_sites)
        if (keys[1:] > keys[:-1]).all():
            return self.factors
        order = np.argsort(keys, kind="stable")
        return np.add.reduceat(self.factors[order], np.flatnonzero(np.diff(keys[order], prepend=-1)))


@dataclass(frozen=True, eq=False)
class FieldTerm:
    """schedule(t) sum_i (offsets[i] - field[i] . S_i).

    The offsets come from writing n = S^z + 1/2. They move the zero of energy and nothing else.
    """

    field: Array  # (N, 3)
    schedule: Schedule = CONSTANT
    offsets: Array | None = None  # (N,)
    level_shift_of: int | None = None  # the index of the coupling term that this is the `level_shift` of


@dataclass(frozen=True, eq=False)
class Pulse:
    """The rotation exp(-i vector . S_j) of some spins, at once. An output at the same time comes after it."""

    time: float
    vector: Array  # (3,)
    sites: Array | None  # None for all, so that a global pulse takes no room
    n_sites: int

    def vectors_at(self, sites: Array) -> Array:
        turned = np.ones(sites.shape, bool) if self.sites is None else np.isin(sites, self.sites)
        return turned[..., None] * self.vector

    @property
    def is_uniform(self) -> bool:
        return self.sites is None or len(np.unique(self.sites)) == self.n_sites or not self.vector.any()

    def on_sites(self, kept: Array) -> "Pulse":
        sites = None if self.sites is None else np.flatnonzero(np.isin(kept, self.sites))
        return Pulse(self.time, self.vector, sites, len(kept))


@dataclass(frozen=True, eq=False)
class Decoherence:
    """The rates, each (N,), of L = sqrt(2 dephasing) S^z, sqrt(decay) S^-, sqrt(pumping) S^+."""

    dephasing: Array
    decay: Array
    pumping: Array

    def on_sites(self, kept: Array) -> "Decoherence":
        return Decoherence(self.dephasing[kept], self.decay[kept], self.pumping[kept])


def level_shift(terms: tuple[CouplingTerm, ...], index: int, n_sites: int) -> FieldTerm:
    """What turns the zz coupling `terms[index]` into a coupling of occupations n = S^z + 1/2.

    - J n_i n_j = - J S_i^z S_j^z - (J/2) (S_i^z + S_j^z) - J/4, so each end of a bond gets the field J/2
    along z and the offset -J/8.
    """
    term = terms[index]
    totals = term.matrix[2, 2] * sum(np.bincount(ends, term.factors, n_sites) for ends in term.bonds.T)
    return FieldTerm(np.outer(totals / 2, [0, 0, 1]), term.schedule, -totals / 8, index)
