"""The split step where dephasing pays for all the noise, so that a ket is its own bra and has no weight.

A kick is a weak measurement of every S^z with the record x, and a rotation by theta that feeds the record
back. The record and the jumps have their exact distribution: each tile first draws one of its basis
states b by its probability, and then x = v dt b + noise and theta = dt J b + noise.
"""

import math

from hpcspin.arrays import Array
from hpcspin.kernels.gates import extend_factors, kick_tile, rotate_tile, sum_populations
from hpcspin.kernels.kick import draw_mixed_noise, set_weiss
from hpcspin.kernels.mixing import MEAN_FIELD, NEGATIVE_NOISE, POSITIVE_NOISE, ROWS_PER_COMPONENT, WEISS
from hpcspin.kernels.pairs.bath import Bath, apply_jumps, draw_jumps
from hpcspin.kernels.pairs.pair_ensemble import PairEnsemble, PairSpace
from hpcspin.kernels.random import draw_word, uniform
from hpcspin.kernels.split import ROTATION_ONLY, Stages, angle_at
from hpcspin.kernels.vector.compile import kernel, routine
from hpcspin.kernels.vector.elementary import complex_exp, norm_exponent
from hpcspin.kernels.vector.simd import as_complex, real, real_zero, simd
from hpcspin.kernels.vector.values import Complex, Real, Word, select


@simd
def _take_lowest_bit(word: Word) -> tuple[Real, Word]:
    return (word & 1).signed(), word >> 1


@routine
def _draw_basis_state(populations: Array, spins: int, first_spin: int, bath: Bath, stream: Array) -> Real:
    """Leaves it as the Weiss field and as the chances of the jumps. Returns the squared norm."""
    total = real_zero()
    for state in range(1 << spins):
        total += populations[state]
        populations[state] = total
    drawn, passed = uniform(draw_word(stream)) * total, real_zero()
    for state in range((1 << spins) - 1):
        passed += select(populations[state] > drawn, real_zero(), real(1.0))
    bits = passed.whole()
    for spin in range(first_spin, first_spin + spins):
        up, bits = _take_lowest_bit(bits)
        bath.chances_up[spin], bath.chances_down[spin] = up, 1 - up
        set_weiss(bath.work, spin, up - 0.5)
    return total


@routine
def _exponent(bath: Bath, spin: int, duration: float) -> Complex:
    """x / 2 + i theta, and what the rest of the bath adds."""
    row, root = spin * ROWS_PER_COMPONENT, math.sqrt(abs(duration))
    x = bath.work[row + POSITIVE_NOISE] * root + bath.work[row + WEISS] * (
        bath.record_variance[spin] * abs(duration)
    )
    theta = (
        bath.work[row + NEGATIVE_NOISE] * math.copysign(root, duration)
        + bath.work[row + MEAN_FIELD] * duration
    )
    return Complex(x * 0.5, theta) + bath.exponents[spin]


@kernel
def advance_monitored(pairs: PairEnsemble, stages: Stages, space: PairSpace, bath: Bath) -> None:
    """Moves the kets, in which every spin is kicked. The first stage must not kick."""
    factors, populations = space.ket_factors, space.ket_populations
    for group in range(len(pairs.kets)):
        stream = pairs.streams[group]
        for stage in range(len(stages.layers)):
            layer, duration = stages.layers[stage], stages.durations[stage]
            if layer == bath.layer:
                draw_jumps(bath, stage, stream, bath.work)
                draw_mixed_noise(bath.mixing, 0, stream, bath.work)
            for number, tile in enumerate(space.tiles):
                psi, spins, first = pairs.kets[group, tile.first_amplitude :], tile.spins, tile.first_spin
                if layer != ROTATION_ONLY:
                    _, scale = norm_exponent(space.ket_norms[number] if stage else real(1.0))
                    factors[0] = as_complex(scale)
                    for k in range(spins):
                        exponent = Complex(real_zero(), angle_at(stages.phases, group, stage, first + k))
                        if layer == bath.layer:
                            exponent += _exponent(bath, first + k, duration)
                        extend_factors(factors, k, complex_exp(exponent))
                    if layer == bath.layer:
                        apply_jumps(psi, spins, bath.early_jumps, first)
                    kick_tile(
                        psi,
                        spins,
                        spins,
                        factors,
                        space.bond_phases[stages.tables[stage], tile.first_amplitude :],
                    )
                    if layer == bath.layer:
                        apply_jumps(psi, spins, bath.late_jumps, first)
                rotate_tile(psi, spins, stages.tangents, group, stage, first)
                if stage < len(stages.layers) - 1:
                    sum_populations(psi, spins, spins, populations)
                    space.ket_norms[number] = _draw_basis_state(populations, spins, first, bath, stream)
