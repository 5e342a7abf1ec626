"""The templates in slurm/, submitted with fewer ranks."""

import csv
import sys
import time

import pytest

import hpcspin
from tests.cluster.hosts import OPEN_MPI
from tests.launch import ENDLESS, SMALL_JOB, assert_one_message, assert_same, run, small_job, wait_for


@pytest.fixture
def slurm(cluster, job_folder):
    yield cluster
    cluster.cancel_all()
    print(log(job_folder))


def log(folder):
    return "".join(path.read_text() for path in sorted(folder.glob("slurm-*.out")))


def sampled(folder):
    return (folder / "job.h5").exists() and hpcspin.load(folder / "job.h5").trajectories


@pytest.mark.parametrize(
    ("library", "env"),
    [("MPICH", {}), ("Open MPI", {**OPEN_MPI, "SLURM_MPI_TYPE": "pmix"})],
    ids=["mpich", "openmpi"],
)
def test_multinode(slurm, job_folder, library, env):
    job = slurm.submit(job_folder, "multinode.sh", "job.toml", options=["--ntasks=3"], env=env)
    assert slurm.exit_codes(job) == [0]
    result = hpcspin.load(job_folder / "job.h5")
    assert result.provenance["ranks"] == 3
    assert result.provenance["mpi_library"].startswith(library)
    assert_same(result, hpcspin.run(small_job()))


@pytest.mark.parametrize("interface", ["none", "pmix"])
def test_srun_with_the_wrong_process_interface_is_refused(slurm, job_folder, interface):
    ended = slurm.attempt("srun", f"--mpi={interface}", "-n", "2", "hpcspin", "job.toml", folder=job_folder)
    assert_one_message(ended, 2, "--mpi=pmi2")


def test_a_run_ends_itself_before_slurms_time_limit(slurm, job_folder):
    # The shortest limit is a minute; most of it is slept away.
    script = f"sleep 40; srun --mpi=pmi2 {sys.executable} -m hpcspin job.toml {' '.join(ENDLESS[:2])}"
    job = slurm.call("sbatch", "--parsable", "--ntasks=2", "--time=1", f"--wrap={script}", folder=job_folder)
    assert slurm.exit_codes(job) == [75]
    assert slurm.field(job, "JobState") == ["FAILED"]
    assert "Repeat the command to resume" in log(job_folder)
    assert not hpcspin.load(job_folder / "job.h5").complete


def test_requeue_goes_on_until_the_run_is_complete(slurm, job_folder):
    (job_folder / "job.toml").write_text(SMALL_JOB.replace("= 1280", "= 1e10"))
    job = slurm.submit(job_folder, "requeue.sh", "job.toml", "--save-every", "0.1s")
    wait_for(lambda: sampled(job_folder))
    slurm.call("scancel", "--signal=USR1", job)
    wait_for(lambda: slurm.field(job, "JobState") == ["PENDING"], pause=0.3)
    # Brings the end within reach of the second part, however fast this machine is.
    wanted = sampled(job_folder) + 640
    (job_folder / "job.toml").write_text(SMALL_JOB.replace("= 1280", f"= {wanted}"))
    # SLURM's own delay, skipped here, lets the first part's credential lapse before the second starts.
    time.sleep(3)
    slurm.call("scontrol", "update", f"JobId={job}", "StartTime=now")
    assert slurm.exit_codes(job) == [0]
    assert slurm.field(job, "Restarts") == ["1"]
    assert "Stopped early" in log(job_folder)
    assert_same(
        hpcspin.load(job_folder / "job.h5"), hpcspin.run(small_job({"sampling.trajectories": wanted}))
    )


def test_a_cancelled_job_saves_and_is_not_requeued(slurm, job_folder):
    job = slurm.submit(job_folder, "requeue.sh", "job.toml", *ENDLESS)
    wait_for(lambda: sampled(job_folder))
    slurm.call("scancel", job)
    slurm.exit_codes(job)
    assert (slurm.field(job, "JobState"), slurm.field(job, "Restarts")) == (["CANCELLED"], ["0"])
    assert sampled(job_folder)
    assert not (job_folder / "job.h5.lock").exists()


def test_bad_input_is_not_requeued(slurm, job_folder):
    assert slurm.exit_codes(slurm.submit(job_folder, "requeue.sh", "absent.toml")) == [2]


def test_an_array_over_seeds_merges(slurm, job_folder):
    assert slurm.exit_codes(slurm.submit(job_folder, "seeds.sh", "job.toml", options=["--array=1-2"])) == [
        0,
        0,
    ]
    assert run(job_folder, "merge", *job_folder.glob("job-seed*.h5"), "-o", "job.h5").returncode == 0
    assert sampled(job_folder) == 2560


def test_an_array_over_sweep_points(slurm, job_folder):
    fields = [0.1, 0.2, 0.4]
    (job_folder / "job.toml").write_text(f'{SMALL_JOB}\n[sweep]\n"field.x" = {fields}\n')
    first = slurm.submit(job_folder, "sweep.sh", "job.toml", options=["--array=0"])
    rest = slurm.submit(job_folder, "sweep.sh", "job.toml", options=["--array=0-1"], env={"POINT_OFFSET": 1})
    assert slurm.exit_codes(first) + slurm.exit_codes(rest) == [0, 0, 0]
    for path, field in zip(sorted(job_folder.glob("job/*.h5")), fields, strict=True):
        assert_same(hpcspin.load(path), hpcspin.run(small_job({"field.x": field})))
    rows = csv.DictReader((job_folder / "job" / "summary.csv").read_text().splitlines())
    assert {float(row["field.x"]) for row in rows} == set(fields)


def test_the_scaling_series(slurm, job_folder):
    job = slurm.submit(job_folder, "scaling.sh", "job.toml", "--time", "2s", options=["--ntasks=3"])
    assert slurm.exit_codes(job) == [0]
    rows = csv.DictReader((job_folder / f"scaling-{job}.csv").read_text().splitlines())
    assert [row["ranks"] for row in rows if row["scaling"] == "strong"] == ["1", "2", "3"]
    assert (job_folder / f"scaling-{job}.png").exists()
