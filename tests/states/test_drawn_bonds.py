"""Disorder that is drawn once for each batch, and exact jobs that sample nothing but their disorder."""

import numpy as np
import pytest

import hpcspin
from benchmarks.sampler import plan_of
from hpcspin.results.merging import merge
from tests.exact import solve_job
from tests.physics import assert_agrees, run

# One realisation in eight has no spin at all, and three have a single one.
DILUTE = {
    "lattice": {"kind": "chain", "size": 3, "periodic": False},
    "couplings": [{"zz": 2.0, "power": 1}],
    "field": {"x": [0.5, 1.0, 1.5], "z": 0.4},
    "initial": {"state": [[1.0, 0.3], [2.0, -1.0], [0.5, 2.0]]},
    "disorder": {"filling": 0.5},
    "time": {"end": 0.6, "output_every": 0.3},
    "sampling": {"trajectories": 16 * 64, "batch": 16},
    "observables": {
        "measure": ["site_magnetisation", "correlations", "energy", "staggered_magnetisation"],
        "reference_site": 1,
        "operators": {"probe": "x0 y2"},
    },
}
KETS = {"weiss": "trajectory", "tile": 1, "partners": 1}


@pytest.mark.parametrize(
    ("method", "batch", "batches"),
    [
        (KETS, 16, 128),
        ({"iterations": 1, "iteration_trajectories": 16, "tile": 1}, 16, 128),
        ({"tile": 3}, 4, 48),
    ],
    ids=["kets", "iterated", "exact"],
)
def test_missing_spins_are_left_out_of_every_average(method, batch, batches):
    job = {**DILUTE, "method": method, "sampling": {"batch": batch, "trajectories": batch * batches}}
    result = run(job)
    assert (result.exact, result.weights) == (False, "none" if method["tile"] == 3 else "whole")
    assert result.trusted_time == result.trusted_until("mx_site") == 0.6
    assert_agrees(result, solve_job(DILUTE, result.time), set(result) - {"norm"}, ceiling=0.5 / batches**0.5)


def test_the_errors_include_the_spread_between_realisations():
    """Two spins with zz = J (1 + 0.5 g) from +x: a realisation has mx = cos(J (1 + 0.5 g) t / 2) / 2."""
    job = {
        "lattice": {"kind": "chain", "size": 2, "periodic": False},
        "couplings": [{"zz": 1.0}],
        "initial": {"state": "+x"},
        "disorder": {"couplings": 0.5},
        "time": {"end": 1.0, "output_every": 1.0},
        "sampling": {"trajectories": 32 * 512, "batch": 512},
        "method": KETS,
    }
    realisations = np.cos((1 + 0.5 * np.random.default_rng(1).normal(size=10**5)) / 2) / 2
    result = run(job)
    assert result.error("mx")[-1] == pytest.approx(realisations.std() / np.sqrt(32), rel=0.5)
    assert abs(result["mx"][-1] - realisations.mean()) < 5 * result.error("mx")[-1]


def test_a_batch_does_not_depend_on_the_batches_before_it():
    """So it does not matter which rank has it."""
    plan = plan_of(hpcspin.Job.from_dict({**DILUTE, "method": KETS}))
    forwards, backwards = (np.zeros(plan.bins.shape(3)) for _ in range(2))
    for sums, order in ((forwards, range(12)), (backwards, reversed(range(12)))):
        sampler = plan.sampler()
        for index in order:
            sampler.add_batch(index, sums, lambda: False)
    np.testing.assert_array_equal(forwards, backwards)
    assert len(np.unique(forwards[:12], axis=0)) > 8


def test_spins_that_were_seldom_there_are_not_trusted_and_those_never_there_have_no_value():
    job = {
        **DILUTE,
        "lattice": {"kind": "chain", "size": 100},
        "field": {"x": 1.0},
        "initial": {},
        "method": KETS,
    }
    result = run(job, disorder__filling=0.05, sampling__trajectories=16 * 24)
    assert result.trusted_time == 0.6 and np.isfinite(result["mz"]).all()
    assert (result.trusted_until("mz_site"), result.trusted_until("probe")) == (0, -np.inf)
    assert any("mz_site" in note for note in result.notes)
    assert set(np.nan_to_num(result["mz_site"][0], nan=9).round(6)) == {-0.5, 9}


def test_exact_runs_with_disorder_merge(tmp_path):
    job = hpcspin.Job.from_dict({**DILUTE, "method": {"tile": 3}}).updated(
        {"sampling.trajectories": 20, "sampling.batch": 2}
    )
    paths = [tmp_path / "1.h5", tmp_path / "2.h5"]
    runs = [hpcspin.run(job.updated({"sampling.seed": int(path.stem)}), path) for path in paths]
    pooled = merge(paths, tmp_path / "all.h5")
    assert [result.trusted_time for result in (*runs, pooled)] == [0, 0, 0.6]
    assert (pooled.trajectories, pooled.weights, runs[0].trajectories_for_trust) == (40, "none", 32)
    assert_agrees(pooled, solve_job(DILUTE, pooled.time), ["mx", "mz", "energy"], ceiling=0.5 / 40**0.5)


def test_a_random_gas_couples_each_pair_through_its_nearest_image():
    """From +x, Ising spins have mx = <product over j of cos(J_0j t / 2)> / 2, for j anywhere in the box."""
    tables = {
        "lattice": {"kind": "cubic", "size": 3},
        "couplings": [{"zz": -1.0, "power": 3, "dipole": [0, 0, 1]}],
        "disorder": {"positions": 1.5, "distribution": "uniform"},
        "initial": {"state": "+x"},
        "time": {"end": 1.0, "output_every": 0.25},
        "method": {"solver": "wigner", "tile": 1},  # exact for Ising spins in no field
        "sampling": {"trajectories": 1024, "batch": 16},
    }
    result = run(tables)
    offsets = np.random.default_rng(0).uniform(-1.5, 1.5, (10**6, 3))
    squared = (offsets**2).sum(axis=1)
    bonds = (1 - 3 * offsets[:, 2] ** 2 / squared) / squared**1.5
    true = np.cos(np.outer(result.time, bonds) / 2).mean(axis=1) ** 26 / 2
    assert_agrees(result, {"time": result.time, "mx": true}, ["mx"])
