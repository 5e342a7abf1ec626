"""Pools runs of one job that have different seeds."""

import os
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from hpcspin.errors import InputError
from hpcspin.job import reading_changed
from hpcspin.job.matching import BEYOND_COUNT, SEED, STOPPING_KEYS, has_chosen_default
from hpcspin.results.checkpoint import APPROXIMATE, MAIN, Checkpoint
from hpcspin.results.files import check_output
from hpcspin.results.lock import output_lock
from hpcspin.results.reading import load_checkpoint
from hpcspin.results.result import Result
from hpcspin.results.writing import save
from hpcspin.sampling.bins import is_filled
from hpcspin.sampling.part import Part
from hpcspin.solvers.interface import solver_named

_MAY_DIFFER = {SEED, BEYOND_COUNT, *STOPPING_KEYS}


def _differing_keys(part: Part, twin: Part) -> set[str]:
    # One run may name the solver that the other got by default.
    keys = set(part.job.differences(twin.job)) - _MAY_DIFFER - {"method.solver"}
    return keys | ({"method.solver"} if part.solver != twin.solver else set())


def _differences(one: Checkpoint, other: Checkpoint) -> set[str]:
    shared = one.parts.keys() & other.parts.keys() & {MAIN, APPROXIMATE}
    keys = {key for name in shared for key in _differing_keys(one.parts[name], other.parts[name])}
    return keys or {f"the part {name}" for name in one.parts.keys() ^ other.parts.keys()}


def _check_poolable(run: Checkpoint, path: Path, first: Checkpoint, first_path: Path) -> None:
    if not run.main.is_sampled or (run.complete and not run.main.trajectories):
        single = (
            "an exact solution" if solver_named(run.main.solver).is_exact(run.job) else "a single solution"
        )
        kind = "from the lookahead alone" if run.main.is_sampled else single
        raise InputError(f"{path} is {kind}, with no samples to pool. Leave it out.")
    if change := reading_changed(run.job, run.format_version):
        raise InputError(
            f"{path} sampled another Hamiltonian than its job stands for: {change}. "
            "Leave it out, or run its job afresh."
        )
    if keys := sorted(_differences(first, run)):
        message = f"{path} and {first_path} differ in {', '.join(keys)}. Merge runs of one job only."
        if all(map(has_chosen_default, keys)):
            message += (
                " Where a job leaves these keys unset, they depend on the release and on "
                "sampling.target_error: set them in the job as `hpcspin show` prints them for the first run."
            )
            message += " Where it prints no lookahead, that is 0." * ("method.lookahead" in keys)
        raise InputError(message)


def _wanted_batches(part: Part) -> int:
    """What the part adds to the pool's target. An unfinished run leaves the pool unfinished."""
    if part.complete:
        return part.bins.batches
    # Before its first check, a run with a target error does not know how many batches it needs.
    return part.bins.batches + 1 if part.has_target and part.next_check is None else part.target_batches


def _add(pooled: Part, part: Part) -> None:
    # Short runs fill only their first bins; shifting them spreads the pool over all.
    for output, shift in enumerate(is_filled(pooled.named_bins()).sum(axis=0)):
        pooled.bins.sums[:, output] += np.roll(part.bins.sums[:, output], shift, axis=0)
    pooled.bins.batches += part.bins.batches


def _as_pool(part: Part, batches: int) -> Part:
    """A pool is a count of samples, whatever accuracy each run aimed at."""
    count = {"sampling.trajectories": batches * part.job.sampling.batch, "sampling.target_error": None}
    pool = replace(
        part, preparation=None, target_checks=np.zeros((0, 0)), next_check=None, missed_target=None
    )
    # Afresh, since an earlier release may have stored none.
    solver_named(pool.solver).set_floors(pool)
    pool.job = part.job.updated(count)
    return pool


def _pool(paths: Sequence[Path]) -> Checkpoint:
    """Every Weiss field gives the same averages, so runs that iterated their own can be added."""
    pooled: Checkpoint | None = None
    source_of_seed: dict[int, Path] = {}
    wanted: Counter[str] = Counter()
    for path in paths:
        run = load_checkpoint(path)
        _check_poolable(run, path, pooled or run, paths[0])
        for seed in run.merged_seeds or (run.job.sampling.seed,):
            if seed in source_of_seed:
                raise InputError(
                    f"{source_of_seed[seed]} and {path} both hold the samples of sampling.seed = {seed}, "
                    "which would count twice. Leave one out."
                )
            source_of_seed[seed] = path
        # Releases may check a job on different patches. Then the first run's serves for all.
        first = (pooled or run).parts
        added = {name: part for name, part in run.parts.items() if not _differing_keys(part, first[name])}
        wanted.update({name: _wanted_batches(part) for name, part in added.items()})
        if pooled is None:
            pooled = run
            continue
        pooled.sampling_seconds += run.sampling_seconds
        pooled.has_format_1_samples |= run.has_format_1_samples
        for name, part in added.items():
            if part.is_sampled:
                _add(pooled.parts[name], part)
            elif part.complete:
                # A single solution is the same in every run that has it.
                pooled.parts[name] = part
    assert pooled is not None
    parts = {name: _as_pool(part, wanted[name]) for name, part in pooled.parts.items()}
    return replace(pooled, parts=parts, merged_seeds=tuple(source_of_seed))


def merge(
    paths: Iterable[str | os.PathLike[str]], output: str | os.PathLike[str], overwrite: bool = False
) -> Result:
    """Pools result files of one job that have different seeds into `output`, and returns its result."""
    runs, output = [] if isinstance(paths, str | os.PathLike) else list(map(Path, paths)), Path(output)
    if not runs:
        raise InputError("merge needs a list of the result files to pool.")
    check_output(output)
    if os.path.realpath(output) in map(os.path.realpath, runs):
        raise InputError(f"The output {output} is one of the runs to merge. Choose another output.")
    with output_lock(output):
        if output.exists() and not overwrite:
            raise InputError(f"{output} exists.", "Choose another output, or replace it with {overwrite}.")
        return save(output, _pool(runs))
