"""Imports flow one way: between the packages, and within each. Those inside functions count too."""

import ast
import sys
from functools import cache
from graphlib import TopologicalSorter

import pytest

from tests.fixtures.samples import RESULT
from tests.launch import CHECKOUT, execute

ORDER = [
    "kernels",
    "model",
    "job",
    "scheme",
    "states",
    "observables",
    "sampling",
    "solvers",
    "plotting",
    "results",
    "parallel",
    "api",
    "cli",
]

FILES = {
    ".".join(path.relative_to(CHECKOUT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (CHECKOUT / "hpcspin").glob("*/**/*.py")
}


def package_of(module):
    return module.split(".")[1]


@cache
def imported_by(module):
    """The modules that it names anywhere, ours and others'."""
    found = set()
    for node in ast.walk(ast.parse(FILES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{module} has a relative import"
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            found |= {name if name in FILES else node.module for name in names}
    return found


def ours_imported_by(module):
    return imported_by(module) & FILES.keys()


def test_every_package_has_its_place():
    assert set(map(package_of, FILES)) == set(ORDER)


@pytest.mark.parametrize("package", ORDER)
def test_imports_flow_one_way(package):
    later = ORDER[ORDER.index(package) + 1 :]
    edges = [
        (module, name)
        for module in FILES
        if package_of(module) == package
        for name in ours_imported_by(module)
    ]
    assert edges
    assert [edge for edge in edges if package_of(edge[1]) in later] == []


def test_imports_form_no_circle():
    TopologicalSorter({module: ours_imported_by(module) for module in FILES}).prepare()


def test_only_one_package_imports_mpi():
    users = [module for module in FILES if any(name.startswith("mpi4py") for name in imported_by(module))]
    assert set(map(package_of, users)) == {"parallel"}


@pytest.mark.slow
def test_reading_a_result_loads_no_compiler(tmp_path):
    script = f"""
import sys
import hpcspin
from hpcspin.cli.main import main
from hpcspin.results.reading import load_checkpoint
from hpcspin.results.writing import save
from pathlib import Path

save(Path("new.h5"), load_checkpoint(Path({str(RESULT)!r})))
for path in ({str(RESULT)!r}, "new.h5"):
    hpcspin.load(path).job
    assert main(["show", path]) == main(["export", path]) == 0
assert main(["plot", "new.h5", "-o", "new.svg"]) == 0
assert not {{"numba", "llvmlite"}} & set(sys.modules)
"""
    ended = execute([sys.executable, "-c", script], tmp_path)
    assert ended.returncode == 0, ended.stderr


def test_only_the_stochastic_solver_asks_which_weiss_field_a_job_has():
    asking = [module for module, path in FILES.items() if "method.weiss" in path.read_text(encoding="utf-8")]
    assert asking and all(module.startswith("hpcspin.solvers.stochastic") for module in asking)


@pytest.mark.parametrize("package", ["results", "parallel", "api", "cli"])
def test_the_packages_that_run_and_store_import_no_particular_solver(package):
    imported = {
        name for module in FILES if package_of(module) == package for name in ours_imported_by(module)
    }
    assert not [name for name in imported if package_of(name) == "solvers" and name.count(".") > 2]
