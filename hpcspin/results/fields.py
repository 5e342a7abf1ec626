"""Reads the fields of a `Result` from its file, and refuses one that is foreign or from a later release."""

import json
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpcspin.errors import InputError
from hpcspin.observables.datasets import DatasetLayout, WeissHistory
from hpcspin.results import migration
from hpcspin.results.opening import read_hdf5
from hpcspin.sampling.choice import Choice
from hpcspin.sampling.target import MissedTarget, Outgrown
from hpcspin.sampling.trust import Reason

# Of the result file. docs/results.md describes it.
FORMAT_VERSION = 4


def _tuple_from_json(text: str) -> tuple[Any, ...]:
    return tuple(json.loads(text))


def read_missed_target(text: str) -> MissedTarget:
    return MissedTarget(**json.loads(text))


# The fields of a `Result` that are attributes of its file, and how each is read.
ATTRIBUTES: dict[str, Callable[[Any], Any]] = {
    "trajectories": int,
    "complete": bool,
    "exact": bool,
    "breakdown_time": float,
    "trusted_time": float,
    "loschmidt_trusted_time": float,
    "sampling_seconds": float,
    "solver": str,
    "weights": str,
    "rung_labels": _tuple_from_json,
    "trajectories_for_trust": int,
    "notes": json.loads,
    "missed_target": read_missed_target,
    "outgrown": lambda text: Outgrown(**json.loads(text)),
    "choices": lambda text: tuple(Choice(*each) for each in json.loads(text)),
    "stopped_at": float,
}
_IN_EVERY_FILE = ("trajectories", "complete", "exact", "breakdown_time", "trusted_time", "sampling_seconds")


def job_checksum(text: str) -> int:
    """HDF5 keeps text outside its own checksums."""
    return zlib.crc32(text.encode())


def plain(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    return value.decode() if isinstance(value, bytes) else value


def _read_layout(dataset: h5py.Dataset) -> DatasetLayout:
    stored = json.loads(dataset.attrs["layout"])
    return DatasetLayout(**stored | {"dimensions": tuple(stored["dimensions"])})


def _read_coordinate(file: h5py.File, dimension: str) -> np.ndarray:
    # A dataset of such a name that has an error is an observable, and no component.
    names = (f"{dimension}_{axis}" for axis in "xyz")
    components = [file[name][:] for name in names if name in file and f"{name}_error" not in file]
    return np.column_stack(components) if components else file[dimension][:]


def _read_descriptions(file: h5py.File, names: list[str]) -> dict[str, Any]:
    """The fields of a `Result` that describe its datasets."""
    datasets = {name: file[name] for name in names}
    layouts = {name: _read_layout(dataset) for name, dataset in datasets.items()}
    dimensions = dict.fromkeys(
        dimension for layout in layouts.values() for dimension in layout.dimensions[1:]
    )

    def attribute(key: str, read: Callable[[Any], Any]) -> dict[str, Any]:
        return {name: read(plain(each.attrs[key])) for name, each in datasets.items() if key in each.attrs}

    return {
        "layouts": layouts,
        "coordinates": {dimension: _read_coordinate(file, dimension) for dimension in dimensions},
        "trusted_times": attribute("trusted_time", float),
        "failure_times": attribute("failure_time", float),
        "reasons": attribute("reason", lambda code: Reason[code.upper()]),
        "rungs": {name: file["rungs"][name][:] for name in names} if "rungs" in file else {},
    }


def format_version(file: h5py.File, path: Path) -> int:
    if (found := int(file.attrs["format_version"])) > FORMAT_VERSION:
        raise InputError(f"{path} has format version {found}, from a later hpcspin. Upgrade to read it.")
    return found


def read_fields(file: h5py.Group, path: Path, state: h5py.Group | None = None) -> dict[str, Any]:
    """`state` is that of the result's part, unless it is the main one."""
    state = file["state"] if state is None else state
    version = format_version(file, path)
    attributes = {name: plain(value) for name, value in file.attrs.items() if name != "format_version"}
    job_text = attributes.pop("job")
    if job_checksum(job_text) != state.attrs["job_checksum"]:
        raise ValueError("the job does not match its checksum")
    fields: dict[str, Any] = {"loschmidt_trusted_time": None}
    for name, read in ATTRIBUTES.items():
        if name in attributes or name in _IN_EVERY_FILE:
            fields[name] = read(attributes.pop(name))
    stored = list(file)
    names = [name for name in stored if f"{name}_error" in stored]
    weiss = file["weiss"]
    fields |= {
        "time": file["time"][:],
        "values": {name: file[name][:] for name in names},
        "errors": {name: file[f"{name}_error"][:] for name in names},
        "job_text": job_text,
        "weiss": WeissHistory(weiss["time"][:], weiss["field"][:]) if "field" in weiss else None,
        "provenance": attributes,
    }
    # A job without an approximation may have operators of these names.
    if "deviation" in stored and "deviation" not in names:
        fields["deviations"] = {name: file["deviation"][name][:] for name in names}
    if "approximate" in stored and "approximate" not in names:
        fields["approximate"] = read_fields(file["approximate"], path, state["parts/approximate"])
    if version == 1:
        fields |= migration.fields_missing_from_format_1(job_text, fields["exact"])
    else:
        fields |= _read_descriptions(file, names)
    if version in (2, 3):
        fields |= migration.facts_from_notes(fields)
    return fields | migration.fields_missing_from_format_2(fields["weights"]) if version < 3 else fields


def load_fields(path: Path) -> dict[str, Any]:
    return read_hdf5(path, lambda file: read_fields(file, path))
