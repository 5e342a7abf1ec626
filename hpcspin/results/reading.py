"""Reads a result file, and refuses one that is damaged, foreign or from a later release."""

import json
import os
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpcspin.errors import InputError
from hpcspin.observables.datasets import DatasetLayout
from hpcspin.results import migration
from hpcspin.results.checkpoint import BatchSums, Checkpoint
from hpcspin.results.opening import read_hdf5
from hpcspin.results.result import FORMAT_VERSION, Result, WeissHistory


def _tuple_from_json(text: str) -> tuple[Any, ...]:
    return tuple(json.loads(text))


# The fields of a `Result` that are attributes of its file, and how each is read.
ATTRIBUTES: dict[str, Callable[[Any], Any]] = {
    "trajectories": int,
    "complete": bool,
    "exact": bool,
    "breakdown_time": float,
    "trusted_time": float,
    "loschmidt_trusted_time": float,
    "sampling_seconds": float,
    "weights": str,
    "rung_labels": _tuple_from_json,
    "trajectories_for_trust": int,
    "notes": json.loads,
}


def job_checksum(text: str) -> int:
    """HDF5 keeps text outside its own checksums."""
    return zlib.crc32(text.encode())


def _plain(value: Any) -> Any:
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
    return {
        "layouts": layouts,
        "coordinates": {dimension: _read_coordinate(file, dimension) for dimension in dimensions},
        "trusted_times": {name: float(dataset.attrs["trusted_time"]) for name, dataset in datasets.items()},
        "rungs": {name: file["rungs"][name][:] for name in names} if "rungs" in file else {},
    }


def _format_version(file: h5py.File, path: Path) -> int:
    if (found := int(file.attrs["format_version"])) > FORMAT_VERSION:
        raise InputError(f"{path} has format version {found}, from a later hpcspin. Upgrade to read it.")
    return found


def _read_result(file: h5py.File, path: Path) -> Result:
    is_format_1 = _format_version(file, path) == 1
    attributes = {name: _plain(value) for name, value in file.attrs.items() if name != "format_version"}
    job_text = attributes.pop("job")
    if job_checksum(job_text) != file["state"].attrs["job_checksum"]:
        raise ValueError("the job does not match its checksum")
    known: dict[str, Any] = {"loschmidt_trusted_time": None}
    known |= {name: read(attributes.pop(name)) for name, read in ATTRIBUTES.items() if name in attributes}
    stored = list(file)
    names = [name for name in stored if f"{name}_error" in stored]
    weiss = file["weiss"]
    result = Result(
        time=file["time"][:],
        values={name: file[name][:] for name in names},
        errors={name: file[f"{name}_error"][:] for name in names},
        job_text=job_text,
        weiss=WeissHistory(weiss["time"][:], weiss["field"][:]) if "field" in weiss else None,
        provenance=attributes,
        **known,
        **({} if is_format_1 else _read_descriptions(file, names)),
    )
    return migration.result_from_format_1(result) if is_format_1 else result


def load(path: str | os.PathLike[str]) -> Result:
    """The result in a file, finished or not."""
    return read_hdf5(Path(path), lambda file: _read_result(file, Path(path)))


def _read_sums(state: h5py.Group, checkpoint: Checkpoint) -> None:
    """Fills in what format 2 keeps in other ways than format 1, or alone."""
    for name, sums in checkpoint.named_bins().items():
        for part, array in sums._asdict().items():
            stored = state["bins"][name][part]
            if stored.shape != array.shape:
                raise ValueError("the bins do not belong to the job")
            array[...] = stored[:]
    checkpoint.step_bias[:], checkpoint.stage_counts[:] = state["step_bias"][:], state["stage_counts"][:]
    checkpoint.notes = json.loads(_plain(state.attrs["notes"]))
    checkpoint.next_check = _plain(state.attrs.get("next_check"))
    checkpoint.has_format_1_samples = bool(state.attrs.get("has_format_1_samples"))
    if "target_checks" in state:
        checkpoint.target_checks = state["target_checks"][:]


def _read_checkpoint(file: h5py.File, path: Path) -> Checkpoint:
    result, state, version = _read_result(file, path), file["state"], _format_version(file, path)
    job = migration.job_from_format_1(result.job_text) if version == 1 else result.job
    checkpoint = Checkpoint.fresh(job, noiseless=result.weights == "none")
    if version == 1:
        migration.fill_from_format_1(checkpoint.named_bins(), state["bins"][:], job.lattice.build().n_sites)
        checkpoint.has_format_1_samples = result.trajectories > 0
    else:
        _read_sums(state, checkpoint)
    checkpoint.bins.batches = int(state["bins"].attrs["batches"])
    if checkpoint.trajectories != result.trajectories or not np.isfinite(checkpoint.bins.sums).all():
        raise ValueError("the bins disagree with the result")
    if "iteration" in state:
        checkpoint.iteration = BatchSums(state["iteration"][:], int(state["iteration"].attrs["batches"]))
    if "merged_seeds" in state:
        checkpoint.merged_seeds = tuple(state["merged_seeds"][:].tolist())
    if result.weiss:
        checkpoint.weiss_fields = list(result.weiss.field / job.spin_unit)
    checkpoint.ranks, checkpoint.mpi_library = result.provenance["ranks"], result.provenance["mpi_library"]
    checkpoint.sampling_seconds, checkpoint.format_version = result.sampling_seconds, version
    return checkpoint


def load_checkpoint(path: Path) -> Checkpoint:
    """All that resuming and merging need."""
    return read_hdf5(path, lambda file: _read_checkpoint(file, path))
