"""Unit normals by Box-Muller, from one xoshiro128++ generator (Blackman and Vigna) per trajectory."""

import math

from hpcspin.arrays import Array
from hpcspin.kernels.vector.compile import routine
from hpcspin.kernels.vector.elementary import half_circle, log
from hpcspin.kernels.vector.simd import Memory, simd
from hpcspin.kernels.vector.values import Index, Word

STATE_WORDS = 4
Generator = tuple[Word, Word, Word, Word]


def _rotate(word: Word, count: int) -> Word:
    return (word << count) | (word >> (32 - count))


def next_word(state: Generator) -> tuple[Word, Generator]:
    a, b, c, d = state
    mixed_c, mixed_d = c ^ a, d ^ b
    return _rotate(a + d, 7) + a, (a ^ mixed_d, b ^ mixed_c, mixed_c ^ (b << 9), _rotate(mixed_d, 11))


@simd
def _load(stream: Memory) -> Generator:
    return stream[0], stream[1], stream[2], stream[3]


@simd
def _store(stream: Memory, state: Generator) -> None:
    for k, word in enumerate(state):
        stream[k] = word


@simd
def _draw_words(state: Generator, out: Memory, row: Index) -> Generator:
    for k in range(2):
        word, state = next_word(state)
        out[row + k] = word.as_real()
    return state


@simd
def _words_to_radius(out: Memory, row: Index) -> None:
    """31 bits set the radius, which reaches 6.66; the last one picks the half of the circle."""
    word = out[row].bits()
    radius = (log((word >> 1).signed() * 2.0**-31 + 2.0**-32) * -2).sqrt()
    out[row] = (radius.bits() ^ (word << 31)).as_real()


@simd
def _radius_to_normals(out: Memory, row: Index) -> None:
    point = half_circle(out[row + 1].bits().signed() * (math.pi * 2.0**-32)) * out[row]
    out[row], out[row + 1] = point.re, point.im


@routine
def draw_normals(stream: Array, out: Array, first: int, count: int) -> None:
    """Fills `count` rows of `out`, rounded up to an even number."""
    # Three short loops overlap better in the processor than one long chain of dependent operations.
    state = _load(stream)
    for row in range(first, first + count, 2):
        state = _draw_words(state, out, row)
    _store(stream, state)
    for row in range(first, first + count, 2):
        _words_to_radius(out, row)
    for row in range(first, first + count, 2):
        _radius_to_normals(out, row)
