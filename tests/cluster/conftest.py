import pytest

from tests.cluster.slurm import running_slurm


@pytest.fixture(scope="module")
def cluster():
    with running_slurm() as slurm:
        yield slurm
