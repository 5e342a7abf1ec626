"""Spin operators within one tile."""

from typing import NamedTuple

from hpcspin.arrays import Array
from hpcspin.kernels.vector.compile import routine
from hpcspin.kernels.vector.simd import Memory, complex_zero, put, real_zero, simd
from hpcspin.kernels.vector.values import Index, Real

Vector = tuple[Real, Real, Real]


class Strings(NamedTuple):
    """Products of spin operators: |k> goes to factor (-1)^(set bits of k & signs) |k ^ flips>."""

    flips: Array
    signs: Array
    factors: Array


@simd
def _add_pair(sums: Vector, bra: Memory, ket: Memory, down: Index, bit: Index) -> Vector:
    bra_down, bra_up, ket_down, ket_up = bra[down], bra[down + bit], ket[down], ket[down + bit]
    raising, lowering = bra_up.conj() * ket_down, bra_down.conj() * ket_up
    z = (bra_up.conj() * ket_up).re - (bra_down.conj() * ket_down).re
    return sums[0] + (raising.re + lowering.re), sums[1] + (raising.im - lowering.im), sums[2] + z


@simd
def _store_spin(out: Memory, spin: Index, sums: Vector) -> None:
    for axis, total in enumerate(sums):
        out[spin * 3 + axis] = total * 0.5


@routine
def spin_elements(bra: Array, ket: Array, spins: int, out: Array, first_spin: int) -> None:
    """out[3 * spin + axis] = Re <bra|S^axis|ket>. The imaginary part averages to zero."""
    for spin in range(spins):
        bit = 1 << spin
        sums = (real_zero(), real_zero(), real_zero())
        for k in range(1 << (spins - 1)):
            sums = _add_pair(sums, bra, ket, k + (k & -bit), bit)
        _store_spin(out, first_spin + spin, sums)


@simd
def _add_image(
    out: Memory, to: Index, ket: Memory, index: Index, factors: Memory, k: Index, sign: Real
) -> None:
    out[to] = out[to].plus_product(ket[index], factors[k] * sign)


@routine
def apply_strings(strings: Strings, first: int, stop: int, ket: Array, size: int, out: Array) -> None:
    """out = the sum of strings `first` to `stop`, acting on the ket."""
    for index in range(size):
        put(out, index, complex_zero())
    for k in range(first, stop):
        # In Gray-code order one bit changes at a time, so the sign needs no bit count.
        index, sign = 0, 1.0
        for count in range(1, size + 1):
            _add_image(out, index ^ strings.flips[k], ket, index, strings.factors, k, sign)
            changed = count & -count
            index ^= changed
            if strings.signs[k] & changed:
                sign = -sign
