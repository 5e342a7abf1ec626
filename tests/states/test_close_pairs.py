"""Realisations whose bonds are far stronger than those that the job's step was chosen for."""

import numpy as np
import pytest

import hpcspin
from benchmarks.sampler import plan_of
from hpcspin.parallel.accepting import accept
from hpcspin.scheme.close_pairs import BondCap
from hpcspin.solvers.stochastic.settings import StochasticSettings
from tests.exact import solve_job
from tests.physics import SPINS, assert_agrees

ATOMS = {
    "lattice": {"kind": "chain", "size": 70},
    "rydberg": {"c6": 1.0, "spacing": 1.0, "omega": 1.0},
    "disorder": {"positions": 0.15},
    "time": {"end": 0.1, "output_every": 0.05},
    "sampling": {"batch": 16},
}
METHODS = {"pairs": {}, "kets": {"weiss": "trajectory", "tile": 1}}


@pytest.mark.parametrize("method", METHODS)
def test_a_batch_with_a_very_close_pair_has_the_value_of_free_atoms(method):
    """Batch 103 has that pair. This early, even blockaded atoms rise as free ones do: sin^2(omega t / 2)."""
    plan = plan_of(hpcspin.Job.from_dict({**ATOMS, "method": METHODS[method]}))
    sampler = plan.sampler()
    sums = np.zeros(sampler.shape)
    sampler.add_batch(103, sums, lambda: False)
    spins = plan.bins.named(sums.sum(axis=0))["total_spin"]
    mz = spins.mean[-1, -1].ravel()[2]
    assert mz + 0.5 == pytest.approx(np.sin(0.05) ** 2, rel=0.1)


def three_atoms(gap):
    """Two atoms `gap` apart, and a third beside them."""
    return {
        "lattice": {"kind": "custom", "positions": [[0.0], [gap], [gap + 1.0]]},
        "rydberg": {"c6": 1.0, "omega": 2.0},
        "time": {"end": 0.6, "output_every": 0.3},
        "observables": {"measure": ["site_magnetisation"]},
    }


@pytest.mark.parametrize("gap", [0.6, 0.2])
@pytest.mark.parametrize("method", METHODS)
def test_a_close_pair_agrees_with_the_dense_solver(method, gap, monkeypatch):
    """Every draw is replaced by the one with this gap, in a job whose step is for a gap of about one."""
    close = hpcspin.job.build_model(hpcspin.Job.from_dict(three_atoms(gap)))
    fit = BondCap.fit
    monkeypatch.setattr(BondCap, "fit", lambda allowance, _drawn: fit(allowance, close))
    job = {**three_atoms(1.0), "disorder": {"positions": 0.01}, "method": {"tile": 1, **METHODS[method]}}
    result = hpcspin.run(hpcspin.Job.from_dict({**job, "sampling": {"batch": 32, "trajectories": 1024}}))
    assert result.trusted_time == 0.6
    truth = solve_job(three_atoms(gap), result.time)
    assert_agrees(result, truth, [f"{name}_site" for name in SPINS], ceiling=0.01)


def test_an_ordinary_draw_keeps_the_settings_of_the_job():
    job, model, *_ = accept(hpcspin.Job.from_dict({**ATOMS, "disorder": {"positions": 0.01}}))
    settings, drawn = StochasticSettings.of(job), model.with_drawn_bonds(np.random.default_rng(1))
    assert BondCap.of(model, settings).fit(drawn) == (drawn, settings)


def test_the_exact_solver_follows_a_ramp_however_close_two_atoms_come():
    ramp = {"times": [0, 0.1], "values": [0, 2]}
    job = {
        **ATOMS,
        "lattice": {"kind": "chain", "size": 2, "periodic": False},
        "disorder": {"positions": 0.5},
    }
    job |= {"rydberg": {**ATOMS["rydberg"], "omega": ramp}, "sampling": {"trajectories": 64}}
    result = hpcspin.run(hpcspin.Job.from_dict({**job, "method": {"tile": 2}}))
    assert result["mz"][-1] + 0.5 == pytest.approx(np.sin(0.05) ** 2, rel=0.01)
