"""A batch in vector lanes: its groups and blocks, and random streams that no rank or lane can change."""

import math

import numpy as np

from hpcspin.arrays import Array
from hpcspin.kernels.random import STATE_WORDS
from hpcspin.kernels.vector.lanes import LANES, REALS, vectors

# Amplitudes times kicks in one call of a kernel: about a tenth of a second, after which a run can stop.
_PORTION = 5 * 10**7
USUAL_BLOCK = 2 * LANES


def groups_for(trajectories: int) -> int:
    return math.ceil(trajectories / LANES)


def stream_states(seed: int, purpose: int, batch_index: int, count: int) -> Array:
    """Generator states (trajectory, 4)."""
    source = np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(purpose, batch_index)))
    return (source.random_raw((count, STATE_WORDS)) >> 32).astype(np.uint32)


def seed_streams(streams: Array, sides: int, batch: int, seed: int, purpose: int, batch_index: int) -> None:
    """Fills `streams` (side * group, 4). Lanes beyond the batch are integrated too, and never counted."""
    states = np.ones((sides, groups_for(batch) * LANES, STATE_WORDS), np.uint32)
    drawn = stream_states(seed, purpose, batch_index, sides * batch)
    states[:, :batch] = drawn.reshape(sides, batch, STATE_WORDS)
    streams["bits"] = states.reshape(-1, LANES, STATE_WORDS).swapaxes(1, 2)


def group_portions(n_groups: int, updates: int) -> list[slice]:
    """Groups for one call of a kernel each, where a sample takes so many `updates` of an amplitude.

    Without groups there is one empty portion, to compile with.
    """
    size = max(1, _PORTION // (updates * LANES))
    return [slice(start, min(start + size, n_groups)) for start in range(0, n_groups or 1, size)]


def block_size(batch: int, partners: int) -> int:
    """The parts of a batch whose sums are kept apart, so that even a short run fills many bins."""
    if batch % USUAL_BLOCK:
        return batch
    # Runs of partners that do not divide the batch end on the edge of a block more often if blocks are small.
    return LANES if batch % partners else USUAL_BLOCK


def present(batch: int) -> Array:
    """1 in the lanes that hold a trajectory of the batch."""
    mask = vectors(groups_for(batch), REALS)
    mask.view(np.float32)[:batch] = 1
    return mask
