"""Tables of numbers, as editors and spreadsheets save them."""

import csv
import os
import re
from dataclasses import dataclass

import numpy as np

from hpcspin.errors import InputError
from hpcspin.job.text import read_text

_NUMBER = re.compile(r"[-+]?((\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?|nan|inf|infinity)", re.IGNORECASE | re.ASCII)
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_STARTS_AS_NUMBER = re.compile(r"""[\s,;|"']*[-+]?\.?\d""")
_WORD = re.compile(r"\b(?!nan\b|inf\b)[^\W\d_]{3,}", re.IGNORECASE)
_SPREADSHEET_ERROR = re.compile(r'[ \t"]*#(N/A|NV|[A-Z/0]{3,}[!?])"?([,;|\s]|$)')
_WHITESPACE = " "

Line = tuple[int, list[str]]


@dataclass(frozen=True)
class NumericRows:
    """The rows may differ in length. `lines` has the line number of each, for messages."""

    header: list[str] | None
    rows: list[list[float]]
    lines: list[int]


def read_table(path: str | os.PathLike[str]) -> tuple[list[str] | None, np.ndarray]:
    """The column names, if the file has them, and the numbers, shape (rows, columns). NaN is allowed."""
    table = read_rows(path)
    width = len(table.header or table.rows[0])
    model = "header" if table.header else "first row"
    for line, row in zip(table.lines, table.rows, strict=True):
        if len(row) != width:
            raise InputError(
                f"{path} line {line} has {len(row)} columns, but the {model} has {width}. "
                "Fill every column, write decimals with a point, and start a title with #."
            )
    return table.header, np.array(table.rows, dtype=float)


def read_rows(path: str | os.PathLike[str]) -> NumericRows:
    lines = read_text(path).split("\n")
    declared = re.fullmatch(r'"?sep=(.)"?[,;\s]*', lines[0], re.IGNORECASE)
    if declared:
        lines[0] = ""
    contents = [_without_comment(line) for line in lines]
    delimiter = declared[1] if declared else _find_delimiter(contents)
    split = ((number, _cells(line, delimiter)) for number, line in enumerate(contents, start=1))
    filled = _without_margin([(number, cells) for number, cells in split if cells])

    start = next((index for index, (_, cells) in enumerate(filled) if not _is_heading(cells)), None)
    if start is None:
        raise InputError(f"{path} has no rows of numbers.")
    data = filled[start:]
    width = len(data[0][1])
    if start:
        names = filled[start - 1][1]
        # One cell is a title, and so is any line of words that do not match space-separated columns.
        is_header = len(names) == width or (len(names) > 1 and delimiter != _WHITESPACE)
    else:
        # numpy.savetxt writes its header as a comment.
        above = lines[data[0][0] - 2] if data[0][0] > 1 else ""
        names = _cells(above.lstrip("# "), delimiter)
        is_header = len(names) == width and _is_heading(names)
    if is_header and _ends_with_remarks(names, data):
        names = names[:-1]
        data = [(number, _trimmed(cells[: len(names)])) for number, cells in data]
    return NumericRows(names if is_header else None, _numbers(data, path), [number for number, _ in data])


def _ends_with_remarks(names: list[str], data: list[Line]) -> bool:
    """Whether the last column is only text. Among the first three, that is more likely a mistake."""
    last = len(names) - 1
    return last >= 3 and not any(_NUMBER.fullmatch(cell) for _, cells in data for cell in cells[last:])


def _without_comment(line: str) -> str:
    if line.lstrip(' \t"').startswith(("#", "%", "//")) and not _SPREADSHEET_ERROR.match(line):
        return ""
    # A # inside a cell is kept, so that a spreadsheet's #DIV/0! is refused and not read as an empty cell.
    return re.sub(r"\s#(?![A-Z/]{3}).*|(?<=\d)#.*", "", line) if "#" in line else line


def _find_delimiter(lines: list[str]) -> str:
    rows = [line.strip() for line in lines if _STARTS_AS_NUMBER.match(line)][-100:]
    sample = "\n".join([row for row in rows if not _WORD.search(row)] or rows)
    for delimiter in ";|":
        if delimiter in sample:
            return delimiter
    if "\t" in sample and not re.search(r",\s|\s,", sample):
        return "\t"
    return "," if "," in sample else _WHITESPACE


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == _WHITESPACE:
        cells = line.split()
    elif '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    return _trimmed([cell.strip(" \t\"'") for cell in cells])


def _trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _without_margin(lines: list[Line]) -> list[Line]:
    """Drop the empty columns to the left of a table that does not start in column A."""
    while lines and not any(cells[0] for _, cells in lines):
        lines = [(number, cells[1:]) for number, cells in lines]
    return lines


def _is_heading(cells: list[str]) -> bool:
    """Whether a line above the numbers is a title or header. A mistyped row of data must not pass as one."""
    numeric = [bool(_NUMBER.fullmatch(cell)) for cell in cells]
    text = " ".join(cells)
    if numeric[0] or _SPREADSHEET_ERROR.match(text):
        return False
    if sum(numeric) > 1 or re.fullmatch(r"[\W\dOol]*[\dOol][\W\dOol]*", text):
        return False
    words = len(_WORD.findall(text))
    if any(numeric):
        return words > 1
    return words > 0 or not re.search(r"\b\d", text)


def _numbers(data: list[Line], path: str | os.PathLike[str]) -> list[list[float]]:
    with_comma: list[tuple[int, str]] = []
    with_point: tuple[int, str] | None = None
    for number, cells in data:
        for column, cell in enumerate(cells, start=1):
            if not _NUMBER.fullmatch(cell):
                found = f'"{cell[:40]}" is not a number' if cell else "it is empty"
                raise InputError(
                    f"{path} line {number}, column {column}: {found}. "
                    "Correct it, or start the line with # if it is not data."
                )
            if "," in cell:
                with_comma.append((number, cell))
            elif with_point is None and "." in cell:
                with_point = (number, cell)
    if with_comma:
        number, cell = with_comma[0]
        if with_point:
            raise InputError(
                f'{path} line {number} has "{cell}" but line {with_point[0]} has "{with_point[1]}", so the '
                "decimal mark is ambiguous. Use a point throughout, and no thousands separators."
            )
        if all(_MAYBE_THOUSANDS.fullmatch(cell) for _, cell in with_comma):
            raise InputError(
                f'{path} line {number}: the comma in "{cell}" may be a decimal mark or a thousands '
                f"separator. Write {cell.replace(',', '.')} or {cell.replace(',', '')}."
            )
    return [[float(cell.replace(",", ".")) for cell in cells] for _, cells in data]
