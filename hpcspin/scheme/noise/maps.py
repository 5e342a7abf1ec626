"""Linear maps as batches of small dense matrices, which is the form that the mixing kernel multiplies."""

from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from hpcspin.arrays import Array
from hpcspin.kernels.mixing import PANEL_HEIGHTS
from hpcspin.scheme.noise.blocks import Matrix

# In units of one multiply-add on a row of the work array. A low panel waits for its own last result.
_LEAST_TERM_COST, _ROW_COST, _PANEL_COST = 2.7, 2, 8
# Absorbing a diagonal gives each item its own weights. Beyond this many they would not stay in the cache.
_MOST_FUSED_WEIGHTS = 200_000


@dataclass(frozen=True)
class MatrixProduct:
    """For each item k: y[outputs[k]] = weights[k] @ x[inputs[k]], or += if it `adds`."""

    outputs: Array  # (item, row)
    inputs: Array  # (item, term)
    weights: Array  # (item, row, term), or (1, row, term) if all items share it
    adds: bool = False


# One map from x to y. What no product writes is zero. A list of maps is applied from first to last.
Map: TypeAlias = list[MatrixProduct]


def _item_cost(rows: int, terms: int, height: int) -> float:
    panels = (rows + height - 1) // height
    return panels * (terms * max(height, _LEAST_TERM_COST) + _ROW_COST * height + _PANEL_COST)


def panel_height(rows: int, terms: int) -> int:
    """The number of rows that the kernel should sum at once."""
    return min(PANEL_HEIGHTS, key=lambda height: _item_cost(rows, terms, height))


def matrix_cost(rows: int, terms: int) -> float:
    return _item_cost(rows, terms, panel_height(rows, terms))


def cost(maps: list[Map]) -> float:
    """The kernel's time, in multiply-adds."""
    return sum(len(p.outputs) * matrix_cost(*p.weights.shape[1:]) for products in maps for p in products)


def sparse_cost(matrix: Matrix) -> float:
    """That of `sparse_map(matrix)`."""
    return _LEAST_TERM_COST * matrix.nnz + matrix_cost(1, 0) * np.count_nonzero(np.diff(matrix.indptr))


def apply(maps: list[Map], columns: Array, size: int) -> Array:
    """The maps applied to (index, column). No map has outputs beyond `size`."""
    for products in maps:
        image = np.zeros((size, columns.shape[1]))
        for product in products:
            image[product.outputs] += product.weights @ columns[product.inputs]
        columns = image
    return columns


def sparse_map(matrix: Matrix) -> Map:
    """Row by row."""
    lengths, products = np.diff(matrix.indptr), []
    for length in np.unique(lengths[lengths > 0]):
        rows = np.flatnonzero(lengths == length)[:, None]
        entries = matrix.indptr[rows] + np.arange(length)
        products.append(MatrixProduct(rows, matrix.indices[entries], matrix.data[entries][:, None]))
    return products


def transposed(maps: list[Map]) -> list[Map]:
    """For maps that read each input in one item only."""
    return [
        [MatrixProduct(p.inputs, p.outputs, p.weights.swapaxes(1, 2)) for p in products]
        for products in maps[::-1]
    ]


def scaled(products: Map, factor: float) -> Map:
    return [replace(product, weights=product.weights * factor) for product in products]


def on_lines(maps: list[Map], starts: Array, stride: int = 1) -> list[Map]:
    """The same maps on each of the lines start + stride * index."""

    def spread(product: MatrixProduct) -> list[MatrixProduct]:
        outputs = starts[:, None, None] + stride * product.outputs
        inputs = starts[:, None, None] + stride * product.inputs
        weights = product.weights
        if len(weights) > 1:
            if len(starts) > len(weights):
                return [MatrixProduct(outputs[:, k], inputs[:, k], weights[[k]]) for k in range(len(weights))]
            weights = np.tile(weights, (len(starts), 1, 1))
        return [
            MatrixProduct(outputs.reshape(-1, outputs.shape[2]), inputs.reshape(-1, inputs.shape[2]), weights)
        ]

    return [[part for product in products for part in spread(product)] for products in maps]


def chained(first: Map, later: list[Map], size: int) -> list[Map]:
    """`first`, which has `size` outputs, and then the others. A diagonal `first` is absorbed in the next."""
    diagonal = all(product.weights.shape[1:] == (1, 1) for product in first)
    n_weights = sum(p.outputs.size * p.inputs.shape[1] for p in later[0]) if later else 0
    if not later or not diagonal or n_weights > _MOST_FUSED_WEIGHTS:
        return [first, *later]
    source, factor = np.zeros(size, int), np.zeros(size)
    for product in first:
        source[product.outputs], factor[product.outputs] = product.inputs, product.weights[:, 0]
    fused = []
    for product in later[0]:
        live = factor[product.inputs] != 0
        counts = live.sum(axis=1)
        for count in np.unique(counts[counts > 0]):
            items = np.flatnonzero(counts == count)
            terms = np.nonzero(live[items])[1].reshape(-1, count)
            inputs = np.take_along_axis(product.inputs[items], terms, axis=1)
            matrices = product.weights if len(product.weights) == 1 else product.weights[items]
            weights = np.take_along_axis(matrices, terms[:, None], axis=2)
            fused.append(
                MatrixProduct(product.outputs[items], source[inputs], weights * factor[inputs][:, None])
            )
    return [fused, *later[1:]]
