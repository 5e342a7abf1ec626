"""The split step for a ket and a bra that share their Weiss field.

For J = P P^T - Q Q^T and circular complex normals zeta of mean square dt, a kick is

    x     = a (P + Q) zeta                          acts as a measurement
    theta = (P - Q) conj(zeta) / a + dt J m         acts as a rotation
    ket   <- exp( sum_j (x_j / 2 + i theta_j) S_j - x_j m_j / 2 ) ket
    <bra| <- <bra| exp( sum_j (x_j / 2 - i theta_j) S_j - x_j m_j / 2 )

Its mean is the exact kick for any a and any complex m that are fixed before zeta is drawn.
"""

import math
from typing import NamedTuple

from hpcspin.arrays import Array
from hpcspin.kernels.ensemble import weight_change
from hpcspin.kernels.gates import extend_factors, fold_by_spin, kick_tile, rotate_tile
from hpcspin.kernels.kick import draw_mixed_noise, set_weiss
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
from hpcspin.kernels.split import ROTATION_ONLY, Stages, angle_at
from hpcspin.kernels.vector.compile import kernel, routine
from hpcspin.kernels.vector.elementary import LN2, complex_exp, log, norm_exponent, rough_log2
from hpcspin.kernels.vector.simd import as_complex, real, real_zero
from hpcspin.kernels.vector.values import Complex, Real, maximum, minimum

# Keeps a division finite for a tile that a jump has annihilated, or whose ket and bra are orthogonal.
TINY = 1e-24


class PairEnsemble(NamedTuple):
    """A sample is the product over tiles of exp(log weight) |ket><bra|, with norms of order one."""

    kets: Array  # (group, amplitude)
    bras: Array  # likewise, stored as kets
    log_weights: Array  # (group, tile), in double precision
    streams: Array  # (group, 4)


class PairSpace(NamedTuple):
    tiles: Array  # (tile,) of TILE
    bond_phases: Array  # (table, amplitude)
    real_work: Array  # the mixing's rows for the real parts of zeta and m
    imaginary_work: Array
    ket_factors: Array  # scratch, one for each state of a tile's kicked spins
    bra_factors: Array  # scratch, likewise
    ket_populations: Array  # scratch, likewise
    bra_populations: Array  # scratch, likewise
    overlaps: Array  # scratch, likewise
    norms: Array  # scratch, (tile, 2): of the ket and the bra, squared


class _Kick(NamedTuple):
    """What all tiles share in one stage."""

    group: int
    stage: int
    duration: float
    measuring: float  # sqrt(|dt| / 2), less what dephasing pays for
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
    """x and theta of one spin, and its action: x m, and the x / 2 that S = n - 1/2 leaves over."""
    positive, negative = _mixed(space, spin, POSITIVE_NOISE), _mixed(space, spin, NEGATIVE_NOISE)
    weiss = _mixed(space, spin, WEISS)
    x = (positive + negative) * (gauge.measuring[spin] * kick.measuring)
    theta = (positive - negative).conj() * (gauge.turning[spin] * kick.turning)
    theta += _mixed(space, spin, MEAN_FIELD) * kick.duration
    action = x * (weiss + 0.5)
    if bath is not None and kick.dissipative and bath.share > 0:
        # The real record of variance v, with its mean moved to v m. It also dephases, as the bath must.
        root, variance = math.sqrt(abs(kick.duration)), bath.record_variance[spin] * abs(kick.duration)
        record = bath.work[spin * ROWS_PER_COMPONENT + POSITIVE_NOISE] * root
        theta += bath.work[spin * ROWS_PER_COMPONENT + NEGATIVE_NOISE] * math.copysign(root, kick.duration)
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
def _survey(
    ket: Array,
    bra: Array,
    spins: int,
    kicked: int,
    space: PairSpace,
    gauge: Gauge,
    bath: Bath | None,
    tile: int,
    pairs: PairEnsemble,
    group: int,
) -> None:
    """Finds a tile's norms, and the gauges of its next kick."""
    of_ket, of_bra, overlaps, inner = (
        space.ket_populations,
        space.bra_populations,
        space.overlaps,
        spins - kicked,
    )
    for state in range(1 << kicked):
        first = state << inner
        in_ket, in_bra, between = ket[first].abs2(), bra[first].abs2(), bra[first].conj() * ket[first]
        for index in range(first + 1, first + (1 << inner)):
            in_ket, in_bra = in_ket + ket[index].abs2(), in_bra + bra[index].abs2()
            between = between.plus_product(bra[index].conj(), ket[index])
        of_ket[state], of_bra[state], overlaps[state] = in_ket, in_bra, between
    fold_by_spin(of_ket, kicked)
    fold_by_spin(of_bra, kicked)
    fold_by_spin(overlaps, kicked)
    space.norms[tile, 0], space.norms[tile, 1] = of_ket[0], of_bra[0]
    ket_share, bra_share = 0.5 / (of_ket[0] + TINY), 0.5 / (of_bra[0] + TINY)
    inverse = overlaps[0].conj() * (1 / (overlaps[0].abs2() + TINY))
    log2_weight = pairs.log_weights[group, tile].re.narrow() * (2 / LN2) + rough_log2(overlaps[0].abs2())
    costs = tile_costs(overlaps[0].abs2() * (4 * ket_share * bra_share), log2_weight)
    for k in range(kicked):
        spin, up = (
            space.tiles[tile].first_spin + inner + k,
            of_ket[1 << k] * ket_share + of_bra[1 << k] * bra_share,
        )
        weiss = choose_weiss(gauge, spin, up - 0.5, overlaps[1 << k] * inverse - 0.5, costs)
        set_weiss(space.real_work, spin, weiss.re)
        set_weiss(space.imaginary_work, spin, weiss.im)
        if bath is not None:
            # Jumps that follow the weak value change the weight least.
            bath.chances[spin, 0] = minimum(maximum((weiss + 0.5).abs2().sqrt(), up * 0.5), real(1.0))
            bath.chances[spin, 1] = minimum(maximum((weiss - 0.5).abs2().sqrt(), 0.5 - up * 0.5), real(1.0))


