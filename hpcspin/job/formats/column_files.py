"""Files of positions, with one site in each row, and of schedules, with one time in each row."""

import re
from pathlib import Path

import numpy as np

from hpcspin.errors import InputError
from hpcspin.job import limits
from hpcspin.job.formats.cells import Cells, Noted, counts_up
from hpcspin.job.formats.table import read_cells

_COORDINATE_NAME = re.compile(
    r"(?:pos|position|coord|coordinate|r)?([xyz])(?:pos|position|coord|[nuµμmc]?m)?"
)
_SITE_NAME = re.compile(r"(site|atom|ion|qubit|spin|node)?(id|index|no|nr|number|label|name)?|[in]")
_TIME_NAME = re.compile(r"(t|time|times)([nuµμm]?s)?")


def read_positions(path: Path) -> Noted:
    table = read_cells(path, limits.MAX_SITES + 1, _without_xyz_heading)
    if table.widths[0] == 1 and table.numbers[0, 0] == len(table) - 1 and table.widths[1:].min(initial=4) > 1:
        table = table.without_first_row()  # it counts the sites
    table.refuse_totals()
    columns, warnings = _coordinate_columns(table)
    positions = Noted(map(tuple, table.take_finite(columns, "coordinate").tolist()))
    positions.warnings = warnings
    return positions


def _without_xyz_heading(text: str) -> str:
    """The XYZ format of chemistry starts with the number of atoms and a line of free text."""
    heading = re.match(r"\s*(\d{1,9})[ \t]*\n.*\n", text)
    if heading and text[heading.end() :].rstrip().count("\n") + 1 == int(heading[1]):
        rows = text[heading.end() :]
        if re.match(r"\s*[A-Za-z]\w*([ \t]+\S+){3}", rows):
            return "\n" * heading[0].count("\n") + rows
    return text


def _coordinate_columns(table: Cells) -> tuple[list[int], tuple[str, ...]]:
    """The columns of x, y and z, as far as there are any, and the doubts about them."""
    header, names = table.header or [], table.names
    axes = {
        column: found[1] for column, name in enumerate(names) if (found := _COORDINATE_NAME.fullmatch(name))
    }
    left = [column for column in range(len(names)) if not table.only_numbers_the_rows(column)]
    if not axes and (table.may_be_title or not left):
        return _unnamed_coordinates(table)
    table.require_width(len(names), f"the header names {len(names)}", or_less=True)
    if not axes and len(left) <= 3 and all(map(table.is_unnamed, left)):
        return left, ()
    for column in range(len(names)):
        if column in axes or not table.has_numbers(column) or (column == 0 and not names[0]):
            continue
        if column in left and not _SITE_NAME.fullmatch(names[column]):
            raise InputError(
                f'{table.path} has a column "{header[column][:40]}". '
                "Name the coordinates x, y and z, and remove other columns of numbers."
            )
        if not (np.diff(table.numbers[:, column]) > 0).all():
            raise InputError(
                f'{table.path}: the column "{header[column][:40]}" does not increase, but sites are numbered '
                "in the order of the rows. Sort the rows by it, or remove it."
            )
    if not axes or len(set(axes.values())) < len(axes):
        raise InputError(f"{table.path} must have one column for each coordinate, named x, y and z.")
    return sorted(axes, key=lambda column: axes[column]), ()


def _unnamed_coordinates(table: Cells) -> tuple[list[int], tuple[str, ...]]:
    table.require_width(int(table.widths[0]), f"the first row has {table.widths[0]}")
    first, rest = table.numbers[:, 0], table.numbers[:, 1:]
    counts_sites = len(table) > 2 and counts_up(first)
    has_labels = table.width > 1 and (not table.has_numbers(0) or (counts_sites and table.width == 4))
    columns = list(range(has_labels, table.width))
    if len(columns) > 3:
        raise InputError(
            f"{table.path} has {len(table)} rows of {table.width} columns. "
            "Give each site a row of 1, 2 or 3 coordinates, or name the columns x, y and z in a header."
        )
    if counts_sites and not has_labels and (rest != rest[0]).any():
        doubt = "its first column counts up like site numbers, but is read as x"
    elif len(table) > 2 and table.width > 1 and np.array_equal(table.numbers[0], range(table.width)):
        doubt = "its first row looks like the numbered columns of pandas, but is read as a site"
    else:
        return columns, ()
    return columns, (f"{table.path} has no header, and {doubt}. Name the columns, as in x,y or site,x,y.",)


def read_ramp(path: Path) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The times and the values."""
    table = read_cells(path, limits.MAX_KNOTS)
    names = table.names
    columns = [column for column in range(len(names)) if not table.only_numbers_the_rows(column)]
    columns = list(filter(table.has_numbers, columns)) if len(columns) > 2 else columns  # less any remarks
    is_time = [bool(_TIME_NAME.fullmatch(names[column])) for column in columns]
    if len(columns) == 2 and (any(is_time) or not table.may_be_title):
        table.require_width(len(names), f"the header names {len(names)}", or_less=True)
        columns = columns[::-1] if is_time == [False, True] else columns
    else:
        table.require_width(2, "a schedule has a time and a value in each row")
        columns = [0, 1]
    times, values = table.take_finite(columns, "number").T
    if (earlier := np.flatnonzero(np.diff(times) < 0)).size:
        row = earlier[0] + 1
        raise InputError(
            f"{table.place(row)}: the times must increase, but {times[row]:g} follows {times[row - 1]:g}. "
            "Sort the rows, and put the time in the first column."
        )
    return tuple(times.tolist()), tuple(values.tolist())
