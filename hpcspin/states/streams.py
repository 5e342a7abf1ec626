"""Random streams that depend on the seed, their purpose and the batch alone: not on the rank or the lanes."""

import math

import numpy as np

from hpcspin.arrays import Array
from hpcspin.kernels.random import STATE_WORDS
from hpcspin.kernels.vector.lanes import LANES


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
