"""How a job was read, and what it will cost: for the command `check`, and as `hpcspin.check`."""

import math
import random
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice, product
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hpcspin.errors import InputError
from hpcspin.job import Job, describe_hamiltonian, input_warnings
from hpcspin.job.building.inspection import model_lines
from hpcspin.model import Model
from hpcspin.parallel.machine import format_bytes
from hpcspin.parallel.stopping import duration
from hpcspin.results.sweep_summary import seed_groups
from hpcspin.results.tables import describe_point
from hpcspin.results.wording import choice_lines
from hpcspin.solvers.interface import method_line

if TYPE_CHECKING:
    from hpcspin.parallel.accepting import Accepted
    from hpcspin.solvers.interface import Cost

# Of a sweep, this many different points are always planned, and further ones for this long.
_FEWEST_POINTS, _SECONDS_FOR_POINTS = 12, 3.0
_MOST_CORNERS, _MOST_LINES = 8, 6
_QUOTED_TRAJECTORIES = 4096


class _Estimate(NamedTuple):
    method: str
    cost: "Cost"
    on_one_rank: bool
    time_is_for: str  # where a target error decides how long the run is
    reach: float


@dataclass(frozen=True, repr=False)
class Check:
    """It displays itself as the lines that the command prints."""

    text: str
    seconds: float
    """The estimated time on one core, for a whole sweep. With only a target error, of 4,096 samples."""
    memory: float
    """The estimated bytes of a run on one rank."""
    warnings: list[str]
    """On input that is valid, but probably not meant."""
    expected_reach: float
    """The forecast of the trusted time, at most `time.end`. Of a sweep, the least of the points planned."""

    def __repr__(self) -> str:
        return self.text


def _estimate(accepted: "Accepted") -> _Estimate:
    (job, model, cost, solver, _), time_is_for = accepted, ""
    on_one_rank = not solver.is_sampled(job)
    if not on_one_rank and not job.sampling.is_capped:
        # Only the run can tell how many it needs, and `cost` is that of the most that any job may take.
        share = math.ceil(_QUOTED_TRAJECTORIES / job.sampling.batch) / job.sampling.batches
        cost = replace(cost, core_seconds=share * cost.core_seconds)
        time_is_for = f" for each {_QUOTED_TRAJECTORIES:,} trajectories that the target needs,"
    elif not on_one_rank and job.sampling.target_error is not None:
        time_is_for = " at most,"
    return _Estimate(
        method_line(job, solver.name), cost, on_one_rank, time_is_for, solver.expected_reach(job, model)
    )


def _sampling_line(job: Job) -> str:
    sampling = job.sampling
    amount = f"{sampling.batches * sampling.batch:,} trajectories"
    if sampling.target_error is not None:
        cap = f", with at most {amount}" if sampling.is_capped else ""
        amount = f"to an error of {sampling.target_error:g}{cap}"
    return f"Sampling: {amount}, seed {sampling.seed}"


def _reach_lines(accepted: "Accepted", reach: float) -> list[str]:
    job, solver = accepted.job, accepted.solver
    if solver.is_approximate:
        return ["Reach: no value is exact. Each comes with its measured deviation."]
    if not solver.has_limited_reach:
        return []
    if reach >= job.time.end:
        return ["Reach: probably trusted to the end."]
    sequel = "then goes on" if job.beyond else "would go on to time.end,"
    return [f"Reach: probably trusted only to about t = {reach:.2g}. [beyond] {sequel} approximately."]


def _job_lines(accepted: "Accepted", estimate: _Estimate) -> list[str]:
    job, model, _, solver, choices = accepted
    return [
        describe_hamiltonian(job),
        *model_lines(job, model),
        *solver.remarks(job, model),
        f"Measures: {', '.join([*job.observables.measure, *job.observables.operators])}",
        f"Outputs: every {job.time.output_every:g} to t = {job.time.end:g}",
        *choice_lines(choices),
        estimate.method,
        *([] if estimate.on_one_rank else [_sampling_line(job)]),
        *_reach_lines(accepted, estimate.reach),
    ]


