"""A speed-up over the baseline means something only if the baseline gives the right answer."""

import numpy as np
import pytest

from benchmarks import baseline
from benchmarks.peers.curve import Curve
from tests.exact import solve_job

HEUN_BIAS = 2e-4


def test_the_chain_agrees_with_the_exact_curve():
    curve = baseline.quench((10,), field=0.4, end=2.0, trajectories=4096)
    assert curve.mx_error.max() < 3e-3
    assert np.all(curve.deviation("chain10_gamma0.4") <= 4 * curve.mx_error + HEUN_BIAS)


def test_a_strong_field_on_a_square_lattice_carries_spins_through_both_patches():
    curve = baseline.quench((3, 3), field=5.0, end=0.75, trajectories=4096, step=0.005)
    job = {"lattice": {"kind": "square", "size": [3, 3]}, "couplings": [{"zz": 1.0}], "field": {"x": 5.0}}
    exact = solve_job(job, curve.time)
    assert exact["mz"].max() > 0.3
    assert curve.mx_error.max() < 1e-2
    assert np.all(abs(curve.mx - exact["mx"]) <= 4 * curve.mx_error + HEUN_BIAS)


def test_a_curve_is_not_compared_at_times_that_the_reference_lacks():
    with pytest.raises(ValueError, match="lacks"):
        Curve(np.array([0.0, 0.07]), np.zeros(2), seconds=1.0).deviation("chain10_gamma0.4")
