"""Factorises a coupling matrix into the cheapest products that turn unit normals into its noise.

A factor is a list of sparse real matrices, applied in turn. The last has two rows for each component:
first all the rows P, then all the rows Q, with P P^T - Q Q^T = J. The noise is sqrt(i dt) (P + i Q) g.
"""

from functools import reduce
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from hpcspin.arrays import Array
from hpcspin.model import Lattice
from hpcspin.scheme.modes import eigenmode_roots, fixed_random

Matrix: TypeAlias = sparse.csr_array

# Up to this size one dense product beats any structure.
_SMALL_BLOCK = 32
# A longer chain is cut into pieces; its noise grows by 2%, and its cost per site stops growing.
_LONG_CHAIN, _PIECE, _FEW_CUTS = 160, 48, 0.05
# Beyond this the eigenmodes take too long to find.
_LARGEST_DENSE, _LARGE_PIECE = 4096, 1024
# An axis at least this long is folded about its mirror, which halves the work.
_FOLDED_AXIS = 16


def coupling_matrix(size: int, pairs: Array, values: Array) -> Matrix:
    """The symmetric J, from each pair listed once."""
    upper = Matrix((values, pairs.T), shape=(size, size))
    return Matrix(upper + upper.T)


def bond_root(coupling: Matrix) -> Matrix:
    """Two normals for every bond, shared by its two ends."""
    upper = sparse.triu(coupling, 1).tocoo()
    size, count = coupling.shape[0], upper.nnz
    root, sign = np.sqrt(np.abs(upper.data) / 2), np.sign(upper.data)
    rows = np.concatenate([upper.row, upper.col, upper.row + size, upper.col + size])
    columns = np.tile(np.arange(count), 4) + np.repeat([0, 0, count, count], count)
    values = np.concatenate([root, sign * root, root, -sign * root])
    return Matrix((values, (rows, columns)), shape=(2 * size, 2 * count))


def _block_labels(coupling: Matrix) -> Array:
    return connected_components(coupling, directed=False)[1]


def _largest_block(coupling: Matrix) -> int:
    return int(np.bincount(_block_labels(coupling)).max())


def _block_root(coupling: Matrix) -> Matrix:
    """The eigenmodes of each connected block."""
    size, labels = coupling.shape[0], _block_labels(coupling)
    order = np.argsort(labels, kind="stable")
    permuted = coupling[order][:, order].tocoo()
    bounds = np.concatenate([[0], np.cumsum(np.bincount(labels))])
    entries = np.searchsorted(permuted.row, bounds)
    known: dict[bytes, tuple[Array, Array]] = {}
    rows, columns, values, used = [np.zeros(0, int)], [np.zeros(0, int)], [np.zeros(0)], 0
    for block in np.flatnonzero(np.diff(entries)):
        first, stop, own = bounds[block], bounds[block + 1], slice(entries[block], entries[block + 1])
        dense = np.zeros((stop - first, stop - first))
        dense[permuted.row[own] - first, permuted.col[own] - first] = permuted.data[own]
        if (key := dense.tobytes()) not in known:
            known[key] = eigenmode_roots(dense)
        for offset, root in zip((0, size), known[key], strict=True):
            rows.append(np.repeat(order[first:stop] + offset, root.shape[1]))
            columns.append(np.tile(used + np.arange(root.shape[1]), len(root)))
            values.append(root.ravel())
            used += root.shape[1]
    return Matrix((np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))), (2 * size, used))


def _cut(coupling: Matrix, piece: int) -> tuple[Matrix, Matrix]:
    """The couplings within pieces of consecutive coupled components, and those between pieces."""
    piece_of = (np.cumsum(np.diff(coupling.indptr) > 0) - 1) // piece
    entries = coupling.tocoo()
    inside = piece_of[entries.row] == piece_of[entries.col]
    within, between = (
        Matrix((entries.data[kept], (entries.row[kept], entries.col[kept])), coupling.shape)
        for kept in (inside, ~inside)
    )
    return within, between


def _cut_root(within: Matrix, between: Matrix) -> Matrix:
    rest = _block_root(between) if _largest_block(between) <= _LARGE_PIECE else bond_root(between)
    return sparse.hstack([_block_root(within), rest], format="csr")


def _axis_modes(length: int, periodic: bool) -> tuple[Array, Array, Array]:
    """Standing waves as columns, the wave number of each, and whether it is odd under the mirror."""
    x = np.arange(length)
    if periodic:
        number, odd = np.minimum(x, length - x), x > length // 2
        waves = np.cos(2 * np.pi * np.outer(x, number) / length - odd * np.pi / 2)
    else:
        number, odd = x, x % 2 == 1
        waves = np.sin(np.pi * np.outer(x + 1, x + 1) / (length + 1))
    return waves / np.linalg.norm(waves, axis=0), number, odd


