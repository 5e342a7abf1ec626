"""What `hpcspin run` prints, and its exit status."""

import os
import pty
import select
import shlex
import subprocess

import pytest

import hpcspin
from hpcspin.cli import console
from hpcspin.parallel.dispatch import run_points
from hpcspin.parallel.session import Session
from hpcspin.parallel.team import Team
from tests.launch import ENDLESS, assert_one_message, command, environment, execute, run, wait_for


@pytest.mark.parametrize(
    ("words", "text"),
    [
        (["job.toml", "--set", "feild.x=1"], "feild"),
        (["job.toml", "--waltime", "5m"], "--waltime"),
        (["job.toml", "--walltime", "soon"], "90s"),
        (["job.toml", "-o", "job.toml"], "job file itself"),
        (["job.toml", "-o", "absent/out.h5"], "does not exist"),
    ],
)
def test_bad_input_gets_one_message_once(job_folder, words, text):
    ended = run(job_folder, *words, ranks=2)
    assert_one_message(ended, 2, text)
    assert ended.stdout == ""
    assert os.listdir(job_folder) == ["job.toml"]


def test_a_damaged_output_ends_a_chain_of_jobs_unharmed(job_folder):
    (job_folder / "job.h5").write_text("notes")
    assert_one_message(run(job_folder, "job.toml", ranks=2), 2, "--overwrite")
    assert (job_folder / "job.h5").read_text() == "notes"


@pytest.mark.slow
def test_a_log_that_cannot_be_written_costs_nothing(job_folder):
    ended = execute(["sh", "-c", f"{shlex.join(command('job.toml'))} > /dev/full"], job_folder)
    assert (ended.returncode, ended.stderr) == (0, "")
    assert hpcspin.load(job_folder / "job.h5").complete


@pytest.mark.parametrize(("variables", "threads"), [({}, 1), ({"OMP_NUM_THREADS": 2}, 2)])
def test_one_blas_thread_unless_the_user_chose(job_folder, variables, threads):
    script = """
import atexit, threadpoolctl
atexit.register(lambda: print("threads", {pool["num_threads"] for pool in threadpoolctl.threadpool_info()}))
"""
    ended = run(job_folder, "job.toml", "--quiet", script=script, env=variables)
    assert ended.stdout == f"threads {{{min(threads, len(os.sched_getaffinity(0)))}}}\n"


@pytest.mark.parametrize("ranks", [None, 2])
@pytest.mark.slow
def test_a_terminal_gets_a_bar_with_the_time_left(job_folder, ranks):
    screen, terminal = pty.openpty()
    shown = bytearray()

    def bar_has_moved():
        if select.select([screen], [], [], 0)[0]:
            shown.extend(os.read(screen, 65536))
        return shown.count(b"\rSampling:") > 1 and shown.endswith(b" left")

    streams = dict.fromkeys(("stdin", "stdout", "stderr"), terminal)
    words = command("job.toml", *ENDLESS, ranks=ranks)
    with subprocess.Popen(words, cwd=job_folder, env=environment(), **streams) as process:
        try:
            wait_for(bar_has_moved, 60)
        finally:
            process.terminate()
    os.close(screen)
    os.close(terminal)
    assert process.returncode == 75


def test_a_log_gets_few_plain_lines(monkeypatch, capsys):
    now = 0
    monkeypatch.setattr(console, "_on_terminal", lambda: False)
    monkeypatch.setattr(console.time, "monotonic", lambda: now)
    show = console.Console(quiet=False).stage("Sampling", 0, 3600)
    for now in range(1, 3601):
        show(now)
    printed = capsys.readouterr()
    lines = printed.out.split("\n")
    assert 8 < len(lines) < 16
    assert lines[0] == "Sampling: 0%, 5 of 3,600, 59.9 min left"
    assert printed.err == ""


@pytest.mark.slow
def test_a_launcher_that_writes_to_a_log_gets_no_bar(job_folder):
    ended = run(job_folder, "job.toml", ranks=2)
    assert "Weiss iteration 2 of 2: largest change" in ended.stdout
    assert "\r" not in ended.stdout + ended.stderr


def test_the_start_of_a_run_reveals_a_slip_in_the_unit(tmp_path, capsys):
    lattice = {"kind": "custom", "positions": [0, 6, 12]}
    job = hpcspin.Job.from_dict({"lattice": lattice, "couplings": {"zz": 1, "power": 3}, "time": {"end": 1}})
    run_points(job, tmp_path / "out.h5", Session(Team(None), reporter=console.Console(quiet=False)))
    printed = capsys.readouterr()
    assert printed.err.startswith("Warning:") and "unit" in printed.err
    assert "zz = 0.125 to 1" in printed.out
