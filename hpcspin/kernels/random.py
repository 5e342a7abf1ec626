"""Unit normals by Box-Muller, from one xoshiro128++ generator (Blackman and Vigna) per trajectory."""

import math

from hpcspin.arrays import Array
from hpcspin.kernels.vector.compile import routine
from hpcspin.kernels.vector.elementary import half_circle, log
from hpcspin.kernels.vector.simd import simd
from hpcspin.kernels.vector.values import Complex, Mask, Real, Word

STATE_WORDS = 4
Generator = tuple[Word, Word, Word, Word]


def _rotate(word: Word, count: int) -> Word:
    return (word << count) | (word >> (32 - count))


@simd
def next_word(state: Generator) -> tuple[Word, Generator]:
    a, b, c, d = state
    mixed_c, mixed_d = c ^ a, d ^ b
    return _rotate(a + d, 7) + a, (a ^ mixed_d, b ^ mixed_c, mixed_c ^ (b << 9), _rotate(mixed_d, 11))


@simd
def _radius(word: Word) -> Real:
    """sqrt(-2 log u). 31 bits set u, so the radius reaches 6.66; the last picks the half of the circle."""
    return with_random_sign((log((word >> 1).signed() * 2.0**-31 + 2.0**-32) * -2).sqrt(), word)


@simd
def _direction(word: Word) -> Complex:
    return half_circle(word.signed() * (math.pi * 2.0**-32))


@simd
def uniform(word: Word) -> Real:
    """From 0 to just below 1, by the upper 30 bits. The other two are left for tossing coins."""
    return (word >> 2).signed() * (2.0**-30 * (1 - 2.0**-23))


@simd
def with_random_sign(number: Real, word: Word) -> Real:
    """By the lowest bit."""
    return (number.bits() ^ (word << 31)).as_real()


@simd
def coin(word: Word) -> Mask:
    """By the second lowest bit."""
    return (word & 2).signed() > 0


@routine
def draw_word(stream: Array) -> Word:
    word, state = next_word((stream[0], stream[1], stream[2], stream[3]))
    stream[0], stream[1], stream[2], stream[3] = state
    return word


@routine
def draw_normals(stream: Array, out: Array, first: int, count: int) -> None:
    """Fills `count` rows of `out`, rounded up to an even number."""
    # Three short loops overlap better in the processor than one long chain of dependent operations.
    state = stream[0], stream[1], stream[2], stream[3]
    for row in range(first, first + count, 2):
        for_radius, state = next_word(state)
        for_direction, state = next_word(state)
        out[row], out[row + 1] = for_radius.as_real(), for_direction.as_real()
    stream[0], stream[1], stream[2], stream[3] = state
    for row in range(first, first + count, 2):
        out[row] = _radius(out[row].bits())
    for row in range(first, first + count, 2):
        point = _direction(out[row + 1].bits()) * out[row]
        out[row], out[row + 1] = point.re, point.im
