import errno
import os
import socket

import pytest

from hpcspin import InputError
from hpcspin.results import lock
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
