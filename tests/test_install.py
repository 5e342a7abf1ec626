import hpcspin
from tests.launch import execute


def test_wheel_runs_the_built_in_job_read_only_with_no_home_and_no_mpi(installed, tmp_path):
    temporary = tmp_path / "temporary"
    temporary.mkdir()
    homeless = {
        "HOME": "/dev/null/home",
        "XDG_CACHE_HOME": None,
        "NUMBA_CACHE_DIR": None,
        "TMPDIR": temporary,
    }
    before = set(installed.rglob("*"))
    ended = execute(
        [installed / "bin" / "hpcspin", "--set", "sampling.trajectories=512", "--set", "time.end=0.5"],
        tmp_path,
        {**homeless, "MPI4PY_LIBMPI": tmp_path / "absent.so", "PYTHONPATH": None},
    )
    assert ended.returncode == 0, ended.stderr
    result = hpcspin.load(tmp_path / "chain101.h5")
    assert (result.complete, result.trajectories, result.provenance["mpi_library"]) == (True, 512, "none")
    assert set(installed.rglob("*")) == before
    assert list(temporary.glob("hpcspin-*/*/*.kernel"))
