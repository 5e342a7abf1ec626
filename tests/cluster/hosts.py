"""Test hosts: network namespaces of our own, which reach nothing outside and end with their process."""

import contextlib
import os
import subprocess

from tests.launch import Launched

OPEN_MPI = {
    "MPI4PY_LIBMPI": "libmpi.so.40",
    "OMPI_ALLOW_RUN_AS_ROOT": 1,
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": 1,
    "OMPI_MCA_rmaps_base_oversubscribe": 1,
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_oob_tcp_if_include": "lo",
    "OMPI_MCA_btl": "self,vader",
}


class Host:
    def __init__(self, pid):
        self.pid = pid
        self.enter = ["nsenter", "--target", str(pid), "--net", "--uts"]

    def call(self, *words):
        return subprocess.check_output([*self.enter, *words], text=True)


@contextlib.contextmanager
def new_host(name):
    with Launched(["unshare", "--net", "--uts", "sleep", "1800"], "/") as holder:
        pid = holder.process.pid
        # Nothing may be configured before both namespaces are the new ones.
        holder.until(lambda: holder.family()[0].name() == "sleep")
        assert os.readlink(f"/proc/{pid}/ns/net") != os.readlink("/proc/self/ns/net")
        host = Host(pid)
        host.call("hostname", name)
        host.call("ip", "link", "set", "lo", "up")
        # With 127.0.0.1 alone, the C library looks up no IPv4 names.
        host.call("ip", "address", "add", "127.0.0.2/8", "dev", "lo")
        yield host
