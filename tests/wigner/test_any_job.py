"""Every feature of a job reaches the samples, and the patch that is cut from it."""

import numpy as np
import pytest

from tests.physics import assert_agrees, run
from tests.random_jobs import output_times, random_job, true_answer

FEATURES = [
    "pauli+schedule+fields",
    "pulses+dipole",
    "rydberg",
    "random field+flips",
    "random bonds",
    "random positions+filling",
    "dephasing+depolarising",
]


@pytest.mark.parametrize("features", FEATURES)
@pytest.mark.slow
def test_one_tile_is_exact_and_single_spins_are_within_their_deviation(features):
    job = random_job(features, 1)
    true = true_answer(features, 1) | {"time": output_times(job)}
    n_sites, names = true["mz_site"].shape[1], ["mx_site", "my_site", "mz_site", "energy", "probe"]
    whole, single = (
        run(job | {"method": {"solver": "wigner", "tile": tile}}, sampling__batch=64) for tile in (n_sites, 1)
    )
    assert_agrees(whole, true, [*names, "czz"], allowance=1e-3, ceiling=0.1)
    for name in names:
        assert np.all(
            np.abs(single[name] - true[name]) <= single.deviation(name) + 5 * single.error(name) + 1e-6
        )
