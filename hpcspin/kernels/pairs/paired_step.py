"""The split step for a ket and a bra that share their Weiss field.

For J = P P^T - Q Q^T and circular complex normals zeta of mean square dt, a kick is

    x     = a (P + Q) zeta + i dt J d               acts as a measurement
    theta = (P - Q) conj(zeta) / a + dt J m         acts as a rotation
    ket   <- exp( sum_j (x_j / 2 + i theta_j) S_j ) ket
    <bra| <- <bra| exp( sum_j (x_j / 2 - i theta_j) S_j )
    log w <- log w - x . m - i (theta - dt J m) . d

Its mean is the exact kick for any a, complex m and real d that are fixed before zeta is drawn.
"""

import math
from typing import NamedTuple

from hpcspin.arrays import Array
from hpcspin.kernels.ensemble import weight_change
from hpcspin.kernels.gates import extend_factors, fold_by_spin, kick_tile, rotate_tile
from hpcspin.kernels.kick import draw_mixed_noise, mix_mean_field, set_weiss
from hpcspin.kernels.mixing import (
    MEAN_FIELD,
    NEGATIVE_NOISE,
    POSITIVE_NOISE,
    ROWS_PER_COMPONENT,
    WEISS,
    Mixing,
)
from hpcspin.kernels.pairs.bath import Bath, apply_jumps, draw_jumps
from hpcspin.kernels.pairs.gauge import Gauge, choose_noise_factors, choose_weiss, tile_costs
from hpcspin.kernels.pairs.pair_ensemble import TINY, PairEnsemble, PairSpace, Tile
from hpcspin.kernels.split import ROTATION_ONLY, Stages, angle_at
from hpcspin.kernels.vector.compile import kernel, routine
from hpcspin.kernels.vector.elementary import LN2, complex_exp, log, norm_exponent, rough_log2
from hpcspin.kernels.vector.simd import as_complex, complex_zero, real, real_zero
from hpcspin.kernels.vector.values import Complex, Real, clipped


@routine
def _sum_by_spin(ket: Array, bra: Array, space: PairSpace, tile: Tile) -> None:
    """<ket|ket>, <bra|bra> and <bra|ket>, as `fold_by_spin` leaves them."""
    inner = tile.spins - tile.kicked
    for state in range(1 << tile.kicked):
        first = state << inner
        in_ket, in_bra, between = ket[first].abs2(), bra[first].abs2(), bra[first].conj() * ket[first]
        for index in range(first + 1, first + (1 << inner)):
            in_ket, in_bra = in_ket + ket[index].abs2(), in_bra + bra[index].abs2()
            between = between.plus_product(bra[index].conj(), ket[index])
        space.ket_populations[state], space.bra_populations[state] = in_ket, in_bra
        space.overlaps[state] = between
    fold_by_spin(space.ket_populations, tile.kicked)
    fold_by_spin(space.bra_populations, tile.kicked)
    fold_by_spin(space.overlaps, tile.kicked)


@routine
def survey(
    ket: Array, bra: Array, log_modulus: Real, space: PairSpace, gauge: Gauge, bath: Bath | None, tile: Tile
) -> None:
    """`log_modulus` is that of the factor that multiplies the tile."""
    _sum_by_spin(ket, bra, space, tile)
    of_ket, of_bra, overlaps = space.ket_populations, space.bra_populations, space.overlaps
    space.ket_norms[tile.number], space.bra_norms[tile.number] = of_ket[0], of_bra[0]
    per_ket, per_bra, squared = 1 / (of_ket[0] + TINY), 1 / (of_bra[0] + TINY), overlaps[0].abs2()
    per_overlap = overlaps[0].conj() * (1 / (squared + TINY))
    costs = tile_costs(gauge, squared * per_ket * per_bra, log_modulus * (2 / LN2) + rough_log2(squared))
    for k in range(tile.kicked):
        spin = tile.first_spin + tile.spins - tile.kicked + k
        ket_up, bra_up = of_ket[1 << k] * per_ket, of_bra[1 << k] * per_bra
        up = (ket_up + bra_up) * 0.5
        weiss = choose_weiss(gauge, spin, up - 0.5, overlaps[1 << k] * per_overlap - 0.5, costs)
        set_weiss(space.real_work, spin, weiss.re)
        set_weiss(space.imaginary_work, spin, weiss.im)
        set_weiss(space.difference_work, spin, (ket_up - bra_up) * costs.parting)
        if bath is not None:
            # Jumps that follow the weak value change the weight least.
            bath.chances_up[spin] = clipped((weiss + 0.5).abs2().sqrt(), up * 0.5, 1.0)
            bath.chances_down[spin] = clipped((weiss - 0.5).abs2().sqrt(), 0.5 - up * 0.5, 1.0)


