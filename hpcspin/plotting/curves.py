"""What a plot draws: a result or a reference table, brought to one form."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache
from pathlib import Path

import numpy as np

from hpcspin.arrays import Array
from hpcspin.errors import InputError
from hpcspin.job import Job, read_table
from hpcspin.job.schema import OBSERVABLES
from hpcspin.observables.datasets import DatasetLayout
from hpcspin.observables.registry import layouts_of, observables_of
from hpcspin.results.reading import load
from hpcspin.results.result import Result, WeissHistory
from hpcspin.results.tables import LOCAL_WEIGHTS, TRUST_COLUMNS, TRUSTED, has_local_weights, in_decibels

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


@dataclass(frozen=True)
class Curve:
    """One observable, in the units in which it is drawn."""

    time: Array
    values: Array  # by time, and then perhaps by site or wavevector
    errors: Array
    trusted: Array  # by time
    layout: DatasetLayout
    places: Array | None = None  # (site or wavevector, dimension): where the entries of one time lie
    local: Array | None = None  # by time, whether the weights were local; None where all are whole

    @staticmethod
    def of(result: Result, name: str) -> "Curve":
        layout, values, errors = result.layout(name), result[name], result.error(name)
        places = None
        if "site" in layout.dimensions:
            places = result.job.lattice.build().coordinates()
        elif "wavevector" in layout.dimensions:
            places = result.coordinates["wavevector"]
            if len(places) == 1:
                values, errors, layout = values[:, 0], errors[:, 0], _at_wavevector(layout, places[0])
        if layout.decibels:
            values, errors = in_decibels(values, errors)
        local = has_local_weights(result, name) if result.weights == "local" else None
        return Curve(result.time, values, errors, result.trusted(name), layout, places, local)


def _at_wavevector(layout: DatasetLayout, wavevector: Array) -> DatasetLayout:
    """With a single wavevector there is nothing to draw against but time."""
    where = f"k = {wavevector_text(wavevector)}"
    formula = layout.formula and rf"{layout.formula},\ {where}"
    return replace(layout, dimensions=("time",), label=f"{layout.label}, {where}", formula=formula)


def wavevector_text(wavevector: Array) -> str:
    """Such as "(π, 0)", with simple fractions of π written as such."""
    parts = []
    for component in wavevector:
        turns = Fraction(component / np.pi).limit_denominator(6)
        if turns and abs(component - np.pi * turns) < 1e-4:
            numerator = {1: "", -1: "-"}.get(turns.numerator, str(turns.numerator))
            parts.append(f"{numerator}π" + f"/{turns.denominator}" * (turns.denominator > 1))
        else:
            parts.append(f"{component:z.3g}")
    return f"({', '.join(parts)})" if len(parts) > 1 else parts[0]


@dataclass(frozen=True)
class Curves:
    """All that one run or reference has."""

    label: str
    by_name: dict[str, Curve]
    weiss: WeissHistory | None = None
    reference: bool = False
    weighted: bool = False  # whether samples have weights, so that their norm is worth a look
    pauli: bool = False
    coupled_axes: tuple[int, ...] = ()  # only along these does a Weiss field act

    @staticmethod
    def of(source: Result | str | os.PathLike[str], label: str) -> "Curves":
        """From a result, its file, or a CSV file with a column `time` and others named as observables."""
        if not isinstance(source, Result):
            path = Path(source)
            if not is_result_file(path):
                return Curves(label, _read_reference(path), reference=True)
            source = load(path)
        job = source.job
        letters = "".join(name for coupling in job.couplings for name in coupling.components)
        letters += "z" * bool(job.rydberg)
        return Curves(
            label,
            {name: Curve.of(source, name) for name in (source if source.has_samples else ())},
            source.weiss,
            weighted=not source.exact and source.weights != "none",
            pauli=job.convention == "pauli",
            coupled_axes=tuple(index for index, axis in enumerate("xyz") if axis in letters) or (2,),
        )


@cache
def _standard_layouts() -> dict[str, DatasetLayout]:
    """Of every dataset that has a fixed name, for tables that come without a job."""
    observables = {"measure": OBSERVABLES, "wavevectors": [[0]]}
    job = Job.from_dict(
        {"lattice": {"kind": "chain", "size": 4}, "time": {"end": 1}, "observables": observables}
    )
    return layouts_of(observables_of(job))


def _column_names(header: Sequence[str]) -> list[str]:
    """Our own names are taken in any case. A named product keeps its case."""
    ours = {*_standard_layouts(), *_NOT_OBSERVABLES}
    ours |= {f"{name}_{suffix}" for name in ours for suffix in ("error", TRUSTED)}
    return [name.lower() if name.lower() in ours and name.lower() not in header else name for name in header]


def _read_reference(path: Path) -> dict[str, Curve]:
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
    curves = {}
    for name, values in columns.items():
        if name not in _NOT_OBSERVABLES and not name.endswith(("_error", f"_{TRUSTED}")):
            layout = replace(_standard_layouts().get(name, DatasetLayout(name, name)), dimensions=("time",))
            flags = columns.get(f"{name}_{TRUSTED}", columns.get(TRUST_COLUMNS[layout.trust]))
            trusted = np.ones(len(time), bool) if flags is None else flags == 1
            errors = columns.get(f"{name}_error", np.zeros(len(time)))
            if layout.decibels:
                values, errors = in_decibels(values, errors)
            curves[name] = Curve(np.sort(time), values, errors, trusted, layout)
    if not curves:
        raise InputError(f"{path} has no column besides the time.")
    return curves
