"""The ranks that `ranks=` and `bench` start: where they run, and how they fail."""

import re
import signal
import sys

import psutil
import pytest

import hpcspin
from hpcspin import InputError
from tests.launch import Launched, assert_one_message, command, execute, run, small_job

# A test run in the background would otherwise hand down an ignored interrupt.
CALL = """
import hpcspin, signal
signal.signal(signal.SIGINT, signal.default_int_handler)
hpcspin.run(hpcspin.Job.from_file("job.toml").updated({"sampling.trajectories": 10**10}), ranks=2)
"""
BROKEN_IMPORT = """
import os, sys
if os.environ.get("PMI_RANK") == "1":
    sys.modules[{!r}] = None
"""
# As a step of SLURM leaves them. Nothing is listening.
LEFT_BY = {
    "pmi2": {"PMI_FD": 987, "PMI_JOBID": "5.0", "PMI_RANK": 0, "PMI_SIZE": 1},
    "pmix": {"PMIX_NAMESPACE": "slurm.pmix.5.0", "PMIX_RANK": 0},
}


def on_every_start(folder, script):
    (folder / "sitecustomize.py").write_text(script)
    return {"PYTHONPATH": f"{folder}:{hpcspin.__path__[0]}/..", "TMPDIR": folder}


def still_running(folder):
    processes = psutil.process_iter(["cwd"])
    return [process for process in processes if process.info["cwd"] == str(folder)]


@pytest.mark.parametrize(
    ("words", "module"),
    [
        ([sys.executable, "-c", CALL], "numpy"),
        ([sys.executable, "-c", CALL], "threadpoolctl"),
        (command("bench", "job.toml", "--ranks", "2"), "hpcspin.parallel.simulation"),
        (command("job.toml", ranks=2), "hpcspin.parallel.team"),
    ],
    ids=["at the start", "in the call", "bench", "under mpirun"],
)
@pytest.mark.slow
def test_an_import_that_fails_on_one_rank_ends_all_and_is_shown(job_folder, words, module):
    env = on_every_start(job_folder, BROKEN_IMPORT.format(module))
    with Launched(words, job_folder, env) as caller:
        ended = caller.finish(40)
        assert not psutil.wait_procs(still_running(job_folder), 5)[1]
    assert ended.returncode == 1 and ended.stderr.count(f"import of {module} halted") == 1, ended.stderr
    assert not list(job_folder.glob("*hpcspin-*"))


def test_a_rank_that_fails_before_it_starts_mpi_ends_all(job_folder):
    env = on_every_start(job_folder, BROKEN_IMPORT.format("mpi4py"))
    ended = execute([sys.executable, "-c", CALL], job_folder, env, 40)
    assert ended.returncode == 1 and "no MPI library" in ended.stderr
    assert not psutil.wait_procs(still_running(job_folder), 5)[1]


@pytest.mark.slow
def test_a_killed_rank_leaves_the_checkpoint_and_its_name(job_folder):
    with Launched([sys.executable, "-c", CALL], job_folder, {"TMPDIR": job_folder}) as caller:
        (saved,) = caller.until(lambda: list(job_folder.glob("hpcspin-*/run.h5")))
        caller.until_sampled(saved)
        caller.rank(1).kill()
        ended = caller.finish(40)
    assert re.search(r"output='(.*)'", ended.stderr)[1] == str(saved)
    job = small_job({"sampling.trajectories": hpcspin.load(saved).trajectories + 64})
    assert hpcspin.run(job, saved).complete


@pytest.mark.slow
def test_a_second_interrupt_kills_ranks_that_do_not_answer(job_folder):
    with Launched([sys.executable, "-c", CALL], job_folder, {"TMPDIR": job_folder}) as caller:
        caller.until(lambda: list(job_folder.glob("hpcspin-*/run.h5")))
        caller.rank(1).suspend()
        caller.process.send_signal(signal.SIGINT)
        caller.until(lambda: list(job_folder.glob("hpcspin-ranks-*/stop")))
        caller.process.send_signal(signal.SIGINT)
        assert "KeyboardInterrupt: The work so far is kept" in caller.finish(40).stderr
        assert not psutil.wait_procs(still_running(job_folder), 5)[1]


@pytest.mark.slow
def test_an_allocation_of_several_nodes_does_not_spread_the_ranks(tmp_path, monkeypatch):
    for name in ("srun", "ssh"):
        (tmp_path / name).write_text(f"#!/bin/sh\ntouch {tmp_path}/spread; kill $PPID")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=":")
    allocation = {"JOBID": "5", "NODELIST": "127.0.0.[2-3]", "NNODES": "2", "TASKS_PER_NODE": "1(x2)"}
    for name, value in allocation.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert hpcspin.run(small_job(), ranks=2).provenance["ranks"] == 2
    assert not (tmp_path / "spread").exists()


@pytest.mark.parametrize("interface", LEFT_BY)
def test_what_a_step_of_one_task_leaves_is_ignored(job_folder, interface):
    env = LEFT_BY[interface] | {"SLURM_JOB_ID": "x", "SLURM_STEP_ID": 0, "SLURM_STEP_NUM_TASKS": 1}
    ended = run(job_folder, "job.toml", env=env)
    assert ended.returncode == 0, ended.stderr


def test_it_does_not_hide_the_copies_of_a_later_step(job_folder):
    step = {"SLURM_JOB_ID": 5, "SLURM_STEP_ID": 1, "SLURM_STEP_NUM_TASKS": 2, "SLURM_PROCID": 0}
    assert_one_message(run(job_folder, "job.toml", env=LEFT_BY["pmi2"] | step), 2, "another MPI")


def test_ranks_without_a_library_are_refused_before_they_start(tmp_path, monkeypatch):
    monkeypatch.setenv("MPI4PY_LIBMPI", str(tmp_path / "absent.so"))
    with pytest.raises(InputError, match=r"No MPI library.*leave ranks out"):
        hpcspin.run(small_job(), ranks=2)
