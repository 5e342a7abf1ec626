"""Walkers z = +-1 that sample Jastrow's state, one in each lane.

Spin i feels the Weiss field theta_i = sum_j W_ij z_j, and flipping it multiplies psi by exp(-2 z_i theta_i).
After the N spins comes one that is always 1, so the last column of W is the field a_i.
"""

from typing import NamedTuple

from hpcspin.arrays import Array
from hpcspin.kernels.random import draw_word, uniform
from hpcspin.kernels.vector.compile import kernel, routine
from hpcspin.kernels.vector.elementary import complex_exp, exp
from hpcspin.kernels.vector.lanes import Buffer
from hpcspin.kernels.vector.simd import Memory, complex_zero, real_zero, simd
from hpcspin.kernels.vector.values import Complex, Index, Real, clipped, select

# The chance that a walker's copy has one spin flipped.
BLUR = 0.3
# Products of two ratios must stay finite in single precision.
_LARGEST_EXPONENT = 20.0


class Walkers(NamedTuple):
    """Each array is by group, and then by spin if it has those. All but the first two describe the copy."""

    spins: Buffer
    streams: Buffer
    blurred: Buffer
    ratios: Buffer  # psi with that spin flipped, over psi
    weights: Buffer  # undo the blur
    energies: Buffer  # (H psi)(z) / psi(z), of the `Terms`


class Terms(NamedTuple):
    flips: Buffer  # (term, 2): the spin that it flips, and the one whose z multiplies it
    flip_amplitudes: Buffer  # (term,): x - i y, as on an up spin
    bonds: Buffer  # (bond, 2): terms that flip two spins
    # (bond, 5): by z_i z_j as up up, up down, down up and down down; and last the factor of z_i z_j itself
    bond_amplitudes: Buffer


@simd
def _plus_term(total: Real, row: Memory, spins: Memory, j: Index) -> Real:
    return total + row[j] * spins[j]


@routine
def _weiss_field(row: Array, spins: Array) -> Real:
    """Four sums run side by side, since each addition must wait for the one before."""
    a = b = c = d = real_zero()
    whole = len(row) // 4 * 4
    for j in range(0, whole, 4):
        a, b = _plus_term(a, row, spins, j), _plus_term(b, row, spins, j + 1)
        c, d = _plus_term(c, row, spins, j + 2), _plus_term(d, row, spins, j + 3)
    for j in range(whole, len(row)):
        a = _plus_term(a, row, spins, j)
    return (a + b) + (c + d)


def _tamed(exponent: Real) -> Real:
    return clipped(exponent, Real.of(-_LARGEST_EXPONENT), Real.of(_LARGEST_EXPONENT))


@simd
def _heat_bath(theta: Real, chance: Real) -> Real:
    """Up with the probability 1 / (1 + exp(-4 Re theta))."""
    odds = exp(_tamed(theta * -2) * 2)
    return select(chance * (odds + 1) < 1, Real.of(1), Real.of(-1))


@kernel
def sweep(walkers: Walkers, real_part: Array, count: int) -> None:
    """Draws each spin afresh from |psi|^2, given the others, so many times over."""
    for group in range(len(walkers.spins)):
        spins, stream = walkers.spins[group], walkers.streams[group]
        for _ in range(count):
            for i in range(len(spins) - 1):
                spins[i] = _heat_bath(_weiss_field(real_part[i], spins), uniform(draw_word(stream)))


@simd
def _flipped_if_chosen(spin: Real, distance: Real) -> Real:
    return select((distance > -0.5) & (distance < 0.5), -spin, spin)


@simd
def _ratio(spin: Real, real_part: Real, imaginary_part: Real) -> Complex:
    size = _tamed(real_part * spin * -2)
    return complex_exp(Complex(size, imaginary_part * spin * -2))


@simd
def _plus_flip(energy: Complex, terms: Terms, term: Index, spins: Memory, ratios: Memory) -> Complex:
    i, j, amplitude = terms.flips[term, 0], terms.flips[term, 1], terms.flip_amplitudes[term]
    return energy.plus_product(Complex(amplitude.re, amplitude.im * spins[i]) * spins[j], ratios[i])


@simd
def _plus_bond(energy: Complex, terms: Terms, bond: Index, spins: Memory, ratios: Memory) -> Complex:
    i, j, table = terms.bonds[bond, 0], terms.bonds[bond, 1], terms.bond_amplitudes
    if_up, if_down = (select(spins[j] > 0, table[bond, k], table[bond, k + 1]) for k in (0, 2))
    flipping = select(spins[i] > 0, if_up, if_down) * ratios[i] * ratios[j]
    return energy + flipping + Complex(table[bond, 4].re * spins[i] * spins[j], Real.of(0))


@simd
def _squared(number: Complex) -> Real:
    return number.abs2()


@simd
def _weight(mean_square: Real) -> Real:
    return 1 / (mean_square * BLUR + (1 - BLUR))


@kernel
def look_around(walkers: Walkers, real_part: Array, imaginary_part: Array, terms: Terms) -> None:
    """Blurs a copy of each walker, which so reaches the rare z that the state is about to fill."""
    n = walkers.ratios.shape[1]
    for group in range(len(walkers.spins)):
        spins, ratios = walkers.blurred[group], walkers.ratios[group]
        place = uniform(draw_word(walkers.streams[group])) * (n / BLUR)
        for i in range(n):
            spins[i] = _flipped_if_chosen(walkers.spins[group, i], place - (i + 0.5))
        squares, energy = real_zero(), complex_zero()
        for i in range(n):
            ratios[i] = _ratio(
                spins[i], _weiss_field(real_part[i], spins), _weiss_field(imaginary_part[i], spins)
            )
            squares = squares + _squared(ratios[i])
        for term in range(len(terms.flips)):
            energy = _plus_flip(energy, terms, term, spins, ratios)
        for bond in range(len(terms.bonds)):
            energy = _plus_bond(energy, terms, bond, spins, ratios)
        walkers.weights[group], walkers.energies[group] = _weight(squares * (1 / n)), energy


@simd
def _root(number: Real) -> Real:
    return number.sqrt()


@kernel
def fill_features(
    rows: Array, walkers: Walkers, first: int, centres: Array, pairs: Array, starts: Array, centred: Array
) -> None:
    """(feature, group): each sum of (z_i - m_i)(z_j - m_j) over its `pairs`, times the root of the weight."""
    for column in range(rows.shape[1]):
        spins, root = walkers.blurred[first + column], _root(walkers.weights[first + column])
        for i in range(len(centres)):
            centred[i] = spins[i] - centres[i]
        for feature in range(len(starts) - 1):
            total = real_zero()
            for pair in range(starts[feature], starts[feature + 1]):
                total = total + centred[pairs[pair, 0]] * centred[pairs[pair, 1]]
            rows[feature, column] = total * root
