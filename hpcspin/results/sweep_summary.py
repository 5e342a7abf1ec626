"""A sweep as a table: one row for each point, with the mean breakdown time over seeds."""

import json
import math
import os
from collections.abc import Sequence
from functools import lru_cache, reduce
from pathlib import Path
from typing import Any

import numpy as np

from hpcspin.errors import InputError
from hpcspin.job import Job
from hpcspin.job.matching import SEED
from hpcspin.job.schema import DEFAULT_TRAJECTORIES
from hpcspin.model.timeline import output_times
from hpcspin.results.files import write_atomically
from hpcspin.results.references import APPROXIMATE, DEVIATION, FAILED, LOCAL_WEIGHTS, TRUSTED
from hpcspin.results.result import Result, approximation_of
from hpcspin.results.sweeps import JOB_FILE, SUMMARY_FILE, Sweep, check_summary_is_ours, point_path
from hpcspin.results.tables import (
    Table,
    by_time_alone,
    meets_target,
    result_table,
    swept_cell,
    to_csv,
)
from hpcspin.solvers.interface import solver_named
from hpcspin.version import VERSION

Row = dict[str, Any]

# Spares each run of a single point from opening the files of all the others.
_CACHE_FILE = ".summary-rows.json"
_RUNNING = "running"
# Kept in a row, but not shown: the end and the interval of its outputs.
_GRID = " grid"
COMMON = "common"
_MISSING = {LOCAL_WEIGHTS: False, APPROXIMATE: False, FAILED: False}
_NOT_BEGUN: Row = {"complete": False, "trajectories": 0, "breakdown_time": math.nan, "trusted_time": math.nan}


def _point_row(result: Result | None, wanted: Job) -> Row:
    if result is None or not result.has_samples:
        return _NOT_BEGUN
    row: Row = {
        "complete": result.complete and _has_enough_samples(result, wanted),
        "trajectories": result.trajectories,
        "breakdown_time": result.breakdown_time,
        "trusted_time": result.trusted_time,
    }
    if not result.is_approximate:
        row[_GRID] = [result.job.time.end, result.job.time.output_every]
    if result.loschmidt_trusted_time is not None:
        row["loschmidt_trusted_time"] = result.loschmidt_trusted_time
    if result.weights == "local":
        row[LOCAL_WEIGHTS] = True
    for name in () if result.is_approximate else by_time_alone(result):
        last = np.flatnonzero(result.trusted(name)).max(initial=0)
        row |= {name: float(result[name][last]), f"{name}_error": float(result.error(name)[last])}
        if result.layout(name).trust == "norm" and result.trusted_until(name) != result.trusted_time:
            row[f"{name}_trusted_time"] = result.trusted_until(name)
    return row | _approximate_cells(result)


def _approximate_cells(result: Result) -> Row:
    """At the end, and in columns of their own, so that none can pass for a value at the trusted time."""
    if (source := approximation_of(result)) is None:
        return {}
    row: Row = {f"{APPROXIMATE}_time": float(source.time[-1])}
    for name in by_time_alone(source):
        parts = {"": source[name], "_error": source.error(name), f"_{DEVIATION}": source.deviation(name)}
        row |= {f"{APPROXIMATE}_{name}{suffix}": float(curve[-1]) for suffix, curve in parts.items()}
    return row | {FAILED: result.has_failed}


def _common_time(rows: list[Row]) -> float | None:
    """The last output that all points with trusted values have, and trust."""
    if not (grids := {tuple(row[_GRID]) for row in rows if _GRID in row}):
        return None
    shared = reduce(np.intersect1d, (output_times(*grid) for grid in grids))
    return float(shared[shared <= min(row["trusted_time"] for row in rows if _GRID in row)].max(initial=0))


def _common_cells(result: Result | None, time: float | None) -> Row:
    """NaN for an observable whose own trust ends sooner."""
    if time is None or result is None or result.is_approximate:
        return {}
    output, row = int(result.time[:-1].searchsorted(time)), {f"{COMMON}_time": time}
    for name in by_time_alone(result):
        for suffix, curve in {"": result[name], "_error": result.error(name)}.items():
            row[f"{COMMON}_{name}{suffix}"] = (
                float(curve[output]) if result.trusted(name)[output] else math.nan
            )
    return row


def _has_enough_samples(result: Result, wanted: Job) -> bool:
    """Whether a finished result also meets the recorded sweep, which may since have asked for more."""
    asked, done = wanted.sampling, result.job.sampling
    beyond = wanted.beyond if solver_named(result.solver).has_limited_reach else None
    if beyond and not (result.approximate and result.approximate.trajectories >= (beyond.trajectories or 0)):
        return False
    if not solver_named(result.solver).is_sampled(result.job) or result.trajectories >= asked.trajectories:
        return True
    if asked.trajectories == DEFAULT_TRAJECTORIES and solver_named(result.solver).chooses_samples:
        return True
    if asked.target_error is None:
        return False
    # A run may also have ended because the target is out of reach.
    return done == asked or bool(meets_target(result, asked.target_error).all())


def seed_groups(job: Job) -> list[list[int]]:
    """The points of its sweep, gathered into those that differ only in their seed."""
    lists = job.sweep or {}
    shape = [len(values) for values in lists.values()]
    points = np.arange(math.prod(shape)).reshape(shape)
    if SEED in lists:
        points = np.moveaxis(points, list(lists).index(SEED), -1)
    return list(points.reshape(-1, len(lists[SEED]) if SEED in lists else 1).tolist())


