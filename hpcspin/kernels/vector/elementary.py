"""exp, log, sin, cos and arctan as polynomials: a call to libm would break up the vectors."""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from hpcspin.arrays import Array
from hpcspin.kernels.vector.simd import simd
from hpcspin.kernels.vector.values import Complex, Real, maximum, minimum, select

LN2 = math.log(2)

# Adding this leaves the nearest integer in the low bits of a float.
_ROUNDER = 1.5 * 2**23
_WIDE_ROUNDER = 1.5 * 2**52


def _fit(function: Callable[[Array], Array], low: float, high: float, degree: int) -> list[float]:
    """Coefficients of a near-minimax polynomial, highest power first."""
    series = Chebyshev.interpolate(function, degree, domain=[low, high])
    return [float(c) for c in series.convert(kind=Polynomial).coef[::-1]]


# The leading terms stay exact, because most arguments are small and their errors would add up over steps.
_EXP = _fit(lambda x: (np.expm1(x) - x) / x**2, -0.35, 0.3501, 4)
_SIN = _fit(lambda y: (np.sin(np.sqrt(y)) / np.sqrt(y) - 1) / y, 0, 2.47, 3)
_COS = _fit(lambda y: (np.cos(np.sqrt(y)) - 1 + y / 2) / y**2, 0, 2.47, 3)
_LOG = _fit(lambda x: (np.log1p(x) - x) / x**2, math.sqrt(0.5) - 1, math.sqrt(2) - 1, 7)
_ARCTAN = _fit(lambda y: (np.arctan(np.sqrt(y)) / np.sqrt(y) - 1) / y, 0, 1, 8)


def _horner(coefficients: list[float], x: Real) -> Real:
    total = Real.of(coefficients[0])
    for coefficient in coefficients[1:]:
        total = total * x + coefficient
    return total


@simd
def exp(x: Real) -> Real:
    """For |x| < 80. The limit on the step keeps a kick twenty-five standard deviations short of that."""
    shifted = x * (1 / LN2) + _ROUNDER
    r = x - (shifted - _ROUNDER) * LN2
    return _horner([*_EXP, 1, 1], r) * ((shifted.bits() + 127) << 23).as_real()


@simd
def log(x: Real) -> Real:
    """For positive normal numbers."""
    root_half = 0x3F3504F3
    moved = x.bits() + (0x3F800000 - root_half)
    f = ((moved & 0x007FFFFF) + root_half).as_real() - 1
    return ((moved >> 23) - 127).signed() * LN2 + (f * f * _horner(_LOG, f) + f)


def half_circle(angle: Real) -> Complex:
    """exp(i angle) for angles up to pi/2 in size."""
    y = angle * angle
    return Complex(_horner([*_COS, -0.5, 1], y), angle * y * _horner(_SIN, y) + angle)


@simd
def complex_exp(z: Complex) -> Complex:
    half_turns = z.im * (1 / math.pi) + _ROUNDER
    signed_modulus = (exp(z.re).bits() ^ (half_turns.bits() << 31)).as_real()
    return half_circle(z.im - (half_turns - _ROUNDER) * math.pi) * signed_modulus


@simd
def argument(z: Complex) -> Real:
    """The angle of z, from -pi to pi; 0 for z = 0."""
    x, y = abs(z.re), abs(z.im)
    slope = minimum(x, y) / (maximum(x, y) + 1e-30)
    angle = slope * (slope * slope) * _horner(_ARCTAN, slope * slope) + slope
    angle = select(y > x, math.pi / 2 - angle, angle)
    angle = select(z.re < 0, math.pi - angle, angle)
    return select(z.im < 0, -angle, angle)


@simd
def rough_log2(x: Real) -> Real:
    """To within 0.09: the bits of a positive float are nearly its logarithm."""
    return x.bits().signed() * 2.0**-23 - 127


@simd
def rough_exp2(x: Real) -> Real:
    """The inverse of `rough_log2`, for |x| < 126."""
    return (x * 2.0**23 + 127 * 2.0**23).whole().as_real()


@simd
def rough_fourth_root(numerator: Real, denominator: Real) -> Real:
    """(numerator / denominator)^(1/4) to 7%, in the same way."""
    return ((numerator.bits() >> 2) - (denominator.bits() >> 2) + 0x3F800000).as_real()


@simd
def two_to(exponent: Real) -> Real:
    """2^exponent for whole exponents up to 127; zero far below, which keeps subnormals out of the loops."""
    power = (((maximum(exponent, Real.of(-100)) + _ROUNDER).bits() + 127) << 23).as_real()
    return select(exponent > -100, power, Real.of(0))


@simd
def binary_exponent(size: Real) -> tuple[Real, Real]:
    """e and 2^-e, such that size / 2^e lies in [1, 2); e is 0 where size vanishes.

    Scaling by powers of two is exact, so no rounding adds up in the norm.
    """
    field = select(size > 1e-30, size, Real.of(1)).bits() & 0x7F800000
    return ((field >> 23) - 127).signed(), ((field ^ 0x7F800000) - 0x00800000).as_real()


@simd
def norm_exponent(squared_norm: Real) -> tuple[Real, Real]:
    """e and 2^-e, such that a state divided by 2^e has a squared norm in [1/2, 2)."""
    halved = (squared_norm.bits() + (128 << 23)) >> 24
    return (halved - 127).signed(), (((halved ^ 0xFF) - 1) << 23).as_real()


@simd
def split_exp(z: Complex) -> tuple[Complex, Real]:
    """exp(z) of a double-precision z, as a mantissa and a power of two, so that it cannot overflow."""
    exponent = z.re * (1 / LN2) + _WIDE_ROUNDER - _WIDE_ROUNDER
    turns = z.im * (1 / math.tau) + _WIDE_ROUNDER - _WIDE_ROUNDER
    reduced = Complex((z.re - exponent * LN2).narrow(), (z.im - turns * math.tau).narrow())
    return complex_exp(reduced), exponent.narrow()
