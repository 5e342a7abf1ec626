"""From raw tables, and changes to them, to a checked job."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from msgspec.structs import asdict, replace

from hpcspin.errors import InputError
from hpcspin.job.canonical import canonical
from hpcspin.job.checks import check_job
from hpcspin.job.convert import convert, show
from hpcspin.job.dotted import assigned, opened, parse_key, split_key
from hpcspin.job.schema import JobTables, LatticeTable
from hpcspin.job.spelling import JOB_TYPE, fold
from hpcspin.job.sweep import Sweep, combinations, read_sweep, sweep_entries


def read_job(raw: Mapping[str, Any] | JobTables, changes: Mapping[str, Any], folder: Path) -> JobTables:
    """Apply `changes` by dotted key, then check the job and every point of its sweep."""
    if not isinstance(raw, Mapping | JobTables):
        raise InputError(f"A job must be a dictionary of tables, not {show(raw)}.")
    tables = opened(raw, JOB_TYPE, "")
    entries, changes = _change_sweep(sweep_entries(tables.pop("sweep", None)), changes)
    sweep = read_sweep(entries, folder)
    checked = raw if isinstance(raw, JobTables) else None
    try:
        job = _finish(tables, changes, sweep, folder, checked)
    except InputError:
        if not sweep:
            raise
        # The job may be complete only with its swept values, so the first point stands in for it.
        job = _finish(tables, {**changes, **next(combinations(sweep))}, sweep, folder, checked)
    if sweep:
        sweep_points(job)
    return job


def sweep_points(job: JobTables) -> list[tuple[dict[str, Any], JobTables]]:
    tables = {**asdict(job), "sweep": None}
    points = []
    for values in combinations(job.sweep or {}):
        try:
            points.append((values, _finish(tables, values, {}, Path(), job)))
        except InputError as error:
            where = ", ".join(f"{key} = {show(value)}" for key, value in values.items())
            raise InputError(f"At the sweep point {where}: {error}") from None
    return points


def _change_sweep(
    entries: dict[str, Any], changes: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The sweep after the changes, and the changes that remain for the other tables."""
    remaining = {}
    for text, value in changes.items():
        first, *rest = split_key(text)
        if fold(first) != "sweep":
            # A key that is set outright is no longer swept; the sweep would silently undo the change.
            path = parse_key(text).path
            entries = {
                name: kept for name, kept in entries.items() if parse_key(name).path[: len(path)] != path
            }
            remaining[parse_key(text).name] = value
        elif rest:
            entries = sweep_entries({**entries, **sweep_entries({".".join(rest): value})})
        else:
            entries = sweep_entries(value)
    return {name: values for name, values in entries.items() if values is not None}, remaining


def _finish(
    tables: Mapping[str, Any],
    changes: Mapping[str, Any],
    sweep: Sweep,
    folder: Path,
    checked: JobTables | None,
) -> JobTables:
    lattice = tables.get("lattice")
    if "lattice.kind" in changes and isinstance(lattice, LatticeTable) and len(set(lattice.periodic)) == 1:
        # The flags were written out per axis, and the new kind may have another number of axes.
        changes = {"lattice.periodic": lattice.periodic[0], **changes}
    job = canonical(convert(assigned(tables, changes), JOB_TYPE, ""), folder)
    if "method.weiss" in changes and "method.weiss" not in sweep and job.method.weiss not in (None, "static"):
        job = replace(job, method=replace(job.method, static_field=None))
    job = replace(job, sweep=sweep or None)
    check_job(job, checked)
    return job
