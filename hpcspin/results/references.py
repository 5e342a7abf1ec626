"""Reads a table of curves, such as an exact solution or an export, to draw beside a result."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from hpcspin.arrays import Array
from hpcspin.catalogue import OBSERVABLES
from hpcspin.errors import InputError
from hpcspin.job import Job, read_table
from hpcspin.observables.datasets import DatasetLayout, Series
from hpcspin.observables.registry import layouts_of, observables_of
from hpcspin.plotting.curves import Curve

# The columns of flags, which our own tables have too.
TRUSTED, LOCAL_WEIGHTS = "trusted", "local_weights"
# Only a table with approximate values has these, and `NAME_deviation`.
APPROXIMATE, FAILED, DEVIATION = "approximate", "approximation_failed", "deviation"
# The flag that says whether a value is trusted, by `DatasetLayout.trust`.
TRUST_COLUMNS = {"norm": TRUSTED, "return": "loschmidt_trusted"}
_NOT_OBSERVABLES = ("time", "t", "wavevector", "kx", "ky", "kz", LOCAL_WEIGHTS, *TRUST_COLUMNS.values(), "")


def is_hdf5(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(4) == b"\x89HDF"
    except OSError:
        return False


def is_result_file(path: Path) -> bool:
    """Any other file is taken for a table."""
    return path.suffix == ".h5" or is_hdf5(path)


@cache
def _standard_layouts() -> dict[str, DatasetLayout]:
    """Of every dataset that has a fixed name, for tables that come without a job."""
    job = Job.from_dict({"lattice": {"kind": "chain", "size": 4}, "time": {"end": 1}})
    layouts = layouts_of(observables_of(job))
    for kind in OBSERVABLES.values():
        # One of the user's own may need another lattice. Its columns are then drawn under their names.
        with contextlib.suppress(Exception):
            layouts |= kind(job).datasets()
    return layouts


def _column_names(header: Sequence[str]) -> list[str]:
    """Our own names are taken in any case. A named product keeps its case."""
    ours = {*_standard_layouts(), *_NOT_OBSERVABLES}
    ours |= {f"{name}_{suffix}" for name in ours for suffix in ("error", TRUSTED)}
    return [name.lower() if name.lower() in ours and name.lower() not in header else name for name in header]


def _take_approximations(columns: dict[str, Array]) -> dict[str, tuple[Array, Array, Array]]:
    """Removes each dataset's deviations, and its flags of approximate and failed values.

    In a table without approximate values, operators may have the names of those columns.
    """
    names = [name for name in columns if f"{name}_error" in columns]
    if APPROXIMATE not in columns or APPROXIMATE in names or TRUSTED not in columns:
        return {}
    rows = columns.pop(APPROXIMATE)
    failed = columns.pop(FAILED, np.zeros_like(rows)) == 1
    return {
        name: (columns.pop(f"{name}_{DEVIATION}"), columns.pop(f"{name}_{APPROXIMATE}", rows) == 1, failed)
        for name in names
        if f"{name}_{DEVIATION}" in columns
    }


def read_reference(path: Path) -> dict[str, Curve]:
    """From a CSV file with a column `time`, and others that are named as observables."""
    if path.suffix == ".toml":
        raise InputError(f"{path} is a job. Run it, and plot its result.")
    header, numbers = read_table(path)
    columns = dict(zip(_column_names(header or ()), numbers.T, strict=False))
    time = columns.get("time", columns.get("t"))
    if time is None:
        raise InputError(f"{path} needs a header row that names its columns, such as `time,mx`.")
    if not np.isfinite(time).all() or len(np.unique(time)) < len(time):
        raise InputError(f"{path} must have one row for each time, to be drawn as a curve.")
    columns = {name: column[np.argsort(time)] for name, column in columns.items()}
    curves, approximations, never = {}, _take_approximations(columns), np.zeros(len(time), bool)
    for name, values in columns.items():
        if name not in _NOT_OBSERVABLES and not name.endswith(("_error", f"_{TRUSTED}")):
            layout = replace(_standard_layouts().get(name, DatasetLayout(name, name)), dimensions=("time",))
            flags = columns.get(f"{name}_{TRUSTED}", columns.get(TRUST_COLUMNS[layout.trust]))
            trusted = ~never if flags is None else flags == 1
            deviation, approximate, failed = approximations.get(name, (0 * time, never, never))
            errors = columns.get(f"{name}_error", 0 * time)
            series = Series.flagged(values, errors, deviation, trusted, approximate, failed)
            curves[name] = Curve.of(np.sort(time), series, layout)
    if not curves:
        raise InputError(f"{path} has no column besides the time.")
    return curves
