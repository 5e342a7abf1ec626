"""The gates of a split step. Bonds beyond their reach act as a Weiss field, from the spins' present means."""

from functools import cache, lru_cache, reduce
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array

from hpcspin.arrays import Array
from hpcspin.solvers.mps.row import Row

# S^x, S^y and S^z on (up, down).
SPIN = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]]) / 2


def on_one_spin(operator: Array, spin: int, n_spins: int) -> Array:
    return np.asarray(np.kron(np.kron(np.eye(2**spin), operator), np.eye(2 ** (n_spins - spin - 1))))


def on_each_spin(factors: Array) -> Array:
    """The product of one vector or operator for each spin."""
    return np.asarray(reduce(np.kron, factors))


@cache
def spin_operators(n_spins: int) -> Array:
    """(3 spin + axis, state, state), on a block of so many spins."""
    return np.array([on_one_spin(each, spin, n_spins) for spin in range(n_spins) for each in SPIN])


class Move(NamedTuple):
    block: int  # it acts on this one and the next
    gate: int | None  # counted within its pass
    swap: bool
    swaps_first: bool = False


class Pass(NamedTuple):
    gates: Array  # which it applies
    moves: list[Move]


def _passes(partners: Array) -> list[Pass]:
    """The even and the odd gates of neighbours, and then the others, forwards and backwards.

    `partners` (gate, 2) are blocks, in ascending order. A block is swapped along its partners and back.
    """
    near, far = (np.flatnonzero((np.diff(partners)[:, 0] == 1) == is_near) for is_near in (True, False))
    layers = [
        Pass(gates, [Move(block, gate, False) for gate, block in enumerate(partners[gates, 0].tolist())])
        for gates in (near[::2], near[1::2])
    ]
    numbers = {tuple(pair): gate for gate, pair in enumerate(partners[far].tolist())}
    moves = []
    for block, furthest in dict(partners[far].tolist()).items():
        way = range(block, furthest - 1)
        moves += [Move(at, numbers.get((block, at + 1)), True) for at in way]
        moves += [Move(furthest - 1, numbers[block, furthest], False)]
        moves += [Move(at, None, True) for at in reversed(way)]
    # Backwards, two blocks that are swapped meet in the other order.
    return [*layers, Pass(far, moves), Pass(far, [m._replace(swaps_first=m.swap) for m in reversed(moves)])]


def rotations(angles: Array) -> Array:
    """(block, state, state): exp(i angle . S) on each spin, for `angles` (block, spin, 3)."""
    size = np.linalg.norm(angles, axis=-1)[..., None, None]
    single = np.cos(size / 2) * np.eye(2) + 1j * np.sinc(size / (2 * np.pi)) * np.tensordot(angles, SPIN, 1)
    product = single[:, 0]
    for spin in range(1, angles.shape[1]):
        product = product[:, :, None, :, None] * single[:, spin, None, :, None]
        product = product.reshape(len(angles), 2 ** (spin + 1), -1)
    return np.asarray(product)


class Gates:
    def __init__(self, row: Row, given_up: float) -> None:
        """Every bond gives up so much of its strength to the Weiss field, and the far ones all."""
        self._model, self._size, n_blocks = row.model, row.block, row.model.n_sites // row.block
        blocks = row.model.pairs // row.block
        near = blocks[(np.diff(blocks)[:, 0] > 1) & (np.diff(blocks)[:, 0] <= row.reach)]
        neighbours = np.arange(n_blocks - 1)[:, None] + [0, 1]
        partners = np.unique(np.concatenate([neighbours, near]), axis=0)
        self.passes = _passes(partners)

        # (gate, slot): the places of both blocks. What acts within a block is shared between its neighbours.
        slots = (partners[:, :, None] * row.block + np.arange(row.block)).reshape(len(partners), -1)
        shares = ((np.diff(partners) == 1) / np.bincount(neighbours.ravel())[partners]).repeat(
            row.block, axis=1
        )
        weights = np.where(np.kron(np.eye(2), np.ones((row.block, row.block))), shares[:, None], 1)
        first, second = (each.ravel() for each in np.broadcast_arrays(slots[:, :, None], slots[:, None]))

        # For each term of H: its factors (gate, k), and the operators (k, state, state) that they multiply.
        spins = spin_operators(2 * row.block)
        by_axis = spins.reshape(-1, 3, *spins.shape[1:])
        terms = [((term.field[slots] * shares[..., None]), spins) for term in row.model.field_terms]
        self._far = []
        for term in row.model.coupling_terms:
            is_near = np.abs(np.diff(term.bonds // row.block)[:, 0]) <= row.reach
            kept = (np.abs(term.factors) - given_up / np.linalg.norm(term.matrix)).clip(0)
            kept *= np.sign(term.factors) * is_near
            exact, far = (
                coo_array((part, tuple(term.bonds.T)), (row.model.n_sites,) * 2).tocsr()
                for part in (kept, term.factors - kept)
            )
            products = by_axis[:, None] @ np.einsum("ac,jcxy->jaxy", term.matrix, by_axis)
            terms.append((exact[first, second].reshape(weights.shape) * weights, products.sum(axis=2)))
            self._far += [(term, far, far.T.tocsr())] * bool(far.count_nonzero())

        # Most gates of a long row are alike, so each kind is worked out once.
        factors = np.hstack(
            [np.zeros((len(partners), 1)), *(each.reshape(len(partners), -1) for each, _ in terms)]
        )
        self._kinds, self._hamiltonians = [], []
        for gates, _ in self.passes:
            _, examples, kinds = np.unique(factors[gates].round(9), True, True, axis=0)
            hamiltonians = np.zeros((len(terms), len(examples), *spins.shape[1:]), complex)
            for hamiltonian, (each, operators) in zip(hamiltonians, terms, strict=True):
                flat = each[gates[examples]].reshape(len(examples), each[0].size)
                hamiltonian -= np.tensordot(flat, operators.reshape(-1, *spins.shape[1:]), 1)
            self._kinds.append(kinds.ravel().tolist())
            self._hamiltonians.append(hamiltonians if hamiltonians.imag.any() else hamiltonians.real.copy())
        self._unitaries = lru_cache(maxsize=8)(self._exponentials)

    @property
    def has_weiss_field(self) -> bool:
        return bool(self._far)

    def weiss_rotations(self, start: float, end: float, spins: Array) -> Array:
        """For each block, over these times. `spins` (place, 3) are the present means."""
        angles = sum(
            term.schedule.integral(start, end) * (far @ spins @ term.matrix.T + back @ spins @ term.matrix)
            for term, far, back in self._far
        )
        return rotations(np.reshape(angles, (-1, self._size, 3)))

    def _exponentials(self, number: int, integrals: tuple[float, ...]) -> list[Array]:
        angles, vectors = np.linalg.eigh(np.tensordot(integrals, self._hamiltonians[number], 1))
        found = (vectors * np.exp(-1j * angles)[:, None]) @ vectors.conj().swapaxes(1, 2)
        return [found[kind] for kind in self._kinds[number]]

    def unitaries(self, number: int, start: float, end: float) -> list[Array]:
        """For the gates of that pass, over these times."""
        schedules = [term.schedule for term in self._model.field_terms]
        schedules += [term.schedule for term in self._model.coupling_terms]
        # Rounded, so that equal steps of a steady Hamiltonian are seen to be equal.
        return self._unitaries(number, tuple(float(f"{s.integral(start, end):.11e}") for s in schedules))
