"""Reads the checkpoint in a result file, and refuses one that is damaged."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpcspin.job import Job
from hpcspin.results import migration
from hpcspin.results.checkpoint import MAIN, Checkpoint
from hpcspin.results.fields import format_version, job_checksum, plain, read_fields, read_missed_target
from hpcspin.results.opening import read_hdf5
from hpcspin.results.result import result_of
from hpcspin.sampling.bins import BinLayout
from hpcspin.sampling.part import BatchSums, Part
from hpcspin.solvers.interface import solver_named


def _stored_bins(group: h5py.Group, part: Part, version: int) -> Mapping[str, Any]:
    """The values and the weights of each operator."""
    if version < 4:
        return {name: (sums["values"], sums["weights"]) for name, sums in group["bins"].items()}
    return BinLayout(json.loads(group["columns"][:].tobytes()), part.layout.n_rungs).named(group["bins"][:])


def _read_sums(group: h5py.Group, part: Part, version: int) -> None:
    """Fills in what format 1 kept in other ways, or not at all."""
    stored = _stored_bins(group, part, version)
    for name, sums in part.named_bins().items():
        for array, found in zip(sums, stored[name], strict=True):
            if found.shape != array.shape:
                raise ValueError("the bins do not belong to the job")
            array[...] = found[:]
    part.step_bias[:], part.stage_counts[:] = group["step_bias"][:], group["stage_counts"][:]
    part.next_check = plain(group.attrs.get("next_check"))
    if "missed_target" in group.attrs:
        part.missed_target = read_missed_target(group.attrs["missed_target"])
    if "target_checks" in group:
        part.target_checks = group["target_checks"][:]
    part.arrays, part.progress = (
        {name: array[:] for name, array in group.get(kind, {}).items()} for kind in ("arrays", "progress")
    )
    # Format 3 had a place of its own for these.
    part.arrays |= {name: group[name][:] for name in {"known_values"}.intersection(group)}


def _read_part(group: h5py.Group, job: Job, solver: str, version: int) -> Part:
    part = solver_named(solver).empty_part(job)
    if version == 1:
        migration.fill_from_format_1(part.named_bins(), group["bins"][:], job.lattice.build().n_sites)
    else:
        _read_sums(group, part, version)
    part.bins.batches = int(group["bins"].attrs["batches"])
    if not np.isfinite(part.bins.sums).all():
        raise ValueError("the bins are damaged")
    if "iteration" in group:
        part.preparation = BatchSums(group["iteration"][:], int(group["iteration"].attrs["batches"]))
    return part


def _read_checkpoint(file: h5py.File, path: Path) -> Checkpoint:
    result, state, version = result_of(read_fields(file, path)), file["state"], format_version(file, path)
    parts = {}
    for name, group in state["parts"].items() if "parts" in list(state) else ():
        if job_checksum(text := group.attrs["job"]) != group.attrs["job_checksum"]:
            raise ValueError("a job does not match its checksum")
        parts[name] = _read_part(group, Job.from_stored(text), plain(group.attrs["solver"]), version)
    job = migration.job_from_format_1(result.job_text) if version == 1 else result.job
    parts[MAIN] = main = _read_part(state, job, result.solver, version)
    main.choices = result.choices
    if main.trajectories != result.trajectories:
        raise ValueError("the bins disagree with the result")
    if result.weiss and version < 4:
        main.arrays["weiss_fields"] = result.weiss.field / job.spin_unit
    return Checkpoint(
        parts,
        merged_seeds=tuple(state["merged_seeds"][:].tolist()) if "merged_seeds" in state else (),
        sampling_seconds=result.sampling_seconds,
        ranks=result.provenance["ranks"],
        mpi_library=result.provenance["mpi_library"],
        format_version=version,
        has_format_1_samples=bool(
            state.attrs.get("has_format_1_samples", version == 1 and main.trajectories)
        ),
    )


def load_checkpoint(path: Path) -> Checkpoint:
    """All that resuming and merging need."""
    return read_hdf5(path, lambda file: _read_checkpoint(file, path))
