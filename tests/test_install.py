import tarfile
import zipfile

import pytest

import hpcspin
from tests.launch import CHECKOUT, execute


def names(pattern):
    return {path.relative_to(CHECKOUT).as_posix() for path in CHECKOUT.glob(pattern) if path.is_file()}


@pytest.mark.slow
def test_the_wheel_has_every_module_and_job_and_the_sdist_the_templates(installed):
    with zipfile.ZipFile(*installed.parent.glob("*.whl")) as wheel:
        in_wheel = {name.replace("hpcspin/examples/", "jobs/") for name in wheel.namelist()}
    assert names("hpcspin/**/*.py") | names("jobs/**/*") <= in_wheel
    with tarfile.open(*installed.parent.glob("*.tar.gz")) as sdist:
        in_sdist = {name.partition("/")[2] for name in sdist.getnames()}
    assert names("slurm/*") | {"LICENSE", "CITATION.cff"} <= in_sdist


def test_the_citation_is_of_this_version():
    assert f"\nversion: {hpcspin.__version__}\n" in (CHECKOUT / "CITATION.cff").read_text()


@pytest.mark.slow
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
