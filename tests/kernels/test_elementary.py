"""Every polynomial over its whole range, against double precision."""

import numba
import numpy as np
import pytest

from hpcspin.kernels.vector import elementary
from hpcspin.kernels.vector.lanes import COMPLEXES, LANES, WIDE_COMPLEXES, vectors
from hpcspin.kernels.vector.simd import simd
from hpcspin.kernels.vector.values import Complex, Real

POINTS = 2**18


def evaluate(function, arguments, dtype=COMPLEXES):
    """`function` maps one Complex to another. Returns the arguments as they were rounded, and the values."""

    @simd
    def one(given, out, row) -> None:
        out[row] = function(given[row])

    @numba.njit
    def every(given, out):
        for row in range(len(given)):
            one(given, out, row)

    numbers = np.resize(np.asarray(arguments, complex), (-(-len(arguments) // LANES), LANES))
    given, out = vectors(len(numbers), dtype), vectors(len(numbers), COMPLEXES)
    given["re"], given["im"] = numbers.real, numbers.imag
    every(given, out)
    return [(array["re"].astype(float) + 1j * array["im"].astype(float)).ravel() for array in (given, out)]


def real(function):
    return lambda z: Complex(function(z.re), Real.of(0))


@pytest.mark.parametrize(("limit", "tolerance"), [(2, 1.5e-7), (80, 5e-6)])
def test_exp(limit, tolerance):
    x, found = evaluate(real(elementary.exp), np.linspace(-limit, limit, POINTS))
    assert np.abs(found / np.exp(x) - 1).max() < tolerance


def test_exp_has_no_bias_that_steps_could_add_up():
    z, found = evaluate(
        elementary.complex_exp, np.random.default_rng(1).normal(0, 0.2, (POINTS, 2)) @ [1, 1j]
    )
    assert abs(np.mean(found / np.exp(z) - 1)) < 5e-9


def test_log_of_every_uniform_number():
    x, found = evaluate(
        real(elementary.log), np.r_[np.geomspace(2.0**-32, 1, POINTS), np.linspace(0.5, 1, POINTS)]
    )
    assert (np.abs(found - np.log(x)) <= 4e-7 * np.abs(np.log(x))).all()


def test_half_circle():
    angle, found = evaluate(
        lambda z: elementary.half_circle(z.re), np.linspace(-np.pi / 2, np.pi / 2, POINTS)
    )
    assert np.abs(found - np.exp(1j * angle)).max() < 2e-7


def test_complex_exp_over_many_turns():
    z, found = evaluate(
        elementary.complex_exp, np.random.default_rng(2).uniform(-20, 20, (POINTS, 2)) @ [1, 1j]
    )
    assert np.abs(found / np.exp(z) - 1).max() < 3e-6


def test_nan_survives():
    assert np.isnan(evaluate(elementary.complex_exp, [np.nan, complex(0, np.nan)])[1]).all()


def test_powers_of_two_are_exact_or_zero():
    exponent, found = evaluate(real(elementary.two_to), [*range(-130, 128), -1e30])
    np.testing.assert_array_equal(found, np.where(exponent.real > -100, np.exp2(exponent.real), 0))


@pytest.mark.parametrize(("function", "power", "low"), [("binary_exponent", 1, 1), ("norm_exponent", 2, 0.5)])
def test_rescaling_is_exact_and_lands_near_one(function, power, low):
    sizes = np.r_[np.geomspace(1e-29, 1e37, 4096), np.exp2(np.arange(-90.0, 120))]
    size, found = evaluate(lambda z: Complex(*getattr(elementary, function)(z.re)), sizes)
    np.testing.assert_array_equal(found.imag, np.exp2(-found.real))
    scaled = size.real * found.imag**power
    assert ((low <= scaled) & (scaled < 2)).all()


def test_a_vanishing_size_is_left_alone():
    assert evaluate(lambda z: Complex(*elementary.binary_exponent(z.re)), [0])[1][0] == 1j


def test_split_exp_keeps_its_precision_for_huge_log_weights():
    arguments = np.random.default_rng(3).uniform(-1e6, 1e6, (4096, 2)) @ [1, 1j]
    z, mantissa = evaluate(lambda z: elementary.split_exp(z)[0], arguments, WIDE_COMPLEXES)
    _, exponent = evaluate(
        lambda z: Complex(elementary.split_exp(z)[1], Real.of(0)), arguments, WIDE_COMPLEXES
    )
    assert np.abs(mantissa / np.exp(z - exponent * np.log(2)) - 1).max() < 1e-6
