"""The slope of W that follows Schroedinger's equation best: a least-squares fit over all ranks' walkers.

It fits -i (H psi)(z) / psi(z) by the features (z_i - m_i)(z_j - m_j). About the mean spins m, those of a
product state are uncorrelated, so the fit's matrix suits single precision.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, blas, cho_factor, cho_solve

from hpcspin.arrays import Array
from hpcspin.kernels.vector.lanes import REALS, vectors
from hpcspin.kernels.walkers import Walkers, fill_features
from hpcspin.states.interface import Crew

# Added to the variance of a pair's feature. It holds back pairs that too few walkers have seen.
_PAIR_SHIFT = 1e-5
# Of every variance: what single precision may have lost.
_ROUNDING_SHIFTS = (1e-6, 1e-4, 1e-2)
# So many groups at a time have their features in the processor's cache.
_GROUPS_AT_ONCE = 64


class Fitted(NamedTuple):
    coefficients: Array  # (parameter,)
    covariance: Array  # of the features; only its upper triangle
    residual: float  # the root of the variance that the features cannot explain
    means: Array  # of the features

    def length(self, coefficients: Array) -> float:
        """How fast these would move the state, in Hilbert space."""
        squares = (
            part @ blas.dsymv(1.0, self.covariance, part) for part in (coefficients.real, coefficients.imag)
        )
        return float(np.sqrt(abs(sum(squares))))


class Fitter:
    def __init__(self, numbers: Array, crew: Crew) -> None:
        self._numbers, self._crew, n = numbers, crew, len(numbers) - 1
        # The feature 0 is the constant.
        pairs = np.concatenate([[[n, n]], np.argwhere(np.triu(numbers))])
        features = numbers[pairs[:, 0], pairs[:, 1]]
        self._pairs, sizes = pairs[np.argsort(features, kind="stable")], np.bincount(features)
        self._starts, self.n_parameters = np.append(0, np.cumsum(sizes)), len(sizes) - 1
        self._sizes, is_pair = sizes[1:], self._pairs[self._starts[1:-1], 1] < n
        self._shifts = self._sizes * np.where(is_pair, _PAIR_SHIFT, 1e-18)
        self._rows, self._centred = vectors((len(sizes) + 2) * _GROUPS_AT_ONCE, REALS), vectors(n + 1, REALS)
        self.centres, self._mean_energy = np.zeros(n + 1), 0j

    def _moments(self, walkers: Walkers) -> Array:
        """The mean products of 1, the features, Re E and Im E, in an upper triangle."""
        size, centres = self.n_parameters + 3, self.centres.astype(np.float32)
        products = np.zeros((size, size), np.float32, order="F")
        for first in range(0, len(walkers.weights), _GROUPS_AT_ONCE):
            energies = walkers.energies[first : first + _GROUPS_AT_ONCE]
            rows = self._rows[: size * len(energies)].reshape(size, -1)
            fill_features(rows, walkers, first, centres, self._pairs, self._starts, self._centred)
            rows["re"][-2] = rows["re"][0] * (energies["re"] - self._mean_energy.real)
            rows["re"][-1] = rows["re"][0] * (energies["im"] - self._mean_energy.imag)
            products = blas.ssyrk(1.0, rows.view(np.float32).T, 1.0, products, trans=1, overwrite_c=1)
        self._crew.sum(products.T)
        return np.multiply(products, 1 / products[0, 0], dtype=float)

    def fit(self, walkers: Walkers) -> Fitted | None:
        """None if the numbers have gone wild."""
        moments = self._moments(walkers)
        if not np.isfinite(moments.diagonal()).all():
            return None
        means = moments[0, 1:].copy()
        covariances = blas.dsyr(-1.0, means, a=moments[1:, 1:])
        self._mean_energy += complex(*means[-2:])
        covariance, targets = np.asfortranarray(covariances[:-2, :-2]), covariances[:-2, -2:]
        for share in _ROUNDING_SHIFTS:
            shifted = covariance.copy(order="F")
            np.fill_diagonal(shifted, covariance.diagonal() + self._shifts + share * moments.diagonal()[1:-2])
            try:
                solution = cho_solve(cho_factor(shifted, False, True, False), targets, check_finite=False)
            except LinAlgError:
                continue
            unexplained = covariances.diagonal()[-2:].sum() - np.vdot(solution, targets)
            return Fitted(solution @ [-1j, 1], covariance, np.sqrt(max(unexplained, 0)), means[:-2])
        return None

    def slope(self, coefficients: Array) -> Array:
        """Of W, with the centred features multiplied out."""
        slope = np.append(0, coefficients)[self._numbers]
        slope[-1, :-1] = slope[:-1, -1] = slope[:-1, -1] - slope[:-1] @ self.centres
        return np.asarray(slope)

    def coefficients(self, slope: Array) -> Array:
        """The inverse of `slope`."""
        i, j = self._pairs[self._starts[1:-1]].T
        return np.asarray(slope[i, j] + (j == len(slope) - 1) * (slope @ self.centres)[i])

    def mean_spins(self, fitted: Fitted) -> Array:
        """The centres that suit the next fits."""
        return np.asarray(self.centres + np.append(0, fitted.means / self._sizes)[self._numbers[-1]])
