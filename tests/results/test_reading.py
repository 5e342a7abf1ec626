import errno
import fcntl
import io
import itertools
import os
import random
import sys

import h5py
import pytest
import xarray

import hpcspin
from hpcspin.results import files, opening
from hpcspin.results.reading import load_checkpoint
from tests.launch import assert_same, execute, small_job


@pytest.fixture
def saved(tmp_path):
    hpcspin.run(small_job(), tmp_path / "out.h5")
    return tmp_path / "out.h5"


def test_the_file_holds_the_result_for_us_and_for_xarray(saved):
    result = hpcspin.load(saved)
    assert_same(result, hpcspin.run(result.job))
    with xarray.open_dataset(saved, engine="h5netcdf") as dataset:
        assert dataset["mx_site"].dims == ("time", "site")
        assert (dataset["mz_error"].values == result.error("mz")).all()


def test_no_hdf5_lock_is_needed(saved):
    with saved.open() as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        assert hpcspin.run(small_job({"sampling.trajectories": 1920}), saved).trajectories == 1920


def foreign(path):
    with h5py.File(path, "w") as file:
        file["time"] = [0, 1]


def flip_a_sum(path):
    with h5py.File(path) as file:
        position = file["state/bins"].id.get_chunk_info(0).byte_offset
    content = bytearray(path.read_bytes())
    content[position + 8] ^= 1
    path.write_bytes(content)


DAMAGE = {
    "empty": lambda path: path.write_bytes(b""),
    "truncated": lambda path: path.write_bytes(path.read_bytes()[:-100]),
    "edited job": lambda path: path.write_bytes(path.read_bytes().replace(b"x = 0.3", b"x = 0.4")),
    "flipped bit": flip_a_sum,
    "foreign": foreign,
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_is_refused_unharmed(saved, damage):
    DAMAGE[damage](saved)
    content = saved.read_bytes()
    with pytest.raises(hpcspin.InputError, match="damaged"):
        hpcspin.run(small_job(), saved)
    assert saved.read_bytes() == content


def test_a_flipped_byte_is_refused_or_harmless(saved):
    content, whole, refused = saved.read_bytes(), load_checkpoint(saved), 0
    for position in random.Random(1).sample(range(len(content)), 40):
        saved.write_bytes(content[:position] + bytes([content[position] ^ 0xFF]) + content[position + 1 :])
        try:
            found = load_checkpoint(saved)
        except hpcspin.InputError:
            refused += 1
        else:
            assert found.job == whole.job
            assert_same(found.result(), whole.result())
    assert refused > 10


def test_a_damaged_heap_does_not_hang_hdf5(saved):
    content = bytearray(saved.read_bytes())
    first_object = content.index(b"GCOL") + 16
    content[first_object : first_object + 16] = bytes(16)
    saved.write_bytes(content)
    # In a process of its own, because nothing interrupts HDF5.
    ended = execute(
        [sys.executable, "-c", "import hpcspin; hpcspin.load('out.h5')"], saved.parent, seconds=30
    )
    assert "out.h5 is damaged" in ended.stderr


def test_a_later_format_asks_for_an_upgrade(saved):
    with h5py.File(saved, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(hpcspin.InputError, match="Upgrade"):
        hpcspin.load(saved)


@pytest.fixture
def failing_reads(monkeypatch):
    """Makes the file system fail with that error at each call whose number, from 0, `fails` accepts."""
    monkeypatch.setattr(files, "_RETRY_SECONDS", (0, 0))

    def arrange(code, fails):
        calls = itertools.count()

        def fallible(method):
            def call(*arguments):
                if fails(next(calls)):
                    raise OSError(code, os.strerror(code))
                return method(*arguments)

            return call

        methods = {name: fallible(getattr(io.FileIO, name)) for name in ("__init__", "seek", "readinto")}
        monkeypatch.setattr(opening, "FileIO", type("RemoteFile", (io.FileIO,), methods))
        return calls

    return arrange


def test_a_stale_handle_at_any_point_is_tried_again(saved, failing_reads):
    calls = failing_reads(errno.ESTALE, lambda call: False)
    whole, count = hpcspin.load(saved), next(calls)
    for failing in [0, 1, 2, 3, *range(4, count, count // 6)]:
        calls = failing_reads(errno.ESTALE, failing.__eq__)
        assert_same(hpcspin.load(saved), whole)
        assert next(calls) > count, "it started again"


@pytest.mark.parametrize("code", [errno.ESTALE, errno.EIO])
def test_a_failing_file_system_is_not_called_damage(saved, failing_reads, code):
    content = saved.read_bytes()
    failing_reads(code, lambda call: call % 9 == 8)
    with pytest.raises(hpcspin.HpcspinError, match=os.strerror(code)) as caught:
        hpcspin.run(small_job(), saved)
    assert "damaged" not in str(caught.value) and "overwrite" not in str(caught.value)
    assert saved.read_bytes() == content


# Keeps each error beyond the interpreter's end, as a cycle through HDF5 would. HDF5 cleans up after that.
KEEPS_ITS_ERRORS = """
import ctypes, errno, io, traceback
from pathlib import Path
import h5py, hpcspin
from hpcspin.results import files, opening, reading, writing

def keep_error(work, *arguments):
    try:
        work(*arguments)
    except BaseException as error:
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(error))
        print(type(error).__name__, holds_hdf5(error))

def holds_hdf5(error):
    return error is not None and (holds_hdf5(error.__cause__) or holds_hdf5(error.__context__) or any(
        "h5py" in frame.f_code.co_filename
        or any(isinstance(value, h5py.HLObject) for value in frame.f_locals.values())
        for frame, _ in traceback.walk_tb(error.__traceback__.tb_next if error.__traceback__ else None)
    ))

def failing(base, method, kind, *arguments):
    def fail(*_):
        raise kind(*arguments)
    return type("Failing", (base,), {method: fail})

checkpoint = reading.load_checkpoint(Path("out.h5"))
keep_error(hpcspin.load, "truncated.h5")
keep_error(hpcspin.load, "later.h5")
files._RETRY_SECONDS = (0,)
for failure in ((OSError, errno.ESTALE, "stale"), (KeyboardInterrupt,)):
    opening.FileIO = failing(io.FileIO, "readinto", *failure)
    keep_error(hpcspin.load, "out.h5")
keep_error(writing.save, Path("absent/out.h5"), checkpoint)
writing._chunk_shape = lambda data: (-1,)
keep_error(writing.save, Path("out.h5"), checkpoint)
"""


def test_no_error_keeps_hdf5_alive_to_crash_the_exit(saved):
    saved.with_name("truncated.h5").write_bytes(saved.read_bytes()[:-100])
    with h5py.File(saved.with_name("later.h5"), "w") as file:
        file.attrs["format_version"] = 99
    ended = execute([sys.executable, "-c", KEEPS_ITS_ERRORS], saved.parent, seconds=60)
    assert ended.returncode == 0, ended.stderr
    kinds, holds_hdf5 = zip(*map(str.split, ended.stdout.splitlines()), strict=True)
    assert kinds[:5] == ("InputError", "InputError", "HpcspinError", "KeyboardInterrupt", "HpcspinError")
    assert holds_hdf5 == ("False",) * 6