@routine
def _move_tile(
    pairs: PairEnsemble,
    stages: Stages,
    space: PairSpace,
    gauge: Gauge,
    bath: Bath | None,
    kick: _Kick,
    tile: int,
    spins: int,
    kicked: int,
) -> None:
    group, stage, start, first_spin = (
        kick.group,
        kick.stage,
        space.tiles[tile].first_amplitude,
        space.tiles[tile].first_spin,
    )
    ket, bra = pairs.kets[group, start:], pairs.bras[group, start:]
    total_action, doublings = as_complex(_rotation_growth(stages, kick, first_spin, spins)), real_zero()
    if stages.layers[stage] != ROTATION_ONLY:
        ket_doublings, ket_scale = norm_exponent(space.norms[tile, 0] if stage else real(1.0))
        bra_doublings, bra_scale = norm_exponent(space.norms[tile, 1] if stage else real(1.0))
        if bath is not None and kick.dissipative:
            apply_jumps(ket, spins, bath.jumps[0], first_spin)
            apply_jumps(bra, spins, bath.jumps[0], first_spin)
            for spin in range(first_spin, first_spin + spins):
                ket_scale *= bath.odds[spin]
        space.ket_factors[0], space.bra_factors[0] = as_complex(ket_scale), as_complex(bra_scale)
        doublings = ket_doublings + bra_doublings
        for k in range(kicked):
            spin = first_spin + spins - kicked + k
            x, theta, action = _noise(space, gauge, bath, kick, spin)
            total_action += action
            shared = Complex(x.re * 0.5, theta.re + angle_at(stages.phases, group, stage, spin))
            if bath is not None and kick.dissipative:
                shared += bath.exponents[spin]
            opposite = Complex(-theta.im, x.im * 0.5)
            extend_factors(space.ket_factors, k, complex_exp(shared + opposite))
            extend_factors(space.bra_factors, k, complex_exp(shared - opposite))
        bond_phases = space.bond_phases[stages.tables[stage], start:]
        kick_tile(ket, spins, kicked, space.ket_factors, bond_phases)
        kick_tile(bra, spins, kicked, space.bra_factors, bond_phases)
        if bath is not None and kick.dissipative:
            apply_jumps(ket, spins, bath.jumps[1], first_spin)
            apply_jumps(bra, spins, bath.jumps[1], first_spin)
    pairs.log_weights[group, tile] += weight_change(total_action, doublings)
    rotate_tile(ket, spins, stages.tangents, group, stage, first_spin)
    rotate_tile(bra, spins, stages.tangents, group, stage, first_spin)
    if stage < len(stages.layers) - 1:
        _survey(ket, bra, spins, kicked, space, gauge, bath, tile, pairs, group)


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
                choose_noise_factors(gauge, mixing, layer)
            amplitude = math.sqrt(abs(duration) * unpaid / 2)
            kick = _Kick(group, stage, duration, amplitude, math.copysign(amplitude, duration), dissipative)
            for tile in range(len(space.tiles)):
                spins, kicked = space.tiles[tile].spins, space.tiles[tile].kicked
                # With its size as a constant, a small tile's loops are unrolled.
                if spins == kicked == 4:
                    _move_tile(pairs, stages, space, gauge, bath, kick, tile, 4, 4)
                else:
                    _move_tile(pairs, stages, space, gauge, bath, kick, tile, spins, kicked)
