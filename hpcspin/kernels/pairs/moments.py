"""First and second moments of collective spins, in one pass over the tiles.

With P(z) = prod_k (1 + z delta_k), and A_k, B_k and C_k the elements of A, B and (AB + BA) / 2 within tile k,

    <A>  = P(z) a(z)                       a(z) = sum_k A_k / (1 + z delta_k)
    <AB> = P(z) [a(z) b(z) + c(z)]         c(z) = sum_k C_k / (1 + z delta_k) - A_k B_k / (1 + z delta_k)^2

at z = 1. Rung n keeps the powers up to z^n; its window is the whole lattice. All is in double precision,
because a variance of order N is the difference of two numbers of order N^2.
"""

from typing import NamedTuple

from hpcspin.arrays import Array
from hpcspin.kernels.pairs.pair_ensemble import TINY, PairEnsemble
from hpcspin.kernels.pairs.sums import Terms, sum_of_run
from hpcspin.kernels.pairs.tile_elements import FIRST_WEIGHT, Elements, fill_elements
from hpcspin.kernels.pairs.weights import Ladder, held_in_range, truncated_product, weigh_lattice
from hpcspin.kernels.vector.compile import kernel, routine
from hpcspin.kernels.vector.simd import complex_one, complex_zero
from hpcspin.kernels.vector.values import Complex


class MomentSpace(NamedTuple):
    """Scratch in double precision. A column is a spin A or a pair; a series has each power, then z = 1."""

    within: Array  # (column,): A_k or C_k
    inverses: Array  # (2, rung): the series of 1 / (1 + z delta_k) and of its square
    series: Array  # (column, rung): a(z) or c(z)
    products: Array  # (rung,): P(z) up to each power


@routine
def _add_tile(space: MomentSpace, moment_pairs: Array, weight: Complex) -> None:
    within, inverses, last = space.within, space.inverses, len(space.products) - 1
    power = complex_one().widen()
    for order in range(last):
        inverses[0, order], inverses[1, order] = power, power * (order + 1)
        power *= -(weight - 1)
    inverse = weight.conj() * (1 / (weight.abs2() + TINY))
    inverses[0, last], inverses[1, last] = inverse, inverse * inverse
    for column in range(len(within)):
        for order in range(last + 1):
            space.series[column, order] += within[column] * inverses[0, order]
    for pair in range(len(moment_pairs)):
        column = len(within) - len(moment_pairs) + pair
        product = within[moment_pairs[pair, 0]] * within[moment_pairs[pair, 1]]
        for order in range(last + 1):
            space.series[column, order] -= product * inverses[1, order]


@routine
def _add_products_of_series(series: Array, moment_pairs: Array) -> None:
    """c(z) becomes a(z) b(z) + c(z)."""
    last = series.shape[1] - 1
    for pair in range(len(moment_pairs)):
        column, one, other = (
            len(series) - len(moment_pairs) + pair,
            moment_pairs[pair, 0],
            moment_pairs[pair, 1],
        )
        series[column, last] += series[one, last] * series[other, last]
        for order in range(last):
            for part in range(order + 1):
                series[column, order] += series[one, part] * series[other, order - part]


@kernel
def sum_moments(
    pairs: PairEnsemble,
    outer_log_weights: Array,
    elements: Elements,
    ladder: Ladder,
    terms: Terms,
    moment_pairs: Array,
    space: MomentSpace,
    out: Array,
) -> None:
    """`out[group, rung, column]` is each sample's moment, and its last column the norm.

    The supports of the `terms` are the tiles. `outer_log_weights` (group,) multiplies the whole product.
    """
    series, last, totals = space.series, len(space.products) - 1, ladder.totals
    for group in range(len(out)):
        fill_elements(pairs, elements, group)
        product, doublings = weigh_lattice(ladder, elements.values, outer_log_weights[group])
        space.products[0] = complex_one()
        for order in range(1, last):
            space.products[order] = truncated_product(order, totals[0], totals[1], totals[2])
        space.products[last] = held_in_range(product, doublings)
        for column in range(len(series)):
            for order in range(last + 1):
                series[column, order] = complex_zero()
        for tile in range(len(elements.tiles)):
            for column in range(len(series)):
                space.within[column] = complex_zero()
            for run in range(terms.run_starts[tile], terms.run_starts[tile + 1]):
                space.within[terms.columns[run]] = sum_of_run(terms, run, elements.values)
            _add_tile(space, moment_pairs, elements.values[FIRST_WEIGHT + tile].widen())
        _add_products_of_series(series, moment_pairs)
        for rung in range(last + 1):
            out[group, rung, len(series)] = space.products[rung].re
        for column in range(len(series)):
            out[group, last, column] = (series[column, last] * space.products[last]).re
            for rung in range(last):
                total = complex_zero().widen()
                for order in range(rung + 1):
                    total += series[column, order] * space.products[rung - order]
                out[group, rung, column] = total.re
