"""Time limits and signals end a run with a valid file and status 75."""

import contextlib
import math
import re
import signal
import time
from pathlib import Path

import psutil
import pytest

import hpcspin
from hpcspin.parallel.stopping import parse_duration, slurm_seconds_left
from hpcspin.results.reading import load_checkpoint
from tests.launch import ENDLESS, assert_stopped, run, start

INT, TERM, USR1 = signal.SIGINT, signal.SIGTERM, signal.SIGUSR1
SLACK = 30


@pytest.mark.parametrize(
    ("seconds", "spellings"),
    [
        (90, ["90s", "1.5m", "1m30s", "1:30", "0:01:30", " 90 S ", "90sec", "0-0:1:30"]),
        (1200, ["20m", "20", "20min", "20:00", "00:20:00", "0-0:20"]),
        (129_600, ["36h", "1.5d", "1-12", "1-12:00", "1-12:00:00", "36:00:00", "1d12h"]),
        (math.inf, ["UNLIMITED", "infinite"]),
    ],
)
def test_spellings_of_a_duration(seconds, spellings):
    assert {text: parse_duration(text) for text in spellings} == dict.fromkeys(spellings, seconds)


@pytest.mark.parametrize("text", ["", "soon", "0", "0s", "-5m", "1:2:3:4", "5x", "1-", "nan", "10ms"])
def test_what_is_no_duration(text):
    with pytest.raises(hpcspin.InputError, match="90s"):
        parse_duration(text)


@pytest.mark.parametrize(
    ("listing", "seconds"),
    [
        ("echo 8 9:00; echo 7 1:30", 90),
        ("echo 7 0:00", 0),
        ("echo 7 NOT_SET", math.inf),
        ("exit 1", math.inf),
    ],
)
def test_an_older_slurm_is_asked_for_the_time_left(tmp_path, monkeypatch, listing, seconds):
    (tmp_path / "squeue").write_text(f"#!/bin/sh\n{listing}\n")
    (tmp_path / "squeue").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    monkeypatch.delenv("SLURM_JOB_END_TIME", raising=False)
    assert slurm_seconds_left() == seconds


@pytest.mark.parametrize("limit", ["--walltime", "SLURM_JOB_END_TIME"])
@pytest.mark.slow
def test_a_time_limit_stops_the_run(job_folder, limit):
    began = time.time()
    words, env = ([limit, "0:03"], {}) if limit == "--walltime" else ([], {limit: int(began) + 4})
    ended = run(job_folder, "job.toml", *ENDLESS[:2], *words, ranks=2, env=env)
    assert 1.5 < time.time() - began < 4 + SLACK
    assert_stopped(ended, job_folder / "job.h5")
    assert "Time limit" in ended.stdout


@pytest.mark.parametrize(
    ("target", "signals"),
    [
        (0, [INT]),
        (1, [TERM, TERM]),
        (1, [USR1]),
        ("launcher", [INT]),
        ("launcher", [TERM, TERM]),
        ("launcher", [USR1]),
    ],
    ids=str,
)
@pytest.mark.slow
def test_a_signal_stops_all_ranks(job_folder, target, signals):
    with start(job_folder, "job.toml", *ENDLESS, ranks=2) as running:
        running.until_sampled(job_folder / "job.h5")
        receiver = running.process if target == "launcher" else running.rank(target)
        for number in signals:
            receiver.send_signal(number)
            time.sleep(0.01)
        assert_stopped(running.finish(SLACK), job_folder / "job.h5")


@pytest.mark.slow
def test_the_file_outlives_a_second_ctrl_c_at_the_launcher(job_folder):
    """MPICH's launcher then kills the ranks, and chooses the status itself."""
    with start(job_folder, "job.toml", *ENDLESS, ranks=2) as running:
        running.until_sampled(job_folder / "job.h5")
        for _ in range(2):
            running.process.send_signal(INT)
            time.sleep(0.01)
        running.finish(SLACK)
    checkpoint = load_checkpoint(job_folder / "job.h5")
    assert checkpoint.main.trajectories > 0
    assert not checkpoint.complete


def catches(process, number):
    mask = re.search(r"SigCgt:\s*(\w+)", Path(f"/proc/{process.pid}/status").read_text())[1]
    return int(mask, 16) >> (number - 1) & 1


@pytest.mark.parametrize(("rank", "number"), [(0, TERM), (1, USR1), (1, INT)])
@pytest.mark.slow
def test_signals_from_start_up_to_exit(job_folder, rank, number):
    with start(job_folder, "job.toml", *ENDLESS, ranks=2) as running:
        receiver = running.rank(rank)
        running.until(lambda: "hpcspin" in receiver.cmdline() and catches(receiver, USR1), pause=0.002)
        deadline = time.monotonic() + 3 * SLACK
        with contextlib.suppress(psutil.NoSuchProcess):
            while running.process.poll() is None and time.monotonic() < deadline:
                receiver.send_signal(number)
                time.sleep(0.005)
        assert_stopped(running.finish(SLACK), job_folder / "job.h5")


@pytest.mark.slow
def test_a_signal_during_the_weiss_iterations_keeps_their_sums(job_folder):
    output = job_folder / "job.h5"
    with start(
        job_folder, "job.toml", *ENDLESS, "--set", "method.iteration_trajectories=1e10", ranks=2
    ) as running:
        running.until(lambda: output.exists() and load_checkpoint(output).main.preparation)
        running.rank(1).send_signal(TERM)
        assert_stopped(running.finish(SLACK), output)
    checkpoint = load_checkpoint(output)
    assert (checkpoint.main.trajectories, list(checkpoint.main.arrays.get("weiss_fields", ()))) == (0, [])
    assert checkpoint.main.preparation.batches > 0
