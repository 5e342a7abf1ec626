import pytest

from hpcspin.job import Job


@pytest.fixture
def ring():
    """Makes a six-site Ising ring with some of its tables replaced."""

    def make(**tables):
        base = {"lattice": {"kind": "chain", "size": 6}, "couplings": [{"zz": 1}], "time": {"end": 1}}
        return Job.from_dict({**base, **tables})

    return make
