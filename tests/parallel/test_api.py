import sys

import pytest
import threadpoolctl

import hpcspin
from hpcspin.parallel import machine
from tests.launch import execute, small_job

CALLER = """
import os, re, signal, sys, threading, threadpoolctl, numpy, hpcspin
from hpcspin.sampling.batch import ObservableSampler

def blas():
    return {pool["num_threads"] for pool in threadpoolctl.threadpool_info() if "numpy" in pool["filepath"]}

def state():
    numbers = signal.SIGINT, signal.SIGTERM, signal.SIGUSR1, signal.SIGHUP
    caught = int(re.search(r"SigCgt:\\s*(\\w+)", open("/proc/self/status").read())[1], 16)
    handlers = [(signal.getsignal(number), caught >> (number - 1) & 1) for number in numbers]
    blocked = signal.pthread_sigmask(signal.SIG_BLOCK, [])
    return handlers, blocked, blas(), dict(os.environ), threading.active_count()

add_batch, during = ObservableSampler.add_batch, set()
ObservableSampler.add_batch = lambda *arguments: during.update(blas()) or add_batch(*arguments)
signal.signal(signal.SIGINT, print)
threadpoolctl.threadpool_limits(2)
before = state()
assert hpcspin.run(hpcspin.Job.from_file("job.toml"), "out.h5").complete
assert state() == before, (state(), before)
assert during == {1}, during
assert "mpi4py.MPI" not in sys.modules
"""


def test_one_process_starts_no_mpi_and_leaves_handlers_and_threads_as_they_were(job_folder):
    ended = execute([sys.executable, "-c", CALLER], job_folder)
    assert (ended.returncode, ended.stdout, ended.stderr) == (0, "", "")


@pytest.mark.parametrize("walltime", [0.8, "0.8s"])
def test_walltime_returns_an_unfinished_result(walltime):
    assert not hpcspin.run(small_job({"sampling.trajectories": 10**10}), walltime=walltime).complete


@pytest.mark.parametrize(
    "option", [{"walltime": -1}, {"walltime": float("nan")}, {"walltime": "soon"}, {"comm": 4}]
)
def test_bad_options_are_named(option):
    with pytest.raises(hpcspin.InputError, match=next(iter(option))):
        hpcspin.run(small_job(), **option)


def test_runs_that_overlap_restore_the_blas_threads_when_the_last_ends(monkeypatch):
    def threads():
        return {pool["num_threads"] for pool in threadpoolctl.threadpool_info()}

    monkeypatch.setattr(machine, "user_set_threads", lambda: False)
    first, second = machine.one_blas_thread(), machine.one_blas_thread()
    with threadpoolctl.threadpool_limits(2):
        before = threads()
        first.__enter__(), second.__enter__()
        first.__exit__(None, None, None)
        assert threads() == {1}
        second.__exit__(None, None, None)
        assert threads() == before == {2}


MICROMETRES = {
    "lattice": {"kind": "custom", "positions": [0, 6, 12]},
    "couplings": [{"zz": 1, "power": 3}],
    "time": {"end": 1},
}


def test_a_doubt_about_the_input_is_one_warning_for_a_whole_sweep():
    job = hpcspin.Job.from_dict({**MICROMETRES, "sweep": {"field.x": [0.1, 0.2]}})
    with pytest.warns(UserWarning, match="unit") as caught:
        hpcspin.run(job)
    assert [warning.filename for warning in caught] == [__file__]
