"""Runs a job, or every point of its sweep, and keeps the sweep's folder in order."""

import os
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from hpcspin.errors import InputError
from hpcspin.job import Job
from hpcspin.model import Model
from hpcspin.parallel.simulation import Session, simulate
from hpcspin.results.result import Result

if TYPE_CHECKING:
    from hpcspin.tuning.cost import Cost


@dataclass(frozen=True)
class Outcome:
    complete: bool
    results: list[Result]  # on rank 0, if they were asked for


def accept_point(index: int, values: dict[str, object], job: Job) -> tuple[Job, Model, "Cost"]:
    """As `accept`, with the point named in a refusal."""
    from hpcspin.parallel.ledger import accept

    try:
        return accept(job)
    except InputError as error:
        settings = ", ".join(f"{key} = {value}" for key, value in values.items())
        raise InputError(f"At point {index} of the sweep, {settings}: {error}") from error


def _chosen_points(
    job: Job,
    points: list[tuple[dict[str, object], Job]],
    output: Path | None,
    point: int | None,
    overwrite: bool,
) -> list[int]:
    """Checks every chosen point, and what its file holds, before the first one runs."""
    from hpcspin.parallel.ledger import resumable
    from hpcspin.results.sweeps import Sweep, check_folder, point_path, prepare_folder

    if point is not None and not 0 <= point < len(points):
        valid = f"Its points are numbered from 0 to {len(points) - 1}." if job.sweep else "It has no [sweep]."
        raise InputError(f"--point {point} is not in this job. {valid}")
    chosen = list(range(len(points))) if point is None else [point]
    if not job.sweep:
        return chosen
    # One task of an array must never clear away the work of the others.
    afresh = overwrite and point is None
    if output is not None:
        check_folder(Sweep(output, job, points), afresh)
    for index in chosen:
        accepted, _, _ = accept_point(index, *points[index])
        if output is not None and not overwrite and os.path.exists(point_path(output, index)):
            resumable(point_path(output, index), accepted)
    if output is not None:
        prepare_folder(Sweep(output, job, points), afresh)
    return chosen


def run_points(
    job: Job | None, output: Path | None, session: Session, point: int | None = None, keep: bool = False
) -> Outcome:
    """Every rank calls this; only rank 0 needs the job and the output, which for a sweep is a folder."""
    team = session.team
    points = job.points() if job and team.is_root else []
    swept = bool(team.is_root and job and job.sweep)
    chosen = team.from_root(
        lambda: _chosen_points(job, points, output, point, session.overwrite) if job else []
    )
    results, complete = [], True
    for index in chosen:
        values, single = points[index] if team.is_root else ({}, None)
        path = output
        if swept:
            from hpcspin.results.sweeps import point_path

            session.reporter.point(index, len(points), values)
            path = output and point_path(output, index)
        result = simulate(single, path, session)
        results += [result] if result and keep else []
        unfinished, stopping = team.maximum(result is not None and not result.complete, session.stopper())
        if unfinished or (stopping and index != chosen[-1]):
            complete = False
            break
    team.together(partial(_summarise, output), swept and output is not None)
    return Outcome(complete, results)


def _summarise(folder: Path | None) -> None:
    from hpcspin.results.sweep_summary import write_summary

    assert folder is not None
    write_summary(folder)
