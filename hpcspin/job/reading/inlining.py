"""Replacing each file that a job names by its contents, and each function by knots."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

import numpy as np
from msgspec.structs import replace

from hpcspin.errors import InputError
from hpcspin.job.formats.bond_file import read_bond_file
from hpcspin.job.formats.bond_list import BondList, bond_list
from hpcspin.job.formats.cells import Cells, noted
from hpcspin.job.formats.column_files import read_positions, read_ramp
from hpcspin.job.formats.matrix import nested_list_bonds, read_matrix_file
from hpcspin.job.formats.table import Source
from hpcspin.job.reading.introspection import join
from hpcspin.job.schema import Coupling, LatticeTable, Ramp, Table
from hpcspin.model.knots import sampled

_RANGES = ("neighbour", "power", "bonds", "file", "matrix")


def inlined(value: Any, key: str, folder: Path, n_sites: int | None, end: float | None = None) -> Any:
    """A table, or a list of tables, with its files read from `folder` and its functions sampled up to `end`.

    Other values come back as they are.
    """
    if isinstance(value, tuple) and value and isinstance(value[0], Table):
        return tuple(
            inlined(item, join(key, index), folder, n_sites, end) for index, item in enumerate(value)
        )
    if isinstance(value, Ramp):
        return _ramp(value, key, folder, end)
    if isinstance(value, LatticeTable):
        positions: Any = value.positions
        if isinstance(positions, str | Cells):
            return replace(value, positions=_read(read_positions, folder, positions, f"{key}.positions"))
    if isinstance(value, Coupling):
        value = _coupling(value, key, folder, n_sites)
    if isinstance(value, Table):
        for name in value.__struct_fields__:
            if isinstance(ramp := getattr(value, name), Ramp):
                value = replace(value, **{name: _ramp(ramp, join(key, name), folder, end)})
    return value


def _read(reader: Callable[[Source], Any], folder: Path, name: str | Cells, key: str) -> Any:
    try:
        # Jobs written on Windows separate folders with backslashes.
        contents = reader(name if isinstance(name, Cells) else folder / name.replace("\\", "/"))
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    if isinstance(contents, BondList):
        contents.file_key = key
    return contents


def _of_function(function: Callable[[float], Any], key: str, end: float | None) -> Ramp:
    def checked(time: float) -> float:
        value = np.asarray(function(time))
        if value.shape or value.dtype.kind not in "biuf" or not np.isfinite(value):
            raise InputError(
                f"{key} must give one finite real number, but at t = {time:g} gives {str(value)[:60]}. "
                "For a pattern in space, use [[fields]] with the function as its schedule."
            )
        return float(value)

    if end is None:
        raise InputError(f"{key} cannot be swept over functions. Sweep {key}.scale, or run a job for each.")
    if (schedule := sampled(checked, end)) is None:
        raise InputError(f"{key} is too rough to be sampled into knots. Give its times and values.")
    return Ramp(times=schedule.times, values=noted(schedule.values, "values", sampled_to=end))


def _ramp(ramp: Ramp, key: str, folder: Path, end: float | None) -> Ramp:
    if callable(function := cast(Any, ramp.file)):
        return _of_function(function, key, end)
    if ramp.file is None:
        if ramp.column is not None:
            raise InputError(
                f"{key}.column picks from a file as it is read. Set {key}.file together with it."
            )
        return ramp
    if ramp.times or ramp.values:
        raise InputError(f"{key} has both a file and times or values. Keep one.")
    times, values = _read(lambda source: read_ramp(source, ramp.column), folder, ramp.file, f"{key}.file")
    return replace(ramp, times=times, values=values, file=None, column=None)


def _coupling(coupling: Coupling, key: str, folder: Path, n_sites: int | None) -> Coupling:
    ranges = [name for name in _RANGES if getattr(coupling, name) is not None]
    if len(ranges) > 1:
        raise InputError(
            f"{key} has both {ranges[0]} and {ranges[1]}. Keep one, or give each its own [[couplings]] table."
        )
    first_site, matrix, bonds = coupling.first_site or 0, coupling.matrix, coupling.bonds
    if coupling.file is not None or isinstance(bonds, Cells):
        source = getattr(coupling, ranges[0])
        bonds = _read(
            lambda path: read_bond_file(path, first_site, n_sites), folder, source, f"{key}.{ranges[0]}"
        )
    elif isinstance(matrix, str | Cells):
        bonds = _read(read_matrix_file, folder, matrix, f"{key}.matrix")
    elif matrix is not None:
        bonds = nested_list_bonds(matrix, f"{key}.matrix")
    elif bonds is None:
        if coupling.first_site is not None:
            raise InputError(
                f"{key}.first_site says how listed bonds count sites. Add `bonds` or a `file`, or remove it."
            )
        return replace(coupling, neighbour=None) if coupling.neighbour == 1 else coupling
    elif first_site or not isinstance(bonds, BondList):
        rows = np.array(bonds, dtype=float).reshape(-1, 3)
        bonds = bond_list(rows[:, :2], rows[:, 2], f"{key}.bonds[{{}}]".format, first_site)
    return replace(coupling, bonds=bonds, file=None, matrix=None, first_site=None)
