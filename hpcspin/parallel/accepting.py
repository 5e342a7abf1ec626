"""Decides whether a job can run here, and whether it carries on from what its output holds."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import reduce
from pathlib import Path
from typing import NamedTuple

from hpcspin.errors import InputError
from hpcspin.job import Job, build_model, reading_changed
from hpcspin.job.formats.cells import named_axes
from hpcspin.job.matching import conflicting_keys, with_stored_choices
from hpcspin.job.schema import AUTO
from hpcspin.model import Model
from hpcspin.parallel.machine import check_room
from hpcspin.results.checkpoint import APPROXIMATE, MAIN, Checkpoint
from hpcspin.results.files import is_there
from hpcspin.results.reading import load_checkpoint
from hpcspin.results.tables import describe_point
from hpcspin.sampling.choice import Choice
from hpcspin.sampling.part import Part
from hpcspin.solvers.automatic import choose_approximation, choose_solver
from hpcspin.solvers.choosing import DEFAULT_SOLVERS, with_defaults
from hpcspin.solvers.interface import Cost, Solver, solver_named

_AFRESH = "Choose another {output}, or replace it with {overwrite}."


class Accepted(NamedTuple):
    """One part of a run, before anything is allocated for it."""

    job: Job  # with its defaults
    model: Model
    cost: Cost
    solver: Solver
    choices: tuple[Choice, ...] = ()  # that "auto" has just made

    def part(self, stored: Part | None = None) -> Part:
        """An empty one, or one that goes on from the stored sums."""
        part = replace(stored, job=self.job) if stored else self.solver.empty_part(self.job)
        part.model, part.choices = self.model, (*part.choices, *self.choices)
        self.solver.set_floors(part)
        return part


def _parts(name: str, job: Job, stored: Mapping[str, Part]) -> Iterator[tuple[str, Accepted]]:
    """Side jobs come first, so that a run which is stopped can already judge what it has."""
    if name != MAIN and name in stored:
        job = with_stored_choices(stored[name].job, job)
    model, choices = build_model(job), list[Choice]()
    if job.method.solver == AUTO:
        job, choice = choose_solver(job, model)
        choices.append(choice)
    job, solver = with_defaults(job, model)
    if job.beyond and job.beyond.solver == AUTO and solver.has_limited_reach:
        job, choice = choose_approximation(job, model)
        choices.append(choice)
    if job.beyond and solver.has_limited_reach:
        beyond = dict(_parts(APPROXIMATE, solver_named(job.beyond.solver).continuation(job), stored))
        chosen = beyond[APPROXIMATE].job
        job = job.updated({"beyond.tile": chosen.method.tile, "beyond.step": chosen.time.step})
        yield from beyond.items()
    # A side job needs no checks of its own.
    for side, side_job in solver.side_jobs(job, model).items() if name in (MAIN, APPROXIMATE) else ():
        yield from _parts(f"{name}.{side}", side_job, stored)
    yield name, Accepted(job, model, solver.cost(job, model), solver, tuple(choices))


def accept_parts(job: Job, ranks_on_node: int = 1, stored: Checkpoint | None = None) -> dict[str, Accepted]:
    """The main part has the cost of them all. Refuses what this machine cannot run."""
    parts = dict(_parts(MAIN, job, stored.parts if stored else {}))
    cost = reduce(Cost.followed_by, (part.cost for part in parts.values()))
    check_room(cost.root_bytes, cost.rank_bytes, cost.file_bytes, cost.cure, ranks_on_node)
    return parts | {MAIN: parts[MAIN]._replace(cost=cost)}


def accept(job: Job) -> Accepted:
    return accept_parts(job)[MAIN]


def accept_point(index: int, values: dict[str, object], job: Job) -> Accepted:
    """As `accept`, with the point of the sweep named in a refusal."""
    try:
        return accept(job)
    except InputError as error:
        raise InputError(f"At point {index} of the sweep, {describe_point(values)}: {error}") from error


def _stored_checkpoint(output: Path) -> Checkpoint:
    try:
        checkpoint = load_checkpoint(output)
    except InputError as error:
        raise InputError(f"{error} It was left as it is.", _AFRESH) from error
    if checkpoint.merged_seeds:
        raise InputError(f"{output} was merged from several runs. Extend those and merge again.", _AFRESH)
    return checkpoint


def resume(job: Job, output: Path | None) -> tuple[Job, Checkpoint | None]:
    """The job to run, and the checkpoint in the output if there is one. Refuses another job's file.

    Keys that the job leaves open take the values in the file: defaults may change between releases.
    """
    if output is None or not is_there(output):
        return job, None
    checkpoint = _stored_checkpoint(output)
    if job.method.solver == AUTO and checkpoint.main.solver not in (
        c.solver for c in checkpoint.main.choices
    ):
        # A run that named its solver goes on only if that is the one which "auto" takes.
        job, _ = choose_solver(job, build_model(job))
    keys = [key for key in conflicting_keys(checkpoint.job, job) if key != "method.solver"]
    wanted = (job.method.solver,) if job.method.solver else DEFAULT_SOLVERS
    if checkpoint.main.solver not in wanted and job.method.solver != AUTO:
        keys = ["method.solver", *keys]
    if keys:
        difference = f"it differs in {', '.join(keys)}"
        if "lattice.positions" in keys and named_axes(job.lattice.positions):
            difference += ". An earlier hpcspin may have put the named coordinates on other axes"
        raise InputError(f"{output} holds a different job: {difference}.", _AFRESH)
    if change := reading_changed(checkpoint.job, checkpoint.format_version):
        raise InputError(f"{output} holds samples of another Hamiltonian: {change}.", _AFRESH)
    return with_stored_choices(checkpoint.job, job), checkpoint
