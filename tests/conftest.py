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
    """A new environment with our wheel in it, away from the checkout and the `mpich` wheel's library."""
    root = tmp_path_factory.mktemp("installed")
    source, prefix = root / "source", root / "environment"
    for name in ("hpcspin", "jobs"):
        shutil.copytree(CHECKOUT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("setup.cfg", "pyproject.toml", "README.md"):
        shutil.copy(CHECKOUT / name, source)

    def succeed(*words):
        ended = execute([sys.executable, "-m", *words], root)
        assert ended.returncode == 0, ended.stdout + ended.stderr

    offline = "--no-deps", "--no-index"
    succeed("pip", "wheel", *offline, "--no-build-isolation", "--wheel-dir", root, source)
    succeed("venv", "--without-pip", prefix)
    succeed("pip", "--python", prefix / "bin" / "python", "install", *offline, *root.glob("*.whl"))
    shutil.rmtree(source)
    # The dependencies are borrowed. The editable install is not, as a .pth file does not load other ones.
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": prefix}))
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    return prefix
