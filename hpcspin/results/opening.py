"""Opens an HDF5 file, and tells damage to the file from a failure of the file system."""

import contextlib
import math
import os
import struct
import sys
import traceback
from collections.abc import Callable, Iterator
from io import BufferedReader, FileIO
from pathlib import Path
from typing import Any

import h5py

from hpcspin.errors import HpcspinError, InputError
from hpcspin.results.files import PASSING_FAILURES, Found, with_retries

_DAMAGE = (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError, IndexError)
_HEAP_HEADER, _HEAP_ALIGNMENT = 16, 8


def _check_heap(heap: bytes) -> None:
    """Walks the objects of an HDF5 global heap, as HDF5 will."""
    position = _HEAP_HEADER
    while position + _HEAP_HEADER <= len(heap):
        index, size = struct.unpack_from("<H6xQ", heap, position)
        padded = _HEAP_ALIGNMENT * math.ceil(size / _HEAP_ALIGNMENT)
        # Object 0 is the free space, whose size includes its header.
        step = _HEAP_HEADER + padded if index else size
        position += step
        if step == 0 or position > len(heap):
            raise OSError("a heap is damaged")


class _CheckedFile(BufferedReader):
    """Heaps have no checksum, and HDF5 walks a damaged one for ever. So each is checked as HDF5 reads it."""

    # HDF5 may turn the file system's error into another, or take it for a missing object.
    failed_errno: int | None = None

    @contextlib.contextmanager
    def _noting_failure(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if error.errno in PASSING_FAILURES:
                self.failed_errno = error.errno
            raise

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        with self._noting_failure():
            return super().seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        with self._noting_failure():
            start = self.tell()
            header = os.pread(self.fileno(), _HEAP_HEADER, start)
            if header.startswith(b"GCOL\1"):
                size = min(int.from_bytes(header[8:], "little"), os.fstat(self.fileno()).st_size)
                _check_heap(os.pread(self.fileno(), size, start))
            return super().readinto(buffer)


def _drop_frames(error: BaseException | None, spared: BaseException | None) -> None:
    """Of the error and of those behind it, up to `spared`. Where they came from is kept as text."""
    if error is None or error is spared or error.__traceback__ is None:
        return
    if not isinstance(error, HpcspinError):
        error.add_note("".join(["Raised in:\n", *traceback.format_tb(error.__traceback__)]).rstrip())
    error.__traceback__ = None
    _drop_frames(error.__cause__, spared)
    _drop_frames(error.__context__, spared)


def with_hdf5(work: Callable[[], Found]) -> Found:
    """Does the work, and lets no error take its frames along.

    They hold h5py's objects. If one outlives the interpreter, HDF5 calls Python to close it, and crashes.
    """
    handled_before = sys.exception()
    try:
        return work()
    except BaseException as error:
        _drop_frames(error, handled_before)
        raise


def _read_handle(handle: _CheckedFile, read: Callable[[h5py.File], Found]) -> Found:
    # Through a Python file, HDF5 takes no lock and cannot confuse a replaced file with an open one.
    with handle, h5py.File(handle, "r") as file:
        return read(file)


def _read_once(path: Path, read: Callable[[h5py.File], Found]) -> Found:
    """Raises OSError for a failure that may pass, and for nothing else."""
    try:
        handle = _CheckedFile(FileIO(path))
    except OSError as error:
        if error.errno in PASSING_FAILURES:
            raise
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the name.") from error
    try:
        return with_hdf5(lambda: _read_handle(handle, read))
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"{path} is damaged, or is not an hpcspin result.") from error
    finally:
        if handle.failed_errno is not None:
            raise OSError(handle.failed_errno, os.strerror(handle.failed_errno))


def read_hdf5(path: Path, read: Callable[[h5py.File], Found]) -> Found:
    """What `read` finds in the file. The errors of a lookup or a conversion in it count as damage."""
    try:
        return with_retries(lambda: _read_once(path, read))
    except OSError as error:
        raise HpcspinError(
            f"The file system failed to read {path}: {error.strerror}. The file itself may well be whole, "
            "and was left as it is.",
            "Repeat the {call} once the file system has recovered.",
        ) from error
