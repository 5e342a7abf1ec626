"""What the strings need of a model that is the same in every cell: its terms, and its symmetries."""

import itertools
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from hpcspin.arrays import Array
from hpcspin.kernels.lookahead.strings import MOVE, Algebra
from hpcspin.model import Lattice, Model

# A letter across the initial spins counts for so much, since such strings have smaller means.
_TRANSVERSE_DAMPING = 0.8
# In cells, by the lattice's dimensions: twice the furthest that a string may extend.
_LARGEST_OFFSET = {1: 512, 2: 64, 3: 48}

# By (sublattice, the three steps in cells, the other sublattice): J between those sites.
Bonds = dict[tuple[int, ...], Array]


class Symmetries(NamedTuple):
    """Each takes (cell, sublattice) to (matrix cell + shifts[sublattice, :3], shifts[sublattice, 3])."""

    matrices: Array
    shifts: Array


def cell_counts(lattice: Lattice) -> Array:
    return np.array([*lattice.size, 1, 1][:3])


def bonds_of_a_cell(model: Model) -> Bonds:
    """From both ends. Each step is the shortest way round."""
    per_cell, size = model.lattice.sites_per_cell, cell_counts(model.lattice)
    bonds: Bonds = defaultdict(lambda: np.zeros((3, 3)))
    for term in model.coupling_terms:
        for end, matrix in enumerate([term.matrix, term.matrix.T]):
            for bond in np.flatnonzero(term.bonds[:, end] < per_cell):
                cell, other = divmod(term.bonds[bond, 1 - end], per_cell)
                step = (np.unravel_index(cell, size) + size // 2) % size - size // 2
                bonds[term.bonds[bond, end], *step, other] += term.factors[bond] * matrix
    return dict(bonds)


def _isometries(lattice: Lattice) -> Array:
    """The integer matrices that keep all lengths, and the periods of the lattice."""
    axes = len(lattice.size)
    vectors = np.array(lattice.unit_cell.vectors, float)
    size = np.array(lattice.size)
    metric, steps = vectors @ vectors.T, np.array(list(itertools.product([1, 0, -1], repeat=axes)))
    steps = steps[np.isclose(np.einsum("sa,ab,sb->s", steps, metric, steps), metric[0, 0])]
    matrices = steps[np.array(list(itertools.permutations(range(len(steps)), axes)))].swapaxes(1, 2)
    keeps = np.isclose(matrices.swapaxes(1, 2) @ metric @ matrices, metric).all(axis=(1, 2))
    keeps &= ~(matrices * size % size[:, None]).any(axis=(1, 2))
    whole = np.tile(np.eye(3, dtype=np.int64), (keeps.sum(), 1, 1))
    whole[:, :axes, :axes] = matrices[keeps]
    return whole


def find_symmetries(lattice: Lattice, bonds: Bonds) -> Symmetries:
    """Those of space alone that keep the bonds. The fields and the initial spins are uniform anyway."""
    size, basis = cell_counts(lattice), np.array(lattice.unit_cell.basis, float)
    basis = np.pad(basis, ((0, 0), (0, 3 - basis.shape[1])))
    ends, couplings = np.array(list(bonds), int).reshape(-1, 5), np.array(list(bonds.values())).reshape(-1, 9)

    def listing(first: Array, steps: Array, second: Array) -> set[tuple[float, ...]]:
        return set(map(tuple, np.column_stack([first, steps % size, second, couplings.round(12)]).tolist()))

    found, original = [], listing(ends[:, 0], ends[:, 1:4], ends[:, 4])
    for matrix, origin in itertools.product(_isometries(lattice), basis):
        offsets = (basis @ matrix.T + origin)[:, None] - basis
        fits = (np.abs(offsets - offsets.round()) < 1e-9).all(axis=2)
        if fits.any(axis=1).all():
            shifts = np.column_stack([offsets[fits].round(), fits.argmax(axis=1)]).astype(np.int64)
            first, second = shifts[ends[:, 0]], shifts[ends[:, 4]]
            steps = ends[:, 1:4] @ matrix.T + second[:, :3] - first[:, :3]
            if listing(first[:, 3], steps, second[:, 3]) == original:
                found.append((matrix, shifts))
    return Symmetries(*map(np.array, zip(*found, strict=True)))


def _moves(model: Model, bonds: Bonds) -> tuple[Array, Array]:
    """i [-h S^a, sigma^p] = h eps_apr sigma^r; so for a bond, with J / 2 and its other site."""
    field, starts = model.field_at(0)[0, 0], [0]
    moves: list[tuple[object, ...]] = []
    for sublattice in range(model.lattice.sites_per_cell):
        moves += [(sublattice, (0, 0, 0), axis + 1, 0, field[axis]) for axis in np.flatnonzero(field)]
        for (first, *step, second), matrix in bonds.items():
            if first == sublattice:
                moves += [(second, step, a + 1, b + 1, matrix[a, b] / 2) for a, b in np.argwhere(matrix)]
        starts.append(len(moves))
    return np.array(moves, MOVE), np.array(starts)


def _hash_tables(lattice: Lattice, symmetries: Symmetries) -> tuple[Array, Array]:
    rng, reach = np.random.Generator(np.random.PCG64(0)), _LARGEST_OFFSET[len(lattice.size)]
    bases = rng.integers(2**61, size=(3, 3), dtype=np.uint64) * np.uint64(8) + np.uint64(3)

    def inverse(numbers: Array) -> Array:
        inverses = [pow(int(number), -1, 2**64) for number in numbers.flat]
        return np.array(inverses, np.uint64).reshape(numbers.shape)

    bases[2] = inverse(bases[0] * bases[1])
    exponents = np.arange(2 * reach + 1, dtype=np.uint64)
    # (frequency, axis, exponent), with the negative exponents at the end.
    table = np.concatenate(
        [bases[..., None] ** exponents, inverse(bases)[..., None] ** exponents[:0:-1]], axis=2
    )

    def phases(cells: Array) -> Array:
        """(symmetry, ..., 3) as (..., frequency and symmetry)."""
        by_frequency = table[:, 0, cells[..., 0]] * table[:, 1, cells[..., 1]] * table[:, 2, cells[..., 2]]
        return np.moveaxis(by_frequency.reshape(-1, *cells.shape[1:-1]), 0, -1)

    along = symmetries.matrices.swapaxes(1, 2)[:, :, None] * np.arange(-reach, reach + 1)[:, None]
    salts = rng.integers(2**63, size=(3, lattice.sites_per_cell, 4), dtype=np.uint64)
    salts = salts * np.uint64(2) + np.uint64(1)
    salts[..., 0] = 0
    moved = np.moveaxis(salts[:, symmetries.shifts[..., 3]].reshape(-1, *salts.shape[1:]), 0, -1)
    moved = moved * phases(symmetries.shifts[..., :3])[:, None]
    return np.ascontiguousarray(phases(along)), np.ascontiguousarray(moved[:, None] - moved[:, :, None])


def algebra_of(model: Model) -> tuple[Algebra, Symmetries]:
    bonds, means = bonds_of_a_cell(model), np.append(1, 2 * model.bloch[0])
    symmetries, dampings = (
        find_symmetries(model.lattice, bonds),
        _TRANSVERSE_DAMPING + (1 - _TRANSVERSE_DAMPING) * means**2,
    )
    tables = *_moves(model, bonds), *_hash_tables(model.lattice, symmetries)
    return Algebra(cell_counts(model.lattice), *tables, dampings, means), symmetries
