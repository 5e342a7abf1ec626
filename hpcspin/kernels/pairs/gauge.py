"""The gauges m, d and a of the paired kick. Any choice is exact; these keep the variance small."""

from typing import NamedTuple

from hpcspin.arrays import Array
from hpcspin.kernels.mixing import Mixing
from hpcspin.kernels.vector.compile import routine
from hpcspin.kernels.vector.elementary import rough_exp2, rough_fourth_root, rough_log2
from hpcspin.kernels.vector.simd import real, real_zero
from hpcspin.kernels.vector.values import Complex, Real, clipped, minimum

# Tuned for the least variance of local weights without heavy tails, on Ising quenches in two and three
# dimensions and on a 1/r^3 XY model. The optimum is flat: a third more or less of any one changes little.
_SOFTENING = 0.35  # kappa, for a ket that equals its bra
_LEAST_VARIANCE = 0.015  # noise on a spin at its pole is not quite free, since it tips the spin
_POLE_RISK, _POLE_LIMIT = 8.0, 2.5
_BALANCE = 2.6
# The share of d sets in below a purity of 2^-3, grows by this with each further halving, and stops at a half.
_PARTED_FROM, _PARTING_SLOPE, _MOST_PARTING = 3.0, 0.1, 0.5
# Powers of two beyond which a tile's purity and weight count as no more extreme.
_EXTREME = 16.0


class Gauge(NamedTuple):
    """The arrays are scratch, each (spin,)."""

    parts: bool  # whether d is used at all
    variances: Array  # what noise in theta costs
    risks: Array  # what noise in x costs
    measuring: Array  # a of the spin's own side
    turning: Array  # 1 / a of the other side


class TileCosts(NamedTuple):
    softening: Real
    variance: Real
    risk: Real
    parting: Real


@routine
def tile_costs(gauge: Gauge, purity: Real, log2_weight: Real) -> TileCosts:
    """From the purity p = |w|^2 / n, where n = <ket|ket> <bra|bra>, and log2 |w|^2.

    kappa grows as p^(-1/2), since m is least sure where ket and bra have parted. Noise is kept off a tile
    by n^(1/4), and measurements, which alone change w, by a further |w|^(3/4).

    d is the share `parting` of the ket's own <S^z> less the bra's. All of it would give each its own Weiss
    field, which holds n still and shakes w. A little, once they have parted, removes the heavy tail of n.
    """
    impurity = minimum(-rough_log2(purity), real(_EXTREME))
    size = clipped(log2_weight, -_EXTREME, _EXTREME)
    growth = (impurity + size) * 0.25
    softening = _SOFTENING * rough_exp2(impurity * 0.5)
    parting = clipped((impurity - _PARTED_FROM) * _PARTING_SLOPE, 0.0, _MOST_PARTING * gauge.parts)
    return TileCosts(softening, rough_exp2(growth), rough_exp2(growth + size * 0.375), parting)


@routine
def choose_weiss(gauge: Gauge, spin: int, own: Real, weak: Complex, costs: TileCosts) -> Complex:
    """m = o + (s - o) / (1 + kappa |s - o|^2). Also notes what noise on this spin costs.

    o is the mean of the ket's and the bra's `own` <S^z>, and s = <bra|S^z|ket> / <bra|ket> the `weak` value.
    m = s would hold the weight still, but s has poles. This m is bounded, so nothing is lost at a pole.
    """
    excess = weak - own
    distance = excess.abs2()
    variance = (0.25 + _LEAST_VARIANCE) - own * own
    gauge.variances[spin] = variance * costs.variance
    gauge.risks[spin] = variance * costs.risk * (1 + _POLE_RISK * minimum(distance, real(_POLE_LIMIT)))
    return excess * (1 / (1 + costs.softening * distance)) + own


@routine
def _total(values: Array, members: Array, first: int, stop: int) -> Real:
    total = real_zero()
    for index in range(first, stop):
        total += values[members[index]]
    return total


@routine
def _share_noise(gauge: Gauge, members: Array, own: tuple[int, int], other: tuple[int, int]) -> None:
    """a^4 = 2.6 mean_other(variance) / mean_own(risk). It multiplies x here, and divides theta over there."""
    variance = _total(gauge.variances, members, other[0], other[1]) * (_BALANCE * (own[1] - own[0]))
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
