"""Which backward trajectories each forward one is paired with, and which parts that leaves independent."""

import math

import numpy as np

from hpcspin.arrays import Array
from hpcspin.kernels.overlaps import BRAS_AT_ONCE
from hpcspin.kernels.partner_products import PartnerPairs
from hpcspin.kernels.vector.lanes import COMPLEXES, LANES, REALS, WIDE_COMPLEXES, vectors
from hpcspin.states.streams import USUAL_BLOCK, block_size, groups_for, present

_MOST_TILES_IN_SINGLE_PRECISION = 256


def independent_units(batch: int, block: int, partners: int) -> Array:
    """(block,): the unit of each block. No ket has a partner outside its own unit."""
    if block == batch:
        return np.zeros(1, int)
    starts = np.arange(0, batch, block)
    if batch % partners == 0:
        return starts // math.lcm(partners, USUAL_BLOCK)
    units = starts // math.lcm(partners, block)
    # The last run of partners is short, and wraps round into the first unit.
    return np.where(units == units[-1], 0, units)


def realisations(batch: int, partners: int) -> Array:
    """(trajectory,): numbers from 0, such that a ket and all its partners have the same one."""
    if batch % partners == 0:
        return np.arange(batch) // partners
    block = block_size(batch, partners)
    return np.repeat(independent_units(batch, block, partners), block)


def partner_matrix(batch: int, partners: int) -> Array:
    """[ket, bra]: all pairs within runs of `partners` trajectories; a short last run wraps around."""
    index = np.arange(batch, dtype=np.int16)
    return (index - (index // partners * partners)[:, None]) % batch < partners


def _slots(batch: int, partners: int) -> tuple[Array, Array]:
    """For each group of kets: the first bra of each run that it meets, and which lanes meet each bra."""
    groups = groups_for(batch)
    if partners == 1:
        return LANES * np.arange(groups)[:, None], present(batch)[:, None]
    padded = np.pad(partner_matrix(batch, partners), (0, groups * LANES - batch))
    by_runs = padded.reshape(groups, LANES, -1, BRAS_AT_ONCE)
    needed = by_runs.any(axis=(1, 3))
    runs = np.argsort(~needed, axis=1, kind="stable")[:, : needed.sum(axis=1).max()]
    chosen = np.take_along_axis(by_runs, runs[:, None, :, None], axis=2)
    paired = vectors((groups, BRAS_AT_ONCE * runs.shape[1]), REALS)
    paired["re"] = chosen.reshape(groups, LANES, -1).swapaxes(1, 2)
    return BRAS_AT_ONCE * runs, paired


def make_pairs(batch: int, partners: int, n_tiles: int) -> PartnerPairs:
    first_bras, paired = _slots(batch, partners)
    groups, n_slots = paired.shape
    # Every factor of a product over the tiles rounds, so a long one is kept in double precision.
    running = WIDE_COMPLEXES if n_tiles > _MOST_TILES_IN_SINGLE_PRECISION else COMPLEXES
    return PartnerPairs(
        partners=np.ascontiguousarray(first_bras + groups * LANES, np.int64),
        paired=paired,
        mantissas=vectors(2 * groups, COMPLEXES),
        exponents=vectors(2 * groups, REALS),
        overlaps=vectors((n_tiles, n_slots), COMPLEXES),
        scales=vectors((n_tiles, n_slots), REALS),
        before=vectors((n_tiles + 1, n_slots), running),
        after=vectors((n_tiles + 1, n_slots), running),
        doublings=vectors(n_slots, REALS),
        environments=vectors(n_slots, COMPLEXES),
        between=vectors(n_slots, running),
    )
