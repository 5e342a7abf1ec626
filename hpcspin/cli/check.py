"""`hpcspin check`."""

import argparse
from collections import Counter
from typing import TYPE_CHECKING

from hpcspin.cli.jobs import add_job_arguments, job_path, read_job
from hpcspin.cli.status import FINISHED
from hpcspin.cli.summary import duration, lattice_line, method_line
from hpcspin.job import Job, describe_hamiltonian
from hpcspin.model import Model
from hpcspin.parallel.machine import format_bytes

if TYPE_CHECKING:
    from hpcspin.tuning.cost import Cost


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_job_arguments(parser)


def _is_exact(job: Job, model: Model) -> bool:
    from hpcspin.tuning.defaults import is_noiseless

    assert job.method.tile and job.method.scheme
    return is_noiseless(model, job.method.tile, job.method.scheme)


def _job_lines(job: Job, model: Model) -> list[str]:
    state, exact = job.initial.state, _is_exact(job, model)
    batch = job.sampling.batch
    lines = [
        describe_hamiltonian(job),
        lattice_line(job, model),
        f"Initial state: {state if isinstance(state, str) else 'given site by site'}",
        f"Measures: {', '.join(job.observables.measure)}",
        f"Outputs: every {job.time.output_every:g} to t = {job.time.end:g}",
        method_line(job, exact),
    ]
    total = job.sampling.batches * batch
    return lines if exact else [*lines, f"Sampling: {total:,} trajectories, seed {job.sampling.seed}"]


def _cost_lines(costs: list["Cost"], exact: bool) -> list[str]:
    sharing = "more ranks do not help" if exact else "ranks share it"
    return [
        f"Estimated time: {duration(sum(cost.core_seconds for cost in costs))} on one core, "
        f"without start-up; {sharing}",
        f"Estimated memory: {format_bytes(max(cost.rank_bytes for cost in costs))} per rank, "
        f"and {format_bytes(max(cost.root_bytes for cost in costs))} more on rank 0",
        f"Estimated output: {format_bytes(sum(cost.file_bytes for cost in costs))}",
    ]


def _sweep_lines(job: Job) -> list[str]:
    from hpcspin.parallel.sweep import accept_point

    lines, costs, all_exact = [], [], True
    methods: Counter[str] = Counter()
    for index, (values, point) in enumerate(job.points()):
        accepted, model, cost = accept_point(index, values, point)
        if index == 0:
            lines = ["Point 0:", *_job_lines(accepted, model)]
        exact = _is_exact(accepted, model)
        methods[method_line(accepted, exact)] += 1
        costs.append(cost)
        all_exact &= exact
    lists = " x ".join(f"{len(values)} of {key}" for key, values in (job.sweep or {}).items())
    lines += ["", f"Sweep: {len(costs):,} points, numbered 0 to {len(costs) - 1}: {lists}"]
    if len(methods) > 1:
        lines += [f"{count:6} with {line.removeprefix('Method: ')}" for line, count in methods.items()]
    return lines + _cost_lines(costs, all_exact)


def execute(arguments: argparse.Namespace) -> int:
    job = read_job(arguments)
    # After reading, so that a typing mistake does not wait for numba to load.
    from hpcspin.parallel.ledger import accept

    if job.sweep:
        lines = _sweep_lines(job)
    else:
        job, model, cost = accept(job)
        lines = _job_lines(job, model) + _cost_lines([cost], _is_exact(job, model))
    print(*lines, f"{job_path(arguments).name} is valid.", sep="\n", flush=True)
    return FINISHED
