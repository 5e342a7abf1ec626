"""The mean of random bonds, and binary disorder, in every solver."""

import numpy as np
import pytest

import hpcspin
from hpcspin.job import Job, build_model
from tests.exact import solve_job
from tests.models import zz_couplings

CHAIN = {
    "lattice": {"kind": "chain", "size": [3], "periodic": [False]},
    "couplings": [{"zz": 1.0}],
    "field": {"x": 0.6},
    "initial": {"state": "+y"},
    "time": {"end": 1.0, "output_every": 1.0, "step": 0.05},
    "sampling": {"trajectories": 2048, "batch": 32},
    "observables": {"measure": ["energy"]},
}
RYDBERG = {"couplings": [], "rydberg": {"c6": 1.0, "spacing": 1.0}}
BINARY = {"distribution": "binary"}


@pytest.mark.parametrize(
    ("tables", "method"),
    [
        ({"disorder": {"couplings": 2, "couplings_mean": 0, **BINARY}}, {"tile": 3}),
        ({"disorder": {"couplings": 2, "couplings_mean": 0, **BINARY}}, {"tile": 1, "weiss": "trajectory"}),
        ({"disorder": {"couplings": 1, "field_z": 1.5, **BINARY}}, {"tile": 1, "weiss": "paired"}),
        ({"disorder": {"couplings": 1, "couplings_mean": -2, "distribution": "uniform"}}, {"tile": 3}),
        ({"disorder": {"couplings": 1, "couplings_mean": -2, **BINARY}, **RYDBERG}, {"tile": 3}),
        ({"disorder": {"couplings_mean": -2, "field_z": 1.5, **BINARY}}, {"tile": 1, "weiss": "trajectory"}),
    ],
)
@pytest.mark.slow
def test_against_the_independent_solver(tables, method):
    job = CHAIN | tables
    result, true = hpcspin.run(Job.from_dict(job | {"method": method})), solve_job(job, [0, 1], nodes=4)
    for name in ("mx", "my", "mz", "energy"):
        assert result.error(name)[-1] < 0.05
        assert abs(result[name][-1] - true[name][-1]) < 5 * result.error(name)[-1] + 2e-4


def test_a_mean_with_no_width_is_a_plain_factor():
    result = hpcspin.run(Job.from_dict(CHAIN | {"disorder": {"couplings_mean": -2}}))
    true = solve_job(CHAIN | {"couplings": [{"zz": -2.0}]}, [0, 1])
    assert result.exact
    assert result["mz"][-1] == pytest.approx(true["mz"][-1], abs=1e-7)


def test_bonds_have_their_typical_strength_before_they_are_drawn(ring):
    model = build_model(ring(disorder={"couplings": 40, "couplings_mean": -30, **BINARY}))
    np.testing.assert_allclose(zz_couplings(model), -50)
    drawn = model.with_drawn_bonds(np.random.default_rng(0))
    assert set(zz_couplings(drawn).round(9)) == {-70, 10}
