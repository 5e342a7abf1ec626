"""`hpcspin show`."""

import argparse
import math
from pathlib import Path
from typing import Any

from hpcspin.cli.outputs import add_observable_argument, left_out_note, observable_names, read_source
from hpcspin.cli.summary import details
from hpcspin.results.references import APPROXIMATE, DEVIATION, FAILED, LOCAL_WEIGHTS, TRUST_COLUMNS, TRUSTED
from hpcspin.results.result import Result
from hpcspin.results.sweep_summary import COMMON, curves_table, summary_table
from hpcspin.results.sweeps import Sweep
from hpcspin.results.tables import Table, result_table, swept_cell
from hpcspin.results.wording import choice_lines
from hpcspin.solvers.interface import method_line

# For each flag: the value that is marked, its mark and what that means.
_MARKS = {
    TRUSTED: (False, "*", "not trusted"),
    TRUST_COLUMNS["return"]: (False, "L", "Loschmidt values not trusted"),
    LOCAL_WEIGHTS: (True, "~", "local weights in at least one column; other rows have whole weights"),
    APPROXIMATE: (
        True,
        "A",
        "approximate, in the columns that give a deviation (dev); +- is statistical only",
    ),
    FAILED: (True, "F", "the approximation has failed, in at least one column"),
}
_FIXED, _ERROR = "z.6f", ".1e"
_WIDEST_TEXT = 48


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="a result, or the folder of a sweep")
    add_observable_argument(parser)


def _cell(value: Any, number_format: str) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return str(swept_cell(value, _WIDEST_TEXT))
    if math.isnan(value):
        return "-"
    if number_format == _FIXED and abs(value) >= 1e3:
        return f"{value:.4e}"
    return "0" if number_format == _ERROR and not value else f"{value:{number_format}}"


def _is_flag(table: Table, name: str) -> bool:
    """By its cells, since an operator may have the name of one."""
    return name in table and isinstance(table[name][0], bool)


def _is_deviation(table: Table, name: str) -> bool:
    return _is_flag(table, FAILED) and name.endswith(f"_{DEVIATION}") and f"{name}_error" not in table


def _cells(table: Table, name: str) -> list[str]:
    """A column, under its heading. A value that is not approximate has no deviation."""
    if _is_deviation(table, name):
        own_flag = name.removesuffix(DEVIATION) + APPROXIMATE
        flags = table.get(own_flag, table.get(APPROXIMATE, [True] * len(table[name])))
        return [
            "dev",
            *(_cell(value, _ERROR) if flag else "" for value, flag in zip(table[name], flags, strict=True)),
        ]
    number_format = _number_format(table, name)
    return [
        "+-" if number_format == _ERROR else name,
        *(_cell(value, number_format) for value in table[name]),
    ]


def _number_format(table: Table, name: str) -> str:
    if name.endswith("_error") and name.removesuffix("_error") in table:
        return _ERROR
    if f"{name}_error" not in table or name == "mean_breakdown_time":
        return ".8g"
    # Such as a return probability, which falls through many decades.
    finite = [value for value in table[name] if math.isfinite(value)]
    is_decaying = len(finite) > 1 and 0 < min(finite) == min(finite[1:]) < 1e-3 * finite[0]
    return ".4e" if is_decaying else _FIXED


def _table_lines(table: Table) -> list[str]:
    observable_flags = [name for name in table if name.endswith(f"_{TRUSTED}") and name not in _MARKS]
    named = [*_MARKS, *observable_flags, *(name for name in table if name.endswith(f"_{APPROXIMATE}"))]
    flags = [name for name in named if _is_flag(table, name)] if "time" in table else []
    columns = []
    for name in table:
        if name not in flags:
            cells = _cells(table, name)
            width = max(map(len, cells))
            columns.append([cell.rjust(width) for cell in cells])
    footnotes = []
    for name, (marked, mark, meaning) in _MARKS.items():
        if name in flags and marked in table.get(name, ()):
            columns.append([" ", *(mark if flag == marked else " " for flag in table[name])])
            partly = ", in at least one column" if name == TRUSTED and observable_flags else ""
            footnotes.append(f"Rows marked {mark}: {meaning}{partly}.")
    return ["  ".join(cells).rstrip() for cells in zip(*columns, strict=True)] + footnotes


def _result_lines(result: Result, names: list[str]) -> list[str]:
    table, lattice = result_table(result, names), result.job.lattice
    state = "finished" if result.complete else "not finished; repeat its command to resume"
    note = None if names else left_out_note(result, list(table))
    return [
        f"Lattice: {lattice.kind} {'x'.join(map(str, lattice.size))}. The run is {state}.",
        *choice_lines(result.choices),
        method_line(result.job, result.solver),
        "",
        *_table_lines(table),
        "",
        *details(result),
        *([note] if note else []),
    ]


def _sweep_lines(sweep: Sweep, names: list[str]) -> list[str]:
    if names:
        return _table_lines(curves_table(sweep, names))
    table = summary_table(sweep)
    shown = {"point", *sweep.keys, "complete", "trajectories", "breakdown_time", "trusted_time"}
    shown |= {LOCAL_WEIGHTS, "mz", "mz_error", "mean_breakdown_time", "mean_breakdown_time_error"}
    meanings = (
        ["Each mz is at its point's trusted_time."] if "mz" in table or not _is_flag(table, FAILED) else []
    )
    if times := [time for time in table.get(f"{COMMON}_time", []) if time >= 0]:
        shown |= {f"{COMMON}_mz", f"{COMMON}_mz_error"}
        meanings.append(f"Each {COMMON}_mz is at t = {times[0]:g}, which all points trust.")
    if _is_flag(table, FAILED):
        shown |= {FAILED, *(f"{APPROXIMATE}_{name}" for name in ("mz", "mz_error", f"mz_{DEVIATION}"))}
        meanings.append(
            f"Each {APPROXIMATE}_mz is at time.end, with its statistical error and deviation (dev)."
        )
    return [
        *_table_lines({name: column for name, column in table.items() if name in shown}),
        "",
        " ".join([f"{sum(table['complete'])} of {len(sweep.points)} points are finished.", *meanings]),
    ]


def execute(arguments: argparse.Namespace) -> None:
    source, names = read_source(arguments.file), observable_names(arguments)
    lines = _sweep_lines(source, names) if isinstance(source, Sweep) else _result_lines(source, names)
    print("\n".join(lines), flush=True)
