"""What a plot draws: a result or a reference table, brought to one form."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hpcspin.errors import InputError
from hpcspin.job import read_table
from hpcspin.results.reading import load
from hpcspin.results.result import Result, WeissHistory

_NOT_OBSERVABLES = ("time", "t", "trusted", "loschmidt_trusted", "")


def is_hdf5(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(4) == b"\x89HDF"
    except OSError:
        return False


@dataclass(frozen=True)
class Curve:
    time: np.ndarray
    values: np.ndarray  # by time, or by (time, site)
    errors: np.ndarray
    trusted: np.ndarray  # by time


@dataclass(frozen=True)
class Curves:
    label: str
    by_name: dict[str, Curve]
    weiss: WeissHistory | None = None
    reference: bool = False
    exact: bool = False
    pauli: bool = False
    reference_site: int = 0
    coupled_axes: tuple[int, ...] = ()  # only along these does a Weiss field act

    @staticmethod
    def of(source: Result | str | os.PathLike[str], label: str) -> "Curves":
        """From a result, its file, or a CSV file with a column `time` and others named as observables."""
        if not isinstance(source, Result):
            path = Path(source)
            if path.suffix != ".h5" and not is_hdf5(path):
                return Curves(label, _read_reference(path), reference=True)
            source = load(path)
        by_name = {
            name: Curve(source.time, source[name], source.error(name), source.trusted(name))
            for name in (source if source.has_samples else ())
        }
        job = source.job
        letters = "".join(name for coupling in job.couplings for name in coupling.components)
        return Curves(
            label,
            by_name,
            source.weiss,
            exact=source.exact,
            pauli=job.convention == "pauli",
            reference_site=job.observables.reference_site,
            coupled_axes=tuple(index for index, axis in enumerate("xyz") if axis in letters) or (2,),
        )


def _read_reference(path: Path) -> dict[str, Curve]:
    if path.suffix == ".toml":
        raise InputError(f"{path} is a job. Run it, and plot its result.")
    header, numbers = read_table(path)
    columns = dict(zip([name.lower() for name in header or ()], numbers.T, strict=False))
    time = columns.get("time", columns.get("t"))
    if time is None:
        raise InputError(f"{path} needs a header row that names its columns, such as `time,mx`.")
    if not np.isfinite(time).all() or len(np.unique(time)) < len(time):
        raise InputError(f"{path} must have one row for each time, to be drawn as a curve.")
    columns = {name: column[np.argsort(time)] for name, column in columns.items()}
    curves = {}
    for name, values in columns.items():
        if name not in _NOT_OBSERVABLES and not name.endswith("_error"):
            flags = columns.get("loschmidt_trusted" if name.startswith("loschmidt") else "trusted")
            trusted = np.ones(len(time), bool) if flags is None else flags == 1
            errors = columns.get(f"{name}_error", np.zeros(len(time)))
            curves[name] = Curve(np.sort(time), values, errors, trusted)
    if not curves:
        raise InputError(f"{path} has no column besides the time.")
    return curves
