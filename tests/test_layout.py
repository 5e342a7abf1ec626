import ast

import pytest

from tests.launch import CHECKOUT

ORDER = ["kernels", "model", "job", "sampling", "results", "parallel", "cli"]


def imports(package):
    for path in (CHECKOUT / "hpcspin" / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name.split(".") for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("package", ORDER)
def test_imports_flow_one_way(package):
    used = {parts[1] for parts in imports(package) if parts[0] == "hpcspin" and len(parts) > 1}
    assert package in used
    assert not used & set(ORDER[ORDER.index(package) + 1 :])


def test_only_one_package_imports_mpi():
    assert [name for name in ORDER if any(parts[0] == "mpi4py" for parts in imports(name))] == ["parallel"]
