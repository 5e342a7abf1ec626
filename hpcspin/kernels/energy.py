"""The energy of the bonds that cross between tiles, for one group of paired kets."""

from typing import NamedTuple

from hpcspin.arrays import Array
from hpcspin.kernels.operators import Strings, apply_strings
from hpcspin.kernels.overlaps import partner_overlaps
from hpcspin.kernels.pairing import Pairs
from hpcspin.kernels.vector.compile import routine
from hpcspin.kernels.vector.lanes import Buffer
from hpcspin.kernels.vector.simd import Memory, real_zero, simd
from hpcspin.kernels.vector.values import Index, Real


class Bonds(NamedTuple):
    """The couplings as operators. A probe is one spin component at the end of a crossing bond."""

    strings: Strings  # first one for each probe, then the bonds inside each tile
    inside: Buffer  # (tile + 1,): where each tile's own strings start
    probe_tiles: Buffer  # (probe,)
    crossing: Buffer  # (term, 2): two probes, sorted by their tiles, the earlier tile first
    energies: Buffer  # (term,): minus the coupling
    elements: Buffer  # scratch, (probe, slot)
    between: Buffer  # scratch, (slot,)


@simd
def _open(between: Memory, pairs: Pairs, tile: Index, slot: Index) -> None:
    between[slot] = pairs.before[tile, slot] * pairs.scales[tile, slot]


@simd
def _pass_tile(between: Memory, pairs: Pairs, tile: Index, slot: Index) -> None:
    between[slot] = between[slot] * (pairs.overlaps[tile, slot] * pairs.scales[tile, slot])


@simd
def _close(total: Real, bonds: Bonds, term: Index, pairs: Pairs, tile: Index, slot: Index) -> Real:
    first, second = (bonds.elements[bonds.crossing[term, end], slot] for end in range(2))
    rest = bonds.between[slot] * (pairs.after[tile + 1, slot] * pairs.scales[tile, slot])
    return total + (first * second * rest).re * bonds.energies[term]


@routine
def crossing_energy(
    bonds: Bonds, pairs: Pairs, tiles: Array, group: int, amplitudes: Array, image: Array
) -> Real:
    n_slots = pairs.overlaps.shape[1]
    for probe in range(len(bonds.probe_tiles)):
        tile = bonds.probe_tiles[probe]
        start, size = tiles[tile].first_amplitude, 1 << tiles[tile].spins
        apply_strings(bonds.strings, probe, probe + 1, amplitudes[group, start:], size, image)
        partner_overlaps(
            image, size, amplitudes, start, pairs.partners[group], bonds.elements[probe, :n_slots]
        )

    total, opened, reached = real_zero(), -1, 0
    for term in range(len(bonds.energies)):
        first, second = bonds.probe_tiles[bonds.crossing[term, 0]], bonds.probe_tiles[bonds.crossing[term, 1]]
        if first != opened:
            opened, reached = first, first + 1
            for slot in range(n_slots):
                _open(bonds.between, pairs, first, slot)
        for tile in range(reached, second):
            for slot in range(n_slots):
                _pass_tile(bonds.between, pairs, tile, slot)
        reached = second
        for slot in range(n_slots):
            total = _close(total, bonds, term, pairs, second, slot)
    return total
