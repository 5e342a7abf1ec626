"""From raw tables, and changes to them, to a checked job."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from msgspec.structs import asdict, replace

from hpcspin.errors import InputError
from hpcspin.job.checks.between_keys import check_job
from hpcspin.job.checks.method import settled_method
from hpcspin.job.formats.cells import Noted
from hpcspin.job.reading.canonical import canonical, canonical_lattice
from hpcspin.job.reading.convert import convert_key, show
from hpcspin.job.reading.dotted import assigned, parse_key, split_key
from hpcspin.job.reading.introspection import JOB_TYPE
from hpcspin.job.reading.spelling import fold, opened
from hpcspin.job.reading.sweep import SweptValues, combinations, read_sweep, sweep_entries
from hpcspin.job.schema import JobTables, LatticeTable


def read_job(
    raw: Mapping[str, Any] | JobTables, changes: Mapping[str, Any], folder: Path, is_stored: bool = False
) -> JobTables:
    """Apply `changes` by dotted key and check the job, though not yet the points of its sweep.

    A `JobTables` is taken to be checked already, so only the tables that change are looked at again.
    """
    if not isinstance(raw, Mapping | JobTables):
        raise InputError(f"A job must be a dictionary of tables, not {show(raw)}.")
    tables = opened(raw, JOB_TYPE, "")
    entries, changes = _change_sweep(sweep_entries(tables.pop("sweep", None)), changes)
    is_checked = isinstance(raw, JobTables)
    if not entries:
        return _finish(tables, changes, {}, folder, is_checked, is_stored)

    unswept = assigned(tables, changes)
    n_sites = None  # known only if every point of the sweep has the same lattice
    if all(parse_key(name).table != "lattice" for name in entries):
        n_sites = canonical_lattice(convert_key(unswept, "lattice"), folder).build().n_sites
    sweep = read_sweep(entries, folder, unswept, n_sites)
    try:
        return _finish(tables, changes, sweep, folder, is_checked, is_stored)
    except InputError:
        # The job may be complete only with its swept values, so the first point stands in for it.
        # Swept bonds have been renumbered from 0 already.
        renumbered = {
            name.removesuffix("bonds") + "first_site": None for name in sweep if name.endswith(".bonds")
        }
        first_point = {**changes, **_outer_first(next(combinations(sweep))), **renumbered}
        return _finish(tables, first_point, sweep, folder, is_checked, is_stored)


def sweep_points(job: JobTables, is_stored: bool) -> Iterator[tuple[dict[str, Any], JobTables]]:
    """Each point starts from the one before it, and builds anew only the tables whose values differ."""
    unswept = {**asdict(job), "sweep": None}
    table_of = {name: parse_key(name).table for name in job.sweep or {}}
    point = job
    previous: dict[str, Any] = {}
    for values in combinations(job.sweep or {}):
        moved = {table_of[name] for name, value in values.items() if value is not previous.get(name)}
        if "lattice" in moved:  # other tables are written out for their lattice
            moved = set(unswept)
        tables = asdict(point) | {name: unswept[name] for name in moved}
        changes = {name: value for name, value in _outer_first(values).items() if table_of[name] in moved}
        try:
            point, previous = _finish(tables, changes, {}, Path(), True, is_stored), values
        except InputError as error:
            where = ", ".join(f"{key} = {show(value)}" for key, value in values.items())
            raise InputError(f"At the sweep point {where}: {error}") from None
        yield values, point


def _outer_first(values: Mapping[str, Any]) -> dict[str, Any]:
    """Tables before the keys inside them: setting field.x after field.x.scale would undo the scale."""
    return dict(sorted(values.items(), key=lambda item: len(parse_key(item[0]).path)))


def _change_sweep(
    entries: dict[str, Any], changes: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The sweep after the changes, and the changes that remain for the other tables."""
    remaining = {}
    for text, value in changes.items():
        first, *rest = split_key(text)
        if fold(first) != "sweep":
            # A key that is set outright is no longer swept; the sweep would silently undo the change.
            key = parse_key(text)
            entries = {name: kept for name, kept in entries.items() if not key.replaces(parse_key(name))}
            remaining[key.name] = value
        elif rest:
            entries = sweep_entries({**entries, **sweep_entries({".".join(rest): value})})
        else:
            entries = sweep_entries(value)
    return {name: values for name, values in entries.items() if values is not None}, remaining


def _with_consequences(lattice: object, changes: Mapping[str, Any]) -> Mapping[str, Any]:
    """The changes, and what a new lattice needs: `periodic` and `size` were filled in for the old."""
    if not isinstance(lattice, LatticeTable):
        return changes
    if "lattice.kind" in changes and len(set(lattice.periodic)) == 1:
        changes = {
            "lattice.periodic": None if isinstance(lattice.periodic, Noted) else lattice.periodic[0],
            **changes,
        }
    if lattice.positions and changes.get("lattice.positions") is not None:
        changes = {"lattice.size": None, **changes}
    return changes


def _finish(
    tables: Mapping[str, Any],
    changes: Mapping[str, Any],
    sweep: SweptValues,
    folder: Path,
    is_checked: bool,
    is_stored: bool,
) -> JobTables:
    changes = _with_consequences(tables.get("lattice"), changes)
    tables = assigned(tables, changes)
    touched = dict.fromkeys(parse_key(name).table for name in changes)
    changed = list(touched if is_checked else JobTables.__struct_fields__)
    tables |= {name: convert_key(tables, name) for name in changed}
    job = canonical({**tables, "sweep": sweep or None}, changed, folder)
    job = replace(job, method=settled_method(job.method, changes.keys() - sweep.keys()))
    check_job(job, changed, is_stored)
    return job
