"""Rank counts, and what happens between the launcher, the library and the ranks."""

import re
import sys

import pytest

import hpcspin
from hpcspin.parallel.world import launched
from tests.launch import (
    ENDLESS,
    MPIRUN,
    assert_one_message,
    assert_same,
    execute,
    run,
    run_mpi_tests,
    small_job,
    start,
)


@pytest.mark.slow
def test_the_mpi_tests_pass_on_three_ranks(tmp_path):
    ended = run_mpi_tests([MPIRUN, "-n", "3"], tmp_path)
    assert ended.returncode == 0, ended.stdout + ended.stderr
    assert len(re.findall(r"\d+ passed in", ended.stdout)) == 3, ended.stdout


@pytest.mark.parametrize(("ranks", "batches"), [(2, 20), (5, 3)])
def test_the_rank_count_does_not_change_the_result(job_folder, ranks, batches):
    ended = run(job_folder, "job.toml", "--set", f"sampling.trajectories={64 * batches}", ranks=ranks)
    assert ended.returncode == 0, ended.stderr
    assert ended.stdout.count("Saved job.h5") == 1
    result = hpcspin.load(job_folder / "job.h5")
    assert result.provenance["ranks"] == ranks
    assert_same(result, hpcspin.run(small_job({"sampling.trajectories": 64 * batches})))


def test_the_wheels_library_is_chosen_whatever_else_the_machine_has(tmp_path):
    script = "from hpcspin.parallel.world import library_name; print(library_name())"
    assert execute([sys.executable, "-c", script], tmp_path).stdout.startswith("MPICH")


FAULT = """
import os
if os.environ["PMI_RANK"] == "1":
    from {} as broken
    broken.{} = lambda *_: 1 / 0
"""


@pytest.mark.parametrize(
    "place",
    [
        ("hpcspin.sampling.batch import ObservableSampler", "add_batch"),
        ("hpcspin.parallel import rounds", "_Pace"),
    ],
    ids=["in a batch", "between collectives"],
)
@pytest.mark.slow
def test_an_exception_on_one_rank_ends_all_and_is_printed_once(job_folder, place):
    ended = run(job_folder, "job.toml", *ENDLESS, ranks=2, script=FAULT.format(*place))
    assert ended.returncode == 1
    assert ended.stderr.count("ZeroDivisionError") == 1, ended.stderr
    assert not hpcspin.load(job_folder / "job.h5").complete


@pytest.mark.slow
def test_a_trajectory_that_diverges_is_an_error_and_is_not_dropped(job_folder):
    script = """
from hpcspin.solvers.stochastic.kets.trajectories import Trajectories
reset = Trajectories.reset
def spoilt(self, seed, purpose, batch):
    reset(self, seed, purpose, batch)
    if (purpose, batch) == (0, 1):
        self.ensemble.amplitudes["re"][0, 0, 0] = float("nan")
Trajectories.reset = spoilt
"""
    assert_one_message(run(job_folder, "job.toml", ranks=2, script=script), 1, "batch 1 diverged")


@pytest.mark.parametrize("env", [{"OMPI_COMM_WORLD_SIZE": 4, "OMPI_COMM_WORLD_RANK": 0}, {"PALS_RANKID": 1}])
def test_a_launcher_of_another_mpi_is_refused(job_folder, env):
    ended = run(job_folder, "job.toml", env=env)
    assert_one_message(ended, 2, "--mpi=pmi2")
    assert not (job_folder / "job.h5").exists()


@pytest.mark.slow
def test_several_processes_without_a_library_are_refused(job_folder):
    ended = run(job_folder, "job.toml", ranks=2, env={"MPI4PY_LIBMPI": job_folder / "absent.so"})
    assert_one_message(ended, 2, "no MPI library")


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({"SLURM_NTASKS": "8"}, (1, 0)),
        ({"SLURM_STEP_NUM_TASKS": "8", "SLURM_PROCID": "3"}, (8, 3)),
        ({"SLURM_STEP_NUM_TASKS": "8", "SLURM_PROCID": "0", "SLURM_PTY_PORT": "1"}, (1, 0)),
        ({"SLURM_STEP_NUM_TASKS": "2", "PMI_SIZE": "8", "PMI_RANK": "5"}, (8, 5)),
        ({"SLURM_STEP_NUM_TASKS": "8", "SLURM_PROCID": "3", "SLURM_PTY_PORT": "1"}, (8, 3)),
        ({"PALS_RANKID": "2"}, (3, 2)),
        ({"PMIX_RANK": "1"}, (2, 1)),
        ({"PMIX_RANK": "1", "SLURM_STEP_NUM_TASKS": "8", "SLURM_PROCID": "1"}, (8, 1)),
    ],
)
def test_what_counts_as_launched(monkeypatch, variables, expected):
    monkeypatch.setattr("os.environ", variables)
    assert launched() == expected


@pytest.mark.slow
def test_other_ranks_stay_small_on_the_built_in_job(tmp_path):
    hpcspin.run(small_job())  # A rank that found no kernels would load the compiler.
    with start(tmp_path, *ENDLESS, ranks=2) as running:
        running.until_sampled(tmp_path / "chain101.h5")
        worker = running.rank(1)
        assert worker.memory_full_info().uss <= 80e6
        assert not [part.path for part in worker.memory_maps() if re.search("h5py|scipy/linalg", part.path)]
