"""Whatever ends a run, repeating the command gives the unbroken run's result."""

import random
import resource
import time
from dataclasses import replace

import psutil
import pytest

import hpcspin
from hpcspin.parallel.session import Reporter, Session
from hpcspin.parallel.simulation import simulate
from hpcspin.parallel.team import Team
from hpcspin.results.reading import load_checkpoint
from tests.launch import ENDLESS, assert_one_message, assert_same, run, small_job, start, wait_for


def assert_resumes(folder, ranks=None):
    """Takes job.h5 a little further, and compares it with a run that was never broken."""
    done = hpcspin.load(folder / "job.h5").trajectories
    ended = run(folder, "job.toml", "--set", f"sampling.trajectories={done + 640}", ranks=ranks)
    assert ended.returncode == 0, ended.stderr
    assert f"Resuming from {done:,} of" in ended.stdout
    assert_same(
        hpcspin.load(folder / "job.h5"), hpcspin.run(small_job({"sampling.trajectories": done + 640}))
    )
    assert sorted(path.name for path in folder.iterdir()) == ["job.h5", "job.toml"]


class StopsIn(Reporter):
    def __init__(self, stage, stopper):
        self._stage, self._stopper = stage, stopper

    def stage(self, name, done, total):
        return lambda _done: name == self._stage and self._stopper.end_within(0)


def stop_in(stage, job, output):
    session = Session(Team(None))
    session.reporter = StopsIn(stage, session.stopper)
    assert not simulate(job, output, session).complete


@pytest.mark.parametrize("convention", ["spin", "pauli"])
def test_a_run_that_is_stopped_in_every_stage(tmp_path, convention):
    job, output = small_job({"convention": convention}), tmp_path / "out.h5"
    for stage, fields in (("Weiss iteration 1", 0), ("Weiss iteration 2", 1), ("Sampling", 2)):
        stop_in(stage, job, output)
        checkpoint = load_checkpoint(output)
        assert len(list(checkpoint.main.arrays.get("weiss_fields", ()))) == fields
        assert (checkpoint.main.preparation or checkpoint.main.bins).batches == 1
    assert_same(hpcspin.run(job, output), hpcspin.run(job))


def test_an_iteration_resumes_on_another_rank_count(job_folder):
    stop_in("Weiss iteration 2", small_job(), job_folder / "job.h5")
    assert_resumes(job_folder, ranks=3)


def test_a_finished_run_is_left_alone_until_more_is_asked(tmp_path):
    output = tmp_path / "out.h5"
    first, content = hpcspin.run(small_job(), output), output.read_bytes()
    for trajectories in (1280, 64):
        assert_same(hpcspin.run(small_job({"sampling.trajectories": trajectories}), output), first)
        assert output.read_bytes() == content
    longer = small_job({"sampling.trajectories": 5000})
    assert_same(hpcspin.run(longer, output), hpcspin.run(longer))


@pytest.mark.slow
def test_kills_at_random_moments(job_folder):
    chance, output, done = random.Random(5), job_folder / "job.h5", 0
    for ranks, victim in ((None, "launcher"), (2, 1), (3, 0), (2, "launcher")):
        with start(job_folder, "job.toml", *ENDLESS, "--save-every", "0.01s", ranks=ranks) as running:
            running.until_sampled(output, beyond=done)
            family = running.family()
            time.sleep(chance.uniform(0, 0.2))
            (running.process if victim == "launcher" else running.rank(victim)).kill()
            assert running.finish().returncode not in (0, 75)
            wait_for(lambda family=family: not any(map(is_alive, family)))
        assert (job_folder / "job.h5.lock").exists()
        done = load_checkpoint(output).main.trajectories
    assert_resumes(job_folder, ranks=2)


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.slow
def test_a_kill_half_way_through_a_save(job_folder):
    script = """
import itertools, os
sync, saves = os.fsync, itertools.count(1)
def fatal(descriptor):
    if os.readlink(f"/proc/self/fd/{descriptor}").endswith(".partial") and next(saves) == 4:
        os.ftruncate(descriptor, os.fstat(descriptor).st_size // 2)
        os.kill(os.getpid(), 9)
    sync(descriptor)
os.fsync = fatal
"""
    assert run(job_folder, "job.toml", *ENDLESS, script=script).returncode == -9
    assert list(job_folder.glob(".job.h5.*.partial"))
    assert_resumes(job_folder)


@pytest.mark.slow
def test_a_disk_that_fills_up_leaves_the_last_save(job_folder):
    with start(job_folder, "job.toml", *ENDLESS, ranks=2) as running:
        running.until_sampled(job_folder / "job.h5")
        running.rank(0).rlimit(resource.RLIMIT_FSIZE, (4096, 4096))
        assert_one_message(running.finish(), 1, "Its last saved state is unharmed")
    assert_resumes(job_folder)


@pytest.mark.slow
def test_a_second_live_run_is_refused_and_the_first_goes_on(job_folder):
    output = job_folder / "job.h5"
    with start(job_folder, "job.toml", *ENDLESS) as first:
        first.until_sampled(output)
        assert_one_message(run(job_folder, "job.toml", "--overwrite"), 2, f"process {first.process.pid}")
        first.until_sampled(output, beyond=hpcspin.load(output).trajectories)


@pytest.mark.parametrize("key", ["field.x", "sampling.seed", "method.iterations"])
def test_a_different_job_is_refused_unharmed(tmp_path, key):
    output = tmp_path / "out.h5"
    hpcspin.run(small_job(), output)
    content = output.read_bytes()
    with pytest.raises(hpcspin.InputError, match=f"differs in .*{key}"):
        hpcspin.run(small_job({key: 3}), output)
    assert output.read_bytes() == content
    assert_same(hpcspin.run(small_job({key: 3}), output, overwrite=True), hpcspin.run(small_job({key: 3})))


def test_keys_left_open_take_the_stored_values_whatever_the_defaults_are(tmp_path):
    output, unusual = (
        tmp_path / "out.h5",
        {"time.step": 0.02, "time.output_every": 0.2, "method.noise": "bond"},
    )
    hpcspin.run(small_job(unusual), output)
    longer = {"sampling.trajectories": 2560}
    left_open = {"method": {}, "time.output_every": None}
    assert_same(hpcspin.run(small_job(longer | left_open), output), hpcspin.run(small_job(longer | unusual)))
    with pytest.raises(hpcspin.InputError, match=r"differs in time\.output_every\. "):
        hpcspin.run(small_job(longer), output)


def test_a_format_1_file_whose_lattice_is_read_differently_is_refused_unharmed(tmp_path):
    corners = [[0, 0], [1, 0], [0.5, 0.87], [1.5, 0.87]]
    job = small_job({"lattice": {"kind": "custom", "positions": corners}, "method": {}})
    output = tmp_path / "out.h5"
    hpcspin.run(job, output)
    assert hpcspin.run(job, output).complete
    as_format_1 = replace(load_checkpoint(output), format_version=1)
    content = output.read_bytes()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("hpcspin.parallel.accepting.load_checkpoint", lambda _path: as_format_1)
        with pytest.raises(hpcspin.InputError, match=r"another Hamiltonian: an earlier hpcspin found 2 bond"):
            hpcspin.run(job, output)
    assert output.read_bytes() == content
