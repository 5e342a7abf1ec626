"""The energy of the bonds that cross between tiles, for one group of paired kets."""

from typing import NamedTuple

from hpcspin.arrays import Array
from hpcspin.kernels.elements import Strings, apply_strings
from hpcspin.kernels.overlaps import partner_overlaps
from hpcspin.kernels.partner_products import PartnerPairs
from hpcspin.kernels.vector.compile import routine
from hpcspin.kernels.vector.lanes import Buffer
from hpcspin.kernels.vector.simd import real_zero
from hpcspin.kernels.vector.values import Real


class Bonds(NamedTuple):
    """The couplings as operators. A probe is one spin component at the end of a crossing bond."""

    strings: Strings  # first one for each probe, then the bonds inside each tile
    inside: Buffer  # (tile + 1,): where each tile's own strings start
    probe_tiles: Buffer  # (probe,)
    crossing: Buffer  # (term, 2): two probes, sorted by their tiles, the earlier tile first
    energies: Buffer  # (term,): minus the coupling
    elements: Buffer  # scratch, (probe, slot)
    between: Buffer  # scratch, (slot,)


@routine
def crossing_energy(
    bonds: Bonds, pairs: PartnerPairs, tiles: Array, group: int, amplitudes: Array, image: Array
) -> Real:
    n_slots = pairs.overlaps.shape[1]
    for probe in range(len(bonds.probe_tiles)):
        tile = bonds.probe_tiles[probe]
        start, size = tiles[tile].first_amplitude, 1 << tiles[tile].spins
        apply_strings(bonds.strings, probe, probe + 1, amplitudes[group, start:], size, image)
        partner_overlaps(
            image, size, amplitudes, start, pairs.partners[group], bonds.elements[probe, :n_slots]
        )

    between, total, opened, reached = bonds.between, real_zero().widen(), -1, 0
    for term in range(len(bonds.energies)):
        one, other = bonds.crossing[term, 0], bonds.crossing[term, 1]
        first, second = bonds.probe_tiles[one], bonds.probe_tiles[other]
        # `between` is the product over the tiles before the second, without the first.
        if first != opened:
            opened, reached = first, first + 1
            for slot in range(n_slots):
                between[slot] = pairs.before[first, slot] * pairs.scales[first, slot]
        for tile in range(reached, second):
            for slot in range(n_slots):
                between[slot] *= pairs.overlaps[tile, slot] * pairs.scales[tile, slot]
        reached, bond = second, real_zero()
        for slot in range(n_slots):
            rest = between[slot] * (pairs.after[second + 1, slot] * pairs.scales[second, slot])
            bond += (bonds.elements[one, slot] * bonds.elements[other, slot] * rest.narrow()).re
        total += bond * bonds.energies[term]
    return total
