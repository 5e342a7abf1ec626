"""Matrix products between one group of kets and its partners, within one tile.

A ket fills a lane and a bra is given to all lanes, a few bras at a time, so the products need no
transposed copy. With one partner, each ket meets only the bra in its own lane.
"""

from hpcspin.arrays import Array
from hpcspin.kernels.vector.compile import routine
from hpcspin.kernels.vector.lanes import LANES, REGISTER_LANES
from hpcspin.kernels.vector.simd import Memory, complex_zero, simd
from hpcspin.kernels.vector.values import Complex, Index

# As many as keep eight sums in the registers.
BRAS_AT_ONCE = REGISTER_LANES // 4
PerBra = tuple[Complex, ...]


@simd
def _no_overlaps() -> PerBra:
    return (Complex.of(0),) * BRAS_AT_ONCE


@simd
def _add_overlaps(totals: PerBra, bras: Memory, lane: Index, ket: Memory, index: Index) -> PerBra:
    amplitude = ket[index]
    return tuple(t.plus_product(bras.lane(index, lane + k).conj(), amplitude) for k, t in enumerate(totals))


@routine
def overlap(bra: Array, ket: Array, size: int) -> Complex:
    # Two sums hide the latency of the multiply-adds; a tile's size is even.
    even, odd = complex_zero(), complex_zero()
    for index in range(0, size, 2):
        even = even.plus_product(bra[index].conj(), ket[index])
        odd = odd.plus_product(bra[index + 1].conj(), ket[index + 1])
    return even + odd


@routine
def partner_overlaps(ket: Array, size: int, bras: Array, start: int, partners: Array, out: Array) -> None:
    """out[slot] = <bra|ket>. `partners` holds the first of every few bras, or one whole group's first."""
    if len(out) == 1:
        out[0] = overlap(bras[partners[0] // LANES, start:], ket, size)
        return
    for k in range(len(partners)):
        group, lane = bras[partners[k] // LANES, start:], partners[k] % LANES
        totals = _no_overlaps()
        for index in range(size):
            totals = _add_overlaps(totals, group, lane, ket, index)
        for bra in range(BRAS_AT_ONCE):
            out[BRAS_AT_ONCE * k + bra] = totals[bra]


@simd
def _conjugates(values: Memory, first: Index) -> PerBra:
    return tuple(values[first + k].conj() for k in range(BRAS_AT_ONCE))


@simd
def _add_bras(out: Memory, index: Index, bras: Memory, lane: Index, factors: PerBra) -> None:
    total = out[index]
    for k, factor in enumerate(factors):
        total = total.plus_product(factor, bras.lane(index, lane + k))
    out[index] = total


@routine
def combine_bras(factors: Array, size: int, bras: Array, start: int, partners: Array, out: Array) -> None:
    """The one bra <out| = sum over slots of factors[slot] <bra|."""
    if len(factors) == 1:
        bra = bras[partners[0] // LANES, start:]
        for index in range(size):
            out[index] = bra[index] * factors[0].conj()
        return
    for index in range(size):
        out[index] = complex_zero()
    for k in range(len(partners)):
        group, lane = bras[partners[k] // LANES, start:], partners[k] % LANES
        conjugates = _conjugates(factors, BRAS_AT_ONCE * k)
        for index in range(size):
            _add_bras(out, index, group, lane, conjugates)
