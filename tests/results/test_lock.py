import errno
import os
import socket
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from hpcspin import HpcspinError, InputError
from hpcspin.results import files, lock
from hpcspin.results.files import write_atomically
from hpcspin.results.lock import output_lock


@pytest.fixture(params=["flock", "no flock", "flock within a node only"])
def output(request, tmp_path, monkeypatch):
    """An output on each kind of file system."""

    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 0.1)
    monkeypatch.setattr(lock, "_GRACE_SECONDS", 0.1)
    if request.param == "no flock":
        monkeypatch.setattr(lock.fcntl, "flock", unsupported)
    elif request.param != "flock":
        hosts = iter(range(10**6))
        monkeypatch.setattr(lock.fcntl, "flock", lambda *_: None)
        monkeypatch.setattr(socket, "gethostname", lambda: f"node{next(hosts)}")
    return tmp_path / "out.h5"


def test_a_live_holder_keeps_others_out_until_it_ends(output):
    with output_lock(output):
        with pytest.raises(InputError, match=f"process {os.getpid()}"), output_lock(output):
            pass
        assert os.listdir(output.parent) == ["out.h5.lock"]
    with output_lock(output):
        pass
    assert not os.listdir(output.parent)


@pytest.mark.parametrize(
    "record",
    ["", "\0\0", "elsewhere 12 1", f"{socket.gethostname()} 4194303 1", f"{socket.gethostname()} 1 1"],
    ids=["empty", "damaged", "another node", "dead process", "process number used again"],
)
def test_a_stale_lock_does_not_block(output, record):
    path = output.with_name("out.h5.lock")
    path.write_text(record)
    with output_lock(output):
        assert path.read_text().split()[1] == str(os.getpid())


def take_over(output):
    """Another run, in another thread, that finds the holder silent and saves its own work."""

    def run():
        with output_lock(output):
            write_atomically(output, b"newer")

    with ThreadPoolExecutor() as pool:
        pool.submit(run).result()


@pytest.mark.parametrize("suspended", ["between saves", "just before the rename"])
def test_a_suspended_run_that_lost_its_lock_leaves_newer_work_alone(tmp_path, monkeypatch, suspended):
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 0.02)
    monkeypatch.setattr(lock, "_flock", lambda _descriptor: None)
    output, confirm, pauses = tmp_path / "out.h5", files.confirm_lock, [take_over]

    def confirm_and_pause(target):
        confirm(target)
        if pauses:
            pauses.pop()(output)

    with output_lock(output):
        write_atomically(output, b"old")
        monkeypatch.setattr(lock._Lock, "beat", lambda _self: None)
        time.sleep(0.05)
        if suspended == "between saves":
            take_over(output)
        else:
            monkeypatch.setattr(files, "confirm_lock", confirm_and_pause)
        with pytest.raises(HpcspinError, match="lost its lock"):
            write_atomically(output, b"stale")
    assert [(path.name, path.read_bytes()) for path in tmp_path.iterdir()] == [("out.h5", b"newer")]


@pytest.mark.parametrize("readable", [True, False])
def test_the_lock_of_another_users_dead_run_does_not_block(output, monkeypatch, readable):
    path, real_open = output.with_name("out.h5.lock"), os.open
    path.write_text("elsewhere 12 1")

    # Permissions do not bind root, who may be running the tests.
    def open_as_stranger(name, flags, *rest):
        if name == path and not flags & os.O_EXCL and (flags & os.O_RDWR or not readable):
            raise PermissionError(errno.EACCES, "Permission denied")
        return real_open(name, flags, *rest)

    monkeypatch.setattr(os, "open", open_as_stranger)
    with output_lock(output):
        assert path.read_text().split()[1] == str(os.getpid())


def test_the_wait_for_another_nodes_heartbeat_can_be_given_up(tmp_path):
    (tmp_path / "out.h5.lock").write_text("elsewhere 12 1")
    with pytest.raises(InterruptedError), output_lock(tmp_path / "out.h5", give_up=lambda: True):
        pass
    assert (tmp_path / "out.h5.lock").read_text() == "elsewhere 12 1"
