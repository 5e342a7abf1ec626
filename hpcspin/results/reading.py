"""Reads a result file, and refuses one that is damaged, foreign or from a later release."""

import contextlib
import io
import os
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from hpcspin.errors import InputError
from hpcspin.results.result import Result, WeissHistory

if TYPE_CHECKING:
    from hpcspin.results.checkpoint import Checkpoint

FORMAT_VERSION = 1
_HEAP_HEADER = 16

ATTRIBUTES = {
    "trajectories": int,
    "complete": bool,
    "exact": bool,
    "breakdown_time": float,
    "trusted_time": float,
    "loschmidt_trusted_time": float,
    "sampling_seconds": float,
}


def job_checksum(text: str) -> int:
    """HDF5 keeps text outside its own checksums."""
    return zlib.crc32(text.encode())


def _check_heap(heap: bytes) -> None:
    """Walks the objects of an HDF5 global heap, as HDF5 will."""
    position = _HEAP_HEADER
    while position + _HEAP_HEADER <= len(heap):
        index, size = struct.unpack_from("<H6xQ", heap, position)
        # Object 0 is the free space, whose size includes its header.
        step = _HEAP_HEADER + -(-size // 8) * 8 if index else size
        position += step
        if step == 0 or position > len(heap):
            raise OSError("a heap is damaged")


class _CheckedFile(io.BufferedReader):
    """Heaps have no checksum, and HDF5 walks a damaged one for ever. So each is checked as HDF5 reads it."""

    def readinto(self, buffer: Any) -> int:
        start = self.tell()
        header = os.pread(self.fileno(), _HEAP_HEADER, start)
        if header.startswith(b"GCOL\1"):
            size = min(int.from_bytes(header[8:], "little"), os.fstat(self.fileno()).st_size)
            _check_heap(os.pread(self.fileno(), size, start))
        return super().readinto(buffer)


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    try:
        handle = _CheckedFile(io.FileIO(path))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the name.") from error
    try:
        # Through a Python file, HDF5 takes no lock and cannot confuse a replaced file with an open one.
        with handle, h5py.File(handle, "r") as file:
            if (found := int(file.attrs["format_version"])) > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {found}, from a later hpcspin. Upgrade to read it."
                )
            yield file
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError, IndexError) as error:
        raise InputError(f"{path} is damaged, or is not an hpcspin result.") from error


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _read_result(file: h5py.File) -> Result:
    attributes = {name: _plain(value) for name, value in file.attrs.items()}
    job_text = attributes.pop("job")
    if job_checksum(job_text) != file["state"].attrs["job_checksum"]:
        raise ValueError("the job does not match its checksum")
    known: dict[str, Any] = {"loschmidt_trusted_time": None}
    known |= {name: kind(attributes.pop(name)) for name, kind in ATTRIBUTES.items() if name in attributes}
    names = [name for name in file if f"{name}_error" in file]
    weiss = file["weiss"]
    return Result(
        time=file["time"][:],
        values={name: file[name][:] for name in names},
        errors={name: file[f"{name}_error"][:] for name in names},
        job_text=job_text,
        weiss=WeissHistory(weiss["time"][:], weiss["field"][:]) if "field" in weiss else None,
        provenance={name: value for name, value in attributes.items() if name != "format_version"},
        **known,
    )


def load(path: str | os.PathLike[str]) -> Result:
    """The result in a file, finished or not."""
    with _opened(Path(path)) as file:
        return _read_result(file)


def load_checkpoint(path: Path) -> "Checkpoint":
    # Not at the top: reading a result should not wait for the sampler to load.
    from hpcspin.results.checkpoint import Checkpoint, Tally

    with _opened(path) as file:
        result, state = _read_result(file), file["state"]
        checkpoint = Checkpoint.fresh(result.job, result.exact)
        bins = Tally(state["bins"][:], int(state["bins"].attrs["batches"]))
        if bins.sums.shape != checkpoint.bins.sums.shape or not np.isfinite(bins.sums).all():
            raise ValueError("the bins do not belong to the job")
        checkpoint.bins, checkpoint.sampling_seconds = bins, result.sampling_seconds
        if checkpoint.trajectories != result.trajectories:
            raise ValueError("the counters disagree")
        if "iteration" in state:
            checkpoint.iteration = Tally(state["iteration"][:], int(state["iteration"].attrs["batches"]))
        if "merged_seeds" in state:
            checkpoint.merged_seeds = tuple(state["merged_seeds"][:].tolist())
        if result.weiss:
            checkpoint.weiss_fields = list(result.weiss.field / result.job.spin_unit)
        checkpoint.ranks, checkpoint.mpi_library = (
            result.provenance["ranks"],
            result.provenance["mpi_library"],
        )
        return checkpoint
