"""Explicit bonds: reading them from a CSV file, and the checks that they share with `bonds = [...]`."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from hpcspin.errors import InputError
from hpcspin.job import limits
from hpcspin.job.table import NumericRows, read_rows
from hpcspin.model.bonds import listed_bonds

BondRows = tuple[tuple[int, int, float], ...]

_FACTOR_NAMES = {"factor", "weight", "coupling", "strength", "value", "jij", "j_ij"}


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
    _check_column_order(table, path)

    def locate(index: int) -> str:
        return f"{path} line {table.lines[index]}"

    bonds = []
    for index, row in enumerate(table.rows):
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
                f"{locate(index)}: the factor must be finite and at most {limits.MAX_MAGNITUDE:g}, not {factor}."
            )
        bonds.append((int(i), int(j), factor))
    check_bonds(bonds, n_sites, locate)
    return tuple(bonds)


def _check_column_order(table: NumericRows, path: Path) -> None:
    """Columns are read by position, so a header that shows another order must not pass."""
    names = table.header or []
    if len(names) < 3:
        return
    folded = [name.lower() for name in names]
    row_numbers_first = folded[0] in ("", "index", "id", "bond")
    factor_early = folded[1:3] == ["i", "j"] or (
        folded[2] not in _FACTOR_NAMES and not _FACTOR_NAMES.isdisjoint(folded[:2])
    )
    if row_numbers_first or factor_early:
        raise InputError(
            f"{path} has the columns {names}. They must be i, j and an optional factor, in that order "
            "and without row numbers."
        )
