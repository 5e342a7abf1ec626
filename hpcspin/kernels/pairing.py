"""Products over tiles for pairs of a ket and a bra, without a division and without overflow.

With o the overlaps of the tiles, an operator on tile T needs the product of all o but o[T]. It comes
from running products in both directions. Each is kept near one by a power of two, counted per pair.
"""

from typing import NamedTuple

from hpcspin.arrays import Array
from hpcspin.kernels.overlaps import BRAS_AT_ONCE, partner_overlaps
from hpcspin.kernels.vector.compile import routine
from hpcspin.kernels.vector.elementary import binary_exponent, split_exp, two_to
from hpcspin.kernels.vector.lanes import LANES, Buffer
from hpcspin.kernels.vector.simd import Memory, lane_maximum, simd
from hpcspin.kernels.vector.values import Complex, Index, Real, maximum, select

_NO_PAIR = -1e30


class Pairs(NamedTuple):
    """Who meets whom, and scratch for one group of kets. A slot is one bra for every ket."""

    partners: Buffer  # (group, slot // BRAS_AT_ONCE): the first of that many bras
    paired: Buffer  # (group, slot): 1 where the lane's ket has this bra as a partner
    mantissas: Buffer  # (2 * groups,): weights of the kets, then of the bras
    exponents: Buffer  # likewise
    overlaps: Buffer  # (tile, slot)
    scales: Buffer  # (tile, slot): the power of two that each tile's factor is multiplied by
    before: Buffer  # (tile + 1, slot): the product over earlier tiles
    after: Buffer  # (tile + 1, slot): the product over this and later tiles, times the weight
    doublings: Buffer  # (slot,)


@simd
def split_weight(log_weights: Memory, group: Index, mantissas: Memory, exponents: Memory) -> None:
    mantissas[group], exponents[group] = split_exp(log_weights[group])


def _start(pairs: Pairs, group: Index, slot: Index, bra: Complex, bra_exponent: Real, last: Index) -> None:
    pairs.before[0, slot] = Complex.of(1)
    pairs.after[last, slot] = pairs.mantissas[group] * bra.conj()
    exponent = pairs.exponents[group] + bra_exponent
    pairs.doublings[slot] = select(pairs.paired[group, slot] > 0, exponent, Real.of(_NO_PAIR))


@simd
def _start_own_lane(pairs: Pairs, group: Index, slot: Index, bras: Index, last: Index) -> None:
    _start(pairs, group, slot, pairs.mantissas[bras], pairs.exponents[bras], last)


@simd
def _start_shared(pairs: Pairs, group: Index, slot: Index, bras: Index, lane: Index, last: Index) -> None:
    _start(pairs, group, slot, pairs.mantissas.lane(bras, lane), pairs.exponents.lane(bras, lane), last)


def rescaled(product: Complex) -> tuple[Complex, Real, Real]:
    """The product brought near one, the power of two taken out, and its inverse."""
    exponent, scale = binary_exponent(abs(product.re) + abs(product.im))
    return product * scale, exponent, scale


@simd
def _forward(pairs: Pairs, tile: Index, slot: Index) -> None:
    product, exponent, scale = rescaled(pairs.before[tile, slot] * pairs.overlaps[tile, slot])
    pairs.before[tile + 1, slot], pairs.scales[tile, slot] = product, scale
    pairs.doublings[slot] = pairs.doublings[slot] + exponent


@simd
def _larger(largest: Real, doublings: Memory, slot: Index) -> Real:
    return maximum(largest, doublings[slot])


@simd
def _lowest() -> Real:
    return Real.of(_NO_PAIR)


@simd
def _weigh(pairs: Pairs, last: Index, slot: Index, largest: Real) -> None:
    pairs.after[last, slot] = pairs.after[last, slot] * two_to(pairs.doublings[slot] - largest)


@simd
def _backward(pairs: Pairs, tile: Index, slot: Index) -> None:
    pairs.after[tile, slot] = pairs.after[tile + 1, slot] * (
        pairs.overlaps[tile, slot] * pairs.scales[tile, slot]
    )


@routine
def pair_up(pairs: Pairs, tiles: Array, group: int, ket: Array, amplitudes: Array) -> float:
    """Fills the scratch for one group of kets; returns the power of two that `after` leaves out."""
    n_tiles, n_slots = pairs.overlaps.shape
    partners = pairs.partners[group]
    for slot in range(n_slots):
        bra = partners[slot // BRAS_AT_ONCE] + slot % BRAS_AT_ONCE
        if n_slots == 1:
            _start_own_lane(pairs, group, slot, bra // LANES, n_tiles)
        else:
            _start_shared(pairs, group, slot, bra // LANES, bra % LANES, n_tiles)
    for tile in range(n_tiles):
        start = tiles[tile].first_amplitude
        partner_overlaps(
            ket[start:], 1 << tiles[tile].spins, amplitudes, start, partners, pairs.overlaps[tile]
        )
        for slot in range(n_slots):
            _forward(pairs, tile, slot)
    largest = _lowest()
    for slot in range(n_slots):
        largest = _larger(largest, pairs.doublings, slot)
    exponent = lane_maximum(largest)
    for slot in range(n_slots):
        _weigh(pairs, n_tiles, slot, exponent)
    for tile in range(n_tiles - 1, -1, -1):
        for slot in range(n_slots):
            _backward(pairs, tile, slot)
    return exponent
