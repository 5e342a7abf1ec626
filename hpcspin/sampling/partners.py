"""Which backward trajectories each forward one is paired with."""

import numpy as np

from hpcspin.arrays import Array
from hpcspin.kernels.overlaps import BRAS_AT_ONCE
from hpcspin.kernels.pairing import Pairs
from hpcspin.kernels.vector.lanes import COMPLEXES, LANES, REALS, vectors
from hpcspin.sampling.trajectories import groups_for


def partner_matrix(batch: int, partners: int) -> Array:
    """[ket, bra]: all pairs within runs of `partners` trajectories; a short last run wraps around."""
    index = np.arange(batch, dtype=np.int16)
    return (index - (index // partners * partners)[:, None]) % batch < partners


def present(batch: int) -> Array:
    """1 in the lanes that hold a trajectory of the batch."""
    mask = vectors(groups_for(batch), REALS)
    mask.view(np.float32)[:batch] = 1
    return mask


def _slots(batch: int, partners: int) -> tuple[Array, Array]:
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


def make_pairs(batch: int, partners: int, n_tiles: int) -> Pairs:
    first_bras, paired = _slots(batch, partners)
    groups, n_slots = paired.shape
    return Pairs(
        partners=np.ascontiguousarray(first_bras + groups * LANES, np.int64),
        paired=paired,
        mantissas=vectors(2 * groups, COMPLEXES),
        exponents=vectors(2 * groups, REALS),
        overlaps=vectors((n_tiles, n_slots), COMPLEXES),
        scales=vectors((n_tiles, n_slots), REALS),
        before=vectors((n_tiles + 1, n_slots), COMPLEXES),
        after=vectors((n_tiles + 1, n_slots), COMPLEXES),
        doublings=vectors(n_slots, REALS),
    )
