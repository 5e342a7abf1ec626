"""Whether the job in a result file is the one that is asked for."""

from operator import attrgetter

import numpy as np

from hpcspin.job.job import Job
from hpcspin.job.schema import AUTO

SEED = "sampling.seed"
# These say only when to stop, so a run or a sweep can be extended by changing them.
STOPPING_KEYS = ("sampling.trajectories", "sampling.target_error")
# A run may gain [beyond], and keeps it once it has it. Its samples are counted by this key.
BEYOND, BEYOND_COUNT = "beyond", "beyond.trajectories"


def has_chosen_default(key: str) -> bool:
    """Whether the program chooses this dotted key from the job, which another release may do otherwise."""
    return key.startswith(("method.", "beyond.")) or key in (
        "time.step",
        "time.output_every",
        "sampling.batch",
    )


def _is_left_open(job: Job, key: str) -> bool:
    if key == "sampling.batch":
        return not job.sampling.sets_batch
    return has_chosen_default(key) and attrgetter(".".join(key.split(".")[:2]))(job) in (None, AUTO)


def _on_used_axes(job: Job) -> list[list[list[float]]]:
    """The positions and the wavevectors, without the axes along which every site is at 0."""
    positions = job.lattice.build().coordinates()
    used = positions.any(axis=0)
    return [
        np.reshape(rows, (-1, used.size))[:, used].tolist()
        for rows in (positions, job.observables.wavevectors)
    ]


def real_differences(stored: Job, asked: Job) -> list[str]:
    """Earlier releases stored the columns x, z as x, y. That is the same job unless directions matter."""
    keys = stored.differences(asked)
    is_padded = (
        "lattice.positions" in keys and stored.lattice.build().dimensions < asked.lattice.build().dimensions
    )
    has_directions = any(table.dipole for table in asked.couplings) or (
        asked.disorder and asked.disorder.positions
    )
    if is_padded and not has_directions and _on_used_axes(stored) == _on_used_axes(asked):
        return [key for key in keys if key not in ("lattice.positions", "observables.wavevectors")]
    return keys


def conflicting_keys(stored: Job, asked: Job) -> list[str]:
    """Where the stored job, with its defaults filled in, is not what the other one asks for."""
    differing = real_differences(stored, asked)
    return [
        key
        for key in differing
        if key not in (*STOPPING_KEYS, BEYOND, BEYOND_COUNT) and not _is_left_open(asked, key)
    ]


def with_stored_choices(stored: Job, asked: Job) -> Job:
    """The stored job with the other one's seed, and its rule for when to stop."""
    keys = [SEED, *STOPPING_KEYS, *([BEYOND_COUNT if stored.beyond else BEYOND] if asked.beyond else [])]
    return stored.updated({key: attrgetter(key)(asked) for key in keys})