def _summed_up(job: Job, lines: list[str], estimates: Sequence[_Estimate], counts: Sequence[float]) -> Check:
    """Each estimate stands for its count of points."""
    costs = [estimate.cost for estimate in estimates]
    seconds, file_bytes = np.array(counts) @ [(cost.core_seconds, cost.file_bytes) for cost in costs]
    sharing = "more ranks do not help" if all(each.on_one_rank for each in estimates) else "ranks share it"
    time_is_for = max((each.time_is_for for each in estimates), key=len)
    on_each, on_root = max(cost.rank_bytes for cost in costs), max(cost.root_bytes for cost in costs)
    doubts = input_warnings(job)
    lines = [
        *lines,
        f"Estimated time: {duration(seconds)}{time_is_for} on one core, without start-up; {sharing}",
        f"Estimated memory: {format_bytes(on_each)} per rank, and {format_bytes(on_root)} more on rank 0",
        f"Estimated output: {format_bytes(file_bytes)}",
        *_at_most([f"Warning: {doubt}" for doubt in doubts], "warnings"),
    ]
    reach = min(estimate.reach for estimate in estimates)
    return Check("\n".join(lines), float(seconds), float(on_each + on_root), list(doubts), reach)


def _corner_points(lists: Sequence[Sequence[Any]]) -> list[int]:
    """The points at which every key has its smallest or largest value, where a refusal is most likely."""
    ends = []
    for values in lists:
        sizes = [np.abs(value).sum() if _is_numbers(value) else place for place, value in enumerate(values)]
        ends.append(dict.fromkeys([int(np.argmax(sizes)), int(np.argmin(sizes))]))
    shape = [len(values) for values in lists]
    return [int(np.ravel_multi_index(corner, shape)) for corner in islice(product(*ends), _MOST_CORNERS)]


def _is_numbers(value: Any) -> bool:
    return all(type(item) in (int, float) for item in (value if isinstance(value, tuple) else [value]))


def _check_sweep(job: Job) -> tuple[Check, Job, Model]:
    """Points that differ only in their seed are planned once."""
    from hpcspin.parallel.accepting import accept_point

    points, lists = job.points(), job.sweep or {}
    groups = seed_groups(job)
    with_first_seed = {index: group[0] for group in groups for index in group}
    corners = [0, *_corner_points(list(lists.values()))]
    chosen = list(dict.fromkeys(with_first_seed[index] for index in corners))
    others = [group[0] for group in groups if group[0] not in chosen]
    random.Random(0).shuffle(others)

    first, model, *_ = accepted = accept_point(0, *points[0])
    estimates = [_estimate(accepted)]
    deadline = time.monotonic() + _SECONDS_FOR_POINTS
    for index in [*chosen[1:], *others]:
        if len(estimates) >= _FEWEST_POINTS and time.monotonic() > deadline:
            break
        estimates.append(_estimate(accept_point(index, *points[index])))

    # The corners are not typical, so only the random sample stands for the points that were left out.
    seeds, n_sampled = len(groups[0]), len(estimates) - len(chosen)
    counts = [seeds] * len(chosen) + [seeds * len(others) / max(n_sampled, 1)] * n_sampled
    keys = " x ".join(f"{len(values):,} of {key}" for key, values in lists.items())
    lines = [f"Point 0: {describe_point(points[0][0])}", *_job_lines(accepted, estimates[0]), ""]
    lines.append(f"Sweep: {len(points):,} points, numbered 0 to {len(points) - 1}: {keys}")
    if n_sampled < len(others):
        lines.append(
            f"The keys of all were checked. Methods and estimates are from {seeds * len(estimates):,} "
            "of them: the extremes and a random sample. A run plans all its points before the first starts."
        )
    methods = Counter(estimate.method.removeprefix("Method: ") for estimate in estimates)
    if len(methods) > 1:
        lines += _at_most(
            [f"{seeds * count:6} with {line}" for line, count in methods.most_common()], "methods"
        )
    return _summed_up(job, lines, estimates, counts), first, model


def _at_most(lines: list[str], noun: str) -> list[str]:
    left_out = len(lines) - _MOST_LINES
    return lines if left_out < 2 else [*lines[:_MOST_LINES], f"and {left_out:,} more {noun}"]


def check_with_model(written: Job) -> tuple[Check, Job, Model]:
    """With the job that would run, and its model; of a sweep, those of point 0."""
    # Not at the top, so that a typing mistake does not wait for numba.
    from hpcspin.parallel.accepting import accept

    if written.sweep:
        return _check_sweep(written)
    job, model, *_ = accepted = accept(written)
    estimate = _estimate(accepted)
    return _summed_up(written, _job_lines(accepted, estimate), [estimate], [1]), job, model


def check(job: Job) -> Check:
    """How the job was read, the method that it will get, and its cost and reach. Only "auto" tries any."""
    if not isinstance(job, Job):
        raise InputError(f"check takes a Job, not {type(job).__name__}. Use Job.from_file or Job.from_dict.")
    return check_with_model(job)[0]
