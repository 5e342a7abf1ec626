"""The paired Weiss field m and the factor a of the noise. Any choice is exact; these are good ones."""

from typing import NamedTuple

from hpcspin.arrays import Array
from hpcspin.kernels.mixing import Mixing
from hpcspin.kernels.vector.compile import routine
from hpcspin.kernels.vector.elementary import rough_exp2, rough_fourth_root, rough_log2
from hpcspin.kernels.vector.simd import real, real_zero
from hpcspin.kernels.vector.values import Complex, Real, clipped, maximum, minimum


class Gauge(NamedTuple):
    """The constants, tuned on quenches in two and three dimensions and on long-range XY, and scratch."""

    c: Array
    variances: Array  # (spin,): what a rotation costs
    risks: Array  # (spin,): what a measurement costs
    measuring: Array  # (spin,): a of the spin's own side
    turning: Array  # (spin,): 1 / a of the other side


@routine
def tile_costs(gauge: Gauge, purity: Real, log2_size: Real) -> tuple[Real, Real, Real]:
    c = gauge.c
    lp, ls = maximum(rough_log2(purity), real(-16.0)), clipped(log2_size, real(-16.0), real(16.0))
    return (
        rough_exp2(lp * c[5] + ls * c[6]),
        rough_exp2(lp * c[7] + ls * c[8]),
        rough_exp2(lp * c[9] + ls * c[10]) * c[0],
    )


@routine
def choose_weiss(
    gauge: Gauge, spin: int, own: Real, weak: Complex, costs: tuple[Real, Real, Real]
) -> Complex:
    c = gauge.c
    excess = weak - own
    distance = excess.abs2()
    variance = (0.25 + c[1]) - own * own
    gauge.variances[spin] = variance * costs[0]
    gauge.risks[spin] = variance * costs[1] * (1 + c[2] * minimum(distance, real(c[3])))
    return excess * (1 / (1 + costs[2] * distance)) + own


@routine
def _total(values: Array, members: Array, first: int, stop: int) -> Real:
    total = real_zero()
    for index in range(first, stop):
        total += values[members[index]]
    return total


@routine
def _share_noise(gauge: Gauge, members: Array, own: tuple[int, int], other: tuple[int, int]) -> None:
    """a^4 = 4 mean_other(variance) / mean_own(risk). It multiplies x here, and divides theta over there."""
    variance = _total(gauge.variances, members, other[0], other[1]) * (gauge.c[4] * (own[1] - own[0]))
    factor = rough_fourth_root(variance, _total(gauge.risks, members, own[0], own[1]) * (other[1] - other[0]))
    inverse = 1 / factor
    for index in range(own[0], own[1]):
        gauge.measuring[members[index]] = factor
    for index in range(other[0], other[1]):
        gauge.turning[members[index]] = inverse


@routine
def choose_noise_factors(gauge: Gauge, mixing: Mixing, layer: int) -> None:
    """Only the product of x on one end of a bond and theta on the other is fixed, so each side has its a."""
    for index in range(mixing.layers[layer].first_block, mixing.layers[layer].stop_block):
        block = mixing.blocks[index]
        one, other = (block.first, block.middle), (block.middle, block.stop)
        if block.middle == block.stop:
            other = one
        else:
            _share_noise(gauge, mixing.members, other, one)
        _share_noise(gauge, mixing.members, one, other)
