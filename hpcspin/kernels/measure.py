"""Sums of observables over the trajectories of a batch, at one time."""

from typing import NamedTuple

from hpcspin.arrays import Array
from hpcspin.kernels.elements import apply_strings, spin_elements
from hpcspin.kernels.energy import Bonds, crossing_energy
from hpcspin.kernels.ensemble import Ensemble
from hpcspin.kernels.overlaps import combine_bras, overlap
from hpcspin.kernels.partner_products import PartnerPairs, pair_up, rescaled
from hpcspin.kernels.vector.compile import kernel
from hpcspin.kernels.vector.elementary import split_exp
from hpcspin.kernels.vector.simd import lane_sum, real_zero

# Long after breakdown a pair's size is held within this power of two, so that its fourth power is finite.
EXPONENT_LIMIT = 220.0

# The columns of `totals`.
NORM, MAGNETISATION, ENERGY, TOTALS = 0, 1, 4, 5


class Readout(NamedTuple):
    tiles: Array
    blocks: Array  # (ket group,): the block that it adds to
    environments: Array  # scratch, (slot,)
    bra: Array  # scratch, one tile
    image: Array  # scratch, one tile
    spins: Array  # scratch, (3 * spin + axis,)
    random_fields: Array  # (ket group, 3 * spin + axis), or with no columns


@kernel
def measure_pairs(
    ensemble: Ensemble,
    pairs: PartnerPairs,
    readout: Readout,
    bonds: Bonds,
    field: Array,
    totals: Array,
    sites: Array,
    norms: Array,
    scales: Array,
) -> None:
    """Puts sums over kets, each summed over its partners, in `totals[block]` and `sites[block]`.

    `sites`, `bonds` and `field` may be empty, and then cost nothing. Each ket's own share of the norm is
    left as `norms[group] * scales[group]`.

    The partners are first summed into one bra per tile, weighted by all the other tiles. So a pair
    costs two products, however many operators are then taken between that bra and the ket.
    """
    amplitudes, tiles, spins = ensemble.amplitudes, readout.tiles, readout.spins
    totals[:], sites[:] = 0, 0
    n_slots = pairs.overlaps.shape[1]
    environments = readout.environments[:n_slots]
    for group in range(len(ensemble.log_weights)):
        pairs.mantissas[group], pairs.exponents[group] = split_exp(ensemble.log_weights[group])
    for group in range(len(readout.blocks)):
        exponent = pair_up(pairs, tiles, group, amplitudes[group], amplitudes)
        scale = 2.0 ** min(max(exponent, -EXPONENT_LIMIT), EXPONENT_LIMIT)
        # Every sum over the lattice is in double precision.
        norm = energy = x = y = z = real_zero().widen()
        for slot in range(n_slots):
            norm += pairs.after[0, slot].re
        for tile in range(len(tiles)):
            start, size = tiles[tile].first_amplitude, 1 << tiles[tile].spins
            ket = amplitudes[group, start:]
            for slot in range(n_slots):
                later = pairs.after[tile + 1, slot] * pairs.scales[tile, slot]
                environments[slot] = pairs.before[tile, slot] * later
            combine_bras(environments, size, amplitudes, start, pairs.partners[group], readout.bra)
            spin_elements(readout.bra, ket, tiles[tile].spins, spins, tiles[tile].first_spin)
            if len(bonds.inside) and size > 2:
                apply_strings(
                    bonds.strings, bonds.inside[tile], bonds.inside[tile + 1], ket, size, readout.image
                )
                energy += overlap(readout.bra, readout.image, size).re
        energy += crossing_energy(bonds, pairs, tiles, group, amplitudes, readout.image)

        for component in range(len(field)):
            energy -= spins[component] * field[component]
        for component in range(min(len(field), readout.random_fields.shape[1])):
            energy -= spins[component] * readout.random_fields[group, component]

        block = readout.blocks[group]
        for row in range(0, len(spins), 3):
            x, y, z = x + spins[row], y + spins[row + 1], z + spins[row + 2]
        totals[block, NORM] += scale * lane_sum(norm)
        totals[block, ENERGY] += scale * lane_sum(energy)
        for axis in range(3):
            totals[block, MAGNETISATION + axis] += scale * lane_sum((x, y, z)[axis])
        for component in range(sites.shape[1]):
            sites[block, component] += scale * lane_sum(spins[component])
        norms[group] = norm
        scales[group] = scale


@kernel
def return_amplitudes(
    ensemble: Ensemble, tiles: Array, initial: Array, mantissas: Array, exponents: Array
) -> None:
    """w <initial|psi> of every trajectory, as a mantissa and a power of two."""
    for group in range(len(ensemble.log_weights)):
        weight, doublings = split_exp(ensemble.log_weights[group])
        product = weight.widen()
        for tile in range(len(tiles)):
            start = tiles[tile].first_amplitude
            factor = overlap(initial[start:], ensemble.amplitudes[group, start:], 1 << tiles[tile].spins)
            product, exponent, _ = rescaled(product * factor)
            doublings += exponent
        mantissas[group], exponents[group] = product, doublings


@kernel
def sum_bloch_vectors(ensemble: Ensemble, tiles: Array, present: Array, spins: Array, sums: Array) -> None:
    """Adds each trajectory's own <S>, unweighted: the paper's estimate of the Weiss field."""
    for group in range(len(present)):
        for tile in range(len(tiles)):
            psi = ensemble.amplitudes[group, tiles[tile].first_amplitude :]
            first, count = tiles[tile].first_spin, tiles[tile].spins
            norm = overlap(psi, psi, 1 << count)
            spin_elements(psi, psi, count, spins, first)
            for component in range(3 * first, 3 * (first + count)):
                sums[component] += lane_sum(spins[component] * (present[group] / norm.re))
