"""A result as rows and columns, and those as CSV."""

import csv
import io
import json
import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hpcspin.arrays import Array
from hpcspin.errors import InputError
from hpcspin.observables.datasets import WEISS, Series, resolve_names
from hpcspin.results.references import APPROXIMATE, DEVIATION, FAILED, LOCAL_WEIGHTS, TRUST_COLUMNS, TRUSTED
from hpcspin.results.result import Result, approximation_of, has_local_weights

Table = dict[str, list[Any]]

MAGNETISATION = ("mx", "my", "mz")
_LONGEST_CELL, _LONGEST_HEADING, _KEPT_START = 1000, 48, 16
_COMPONENT_COLUMNS = {"wavevector": "k", "displacement": "displacement_"}
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def offered(result: Result) -> list[str]:
    return [*result, *([WEISS] if result.weiss else [])]


def by_time_alone(result: Result) -> list[str]:
    return [name for name in result if result.layout(name).dimensions == ("time",)]


def meets_target(result: Result, target_error: float) -> Array:
    """For each time, whether the magnetisation is trusted and this precise up to it.

    Of an approximation only the statistical error is asked, from enough samples to know it.
    """
    is_known = result.is_approximate and not result.trajectories_for_trust
    meets = [
        (result.error(name) <= target_error) & (result.trusted(name) | is_known) for name in MAGNETISATION
    ]
    return np.logical_and.accumulate(np.all(meets, axis=0))


def result_table(result: Result, names: Sequence[str] = ()) -> Table:
    """A row for each time, or for each time and site or wavevector. By default, all that is by time alone."""
    names = resolve_names(names, offered(result)) or by_time_alone(result)
    if WEISS in names:
        if len(names) > 1:
            raise InputError("The Weiss field has times of its own. Ask for weiss alone.")
        return _weiss_table(result)
    columns = {"time": result.time, **_second_dimension(result, names)}
    approximations, source = {}, approximation_of(result)
    for name in names:
        series = result.series(name)
        columns[name], columns[f"{name}_error"] = series.value, series.error
        if source and name in source:
            approximations[name], columns[f"{name}_{DEVIATION}"] = series, series.deviation
    columns |= _trust_flags(result, names) | _approximation_flags(approximations, names)
    if result.weights == "local":
        columns[LOCAL_WEIGHTS] = np.any([has_local_weights(result, name) for name in names], axis=0)
    grids = np.broadcast_arrays(*(column.reshape(len(result.time), -1) for column in columns.values()))
    return {name: grid.ravel().tolist() for name, grid in zip(columns, grids, strict=True)}


def _second_dimension(result: Result, names: Sequence[str]) -> dict[str, Array]:
    """The columns that say which site, wavevector or displacement a row is for, each (time, entry)."""
    examples = {dimension: name for name in names for dimension in result.layout(name).dimensions[1:]}
    if len(examples) > 1:
        kinds = " and ".join(f"{name} is by {dimension}" for dimension, name in examples.items())
        raise InputError(f"{kinds}, so they cannot share a table. Ask for one at a time.")
    columns = {}
    for dimension, name in examples.items():
        columns[dimension] = entry = np.indices(result[name].shape)[1]
        if dimension in _COMPONENT_COLUMNS:
            prefix, components = _COMPONENT_COLUMNS[dimension], result.coordinates[dimension].T
            columns |= {prefix + axis: along[entry] for axis, along in zip("xyz", components, strict=False)}
    return columns


def _trust_flags(result: Result, names: Sequence[str]) -> dict[str, Array]:
    """`trusted` holds for every observable of the row; one that is trusted for longer gets its own flag too.

    The return probability has a rule of its own, and so always a flag of its own.
    """
    rules = {name: result.layout(name).trust for name in names}
    flags = {name: result.trusted(name) for name in names if TRUST_COLUMNS[rules[name]] == TRUSTED}
    common = np.all(list(flags.values()) or [result.trusted()], axis=0)
    longer = {f"{name}_{TRUSTED}": flag for name, flag in flags.items() if (flag != common).any()}
    others = {TRUST_COLUMNS[rules[name]]: result.trusted(name) for name in names if name not in flags}
    return {TRUSTED: common, **longer, **others}


def _approximation_flags(approximations: Mapping[str, Series], names: Sequence[str]) -> dict[str, Array]:
    """Each holds for some observable of the row; one that is approximate for less gets its own flag too."""
    if not approximations:
        return {}
    added = {FAILED, *(f"{name}_{suffix}" for name in approximations for suffix in (DEVIATION, APPROXIMATE))}
    if taken := sorted(added.intersection(names)):
        raise InputError(
            f"The operator {taken[0]} has the name of a column that describes approximate values. "
            "Leave it out with --observable, and read it in Python."
        )
    flags = {f"{name}_{APPROXIMATE}": each.approximate for name, each in approximations.items()}
    some = np.any(list(flags.values()), axis=0)
    shorter = {name: flag for name, flag in flags.items() if (flag != some).any()}
    return {
        APPROXIMATE: some,
        **shorter,
        FAILED: np.any([each.failed for each in approximations.values()], axis=0),
    }


def _weiss_table(result: Result) -> Table:
    assert result.weiss is not None
    field = result.weiss.field
    iteration, moment, site = np.indices(field.shape[:3])
    columns = {"iteration": iteration + 1, "time": result.weiss.time[moment], "site": site}
    columns |= {f"weiss_{axis}": field[..., index] for index, axis in enumerate("xyz")}
    return {name: column.ravel().tolist() for name, column in columns.items()}


def swept_cell(value: Any, longest: int = _LONGEST_CELL) -> Any:
    """A swept value as one number or piece of text. A long one is cut, and told apart by a checksum."""
    if isinstance(value, tuple | list) and len(value) == 1:
        return swept_cell(value[0], longest)
    if not isinstance(value, tuple | list | dict | str):
        return value
    text = value if isinstance(value, str) else json.dumps(value)
    if len(text) <= longest:
        return text
    entries = f"{len(value):,} entries, " if isinstance(value, tuple | list) else ""
    return f"{text[:_KEPT_START]}... ({entries}#{zlib.crc32(text.encode()):08x})"


def describe_point(values: Mapping[str, Any]) -> str:
    """A point of a sweep in a few words, however long its values."""
    return ", ".join(f"{key} = {swept_cell(value, _LONGEST_HEADING)}" for key, value in values.items())


def _csv_cell(value: Any) -> Any:
    if isinstance(value, bool):
        return int(value)
    # A spreadsheet would compute the state "-x".
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value


def to_csv(table: Table) -> str:
    """Numbers keep every digit, and flags are 1 or 0."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_csv_cell, table))
    writer.writerows(map(_csv_cell, row) for row in zip(*table.values(), strict=True))
    return text.getvalue()
