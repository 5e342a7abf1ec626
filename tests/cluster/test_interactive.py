"""Shells and notebooks that `srun` has started, and what is started from them."""

import sys

import pytest

import hpcspin
from tests.cluster.hosts import OPEN_MPI
from tests.launch import assert_one_message

# As from a terminal, without which srun ignores --pty.
TERMINAL = [sys.executable, "-c", "import pty, sys; pty.spawn(sys.argv[1:])"]
# Open MPI as a site has it, with no leave to oversubscribe.
LIBRARIES = {"MPICH": {}, "Open MPI": OPEN_MPI | {"OMPI_MCA_rmaps_base_oversubscribe": None}}
CALLS = """
import hpcspin
job = hpcspin.Job.from_file("job.toml")
hpcspin.run(job, "call.h5")
hpcspin.run(job, "ranks.h5", ranks=2)
"""
# A server gives its kernel a session's name, and no open files.
SERVER = """
import os, subprocess, sys
if os.environ["SLURM_PROCID"] == "0":
    kernel = {"env": os.environ | {"JPY_SESSION_NAME": "a.ipynb"}, "start_new_session": True, "check": True}
    subprocess.run([sys.executable, "calls.py"], **kernel)
    subprocess.run(["hpcspin", "job.toml", "-o", "command.h5"], **kernel)
"""


@pytest.fixture
def slurm(cluster, job_folder):
    (job_folder / "calls.py").write_text(CALLS)
    yield cluster
    cluster.cancel_all()


def rank_counts(folder):
    return {path.stem: hpcspin.load(path).provenance["ranks"] for path in folder.glob("*.h5")}


def type_in_shell(slurm, folder, options, lines):
    """Only the first task gets the terminal. The others find no input, and end."""
    (folder / "typed").write_text("\n".join([*lines, "exit\n"]))
    shell = ["bash", "-c", "test -t 0 || exit 0; set -m; . ./typed"]
    return slurm.attempt(*TERMINAL, "srun", *options, "--pty", *shell, folder=folder).stdout


@pytest.mark.parametrize(
    ("interface", "tasks", "library"),
    [("pmi2", 1, "MPICH"), ("pmix", 2, "MPICH"), ("pmix", 1, "Open MPI"), ("none", 1, "Open MPI")],
)
def test_a_notebook_runs_alone_and_on_its_own_ranks(slurm, job_folder, interface, tasks, library):
    options = [f"--mpi={interface}", f"--ntasks={tasks}", "--cpus-per-task=2"]
    slurm.call("srun", *options, sys.executable, "-c", SERVER, folder=job_folder, env=LIBRARIES[library])
    assert rank_counts(job_folder) == {"call": 1, "ranks": 2, "command": 1}
    assert hpcspin.load(job_folder / "ranks.h5").provenance["mpi_library"].startswith(library)


@pytest.mark.parametrize("interface", ["pmi2", "pmix"])
def test_a_shell_runs_alone_and_starts_ranks(slurm, job_folder, interface):
    lines = [
        "hpcspin job.toml -o command.h5",
        "python calls.py",
        "HYDRA_LAUNCHER=fork mpirun -n 2 hpcspin job.toml -o mpirun.h5",
        "srun --overlap --mpi=pmi2 -n 2 hpcspin job.toml -o srun.h5",
        "srun --overlap --mpi=none -n 2 hpcspin job.toml -o copies.h5 2> refusal",
    ]
    screen = type_in_shell(slurm, job_folder, [f"--mpi={interface}", "-n", "2"], lines)
    assert rank_counts(job_folder) == {"command": 1, "call": 1, "ranks": 2, "mpirun": 2, "srun": 2}, screen
    assert (job_folder / "refusal").read_text().count("belongs to another MPI") == 1


@pytest.mark.parametrize("interface", ["none", "pmi2"])
def test_a_script_submitted_from_a_shell_is_one_process(slurm, job_folder, interface):
    script = (
        "srun --mpi=pmi2 hpcspin job.toml -o srun.h5; python calls.py; exec hpcspin job.toml -o command.h5"
    )
    lines = [f"sbatch --parsable -n 2 --wrap='{script}' > submitted"]
    type_in_shell(slurm, job_folder, [f"--mpi={interface}", "-n", "2"], lines)
    assert slurm.exit_codes((job_folder / "submitted").read_text().strip()) == [0]
    assert rank_counts(job_folder) == {"srun": 2, "call": 1, "ranks": 2, "command": 1}


def test_one_submitted_from_a_step_without_a_terminal_is_too(slurm, job_folder):
    submit = "test $SLURM_PROCID = 1 || sbatch --parsable --wrap='hpcspin job.toml'"
    job = slurm.call("srun", "-n", "2", "sh", "-c", submit, folder=job_folder)
    assert slurm.exit_codes(job) == [0]


def test_tasks_that_all_run_the_job_are_no_shell(slurm, job_folder):
    words = ["-n", "2", "--pty", "sh", "-c", "hpcspin job.toml; true"]
    slurm.attempt(*TERMINAL, "srun", "--mpi=pmi2", *words, folder=job_folder)
    assert rank_counts(job_folder) == {"job": 2}


def test_copies_started_from_a_notebook_are_refused(slurm, job_folder):
    words = ["srun", "--mpi=none", "-n", "2", "hpcspin", "job.toml"]
    ended = slurm.attempt(*words, folder=job_folder, env={"JPY_SESSION_NAME": "a.ipynb"})
    assert_one_message(ended, 2, "another MPI")


def test_bench_finds_open_mpis_launcher_and_enough_slots(slurm, job_folder):
    bench = ["hpcspin", "bench", "job.toml", "--ranks", "2", "--time", "1s"]
    slurm.call("srun", "-n", "1", "-c", "2", *bench, folder=job_folder, env=LIBRARIES["Open MPI"])
    assert (job_folder / "bench.png").exists()
