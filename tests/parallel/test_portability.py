"""What Linux and glibc alone offer is taken away, as on macOS. Dependencies have their own ways there."""

import sys

import pytest

from tests.launch import execute, run

WITHOUT_LINUX = """
import builtins, io, os, sys
del os.sched_getaffinity, os.posix_fallocate, os.fdatasync
def hidden(function):
    def call(path, *arguments, **options):
        is_ours = "site-packages" not in sys._getframe(1).f_code.co_filename
        if is_ours and str(path).startswith(("/proc", "/sys")):
            raise FileNotFoundError(path)
        return function(path, *arguments, **options)
    return call
io.open = builtins.open = hidden(io.open)
os.readlink = hidden(os.readlink)
"""
WITHOUT_GLIBC = """
import ctypes, threading, time
from hpcspin.parallel.worker import Worker
exiting = threading.Event()
ctypes.CDLL = lambda _: exiting.set()
Worker(lambda: (exiting.wait(), time.sleep(0.3), print("left the library")))
"""


@pytest.mark.slow
def test_commands_work_without_proc(job_folder):
    for words in (["info"], ["job.toml"]):
        ended = run(job_folder, *words, ranks=1, script=WITHOUT_LINUX)
        assert ended.returncode == 0, ended.stderr


def test_without_glibc_the_exit_waits_for_a_worker(tmp_path):
    assert execute([sys.executable, "-c", WITHOUT_GLIBC], tmp_path).stdout == "left the library\n"
