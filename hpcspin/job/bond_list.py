"""Explicit bonds: reading them from a CSV file, and the checks that they share with `bonds = [...]`."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from hpcspin.errors import InputError
from hpcspin.job import limits
from hpcspin.job.table import NumericRows, read_rows
from hpcspin.model.bonds import listed_bonds

BondRows = tuple[tuple[int, int, float], ...]

_ROW_NUMBER_NAMES = ("", "index", "id")
_SITE_NAMES = (("i", "j"), ("source", "target"), ("from", "to"), ("site1", "site2"), ("sitei", "sitej"))


def check_bonds(rows: Sequence[tuple[int, int, float]], n_sites: int, locate: Callable[[int], str]) -> None:
    """`locate` names the place where the user wrote the row of a given index."""
    bonds = listed_bonds(rows)
    highest = np.maximum(bonds.source, bonds.target)
    if (outside := np.flatnonzero(highest >= n_sites)).size:
        raise InputError(_out_of_range(locate(outside[0]), highest[outside[0]], n_sites))
    if (loops := np.flatnonzero(bonds.source == bonds.target)).size:
        raise InputError(f"{locate(loops[0])} joins site {highest[loops[0]]} to itself. Remove that bond.")
    _, first, pair = np.unique(bonds.pair_keys(n_sites), return_index=True, return_inverse=True)
    if (repeats := np.flatnonzero(first[pair] != np.arange(len(rows)))).size:
        later, earlier = repeats[0], first[pair[repeats[0]]]
        how = "twice" if bonds.source[later] == bonds.source[earlier] else "in both directions"
        raise InputError(
            f"{locate(later)}: the bond ({rows[later][0]}, {rows[later][1]}) is listed {how} "
            f"(also at {locate(earlier)}), so it would count twice. List each bond once."
        )


def _out_of_range(place: str, site: float, n_sites: int) -> str:
    return f"{place}: there is no site {site:g}. The {n_sites} sites are numbered from 0 to {n_sites - 1}."


def read_bonds(folder: Path, name: str, key: str, n_sites: int) -> BondRows:
    try:
        # Jobs written on Windows separate folders with backslashes.
        return _read_bonds(folder / name.replace("\\", "/"), n_sites)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def _read_bonds(path: Path, n_sites: int) -> BondRows:
    table = read_rows(path)
    if len(table.rows) > limits.MAX_BONDS:
        raise InputError(f"{path} has {len(table.rows):,} bonds; the limit is {limits.MAX_BONDS:,}.")

    def locate(index: int) -> str:
        return f"{path} line {table.lines[index]}"

    bonds = []
    for index, row in enumerate(_in_bond_order(table, path)):
        if len(row) not in (2, 3):
            raise InputError(
                f"{locate(index)} has {len(row)} columns, where a bond is i, j and an optional factor. "
                "If a comma is a decimal mark, write a point instead."
            )
        i, j, factor = (*row, 1.0)[:3]
        for site in (i, j):
            if not site.is_integer():
                raise InputError(f"{locate(index)}: the site {site} is not a whole number.")
            if not 0 <= site < min(n_sites, limits.MAX_SITES):
                raise InputError(_out_of_range(locate(index), site, n_sites))
        if not abs(factor) <= limits.MAX_MAGNITUDE:
            raise InputError(
                f"{locate(index)}: the factor must be finite and at most {limits.MAX_MAGNITUDE:g}, "
                f"not {factor}."
            )
        bonds.append((int(i), int(j), factor))
    check_bonds(bonds, n_sites, locate)
    return tuple(bonds)


def _in_bond_order(table: NumericRows, path: Path) -> list[list[float]]:
    """The rows as i, j, factor: by position, unless the header names other columns as the sites."""
    header = table.header or []
    columns = [index for index, name in enumerate(header) if name.lower() not in _ROW_NUMBER_NAMES]
    # Letter case is tried first, because j is a site and J a coupling.
    for names in (header, [re.sub("[ _]", "", name.lower()) for name in header]):
        if pair := next((pair for pair in _SITE_NAMES if set(pair) <= set(names)), None):
            sites = [names.index(name) for name in pair]
            columns = sites + [index for index in columns if index not in sites]
            break
    if columns == list(range(len(header))):
        return table.rows
    for line, row in zip(table.lines, table.rows, strict=True):
        if len(row) != len(header):
            raise InputError(f"{path} line {line} does not have one number for each of the columns {header}.")
    return [[row[index] for index in columns] for row in table.rows]