def _axis_steps(length: int, periodic: bool) -> list[Array]:
    """The transform of one axis, as one matrix or as its even and odd halves and their sum."""
    waves, _, odd = _axis_modes(length, periodic)
    if length < _FOLDED_AXIS:
        return [waves]
    x = np.arange(length)
    mirror = -x % length if periodic else x[::-1]
    halves = waves[np.minimum(x, mirror)] * (odd == (x > mirror)[:, None])
    unfold = np.zeros((length, length))
    unfold[x, np.maximum(x, mirror)] = np.where(x > mirror, -1, 1)
    unfold[x, np.minimum(x, mirror)] = 1
    return [halves, unfold]


def _in_wave_basis(coupling: Matrix, lattice: Lattice) -> Matrix | None:
    """J among standing waves, if it couples only waves with equal wave numbers."""
    size = coupling.shape[0]
    shape = (*lattice.size, size // int(np.prod(lattice.size)))
    axes = [_axis_modes(*axis) for axis in zip(lattice.size, lattice.periodic, strict=True)]

    def transform(vector: Array, inverse: bool) -> Array:
        tensor = vector.reshape(shape)
        for axis, (waves, _, _) in enumerate(axes):
            tensor = np.moveaxis(np.tensordot(waves.T if inverse else waves, tensor, (1, axis)), 0, axis)
        return tensor.ravel()

    def apply(vector: Array) -> Array:
        return transform(coupling @ transform(vector, inverse=False), inverse=True)

    # A block holds at most one wave of each kind, so one product per kind finds every entry.
    *cell, kind = np.unravel_index(np.arange(size), shape)
    block = np.ravel_multi_index([axis[1][x] for axis, x in zip(axes, cell, strict=True)], lattice.size)
    for (_, _, odd), x, periodic in zip(axes, cell, lattice.periodic, strict=True):
        kind = 2 * kind + (odd[x] & periodic)
    rows, columns, values = [], [], []
    for probe in np.unique(kind):
        member = np.full(block.max() + 1, -1)
        member[block[kind == probe]] = np.flatnonzero(kind == probe)
        image = apply((kind == probe).astype(float))
        kept = (member[block] >= 0) & (np.abs(image) > 1e-11 * np.abs(coupling.data).max())
        rows.append(np.flatnonzero(kept))
        columns.append(member[block[kept]])
        values.append(image[kept])
    found = Matrix((np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))), coupling.shape)
    trial = fixed_random(size)
    return found if np.abs(found @ trial - apply(trial)).max() < 1e-9 * np.abs(coupling.data).max() else None


def _wave_factor(waves: Matrix, lattice: Lattice) -> list[Matrix]:
    steps = [_block_root(waves)]
    outer, inner = 2, waves.shape[0]
    for length, periodic in zip(lattice.size, lattice.periodic, strict=True):
        inner //= length
        for step in _axis_steps(length, periodic):
            parts = [sparse.eye_array(outer), Matrix(step * (np.abs(step) > 1e-14)), sparse.eye_array(inner)]
            full = reduce(lambda left, right: sparse.kron(left, right, format="csr"), parts)
            # Columns whose input is always zero cost nothing.
            full = Matrix(full @ sparse.diags_array((np.diff(steps[-1].indptr) > 0).astype(float)))
            full.eliminate_zeros()
            steps.append(full)
        outer *= length
    if np.diff(steps[0].indptr).max() <= 1:
        steps[:2] = [Matrix(steps[1] @ steps[0])]
    return steps


def site_factor(coupling: Matrix, lattice: Lattice | None) -> list[Matrix]:
    """The eigenmode noise. Pass the lattice if the components are in its order, to use its translations."""
    largest = _largest_block(coupling)
    if largest <= _SMALL_BLOCK:
        return [_block_root(coupling)]
    if largest > _LONG_CHAIN:
        within, between = _cut(coupling, _PIECE)
        if abs(between).sum() < _FEW_CUTS * abs(within).sum():
            return [_cut_root(within, between)]
    if lattice is not None and max(lattice.size) <= _LARGEST_DENSE:
        waves = _in_wave_basis(coupling, lattice)
        if waves is not None:
            return _wave_factor(waves, lattice)
    return [_block_root(coupling) if largest <= _LARGEST_DENSE else _cut_root(*_cut(coupling, _LARGE_PIECE))]
