"""The cache, on a copy of the package with a small kernel that calls into another file."""

import contextlib
import shutil
import sys

import pytest

from tests.launch import CHECKOUT, Launched

OUTER = """
from hpcspin.kernels.vector.compile import kernel
from hpcspin.kernels.inner import factor

@kernel
def scaled(number):
    return factor() * number
"""
INNER = """
from hpcspin.kernels.vector.compile import routine

@routine
def factor():
    return {}
"""
CALL = """
from hpcspin.kernels.outer import scaled
print(scaled({}), "loaded" if scaled._cache_hits else "compiled")
"""


@pytest.fixture
def copy(tmp_path):
    shutil.copytree(CHECKOUT / "hpcspin", tmp_path / "hpcspin", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "hpcspin/kernels/outer.py").write_text(OUTER)
    (tmp_path / "hpcspin/kernels/inner.py").write_text(INNER.format(2))
    return tmp_path


def calls(copy, *arguments, before=""):
    """What processes print that call the kernel at the same time, one with each argument."""
    env = {"NUMBA_CACHE_DIR": copy / "cache", "XDG_CACHE_HOME": None, "HOME": "/dev/null/home"}
    with contextlib.ExitStack() as stack:
        commands = [[sys.executable, "-c", before + CALL.format(argument)] for argument in arguments]
        running = [stack.enter_context(Launched(words, copy, env)) for words in commands]
        return [(ended.stdout + ended.stderr).strip() for ended in map(Launched.finish, running)]


@pytest.mark.slow
def test_racing_writers_leave_entries_that_load(copy):
    assert [line.split()[0] for line in calls(copy, 3, 0.25, 3)] == ["6", "0.5", "6"]
    assert calls(copy, 3, 0.25) == ["6 loaded", "0.5 loaded"]


@pytest.mark.slow
def test_an_edit_to_a_called_function_is_noticed(copy):
    assert calls(copy, 3) == ["6 compiled"]
    (copy / "hpcspin/kernels/inner.py").write_text(INNER.format(10))
    assert calls(copy, 3) == ["30 compiled"]


@pytest.mark.slow
def test_a_damaged_entry_is_replaced(copy):
    calls(copy, 3)
    (entry,) = copy.glob("cache/**/*.kernel")
    content = bytearray(entry.read_bytes())
    content[content.index(b"\x7fELF") + 80] ^= 0xFF
    entry.write_bytes(content)
    assert calls(copy, 3) + calls(copy, 3) == ["6 compiled", "6 loaded"]


@pytest.mark.parametrize(
    "obstacle",
    [
        "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (200, 200)); ",
        "open('cache', 'w').close(); ",
    ],
    ids=["full disk", "nowhere writable"],
)
def test_a_cache_that_cannot_be_written_costs_only_a_compilation(copy, obstacle):
    no_temporary_folder = (
        "import sys, tempfile; sys.dont_write_bytecode = True; tempfile.tempdir = '/dev/null'; "
    )
    assert calls(copy, 3, before=no_temporary_folder + obstacle) == ["6 compiled"]
    assert not [*copy.rglob("*.kernel"), *copy.rglob("*.partial")]


@pytest.mark.slow
def test_a_change_in_numbas_internals_costs_only_the_cache(copy):
    moved = "import numba.core.compiler\ndel numba.core.compiler.CompileResult._rebuild\n"
    assert calls(copy, 3) == ["6 compiled"]
    assert calls(copy, 3, before=moved) == ["6 compiled"]
