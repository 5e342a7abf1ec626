"""A matrix product state of a row of blocks, and the two-block gates that move it.

Each tensor B (left, state, right) is right-canonical, and the Schmidt values on its left are kept beside it.
So a gate can act anywhere, and nothing is divided by a small Schmidt value (Hastings, arXiv:0903.3253).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from hpcspin.arrays import Array
from hpcspin.states.interface import Saved

# A bond is sought among so many times as many directions as it had, and a few more.
_GROWTH, _SPARE = 1.15, 5


def _orthonormal(columns: Array) -> Array:
    factored, scales, _, _ = lapack.zgeqrf(columns, 32 * columns.shape[1], overwrite_a=True)
    return np.asarray(lapack.zungqr(factored, scales, 32 * columns.shape[1], overwrite_a=True)[0])


def _squares_and_directions(matrix: Array) -> tuple[Array, Array]:
    """Its squared singular values, falling, and its left singular vectors."""
    squares, vectors, failed = lapack.zheevd(matrix @ matrix.conj().T, overwrite_a=True)
    if failed:
        vectors, values, _ = np.linalg.svd(matrix)
        return values**2, vectors
    return squares[::-1], vectors[:, ::-1]


class BondLimits(NamedTuple):
    least: int  # so many are kept whatever the cutoff
    most: int
    least_weight: float  # anything lighter is dropped, even so


class Chain:
    def __init__(self, vectors: Array, limits: BondLimits) -> None:
        """A product of the blocks' `vectors` (block, state)."""
        self.tensors, self.schmidt = [each[None, :, None] for each in vectors], [np.ones(1) for _ in vectors]
        self._limits, self.cutoff = limits, limits.least_weight
        # By bond: the amplitudes that were cut off only for want of room. They add up as the state pushes on.
        self.overflow = np.zeros(len(vectors))

    @property
    def bond(self) -> int:
        return max(map(len, self.schmidt))

    def _split(self, theta: Array, expected: int, bond: int) -> tuple[Array, Array]:
        """The Schmidt values that are kept, and their right vectors as rows.

        A whole decomposition would spend most of its time on directions that are then dropped. So theta is
        first projected on the span of its largest rows (as by Unfried and others, arXiv:2212.09782).
        """
        cutoff, rank = max(self.cutoff, self._limits.least_weight), int(_GROWTH * expected) + _SPARE
        row_weights = np.square(theta.view(float)).sum(axis=1)
        total = row_weights.sum()
        while True:
            reduced = theta
            if rank < 0.8 * len(theta):
                guess = theta[np.argsort(row_weights)[: -min(rank, theta.shape[1]) - 1 : -1]]
                reduced = _orthonormal(theta @ guess.conj().T).conj().T @ theta
            squares, directions = _squares_and_directions(reduced)
            lost = 1 - squares.cumsum() / total
            if reduced is theta or lost[-1] < cutoff / 3 or rank > min(self._limits.most, theta.shape[1]):
                break
            rank = min(2 * rank, self._limits.most + _SPARE)
        wanted = max(int(np.count_nonzero(lost > cutoff)) + 1, self._limits.least)
        wanted = min(wanted, int(np.count_nonzero(squares > self._limits.least_weight * total)))
        if (kept := min(wanted, self._limits.most)) < wanted:
            self.overflow[bond] += np.sqrt(max(lost[kept - 1], 0))
        values = np.sqrt(squares[:kept])
        return values, (directions[:, :kept] / values).conj().T @ reduced

    def apply(self, block: int, gate: Array | None, swap: bool, swaps_first: bool) -> None:
        """A gate on this block and the next, which may change places before or after it."""
        left, right = self.tensors[block : block + 2]
        n_left, n_states, middle = left.shape
        pair = (left.reshape(-1, middle) @ right.reshape(middle, -1)).reshape(n_left, n_states, n_states, -1)
        if swaps_first:
            pair = pair.swapaxes(1, 2)
        if gate is not None:
            pair = (gate @ pair.reshape(n_left, n_states**2, -1)).reshape(pair.shape)
        if swap and not swaps_first:
            pair = pair.swapaxes(1, 2)
        pair = pair.reshape(n_left, -1)
        theta = (pair * self.schmidt[block][:, None]).reshape(n_left * n_states, -1)
        values, rows = self._split(theta, middle, block + 1)
        norm = np.sqrt(values @ values)
        self.tensors[block] = (pair.reshape(theta.shape) @ (rows.conj().T / norm)).reshape(
            n_left, n_states, -1
        )
        self.tensors[block + 1], self.schmidt[block + 1] = (
            rows.reshape(len(rows), n_states, -1),
            values / norm,
        )

    def rotate(self, block: int, unitary: Array) -> None:
        self.tensors[block] = unitary @ self.tensors[block]

    def collapse(self, operator_for: Callable[[int, Array], Array]) -> None:
        """Each block in turn gets an operator, which need not be unitary, from its density matrix by then."""
        carried, isometries = np.ones((1, 1)), []
        for block, tensor in enumerate(self.tensors):
            centre = np.tensordot(carried, tensor, 1)
            centre = operator_for(block, _density_matrix(centre)) @ centre
            isometry, carried = np.linalg.qr(centre.reshape(-1, centre.shape[2]) / np.linalg.norm(centre))
            isometries.append(isometry.reshape(*centre.shape[:2], -1))
        for block, isometry in reversed(list(enumerate(isometries))):
            centre = (isometry @ carried).reshape(len(isometry), -1)
            values, rows = self._split(centre, len(centre), block)
            self.tensors[block], self.schmidt[block] = rows.reshape(len(rows), isometry.shape[1], -1), values
            carried = centre @ rows.conj().T

    def _centre(self, block: int) -> Array:
        return np.asarray(self.tensors[block] * self.schmidt[block][:, None, None])

    def density_matrices(self) -> Array:
        """(block, state, state)."""
        return np.array([_density_matrix(self._centre(block)) for block in range(len(self.tensors))])

    def pair_means(self, first: int, last: int, operators: Array) -> Array:
        """(later block, k, l): of operators[k] on the first block and operators[l] on each up to the last."""
        centre = self._centre(first)
        kets = (operators[:, None] @ centre).reshape(len(operators), -1, centre.shape[2])
        carried, means = centre.reshape(-1, centre.shape[2]).conj().T @ kets, []
        for tensor in self.tensors[first + 1 : last + 1]:
            kets = (carried @ tensor.reshape(len(tensor), -1)).reshape(len(operators), *tensor.shape)
            means.append(
                np.tensordot(np.tensordot(kets, tensor.conj(), ([1, 3], [0, 2])), operators, ([1, 2], [2, 1]))
            )
            if len(means) < last - first:
                carried = tensor.reshape(-1, tensor.shape[2]).conj().T @ kets.reshape(
                    len(kets), -1, tensor.shape[2]
                )
        return np.asarray(np.real(means))

    def product_mean(self, first: int, operators: Array) -> float:
        """Of one operator on each block from the first on."""
        carried = np.diag(self.schmidt[first] ** 2)
        for tensor, operator in zip(self.tensors[first:], operators, strict=False):
            carried = np.tensordot(
                tensor.conj(), np.tensordot(carried, operator @ tensor, 1), ([0, 1], [0, 1])
            )
        return float(carried.trace().real)

    def log_overlap(self, vectors: Array) -> float:
        """With a product state. Rescaling on the way keeps a tiny one from underflowing."""
        carried, logarithm = np.ones(1), 0.0
        for tensor, vector in zip(self.tensors, vectors, strict=True):
            carried = carried @ (vector.conj() @ tensor)
            size = float(np.linalg.norm(carried)) + np.finfo(float).tiny
            carried, logarithm = carried / size, logarithm + np.log(size)
        return logarithm

    def saved(self) -> Saved:
        return {
            "tensors": np.concatenate([tensor.ravel() for tensor in self.tensors]),
            "schmidt": np.concatenate(self.schmidt),
            "bonds": np.array([*map(len, self.schmidt), 1]),
            "overflow": self.overflow.copy(),
        }

    def restore(self, saved: Saved) -> None:
        left, right, n_states = saved["bonds"][:-1], saved["bonds"][1:], self.tensors[0].shape[1]
        flat = np.split(saved["tensors"], np.cumsum(left * n_states * right)[:-1])
        self.tensors = [each.reshape(rows, n_states, -1) for each, rows in zip(flat, left, strict=True)]
        self.schmidt, self.overflow = (
            np.split(saved["schmidt"], np.cumsum(left)[:-1]),
            saved["overflow"].copy(),
        )


def _density_matrix(centre: Array) -> Array:
    rows = centre.swapaxes(0, 1).reshape(centre.shape[1], -1)
    return np.asarray(rows @ rows.conj().T)
