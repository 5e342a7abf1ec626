"""The eigenmodes of a coupling matrix, block by block, in a basis that keeps its blocks small."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import hadamard

from hpcspin.arrays import Array
from hpcspin.model import Lattice
from hpcspin.scheme.modes import fixed_random
from hpcspin.scheme.noise.blocks import Matrix, block_labels, dense_blocks, is_coupled, largest_block
from hpcspin.scheme.noise.maps import Map, MatrixProduct, apply, cost, transposed
from hpcspin.scheme.noise.waves import among_waves

# Up to this size one dense product beats any structure.
SMALL_BLOCK = 32
# Beyond this the eigenmodes take too long to find.
LARGEST_DENSE = 4096
# Equal blocks share one matrix if their copies would have this many entries.
_WORTH_SHARING = 256


def symmetry_group(coupling: Matrix, rows: Array, periodic: tuple[bool, ...], most: int) -> Array:
    """The image of each row of J under up to `most` commuting symmetries that are their own inverses.

    `rows` is (cell along each axis ..., site within a cell). In the result (element, row), element e is the
    product of the generators whose bits are set in e.
    """
    axes = range(len(periodic))
    moved = [np.flip(rows, axis) for axis in axes] + [np.flip(rows)]
    moved += [np.roll(rows, rows.shape[a] // 2, a) for a in axes if periodic[a] and rows.shape[a] % 2 == 0]
    trial = fixed_random(rows.size)
    image, group = coupling @ trial, np.arange(rows.size)[None]
    for images in moved:
        permutation = np.empty(rows.size, int)
        permutation[rows] = images
        if 2 * len(group) <= most and not (group == permutation).all(axis=1).any():
            mismatch = np.abs(coupling @ trial[permutation] - image[permutation]).max()
            if mismatch <= 1e-11 * np.abs(image).max():
                group = np.vstack([group, permutation[group]])
    return group


def parity_basis(group: Array) -> tuple[list[Map], Array]:
    """The map from combinations of each orbit's rows to the rows, and each combination's set of parities."""
    characters, parities = hadamard(len(group)), np.empty(group.shape[1], int)
    orbits = group.T[group.min(axis=0) == group[0]]
    stabilisers, kind = np.unique(orbits == orbits[:, :1], axis=0, return_inverse=True)
    products = []
    for index, stabiliser in enumerate(stabilisers):
        alike = orbits[kind.ravel() == index]
        # A row that a mirror leaves in place has no part that is odd under it.
        allowed = np.flatnonzero((characters[:, stabiliser] == 1).all(axis=1))
        elements = np.unique(alike[0], return_index=True)[1]
        weights = characters[np.ix_(elements, allowed)] / np.sqrt(len(allowed))
        products.append(MatrixProduct(alike[:, elements], alike[:, elements], weights[None]))
        parities[alike[:, elements]] = allowed
    return [products], parities


def among_parities(coupling: Matrix, basis: list[Map], parities: Array) -> Matrix:
    """T^T J T for a `parity_basis` T."""
    size, inverse = len(parities), transposed(basis)
    dense = apply(inverse, apply(inverse, coupling.toarray(), size).T, size)
    dense *= (parities[:, None] == parities) & (np.abs(dense) > 1e-11 * np.abs(coupling.data).max())
    return Matrix((dense + dense.T) / 2)


@dataclass(frozen=True)
class Blocks:
    """Blocks of one size n. The other arrays have one entry for each, or a single one if all are equal."""

    members: Array  # (block, n), ascending
    matrices: Array  # (block, n, n)
    values: Array  # (block, n), ascending
    vectors: Array  # (block, n, mode)


@dataclass(frozen=True)
class Spectrum:
    """J = T B T^T, with T orthogonal and B block diagonal. Rows of J that have no bond are in no block."""

    size: int
    basis: list[Map]  # T; none for the rows of J themselves
    blocks: list[Blocks]

    @property
    def values(self) -> Array:
        """Every eigenvalue, in no order."""
        parts = [np.broadcast_to(blocks.values, blocks.members.shape) for blocks in self.blocks]
        return np.concatenate(parts, axis=None)


@dataclass(frozen=True)
class Geometry:
    """Where on a lattice without holes each row of J lies."""

    lattice: Lattice
    rows: Array  # (cell along each axis ..., row within a cell)
    periods: tuple[int, ...]  # the cells along each axis after which the tiles repeat, if they do

    def grid(self, axes: list[int]) -> Array:
        """The rows as (tile along each of `axes` ..., all other rows)."""
        rows = np.moveaxis(self.rows, axes, range(len(axes)))
        counts = [self.lattice.size[axis] // self.periods[axis] for axis in axes]
        split = [n for axis, count in zip(axes, counts, strict=True) for n in (count, self.periods[axis])]
        rows = np.moveaxis(rows.reshape(*split, -1), range(0, 2 * len(axes), 2), range(len(axes)))
        return rows.reshape(*counts, -1)


def _diagonalised(members: Array, matrices: Array) -> list[Blocks]:
    count, n = members.shape
    parts, rest = [], np.ones(count, bool)
    if n > 1 and count > 1:
        # Equal matrices have equal sums with irregular weights, and no others do.
        fingerprints = np.einsum("bij,ij->b", matrices, fixed_random((n, n)))
        _, first, kind, copies = np.unique(fingerprints, True, True, True)
        for shared in np.flatnonzero((copies > 1) & ((copies * n * n >= _WORTH_SHARING) | (copies == count))):
            alike = np.flatnonzero(kind == shared)
            if np.allclose(matrices[alike], matrices[first[shared]], rtol=1e-12, atol=0):
                parts.append((members[alike], matrices[first[shared], None]))
                rest[alike] = False
    if rest.any():
        parts.append((members, matrices) if rest.all() else (members[rest], matrices[rest]))
    return [Blocks(rows, dense, *np.linalg.eigh(dense)) for rows, dense in parts]


def _spectrum(coupling: Matrix, basis: list[Map], matrix: Matrix, labels: Array) -> Spectrum:
    """`matrix` is J in the basis, and `labels` are those of its blocks."""
    size, coupled = len(labels), is_coupled(coupling)
    if basis and not coupled.all():
        # A vector of the basis lies wholly on rows with bonds or wholly off them.
        on_bonds = apply(basis, np.ones((size, 1)), size) * coupled[:, None]
        coupled = apply(transposed(basis), on_bonds, size)[:, 0] > 0.5
    else:
        coupled = coupled | is_coupled(matrix)
    dense = dense_blocks(matrix, labels, np.flatnonzero(coupled))
    return Spectrum(size, basis, [blocks for one_size in dense for blocks in _diagonalised(*one_size)])


def site_spectrum(coupling: Matrix, labels: Array) -> Spectrum:
    return _spectrum(coupling, [], coupling, labels)


def wave_spectrum(coupling: Matrix, labels: Array, geometry: Geometry) -> Spectrum | None:
    """Among the standing waves of every axis, if they suit J."""
    lattice = geometry.lattice
    if max(lattice.size) > LARGEST_DENSE:
        return None
    found = among_waves(coupling, labels, geometry.rows, list(lattice.periodic))
    return found and _spectrum(coupling, *found, block_labels(found[1]))


def _waves_along_blocks(
    coupling: Matrix, labels: Array, geometry: Geometry
) -> tuple[list[Map], Matrix] | None:
    """Waves along those axes that the largest block spans; failing that, along the periodic ones of them."""
    lattice, in_largest = geometry.lattice, labels[geometry.rows] == np.bincount(labels).argmax()
    spanned = []
    for axis, (length, period) in enumerate(zip(lattice.size, geometry.periods, strict=True)):
        reached = np.unique(np.nonzero(in_largest)[axis] // period)
        repeats = length % period == 0 and (period == 1 or lattice.periodic[axis])
        if repeats and 1 < len(reached) == length // period <= LARGEST_DENSE:
            spanned.append(axis)
    periodic = [axis for axis in spanned if lattice.periodic[axis]]
    for axes in [spanned] if spanned == periodic else [spanned, periodic]:
        wraps = [lattice.periodic[axis] for axis in axes]
        if axes and (found := among_waves(coupling, labels, geometry.grid(axes), wraps)):
            return found
    return None


def is_irregular(coupling: Matrix) -> bool:
    """Whether too many rows differ in their sums for J to have a symmetry, as when its bonds are drawn."""
    sums = np.sort(np.add.reduceat(np.abs(coupling.data), coupling.indptr[:-1][is_coupled(coupling)]))
    return bool(np.count_nonzero(np.diff(sums) > 1e-9 * sums[-1]) > 0.75 * len(sums))


def cheapest_spectrum(
    coupling: Matrix, labels: Array, geometry: Geometry | None, largest_dense: int = LARGEST_DENSE
) -> Spectrum | None:
    """Among waves, parities or sites, whichever runs fastest. None if J has too large a block for any."""
    largest = largest_block(labels)
    if geometry is None or largest <= SMALL_BLOCK or is_irregular(coupling):
        return site_spectrum(coupling, labels) if largest <= largest_dense else None

    def running_cost(basis: list[Map], labels_in_basis: Array) -> float:
        # The basis is applied to P g and to Q g; a dense J m takes as long again.
        return 2 * cost(basis) + float((np.bincount(labels_in_basis) ** 2).sum())

    best, least = None, running_cost([], labels) if largest <= largest_dense else math.inf
    if waves := _waves_along_blocks(coupling, labels, geometry):
        wave_labels = block_labels(waves[1])
        if (wave_cost := running_cost(waves[0], wave_labels)) < least:
            best, least = (*waves, wave_labels), wave_cost
    # With g symmetries a row takes about 2 g + n / g terms.
    if len(labels) <= LARGEST_DENSE and 2 * largest > len(labels):
        group = symmetry_group(coupling, geometry.rows, geometry.lattice.periodic, int(math.sqrt(largest)))
        basis, parities = parity_basis(group)
        if len(group) > 1 and largest <= largest_dense * len(group) and running_cost(basis, parities) < least:
            matrix = among_parities(coupling, basis, parities)
            best = basis, matrix, block_labels(matrix)
    if best:
        return _spectrum(coupling, *best)
    return site_spectrum(coupling, labels) if largest <= largest_dense else None
