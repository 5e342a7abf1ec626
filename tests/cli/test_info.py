from hpcspin.cli.main import main
from hpcspin.kernels.vector.compile import cache_folder
from hpcspin.parallel.world import library_name


def facts(capsys):
    assert main(["info"]) == 0
    lines = (line.partition(":") for line in capsys.readouterr().out.splitlines())
    return {name: value.strip() for name, _, value in lines}


def test_info_names_what_a_run_would_use(capsys):
    found = facts(capsys)
    assert found["MPI"].startswith(library_name())
    assert found["Kernel cache"] == str(cache_folder())
    assert all(found[name] for name in ("BLAS", "CPU", "Vector lanes"))


def test_info_works_without_an_mpi_library(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("MPI4PY_LIBMPI", str(tmp_path / "libmpi.so"))
    assert facts(capsys)["MPI"].startswith("none found")
