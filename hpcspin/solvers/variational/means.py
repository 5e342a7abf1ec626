"""Means over the blurred walkers, in blocks whose scatter gives the statistical error."""

from itertools import pairwise

import numpy as np

from hpcspin.arrays import Array
from hpcspin.kernels.vector.lanes import LANES
from hpcspin.kernels.walkers import Walkers
from hpcspin.states.interface import Crew
from hpcspin.states.operators import Moments

# Waves are summed over the walkers so many at a time.
_WAVEVECTORS_AT_ONCE = 64


def _by_walker(array: Array) -> Array:
    """(group, spin, lane) as (spin, walker)."""
    return array.swapaxes(0, 1).reshape(array.shape[1], len(array) * LANES)


class WalkerMeans:
    """Axes are the frame's. Each mean ends in an axis of blocks, and is of S = sigma / 2."""

    def __init__(self, walkers: Walkers, block_edges: Array, crew: Crew) -> None:
        """`block_edges` are where this rank's groups pass from one block to the next."""
        self._blocks, self._crew = [slice(*edges) for edges in pairwise(LANES * block_edges)], crew
        self._ratios = r = _by_walker(walkers.ratios["re"]) + 1j * _by_walker(walkers.ratios["im"])
        self._z, self._weights = _by_walker(walkers.blurred["re"])[:-1], walkers.weights["re"].ravel()
        self._energies = walkers.energies["re"].ravel()
        self.block_weights = np.ones(1)
        self.block_weights = self._mean(np.ones_like(self._weights))
        # Each spin's mean, given all the others. It is bounded, and far less noisy than the spin itself.
        squares = r.real**2 + r.imag**2
        self._given_others = np.array([r.real, self._z * r.imag, self._z * (1 - squares) / 2]) / (1 + squares)
        self.spins = self._mean(self._given_others)
        self._known_pairs: dict[tuple[int, int], Array] = {}

    def _over_ranks(self, by_block: list[Array]) -> Array:
        sums = np.ascontiguousarray(np.stack(by_block, axis=-1), float)
        self._crew.sum(sums)
        # After a fit has gone wild, an energy may overflow.
        return np.asarray(np.nan_to_num(sums, posinf=0, neginf=0) / self.block_weights)

    def _mean(self, by_walker: Array) -> Array:
        return self._over_ranks([by_walker[..., block] @ self._weights[block] for block in self._blocks])

    def _local(self, axis: int) -> Array:
        """(spin, walker): (S^axis psi)(z) / psi(z)."""
        return np.asarray(self._z if axis == 2 else self._ratios * (-1j * self._z if axis else 1)) / 2

    def _products(self, left: Array, right: Array) -> Array:
        """(i, j, block): the real part of the mean of left_i^* right_j."""
        if np.iscomplexobj(left):
            return self._products(left.real.copy(), right.real.copy()) + self._products(
                left.imag.copy(), right.imag.copy()
            )
        left = left * self._weights
        return self._over_ranks([left[:, block] @ right[:, block].T for block in self._blocks])

    def pairs(self, a: int, c: int) -> Array:
        """(i, j, block), for i != j."""
        if a > c:
            return self.pairs(c, a).swapaxes(0, 1)
        if (a, c) in self._known_pairs:
            return self._known_pairs[a, c]
        if c < 2:
            found = self._products(self._local(a), self._local(c))
        else:
            # Only what spin i has beyond its mean meets the noise of z_j.
            mean = (self.spins[a] @ self.block_weights / self.block_weights.sum())[:, None]
            beyond = self._given_others[a] - mean.astype(np.float32)
            found = self._products(beyond, self._local(2)) + mean[..., None] * self.spins[2]
        return self._known_pairs.setdefault((a, c), found)

    def string(self, sites: Array, axes: Array, jastrow: Array) -> Array:
        flipped = sites[axes < 2]
        z, signs = self._z[flipped], self._z[sites[axes > 0]].prod(axis=0) * (-1j) ** np.sum(axes == 1)
        together = 2 * np.sum(z * (jastrow[np.ix_(flipped, flipped)] @ z), axis=0)
        log_ratio = np.log(self._ratios[flipped].astype(complex)).sum(axis=0) + together
        # Over z and its flipped twin together, as for a single spin.
        local = (signs * np.exp(1j * log_ratio.imag)).real / np.cosh(log_ratio.real.clip(-300, 300))
        return self._mean(local) / 2.0 ** len(sites)

    def energy(self, diagonal: Array) -> Array:
        fields = diagonal[:-1, :-1].astype(np.float32) @ self._z / 2 + diagonal[:-1, -1:]
        return self._mean(self._energies + np.sum(self._z * fields, axis=0))

    def moments(self, operator: Moments, frame_axes: Array) -> Array:
        """The operator's values. A variance is a mean of squares here, so its error is a share of itself."""
        waves, sites, first, second = operator.waves, np.arange(len(self._z)), [], []
        for start in range(0, len(waves.wavevectors), _WAVEVECTORS_AT_ONCE):
            factors = waves.at(sites, slice(start, start + _WAVEVECTORS_AT_ONCE)).T.astype(np.float32)
            totals = [factors @ self._local(axis) for axis in frame_axes]
            first.append(self._mean(np.stack(totals, axis=1).real))
            products = [(totals[a].conj() * totals[b]).real for a, b in operator.axis_pairs]
            second.append(self._mean(np.stack(products, axis=1)))
        count = np.full((1, len(self.block_weights)), len(sites))
        return np.concatenate([*(part.reshape(-1, count.size) for part in first + second), count])
