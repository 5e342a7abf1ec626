"""Writes the HDF5 file that is both the result and the checkpoint."""

import io
from pathlib import Path

import h5py
import numpy as np

from hpcspin.results.checkpoint import Checkpoint
from hpcspin.results.files import write_atomically
from hpcspin.results.reading import ATTRIBUTES, FORMAT_VERSION, job_checksum
from hpcspin.results.result import Result


def _dataset(group: h5py.Group, name: str, data: np.ndarray, *scales: h5py.Dataset) -> h5py.Dataset:
    # Checksums make damage an error on reading, not a wrong number.
    dataset = group.create_dataset(name, data=data, fletcher32=True)
    for dimension, scale in zip(dataset.dims, scales, strict=False):
        dimension.attach_scale(scale)
    return dataset


def _scale(group: h5py.Group, name: str, data: np.ndarray) -> h5py.Dataset:
    scale = _dataset(group, name, data)
    scale.make_scale(name)
    return scale


def _write_result(file: h5py.File, result: Result) -> None:
    file.attrs.update(format_version=FORMAT_VERSION, job=result.job_text, **result.provenance)
    for name in ATTRIBUTES:
        if (value := getattr(result, name)) is not None:
            # netCDF has no booleans.
            file.attrs[name] = np.int8(value) if isinstance(value, bool) else value
    scales = [_scale(file, "time", result.time)]
    for name, values in result.values.items():
        if values.ndim > len(scales):
            scales.append(_scale(file, "site", np.arange(values.shape[1])))
        _dataset(file, name, values, *scales)
        _dataset(file, f"{name}_error", result.errors[name], *scales)

    weiss = file.create_group("weiss")
    if history := result.weiss:
        n_iterations, _, n_sites, _ = history.field.shape
        axes = {"iteration": np.arange(1, n_iterations + 1), "time": history.time, "site": np.arange(n_sites)}
        scales = [_scale(weiss, *axis) for axis in axes.items()]
        _dataset(weiss, "field", history.field, *scales, _scale(weiss, "axis", np.arange(3)))
        _dataset(weiss, "change", history.changes, scales[0])


def _write_state(state: h5py.Group, checkpoint: Checkpoint, result: Result) -> None:
    state.attrs["job_checksum"] = job_checksum(result.job_text)
    for name, tally in (("bins", checkpoint.bins), ("iteration", checkpoint.iteration)):
        if tally is not None:
            _dataset(state, name, tally.sums).attrs["batches"] = tally.batches
    if checkpoint.merged_seeds:
        _dataset(state, "merged_seeds", np.array(checkpoint.merged_seeds))


def save(path: Path, checkpoint: Checkpoint) -> Result:
    """The file is built in memory: HDF5 then needs no lock, and never meets a full disk."""
    result, image = checkpoint.result(), io.BytesIO()
    with h5py.File(image, "w", libver=("v110", "v110"), track_order=True) as file:
        _write_result(file, result)
        _write_state(file.create_group("state"), checkpoint, result)
    write_atomically(path, image.getbuffer())
    return result
