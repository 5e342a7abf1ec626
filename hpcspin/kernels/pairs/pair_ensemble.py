"""The state of a batch of pairs, and the scratch of their step."""

from typing import NamedTuple

from hpcspin.arrays import Array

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
    imaginary_work: Array  # for their imaginary parts
    difference_work: Array  # for d
    ket_factors: Array  # one for each state of a tile's kicked spins
    bra_factors: Array  # likewise, as are the next three
    ket_populations: Array
    bra_populations: Array
    overlaps: Array
    ket_norms: Array  # (tile,), squared
    bra_norms: Array


class Tile(NamedTuple):
    """A row of the table of tiles, read into registers, and its number."""

    number: int
    first_amplitude: int
    first_spin: int
    spins: int
    kicked: int
