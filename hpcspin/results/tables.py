"""A result as rows and columns, and those as CSV."""

import csv
import io
import json
import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hpcspin.errors import InputError
from hpcspin.results.result import Result

Table = dict[str, list[Any]]

# Asked for like an observable, though it has its own times and no error.
WEISS = "weiss"
_LONGEST_CELL, _LONGEST_HEADING, _KEPT_START = 1000, 48, 16
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def offered(result: Result) -> list[str]:
    return [*result, *([WEISS] if result.weiss else [])]


def check_names(names: Sequence[str], available: Sequence[str]) -> None:
    for name in names:
        if name not in available:
            raise InputError(f"There is no observable {name!r} here. Choose from {', '.join(available)}.")


def result_table(result: Result, names: Sequence[str] = ()) -> Table:
    """A row for each time, or for each time and site. By default, all that depends on time alone."""
    check_names(names, offered(result))
    if WEISS in names:
        if len(names) > 1:
            raise InputError("The Weiss field has times of its own. Ask for weiss alone.")
        return _weiss_table(result)
    names = names or [name for name in result if result[name].ndim == 1]
    columns = {"time": result.time}
    if by_site := [name for name in names if result[name].ndim == 2]:
        columns["site"] = np.indices(result[by_site[0]].shape)[1]
    for name in names:
        columns |= {name: result[name], f"{name}_error": result.error(name)}
    columns["trusted"] = result.trusted()
    if any(name.startswith("loschmidt") for name in names):
        columns["loschmidt_trusted"] = result.trusted("loschmidt")
    grids = np.broadcast_arrays(*(column.reshape(len(result.time), -1) for column in columns.values()))
    return {name: grid.ravel().tolist() for name, grid in zip(columns, grids, strict=True)}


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
    entries = f"{len(value):,} entries, " * isinstance(value, tuple | list)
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
    writer.writerow(table)
    writer.writerows(map(_csv_cell, row) for row in zip(*table.values(), strict=True))
    return text.getvalue()
