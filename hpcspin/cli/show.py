"""`hpcspin show`."""

import argparse
import math
from pathlib import Path
from typing import Any

from hpcspin.cli.outputs import add_observable_argument, left_out_note, observable_names, read_source
from hpcspin.cli.status import FINISHED
from hpcspin.cli.summary import method_line, summary_lines
from hpcspin.results.result import Result
from hpcspin.results.sweep_summary import curves_table, summary_table
from hpcspin.results.sweeps import Sweep
from hpcspin.results.tables import Table, result_table

_MARKS = {"trusted": ("*", "not trusted"), "loschmidt_trusted": ("L", "Loschmidt values not trusted")}
_WIDEST_TEXT = 32


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="a result, or the folder of a sweep")
    add_observable_argument(parser)


def _cell(name: str, value: Any, measured: bool) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, float):
        text = str(value)
        return text if len(text) <= _WIDEST_TEXT else f"{text[: _WIDEST_TEXT - 3]}..."
    if math.isnan(value):
        return "-"
    if name.endswith("_error"):
        return f"{value:.1e}" if value else "0"
    if not measured or name.endswith("time"):
        return f"{value:.8g}"
    return f"{value:.4e}" if name == "loschmidt" or abs(value) >= 1e3 else f"{value:z.6f}"


def _table_lines(table: Table) -> list[str]:
    columns = []
    for name, values in table.items():
        if name not in _MARKS:
            measured = f"{name}_error" in table or name.startswith("weiss_")
            cells = ["+-" if name.endswith("_error") else name]
            cells += [_cell(name, value, measured) for value in values]
            width = max(map(len, cells))
            columns.append([cell.rjust(width) for cell in cells])
    flagged = {name: mark for name, mark in _MARKS.items() if not all(table.get(name, ()))}
    for name, (mark, _) in flagged.items():
        columns.append([" ", *(" " if trusted else mark for trusted in table[name])])
    rows = ["  ".join(cells).rstrip() for cells in zip(*columns, strict=True)]
    return rows + [f"Rows marked {mark}: {meaning}." for mark, meaning in flagged.values()]


def _result_lines(result: Result, names: list[str]) -> list[str]:
    table, lattice = result_table(result, names), result.job.lattice
    state = "finished" if result.complete else "not finished; repeat its command to resume"
    note = None if names else left_out_note(result, list(table))
    return [
        f"Lattice: {lattice.kind} {'x'.join(map(str, lattice.size))}. The run is {state}.",
        method_line(result.job, result.exact),
        "",
        *_table_lines(table),
        "",
        *summary_lines(result),
        *([note] if note else []),
    ]


def _sweep_lines(sweep: Sweep, names: list[str]) -> list[str]:
    if names:
        return _table_lines(curves_table(sweep, names))
    table = summary_table(sweep)
    shown = {"point", *sweep.keys, "complete", "trajectories", "breakdown_time", "trusted_time"}
    shown |= {"mz", "mz_error", "mean_breakdown_time", "mean_breakdown_time_error"}
    return [
        *_table_lines({name: column for name, column in table.items() if name in shown}),
        "",
        f"{sum(table['complete'])} of {len(sweep.points)} points are finished. "
        "Each mz is at its point's trusted_time.",
    ]


def execute(arguments: argparse.Namespace) -> int:
    source, names = read_source(arguments.file), observable_names(arguments)
    lines = _sweep_lines(source, names) if isinstance(source, Sweep) else _result_lines(source, names)
    print("\n".join(lines), flush=True)
    return FINISHED
