"""A stop is obeyed at every stage, even inside one long call."""

import os
import signal
import threading

import pytest

import hpcspin
from hpcspin.cli.console import Console
from hpcspin.parallel import session
from tests.launch import assert_stopped, run, small_job

# Where each stage's long work is looked up, and whether the run has a file by then.
STAGES = {
    "sweep checks": ("parallel.points.accept_point", False),
    "accepting": ("parallel.root.accept_parts", False),
    "planning": ("parallel.root.RootRun.next_orders", True),
    "compiling": ("sampling.batch.ObservablePlan.compile_kernels", True),
}


@pytest.fixture
def stuck(monkeypatch):
    """Makes a function send Ctrl-C and then block, as a long call would, until the test is over."""
    monkeypatch.setattr(session, "_GRACE_SECONDS", 0)
    monkeypatch.setattr(session, "_POLL_SECONDS", 0.01)
    over = threading.Event()

    def block(name, interrupt=True):
        def long_call(*_):
            if interrupt:
                os.kill(os.getpid(), signal.SIGINT)
            over.wait()

        monkeypatch.setattr(f"hpcspin.{name}", long_call)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield block
    signal.signal(signal.SIGINT, previous)
    over.set()


@pytest.mark.parametrize("stage", STAGES)
def test_ctrl_c_in_the_library_leaves_a_valid_file_or_none(tmp_path, stuck, stage):
    function, has_file = STAGES[stage]
    stuck(function)
    job = small_job({"sweep": {"field.x": [0.1, 0.2]}} if stage == "sweep checks" else {})
    with pytest.raises(KeyboardInterrupt):
        hpcspin.run(job, tmp_path / "out")
    assert os.listdir(tmp_path) == ["out"] * has_file
    assert not (has_file and hpcspin.load(tmp_path / "out").has_samples)


def test_time_that_is_over_before_the_job_is_accepted_gives_an_empty_result(stuck):
    stuck("parallel.root.accept_parts", interrupt=False)
    result = hpcspin.run(small_job(), walltime=0.1)
    assert (result.complete, result.has_samples, result.job) == (False, False, small_job())


@pytest.mark.slow
def test_a_signal_inside_blas_ends_the_command_with_its_status(job_folder):
    script = """
import os, signal, numpy
from hpcspin.parallel import root, session
def endless(*_):
    matrix = numpy.ones((3000, 3000))
    os.kill(os.getpid(), signal.SIGTERM)
    numpy.linalg.matrix_power(matrix / 3000, 2**10_000)
root.RootRun.next_orders, session._GRACE_SECONDS = endless, 0.1
"""
    ended = run(job_folder, "job.toml", script=script, env={"OMP_NUM_THREADS": 1})
    assert_stopped(ended, job_folder / "job.h5")


def test_long_work_is_reported_now_and_then(capsys):
    console = Console(quiet=False)
    for activity, length in (("Planning", 200), ("Compiling", 6)):
        for seconds in range(1, length):
            console.working(activity, seconds)
    lines = capsys.readouterr().out.splitlines()
    assert (lines[0], len(lines), lines[-1]) == ("Planning: 5.0 s so far", 7, "Compiling: 5.0 s so far")