class _Kick(NamedTuple):
    """What all tiles share in one stage."""

    group: int
    stage: int
    duration: float
    unpaid: float  # the share of J that dephasing leaves to zeta
    measuring: float  # sqrt(unpaid |dt| / 2)
    turning: float  # the same, with the sign of dt
    dissipative: bool


@routine
def _mixed(space: PairSpace, spin: int, row: int) -> Complex:
    index = spin * ROWS_PER_COMPONENT + row
    return Complex(space.real_work[index], space.imaginary_work[index])


@routine
def _noise(
    space: PairSpace, gauge: Gauge, bath: Bath | None, kick: _Kick, spin: int
) -> tuple[Complex, Complex, Complex]:
    """x and theta of one spin, and what log w loses. The kick leaves down spins alone, which adds x / 2."""
    positive, negative = _mixed(space, spin, POSITIVE_NOISE), _mixed(space, spin, NEGATIVE_NOISE)
    weiss = _mixed(space, spin, WEISS)
    row = spin * ROWS_PER_COMPONENT
    x = (positive + negative) * (gauge.measuring[spin] * kick.measuring)
    x = Complex(x.re, x.im + space.difference_work[row + MEAN_FIELD] * (kick.unpaid * kick.duration))
    theta = (positive - negative).conj() * (gauge.turning[spin] * kick.turning)
    action = x * (weiss + 0.5) + theta.times_i() * space.difference_work[row + WEISS]
    theta += _mixed(space, spin, MEAN_FIELD) * kick.duration
    if bath is not None and kick.dissipative and bath.share > 0:
        # The real record of variance v, with its mean moved to v m. It also dephases, as the bath must.
        root, variance = math.sqrt(abs(kick.duration)), bath.record_variance[spin] * abs(kick.duration)
        record = bath.work[row + POSITIVE_NOISE] * root
        theta += bath.work[row + NEGATIVE_NOISE] * math.copysign(root, kick.duration)
        x += weiss * variance + record
        action += ((weiss + 0.5) * (0.5 * variance) + record) * (weiss + 0.5)
    return x, theta, action


@routine
def _rotation_growth(stages: Stages, kick: _Kick, first_spin: int, spins: int) -> Real:
    """log prod (1 + tangent^2): what a tile's weight gains because the rotations leave out their cosines."""
    excess = real_zero()
    for spin in range(first_spin, first_spin + spins):
        tangent = angle_at(stages.tangents, kick.group, kick.stage, spin)
        excess += tangent * tangent * (1 + excess)
    # The second term is what adding 1 rounded away. It would be the same in every step, and add up.
    return log(1 + excess) + (excess - ((1 + excess) - 1)) / (1 + excess)


