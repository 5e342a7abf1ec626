import shutil
import sys
import sysconfig
from pathlib import Path

import pytest

from tests.launch import CHECKOUT, SMALL_JOB, execute


@pytest.fixture
def job_folder(tmp_path):
    """A folder with a small sampled job in job.toml, which runs into job.h5."""
    (tmp_path / "job.toml").write_text(SMALL_JOB)
    return tmp_path


@pytest.fixture(scope="session")
def installed(tmp_path_factory):
    """A new environment with our wheel in it, away from the checkout and the `mpich` wheel's library.

    The wheel is made from the sdist, and both lie beside the environment.
    """
    root = tmp_path_factory.mktemp("installed")
    source, prefix = root / "source", root / "environment"
    for name in ("hpcspin", "jobs", "slurm"):
        shutil.copytree(CHECKOUT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("setup.cfg", "pyproject.toml", "MANIFEST.in", "README.md", "LICENSE", "CITATION.cff"):
        shutil.copy(CHECKOUT / name, source)

    def succeed(*words, folder=root):
        ended = execute([sys.executable, *words], folder)
        assert ended.returncode == 0, ended.stdout + ended.stderr

    offline = "--no-deps", "--no-index"
    succeed("-c", "import setuptools.build_meta as backend; backend.build_sdist('..')", folder=source)
    succeed("-m", "pip", "wheel", *offline, "--no-build-isolation", *root.glob("*.tar.gz"))
    succeed("-m", "venv", "--without-pip", prefix)
    succeed("-m", "pip", "--python", prefix / "bin" / "python", "install", *offline, *root.glob("*.whl"))
    shutil.rmtree(source)
    # The dependencies are borrowed. The editable install is not, as a .pth file does not load other ones.
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": prefix}))
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    return prefix
