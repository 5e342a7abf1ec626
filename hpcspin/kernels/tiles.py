"""The split step for tiles: the same stages as for single spins, on 2^b amplitudes at a time."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from hpcspin.arrays import Array
from hpcspin.kernels.ensemble import Ensemble, reweight
from hpcspin.kernels.kick import prepare_kick, set_weiss
from hpcspin.kernels.mixing import Mixing
from hpcspin.kernels.split import ROTATION_ONLY, Stages, kick_factor, turn
from hpcspin.kernels.vector.compile import kernel, routine
from hpcspin.kernels.vector.elementary import norm_exponent
from hpcspin.kernels.vector.lanes import LANES, REGISTER_LANES
from hpcspin.kernels.vector.simd import Memory, complex_zero, put, real_at, real_zero, simd
from hpcspin.kernels.vector.values import Complex, Index, Real

_PARTS = 2 * LANES // REGISTER_LANES


class TileSpace(NamedTuple):
    tiles: Array  # (tile,) of TILE
    bond_phases: Array  # (table, amplitude): exp(i dt J S S) - 1, which rounds better than the exponential
    parts: Array  # the ensemble's amplitudes again, as (group, register)
    factors: Array  # scratch, one for each state of a tile's kicked spins
    populations: Array  # scratch, likewise
    norms: Array  # scratch, (tile,)


@simd
def _start_factors(factors: Memory, norms: Memory, tile: Index, doublings: Real) -> Real:
    exponent, scale = norm_exponent(norms[tile])
    factors[0] = Complex(scale, Real.of(0))
    return doublings + exponent


@simd
def _extend_factors(factors: Memory, state: Index, filled: Index, factor: Complex) -> None:
    factors[state + filled] = factors[state] * factor


@simd
def _kick(psi: Memory, index: Index, factors: Memory, state: Index, bond_phases: Memory) -> None:
    kicked = psi[index] * factors[state]
    psi[index] = kicked.plus_product(kicked, bond_phases[index])


def _butterfly(spins: int) -> Callable[..., Any]:
    """Rotates several spins in one pass over memory. The gate is real, so it takes one register of each
    amplitude at a time, whichever lanes and part that holds.
    ."""

    def rotate(parts: Memory, first: Index, stride: Index, tangents: tuple[Real, ...]) -> None:
        block = [parts[first + stride * k] for k in range(1 << spins)]
        for spin in range(spins):
            bit, tangent = 1 << spin, tangents[spin].leading(REGISTER_LANES)
            for k in range(1 << spins):
                if not k & bit:
                    block[k], block[k | bit] = turn(block[k], block[k | bit], tangent)
        for k, part in enumerate(block):
            parts[first + stride * k] = part

    return simd(rotate)


_rotate_one, _rotate_two, _rotate_three = _butterfly(1), _butterfly(2), _butterfly(3)


@routine
def _rotate(parts: Array, tangents: Array, spins: int) -> None:
    for spin in range(0, spins, 3):
        together = min(3, spins - spin)
        stride = _PARTS << spin
        angles = (tangents[spin], tangents[spin + together // 2], tangents[spin + together - 1])
        for k in range((_PARTS << spins) >> together):
            # k with zeros put in for the bits of the spins that turn.
            first = (k & (stride - 1)) + ((k & -stride) << together)
            if together == 3:
                _rotate_three(parts, first, stride, angles)
            elif together == 2:
                _rotate_two(parts, first, stride, angles)
            else:
                _rotate_one(parts, first, stride, angles)


@simd
def _add_probability(total: Real, psi: Memory, index: Index) -> Real:
    return total + psi[index].abs2()


@simd
def _fold(populations: Memory, state: Index, half: Index, up: Real) -> Real:
    upper = populations[state + half]
    populations[state] = populations[state] + upper
    return up + upper


@simd
def _polarisation(ups: Memory, index: Index, norms: Memory, tile: Index) -> Real:
    return ups[index] / norms[tile] - 0.5


@routine
def _sum_populations(psi: Array, spins: int, kicked: int, populations: Array) -> None:
    """Leaves the squared norm in row 0, and the part of it with the k-th kicked spin up in row 2^k."""
    inner = spins - kicked
    for state in range(1 << kicked):
        total = real_zero()
        for index in range(state << inner, (state + 1) << inner):
            total = _add_probability(total, psi, index)
        put(populations, state, total)
    for spin in range(kicked - 1, -1, -1):
        up = real_zero()
        for state in range(1 << spin):
            up = _fold(populations, state, 1 << spin, up)
        put(populations, 1 << spin, up)


@kernel
def advance_tiles(
    ensemble: Ensemble, stages: Stages, weiss: Array, mixing: Mixing, work: Array, space: TileSpace
) -> None:
    """Like `advance_spins`. The first stage must not kick: it finds the norms and the Weiss field."""
    factors, populations, norms = space.factors, space.populations, space.norms
    n_stages = len(stages.layers)
    for group in range(len(ensemble.log_weights)):
        for stage in range(n_stages):
            layer, duration = stages.layers[stage], stages.durations[stage]
            amplitude = math.sqrt(duration / 2)
            action, doublings = complex_zero(), real_zero()
            if layer >= 0:
                prepare_kick(mixing, layer, ensemble.streams[group], work, not len(weiss))
            for tile in range(len(space.tiles)):
                start, first_spin = space.tiles[tile].first_amplitude, space.tiles[tile].first_spin
                spins, kicked = space.tiles[tile].spins, space.tiles[tile].kicked
                inner = spins - kicked
                psi = ensemble.amplitudes[group, start:]
                if layer != ROTATION_ONLY:
                    if stage == 0:
                        put(norms, tile, 1.0)
                    doublings = _start_factors(factors, norms, tile, doublings)
                    for k in range(kicked):
                        spin = first_spin + inner + k
                        phase = stages.phases[stage, spin]
                        factor, action = kick_factor(work, spin, phase, duration, amplitude, action)
                        for state in range(1 << k):
                            _extend_factors(factors, state, 1 << k, factor)
                    bond_phases = space.bond_phases[stages.tables[stage], start:]
                    for index in range(1 << spins):
                        _kick(psi, index, factors, index >> inner, bond_phases)
                _rotate(space.parts[group, _PARTS * start :], stages.tangents[stage, first_spin:], spins)
                if stage == n_stages - 1:
                    continue
                _sum_populations(psi, spins, kicked, populations)
                put(norms, tile, real_at(populations, 0))
                for k in range(kicked):
                    spin = first_spin + inner + k
                    if len(weiss):
                        set_weiss(work, spin, weiss[stage, spin])
                    else:
                        set_weiss(work, spin, _polarisation(populations, 1 << k, norms, tile))
            reweight(ensemble.log_weights, group, action, doublings)
