"""Writes the HDF5 file that is both the result and the checkpoint."""

import io
import json
import math
from dataclasses import asdict
from pathlib import Path

import h5py
import numpy as np

from hpcspin.results.checkpoint import MAIN, Checkpoint
from hpcspin.results.fields import ATTRIBUTES, FORMAT_VERSION, job_checksum
from hpcspin.results.files import write_atomically
from hpcspin.results.opening import with_hdf5
from hpcspin.results.result import Result, WeissHistory
from hpcspin.sampling.part import Part
from hpcspin.sampling.target import MissedTarget, Outgrown

_CHUNK_NUMBERS = 100_000


def _chunk_shape(data: np.ndarray) -> tuple[int, ...]:
    """Contiguous pieces of equal size. HDF5's own choice cuts every axis, and is slow to write."""
    shape, room = [], _CHUNK_NUMBERS
    for length in reversed(data.shape):
        pieces = math.ceil(length / max(room, 1))
        shape.append(math.ceil(length / pieces))
        room //= length
    return tuple(reversed(shape))


def _dataset(group: h5py.Group, name: str, data: np.ndarray, *scales: h5py.Dataset) -> h5py.Dataset:
    # Checksums make damage an error on reading, not a wrong number.
    dataset = group.create_dataset(name, data=data, fletcher32=True, chunks=_chunk_shape(data))
    for dimension, scale in zip(dataset.dims, scales, strict=False):
        dimension.attach_scale(scale)
    return dataset


def _scale(group: h5py.Group, name: str, data: np.ndarray) -> h5py.Dataset:
    scale = _dataset(group, name, data)
    scale.make_scale(name)
    return scale


def _set_attributes(target: h5py.HLObject, **attributes: object) -> None:
    for name, value in attributes.items():
        value = value._asdict() if isinstance(value, MissedTarget | Outgrown) else value
        if isinstance(value, list | tuple | dict):
            value = json.dumps(value)
        if isinstance(value, str):
            # Text of a fixed length lies under the checksum of its object, unlike other text.
            value = np.bytes_(value.encode())
        if value is not None:
            # netCDF has no booleans.
            target.attrs[name] = np.int8(value) if isinstance(value, bool) else value


def _coordinate(file: h5py.Group, dimension: str, values: np.ndarray) -> h5py.Dataset:
    """Vectors are numbered along their dimension, and each component becomes a dataset on it."""
    if values.ndim == 1:
        return _scale(file, dimension, values)
    scale = _scale(file, dimension, np.arange(len(values)))
    for axis, component in zip("xyz", values.T, strict=False):
        _dataset(file, f"{dimension}_{axis}", component, scale)
    return scale


def _write_result(file: h5py.Group, result: Result) -> None:
    file.attrs.update(format_version=FORMAT_VERSION, job=result.job_text, **result.provenance)
    _set_attributes(file, **{name: getattr(result, name) for name in ATTRIBUTES})
    coordinates = {"time": result.time, **result.coordinates}
    scales = {dimension: _coordinate(file, dimension, values) for dimension, values in coordinates.items()}
    for name, values in result.values.items():
        layout = result.layout(name)
        axes = [scales[dimension] for dimension in layout.dimensions]
        dataset = _dataset(file, name, values, *axes)
        trusted_time = result.trusted_until(name)
        _set_attributes(dataset, trusted_time=trusted_time, long_name=layout.label, layout=asdict(layout))
        reason = result.reasons[name].name.lower() if name in result.reasons else None
        _set_attributes(dataset, reason=reason, failure_time=result.failure_times.get(name))
        _dataset(file, f"{name}_error", result.errors[name], *axes)
    if result.rungs:
        group = file.create_group("rungs")
        time = _scale(group, "time", result.time)
        for name, rungs in result.rungs.items():
            _dataset(group, name, rungs, time)
    if result.deviations:
        group = file.create_group("deviation", track_order=True)
        scales = {
            dimension: _coordinate(group, dimension, values) for dimension, values in coordinates.items()
        }
        for name, deviation in result.deviations.items():
            _dataset(
                group, name, deviation, *(scales[dimension] for dimension in result.layout(name).dimensions)
            )
    if result.approximate:
        _write_result(file.create_group("approximate", track_order=True), result.approximate)
    _write_weiss(file.create_group("weiss"), result.weiss)


def _write_weiss(weiss: h5py.Group, history: WeissHistory | None) -> None:
    if history:
        n_iterations, _, n_sites, _ = history.field.shape
        axes = {"iteration": np.arange(1, n_iterations + 1), "time": history.time, "site": np.arange(n_sites)}
        scales = [_scale(weiss, *axis) for axis in axes.items()]
        _dataset(weiss, "field", history.field, *scales, _scale(weiss, "axis", np.arange(3)))
        _dataset(weiss, "change", history.changes, scales[0])


def _write_part(group: h5py.Group, part: Part) -> None:
    _set_attributes(group, next_check=part.next_check, missed_target=part.missed_target)
    # In one piece, since HDF5 takes its time over each dataset, and a job may have thousands of operators.
    _dataset(group, "bins", part.bins.sums).attrs["batches"] = part.bins.batches
    _dataset(group, "columns", np.frombuffer(json.dumps(part.layout.shapes).encode(), np.uint8))
    if part.preparation is not None:
        _dataset(group, "iteration", part.preparation.sums).attrs["batches"] = part.preparation.batches
    arrays = {name: getattr(part, name) for name in ("step_bias", "stage_counts", "target_checks")}
    for kind in ("arrays", "progress"):
        arrays |= {f"{kind}/{name}": array for name, array in getattr(part, kind).items()}
    for name, array in arrays.items():
        if array.size:
            _dataset(group, name, array)


def _write_state(state: h5py.Group, checkpoint: Checkpoint, result: Result) -> None:
    """The main part's job and solver are those of the result."""
    checksum = job_checksum(result.job_text)
    _set_attributes(state, job_checksum=checksum, has_format_1_samples=checkpoint.has_format_1_samples)
    if checkpoint.merged_seeds:
        _dataset(state, "merged_seeds", np.array(checkpoint.merged_seeds))
    _write_part(state, checkpoint.main)
    for name, part in checkpoint.parts.items():
        if name != MAIN:
            group, text = state.create_group(f"parts/{name}"), part.job.to_toml()
            group.attrs["job"] = text
            _set_attributes(group, job_checksum=job_checksum(text), solver=part.solver)
            _write_part(group, part)


def _file_image(checkpoint: Checkpoint, result: Result) -> memoryview:
    image = io.BytesIO()
    with h5py.File(image, "w", libver=("v110", "v110"), track_order=True) as file:
        _write_result(file, result)
        _write_state(file.create_group("state"), checkpoint, result)
    return image.getbuffer()


def save(path: Path, checkpoint: Checkpoint) -> Result:
    """The file is built in memory: HDF5 then needs no lock, and never meets a full disk."""
    result = checkpoint.result()
    write_atomically(path, with_hdf5(lambda: _file_image(checkpoint, result)))
    return result
