"""Pools runs of one job that have different seeds."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hpcspin.errors import InputError
from hpcspin.results.checkpoint import Checkpoint
from hpcspin.results.files import check_output
from hpcspin.results.lock import output_lock
from hpcspin.results.reading import load_checkpoint
from hpcspin.results.result import Result
from hpcspin.results.writing import save
from hpcspin.sampling.statistics import filled

_MAY_DIFFER = {"sampling.seed", "sampling.trajectories"}


def _pool(paths: Sequence[Path]) -> Checkpoint:
    """Every Weiss field gives the same averages, so runs that iterated their own can be added."""
    pooled: Checkpoint | None = None
    source_of_seed: dict[int, Path] = {}
    wanted = 0
    for path in paths:
        run = load_checkpoint(path)
        if run.exact:
            raise InputError(f"{path} is an exact solution, with no samples to pool. Leave it out.")
        if pooled and (keys := sorted(set(pooled.job.differences(run.job)) - _MAY_DIFFER)):
            raise InputError(
                f"{path} and {paths[0]} differ in {', '.join(keys)}. Merge runs of one job only."
            )
        for seed in run.merged_seeds or (run.job.sampling.seed,):
            if seed in source_of_seed:
                raise InputError(
                    f"{source_of_seed[seed]} and {path} both hold the samples of sampling.seed = {seed}, "
                    "which would count twice. Leave one out."
                )
            source_of_seed[seed] = path
        wanted += max(run.target_batches, run.bins.batches) * run.job.sampling.batch
        if pooled is None:
            pooled = run
            continue
        # Short runs fill only their first bins; shifting them spreads the pool over all.
        for output, shift in enumerate(filled(pooled.bins.sums)):
            pooled.bins.sums[:, output] += np.roll(run.bins.sums[:, output], shift, axis=0)
        pooled.bins.batches += run.bins.batches
        pooled.sampling_seconds += run.sampling_seconds
    assert pooled is not None
    pooled.job = pooled.job.updated({"sampling.trajectories": wanted})
    pooled.merged_seeds, pooled.iteration = tuple(source_of_seed), None
    return pooled


def merge(paths: Sequence[Path], output: Path, overwrite: bool = False) -> Result:
    check_output(output)
    if os.path.realpath(output) in map(os.path.realpath, paths):
        raise InputError(f"The output {output} is one of the runs to merge. Choose another -o.")
    with output_lock(output):
        if output.exists() and not overwrite:
            raise InputError(f"{output} exists. Choose another -o, or replace it with --overwrite.")
        return save(output, _pool(paths))
