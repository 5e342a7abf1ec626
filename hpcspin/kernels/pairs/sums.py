"""Sums of products of tiles' matrix elements, on every rung of the ladder."""

from typing import NamedTuple

from hpcspin.arrays import Array
from hpcspin.kernels.pairs.pair_ensemble import PairEnsemble
from hpcspin.kernels.pairs.tile_elements import Elements, fill_elements
from hpcspin.kernels.pairs.weights import Ladder, weigh_lattice, weigh_support
from hpcspin.kernels.vector.compile import kernel, routine
from hpcspin.kernels.vector.simd import complex_zero, lane_sum, real_zero
from hpcspin.kernels.vector.values import Complex

# The column whose sum is kept for each sample on its own.
NORM_COLUMN = 0


class Terms(NamedTuple):
    """A term is a coefficient times two elements. The terms of a run share their support and their column."""

    factors: Array  # (term, 2): rows of the elements
    coefficients: Array  # (term,)
    term_starts: Array  # (run + 1,)
    columns: Array  # (run,)
    run_starts: Array  # (support + 1,)


@routine
def sum_of_run(terms: Terms, run: int, elements: Array) -> Complex:
    total = complex_zero()
    for term in range(terms.term_starts[run], terms.term_starts[run + 1]):
        scaled = elements[terms.factors[term, 0]] * terms.coefficients[term]
        total = total.plus_product(scaled, elements[terms.factors[term, 1]])
    return total


@kernel
def sum_terms(
    pairs: PairEnsemble,
    elements: Elements,
    ladder: Ladder,
    terms: Terms,
    present: Array,
    running: Array,
    norms: Array,
    sums: Array,
) -> None:
    """`sums[block, rung, column]` is the real part of terms times weights, over the block's samples.

    The blocks are equally many groups each. `present` (group,) is 1 in the lanes that count, `running`
    (column, rung) is zeroed scratch in double precision, and `norms` (group, rung) takes the first column.
    """
    n_rungs, values = len(ladder.rungs), elements.values
    for group in range(len(present)):
        fill_elements(pairs, elements, group)
        product, doublings = weigh_lattice(ladder, values, complex_zero().widen())
        for support in range(len(ladder.supports)):
            weigh_support(ladder, support, values, product, doublings)
            for run in range(terms.run_starts[support], terms.run_starts[support + 1]):
                total, column = sum_of_run(terms, run, values) * present[group], terms.columns[run]
                for rung in range(n_rungs):
                    running[column, rung] += (total * ladder.rungs[rung]).re
        for rung in range(n_rungs):
            norms[group, rung], running[NORM_COLUMN, rung] = running[NORM_COLUMN, rung], real_zero()
        block, rest = divmod(group + 1, len(present) // len(sums))
        if rest == 0:
            for column in range(len(running)):
                for rung in range(n_rungs):
                    sums[block - 1, rung, column] = lane_sum(running[column, rung])
                    running[column, rung] = real_zero()
