"""The few plain means from which every operator is built."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from hpcspin.arrays import Array
from hpcspin.states.interface import Poll


class Means(ABC):
    """Of some islands at successive outputs. No spin of an island is correlated with one outside it."""

    def __init__(self, sites: Array, realisations: Array, outputs: slice, poll: Poll) -> None:
        """`sites` is (spin, island), and `realisations` (island,) ascends."""
        self.sites, self.realisations, self.outputs, self.poll = sites, realisations, outputs, poll

    @abstractmethod
    def single_spins(self) -> Array:
        """<S_j^a> as (time, a, j, island)."""

    @abstractmethod
    def pairs(self, i: Array, j: Array, a: int, c: int) -> Array:
        """<S_i^a S_j^c> as (time, pair, island), for lists of spins with i != j."""

    @abstractmethod
    def string(self, axes: Array) -> Array:
        """(time, island): the product of S_j^axes[j, island], without the spins whose axis is -1."""

    @abstractmethod
    def energy(self) -> Array:
        """(time, island), without any multiple of the identity."""

    @abstractmethod
    def log_overlap(self) -> Array:
        """(time, island): ln |<psi(0)|psi(t)>|. The overlap itself could underflow."""

    @cached_property
    def spins(self) -> Array:
        return self.single_spins()

    def connected(self, i: Array, j: Array, a: int, c: int) -> Array:
        """<{S_i^a, S_j^c}> / 2 - <S_i^a> <S_j^c> as (time, pair, island). Here i may be j."""
        products = np.full((len(self.spins), len(i), len(self.realisations)), (a == c) / 4)
        if (apart := i != j).any():
            products[:, apart] = self.pairs(i[apart], j[apart], a, c)
        return np.asarray(products - self.spins[:, a, i] * self.spins[:, c, j])

    def fold(self, combine: np.ufunc, totals: Array, by_island: Array) -> None:
        """Combines (time, ..., island) into the `totals` (output, ..., realisation)."""
        self.poll()
        realisations, starts = np.unique(self.realisations, return_index=True)
        if len(starts) < len(self.realisations):
            by_island = combine.reduceat(by_island, starts, axis=-1)
        at_outputs = totals[self.outputs]
        at_outputs[..., realisations] = combine(at_outputs[..., realisations], by_island)
