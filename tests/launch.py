"""Starts hpcspin as a user would, with or without a launcher, and watches it."""

import contextlib
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
import psutil

import hpcspin
from hpcspin.parallel.stopping import Stopper
from hpcspin.sampling.single_run import SingleRun

CHECKOUT = Path(__file__).parents[1]
BIN = Path(sys.executable).parent
MPIRUN = shutil.which("mpirun", path=BIN) or "mpirun"
TIMEOUT = 120
ENDLESS = ("--set", "sampling.trajectories=1e10", "--save-every", "0.1s")

SMALL_JOB = """
[lattice]
kind = "chain"
size = [6]

[[couplings]]
zz = 1.0

[field]
x = 0.3

[time]
end = 1.0
output_every = 0.1

[sampling]
trajectories = 1280
batch = 64

[method]
weiss = "iterated"
iterations = 2
iteration_trajectories = 320
tile = [1]
partners = 1

[observables]
measure = ["magnetisation", "site_magnetisation", "energy", "loschmidt"]
"""


def small_job(changes=None):
    return hpcspin.Job.from_toml(SMALL_JOB).updated(changes or {})


def target_job(target, changes=None):
    """The small job, ended by a target for its error and not by a count."""
    method = {"weiss": "trajectory", "tile": [1], "partners": 1}
    tables = {**small_job().to_dict(), "method": method, "observables": {}, "sampling": {"batch": 64}}
    return hpcspin.Job.from_dict(tables).updated({"sampling.target_error": target, **(changes or {})})


def environment(changes=None):
    """As in a plain shell, even if the tests run in an allocation. None removes a variable."""
    inherited = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(("SLURM_", "PMI_", "PMIX_", "PYTEST_")) and not name.endswith("_THREADS")
    }
    own = {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}", "MPIEXEC_TIMEOUT": TIMEOUT}
    return {
        name: str(value) for name, value in (inherited | own | (changes or {})).items() if value is not None
    }


def wait_for(condition, seconds=TIMEOUT, pause=0.02):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(pause)
    return value


class Launched:
    """A command that is under way. Leaving the `with` block ends it and all that it started."""

    def __init__(self, command, folder, env=None):
        self._streams = [tempfile.TemporaryFile("a+") for _ in range(2)]  # noqa: SIM115
        self._seen = set()
        self.process = subprocess.Popen(
            [str(word) for word in command],
            cwd=folder,
            env=environment(env),
            stdin=subprocess.DEVNULL,
            stdout=self._streams[0],
            stderr=self._streams[1],
        )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.family()
        for process in self._seen:
            with contextlib.suppress(psutil.Error):
                process.kill()
        self.process.wait()
        for stream in self._streams:
            stream.close()

    def family(self):
        if self.process.poll() is not None:
            return []
        leader = psutil.Process(self.process.pid)
        family = [leader, *leader.children(recursive=True)]
        self._seen.update(family)
        return family

    def _printed(self, index):
        descriptor = self._streams[index].fileno()
        return os.pread(descriptor, os.fstat(descriptor).st_size, 0).decode()

    @property
    def stdout(self):
        return self._printed(0)

    @property
    def stderr(self):
        return self._printed(1)

    def until(self, condition, pause=0.02):
        """Waits for the condition, and fails at once if the command ends first."""

        def check():
            assert self.process.poll() is None, self.stdout + self.stderr
            return condition()

        return wait_for(check, pause=pause)

    def until_sampled(self, path, beyond=0):
        self.until(lambda: path.exists() and hpcspin.load(path).trajectories > beyond)

    def rank(self, number):
        def find():
            for process in self.family():
                with contextlib.suppress(psutil.Error):
                    if process.environ().get("PMI_RANK") == str(number):
                        return process
            return None

        return self.until(find, pause=0.002)

    def finish(self, seconds=TIMEOUT):
        wait_for(lambda: self.process.poll() is not None, seconds)
        return subprocess.CompletedProcess(
            self.process.args, self.process.returncode, self.stdout, self.stderr
        )


def command(*words, ranks=None, script=None):
    """`script` is Python that runs first on every rank, to stage a fault."""
    program = ["-m", "hpcspin"] if script is None else ["-c", f"{script}\nimport hpcspin.__main__"]
    return [*([MPIRUN, "-n", str(ranks)] if ranks else []), sys.executable, *program, *words]


def start(folder, *words, ranks=None, script=None, env=None):
    return Launched(command(*words, ranks=ranks, script=script), folder, env)


def execute(words, folder, env=None, seconds=TIMEOUT):
    with Launched(words, folder, env) as launched:
        return launched.finish(seconds)


def run(folder, *words, ranks=None, script=None, env=None):
    return execute(command(*words, ranks=ranks, script=script), folder, env)


def run_mpi_tests(launcher, folder, env=None):
    """Runs tests/mpi under the launcher. The first failure ends a rank, and the launcher ends the rest."""
    pytest = [sys.executable, "-m", "pytest", "--only-mpi", "-xq", "--color=no", "-p", "no:cacheprovider"]
    return execute(
        [*launcher, *pytest, CHECKOUT / "tests" / "mpi"], folder, {"TMPDIR": folder, **(env or {})}
    )


def assert_same(result, expected):
    assert (result.trajectories, result.complete) == (expected.trajectories, expected.complete)
    assert set(result) == set(expected)
    for name in expected:
        np.testing.assert_allclose(result[name], expected[name], rtol=0, atol=1e-10, err_msg=name)
        np.testing.assert_allclose(result.error(name), expected.error(name), rtol=0, atol=1e-10, err_msg=name)
    if expected.weiss:
        np.testing.assert_allclose(result.weiss.field, expected.weiss.field, rtol=0, atol=1e-10)


def assert_one_message(ended, status, text):
    assert ended.returncode == status, ended.stdout + ended.stderr
    assert ended.stderr.count("hpcspin: error:") == 1, ended.stderr
    assert text in ended.stderr
    assert "Traceback" not in ended.stderr


def assert_stopped(ended, path):
    assert ended.returncode == 75, ended.stdout + ended.stderr
    assert ended.stderr.count("Repeat the command to resume") == 1, ended.stderr
    assert "Traceback" not in ended.stderr
    assert not hpcspin.load(path).complete
    assert not list(path.parent.glob("*.lock"))


@contextlib.contextmanager
def stopped_at(time):
    """Stops a run of one state at the first point from that time on where it can be saved."""
    go_on, stopping = SingleRun.go_on, []

    def go_on_or_stop(run, _seconds):
        has_ended = go_on(run, 0)
        stopping.extend([True] * (run.time >= time))
        return has_ended

    with (
        mock.patch.object(SingleRun, "go_on", go_on_or_stop),
        mock.patch.object(Stopper, "__call__", lambda _: bool(stopping)),
    ):
        yield