@routine
def _kick_tile(
    ket: Array,
    bra: Array,
    stages: Stages,
    space: PairSpace,
    gauge: Gauge,
    bath: Bath | None,
    kick: _Kick,
    tile: Tile,
) -> Complex:
    """Also brings both norms near one. Returns the change of log w."""
    stage, spins, first_spin = kick.stage, tile.spins, tile.first_spin
    ket_doublings, ket_scale = norm_exponent(space.ket_norms[tile.number] if stage else real(1.0))
    bra_doublings, bra_scale = norm_exponent(space.bra_norms[tile.number] if stage else real(1.0))
    if bath is not None and kick.dissipative:
        apply_jumps(ket, spins, bath.early_jumps, first_spin)
        apply_jumps(bra, spins, bath.early_jumps, first_spin)
        for spin in range(first_spin, first_spin + spins):
            ket_scale *= bath.odds[spin]
    space.ket_factors[0], space.bra_factors[0] = as_complex(ket_scale), as_complex(bra_scale)
    total_action = complex_zero()
    for k in range(tile.kicked):
        spin = first_spin + spins - tile.kicked + k
        x, theta, action = _noise(space, gauge, bath, kick, spin)
        total_action += action
        shared = Complex(x.re * 0.5, theta.re + angle_at(stages.phases, kick.group, stage, spin))
        if bath is not None and kick.dissipative:
            shared += bath.exponents[spin]
        opposite = Complex(-theta.im, x.im * 0.5)
        extend_factors(space.ket_factors, k, complex_exp(shared + opposite))
        extend_factors(space.bra_factors, k, complex_exp(shared - opposite))
    bond_phases = space.bond_phases[stages.tables[stage], tile.first_amplitude :]
    kick_tile(ket, spins, tile.kicked, space.ket_factors, bond_phases)
    kick_tile(bra, spins, tile.kicked, space.bra_factors, bond_phases)
    if bath is not None and kick.dissipative:
        apply_jumps(ket, spins, bath.late_jumps, first_spin)
        apply_jumps(bra, spins, bath.late_jumps, first_spin)
    return weight_change(total_action, ket_doublings + bra_doublings)


@routine
def _move_tile(
    pairs: PairEnsemble,
    stages: Stages,
    space: PairSpace,
    gauge: Gauge,
    bath: Bath | None,
    kick: _Kick,
    tile: Tile,
) -> None:
    group, stage = kick.group, kick.stage
    ket, bra = pairs.kets[group, tile.first_amplitude :], pairs.bras[group, tile.first_amplitude :]
    log_weight = pairs.log_weights[group, tile.number] - _rotation_growth(
        stages, kick, tile.first_spin, tile.spins
    )
    if stages.layers[stage] != ROTATION_ONLY:
        log_weight += _kick_tile(ket, bra, stages, space, gauge, bath, kick, tile)
    pairs.log_weights[group, tile.number] = log_weight
    rotate_tile(ket, tile.spins, stages.tangents, group, stage, tile.first_spin)
    rotate_tile(bra, tile.spins, stages.tangents, group, stage, tile.first_spin)
    if stage < len(stages.layers) - 1:
        survey(ket, bra, log_weight.re.narrow(), space, gauge, bath, tile)


@kernel
def advance_pairs(
    pairs: PairEnsemble, stages: Stages, mixing: Mixing, space: PairSpace, gauge: Gauge, bath: Bath | None
) -> None:
    """The first stage must not kick: it finds the norms and the gauges."""
    for group in range(len(pairs.kets)):
        stream = pairs.streams[group]
        for stage in range(len(stages.layers)):
            layer, duration = stages.layers[stage], stages.durations[stage]
            dissipative, unpaid = False, 1.0
            if bath is not None and layer == bath.layer:
                dissipative, unpaid = True, 1 - bath.share
                draw_jumps(bath, stage, stream, space.real_work)
                if bath.share > 0:
                    draw_mixed_noise(bath.mixing, 0, stream, bath.work)
            if layer >= 0:
                draw_mixed_noise(mixing, layer, stream, space.real_work)
                draw_mixed_noise(mixing, layer, stream, space.imaginary_work)
                if gauge.parts:
                    mix_mean_field(mixing, layer, space.difference_work)
                choose_noise_factors(gauge, mixing, layer)
            size = math.sqrt(abs(duration) * unpaid / 2)
            kick = _Kick(group, stage, duration, unpaid, size, math.copysign(size, duration), dissipative)
            for number, row in enumerate(space.tiles):
                tile = Tile(number, row.first_amplitude, row.first_spin, row.spins, row.kicked)
                if tile.spins == tile.kicked == 1:
                    # With its size as a constant, a single spin needs no loops.
                    tile = Tile(number, row.first_amplitude, row.first_spin, 1, 1)
                    _move_tile(pairs, stages, space, gauge, bath, kick, tile)
                else:
                    _move_tile(pairs, stages, space, gauge, bath, kick, tile)
