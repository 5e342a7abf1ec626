"""The Makefile, with a stand-in for Python that installs nothing."""

import shlex
import shutil
import sys

import pytest

from tests.launch import CHECKOUT, execute

PLAIN = {"MAKEFLAGS": None, "PYTHON": None, "VENV": None}
OLD_PYTHON = f"""
test "$1" = -V && echo Python 3.9.6 && exit
test "$1" = -c && exec {sys.executable} -c "import sys; sys.version_info = (3, 9, 6); $2"
mkdir -p "$3/bin"
"""
WITHOUT_VENV = 'test "$1" = -c && exit; mkdir -p "$3/bin"; echo ensurepip is not available >&2; exit 1'


@pytest.fixture
def checkout(tmp_path):
    for name in ("Makefile", "setup.cfg", "pyproject.toml"):
        shutil.copy(CHECKOUT / name, tmp_path)
    return tmp_path


def stand_in(path, script):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{script}")
    path.chmod(0o755)
    return path


def planned(checkout, *targets):
    ended = execute(["make", "--dry-run", "--no-print-directory", *targets], checkout, PLAIN)
    assert ended.returncode == 0, ended.stderr
    return [shlex.split(line) for line in ended.stdout.replace("\\\n", "").splitlines()]


def test_the_first_command_installs_only_what_it_needs_and_prefers_wheels(checkout):
    (install,) = (words for words in planned(checkout, "run") if "install" in words)
    assert install[-1] == ".[mpich]" and "--prefer-binary" in install


def test_the_environments_programs_are_called_by_their_paths(checkout):
    commands = planned(checkout, "run", "test", "test-cluster", "lint", "docs", "paper")
    programs = {"python", "mpirun", "ruff", "mypy", "mkdocs"}
    words = {word for command in commands for word in command}
    assert not programs & words
    assert {str(checkout / ".venv" / "bin" / name) for name in programs} <= words


@pytest.mark.parametrize(
    ("script", "text"),
    [(OLD_PYTHON, "needs Python 3.11 or later"), (WITHOUT_VENV, "ensurepip")],
    ids=["old", "without venv"],
)
def test_an_unfit_python_leaves_no_environment(checkout, script, text):
    ended = execute(["make", "run", f"PYTHON={stand_in(checkout / 'unfit', script)}"], checkout, PLAIN)
    assert ended.returncode and text in ended.stderr
    assert not (checkout / ".venv").exists()


def test_an_old_environment_is_named_and_left_alone(checkout):
    for name in ("python", "pip"):
        stand_in(checkout / ".venv" / "bin" / name, OLD_PYTHON)
    ended = execute(["make", "run"], checkout, PLAIN)
    assert ended.returncode and "Remove that folder" in ended.stderr
    assert (checkout / ".venv" / "bin" / "python").exists()