def mean_and_error(samples: Sequence[float]) -> tuple[float, float]:
    """One infinite time makes the mean infinite: leaving it out would bias the mean downwards."""
    if not samples:
        return math.nan, math.nan
    mean = float(np.mean(samples))
    if len(samples) < 2 or not math.isfinite(mean):
        return mean, math.nan
    return mean, float(np.std(samples, ddof=1)) / math.sqrt(len(samples))


def _table(sweep: Sweep, point_rows: list[Row], common_cells: list[Row]) -> Table:
    rows = [
        {"point": index, **{key: swept_cell(value) for key, value in values.items()}, **point_rows[index]}
        for index, (values, _) in enumerate(sweep.points)
    ]
    names = dict.fromkeys(name for row in rows for name in row if name != _GRID)
    for group in seed_groups(sweep.job) if SEED in sweep.keys else ():
        times = [rows[index]["breakdown_time"] for index in group if rows[index]["complete"]]
        mean, error = mean_and_error(times)
        over_seeds = {
            "seeds": len(times),
            "seeds_broken_down": sum(map(math.isfinite, times)),
            "mean_breakdown_time": mean,
            "mean_breakdown_time_error": error,
        }
        names |= dict.fromkeys(over_seeds)
        for index in group:
            rows[index] |= over_seeds
    for row, cells in zip(rows, common_cells, strict=True):
        row |= cells
        names |= dict.fromkeys(cells)
    return {name: [row.get(name, _MISSING.get(name, math.nan)) for row in rows] for name in names}


def _summary(sweep: Sweep, keys: list[str], known: dict[str, Row]) -> tuple[Table, dict[str, Row]]:
    """With the rows that it was made from. A point is read only if its key is not `known`."""
    read = lru_cache(maxsize=4)(sweep.result)
    rows = {key: known.get(key) or _point_row(read(k), sweep.points[k][1]) for k, key in enumerate(keys)}
    time, common = _common_time(list(rows.values())), {}
    for index, key in enumerate(f"{key} {time}" for key in keys):
        common[key] = known[key] if key in known else _common_cells(read(index), time)
    return _table(sweep, list(rows.values()), list(common.values())), rows | common


def summary_table(sweep: Sweep) -> Table:
    """From the results as they are now, which may be ahead of the summary file."""
    return _summary(sweep, [str(index) for index in range(len(sweep.points))], {})[0]


def curves_table(sweep: Sweep, names: Sequence[str]) -> Table:
    """The rows of every point that has samples, one after another, behind its swept values."""
    tables = []
    for index, result in sweep.sampled():
        curves, labels = result_table(result, names), {"point": index, **sweep.points[index][0]}
        n_rows = len(curves["time"])
        tables.append({key: [swept_cell(value)] * n_rows for key, value in labels.items()} | curves)
    if not tables:
        raise InputError(f"No point of {sweep.folder} has samples yet.")
    columns = dict.fromkeys(name for table in tables for name in table)
    return {name: [cell for table in tables for cell in _column(table, name)] for name in columns}


def _column(table: Table, name: str) -> list[Any]:
    """One point's cells of a column that only other points may have."""
    if name in table:
        return table[name]
    if name.endswith(f"_{TRUSTED}"):
        return table[TRUSTED]
    if name.endswith(f"_{APPROXIMATE}") and f"{name.removesuffix(APPROXIMATE)}error" in table:
        return _column(table, APPROXIMATE)
    if name.endswith(f"_{DEVIATION}") and f"{name.removesuffix(DEVIATION)}error" in table:
        return [0.0] * len(table["time"])
    return [_MISSING.get(name, math.nan)] * len(table["time"])


def _stamp(path: Path) -> str:
    try:
        status = path.stat()
    except OSError:
        return "absent"
    return f"{status.st_ino} {status.st_size} {status.st_mtime_ns}"


def _settled_stamps(paths: list[Path]) -> list[str]:
    """A point under way keeps changing, and its own run will write the summary when it ends."""
    return [_RUNNING if os.path.exists(f"{path}.lock") else _stamp(path) for path in paths]


def _cached_rows(folder: Path) -> dict[str, Row]:
    try:
        return dict(json.loads((folder / _CACHE_FILE).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def write_summary(folder: Path) -> None:
    """Safe beside other runs without a lock: whoever writes last then finds that nothing has changed."""
    known = _cached_rows(folder)
    while True:
        edition = _stamp(folder / JOB_FILE)
        sweep = Sweep.read(folder)
        paths = [point_path(folder, index) for index in range(len(sweep.points))]
        before = _settled_stamps(paths)
        keys = [f"{VERSION} {COMMON} {edition} {index} {_stamp(path)}" for index, path in enumerate(paths)]
        table, known = _summary(sweep, keys, known)
        check_summary_is_ours(folder)
        write_atomically(folder / SUMMARY_FILE, to_csv(table).encode())
        write_atomically(folder / _CACHE_FILE, json.dumps(known).encode())
        pairs = zip(before, _settled_stamps(paths), strict=True)
        if all(now in (then, _RUNNING) for then, now in pairs) and _stamp(folder / JOB_FILE) == edition:
            return
