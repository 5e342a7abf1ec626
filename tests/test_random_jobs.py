"""Every solver in the catalogue is within its own errors of the independent one, from the first output on."""

from dataclasses import replace

import numpy as np
import pytest

import hpcspin
from hpcspin.catalogue import SOLVERS
from tests.physics import ERRORS
from tests.random_comparison import errors_off, job_for

JOBS = [("plain", 1), ("schedule+fields", 2), ("rydberg", 3), ("uniform ring", 4)]


@pytest.mark.parametrize(("features", "seed"), JOBS)
@pytest.mark.parametrize("has_target", [False, True])
@pytest.mark.parametrize("solver", SOLVERS)
def test_a_random_job_is_within_its_own_errors(solver, has_target, features, seed):
    result = hpcspin.run(job_for(solver, features, seed, has_target))
    found = errors_off(result, features, seed)
    assert len(found["mz"]) > 10
    assert {name: off.max() for name, off in found.items() if not (off < ERRORS).all()} == {}
    flipped = replace(result, values=result.values | {"my": -result["my"]})
    assert np.median(errors_off(flipped, features, seed)["my"]) > ERRORS
