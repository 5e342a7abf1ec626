"""Densities, pair correlations and autocorrelations, in every solver that takes them."""

import numpy as np
import pytest

import hpcspin
from hpcspin import InputError, Job
from hpcspin.cli.main import main
from hpcspin.results.tables import result_table
from tests.exact import solve_ising, solve_job
from tests.exact.system import System
from tests.exact.two_point import autocorrelations, pair_correlations, pair_masks
from tests.launch import CHECKOUT
from tests.physics import assert_agrees, ising, run

SMALL = {
    "convention": "pauli",
    "lattice": {"kind": "square", "size": [2, 3], "periodic": False},
    "couplings": [{"xx": 0.2, "yy": -0.1, "zz": 0.3, "xy": 0.1, "power": 2}],
    "field": {"x": 0.4, "y": 0.2, "z": [0.1, -0.3, 0.2, 0, 0.5, -0.2]},
    "initial": {"state": [[0.8, 0.5], [0.8, 0.5], [np.pi - 0.8, 0.5 + np.pi], *[[0.8, 0.5]] * 3]},
    "time": {"end": 0.4, "output_every": 0.2, "step": 0.02},
    "sampling": {"trajectories": 8192},
    "observables": {"measure": ["density", "pair_correlations", "autocorrelation"]},
}
CHAIN = SMALL | {
    "lattice": {"kind": "chain", "size": [3], "periodic": False},
    "field": {"x": 0.4, "z": [0.1, -0.3, 0.2]},
    "initial": {"state": ["+y", "-y", "+y"]},
}
METHODS = {
    "exact": {"solver": "exact"},
    "pairs": {"weights": "local", "tile": 1},
    "tiles": {"weiss": "paired", "weights": "whole", "tile": 2},
    "wigner": {"solver": "wigner", "tile": 3},
}
PAIRS, IN_TIME = ["gxx", "gyy", "gzz"], ["autocorrelation", "total_autocorrelation"]


@pytest.mark.parametrize("method", METHODS.values(), ids=list(METHODS))
@pytest.mark.slow
def test_all_agree_with_the_independent_solver(method):
    result = run(SMALL | {"method": method})
    true = solve_job(SMALL, result.time) | autocorrelations(SMALL, result.time)
    true |= pair_correlations(solve_job, SMALL, result.time, result.coordinates["displacement"])
    assert len(result.coordinates["displacement"]) == 14
    assert_agrees(result, true, ["density", "density_site", *PAIRS, *IN_TIME], ceiling=0.05)


@pytest.mark.parametrize("method", METHODS.values(), ids=list(METHODS))
@pytest.mark.slow
def test_autocorrelations_multiply_each_spin_by_its_drawn_value(method):
    job = CHAIN | {"disorder": {"flips": 0.3}, "decoherence": {"dephasing": 0.2}}
    result = run(job | {"method": method})
    assert_agrees(result, autocorrelations(job, result.time), IN_TIME, ceiling=0.03)


@pytest.mark.parametrize("method", ["exact", "pairs"])
@pytest.mark.slow
def test_pair_correlations_count_the_pairs_that_are_there(method):
    job = CHAIN | {"disorder": {"filling": 0.7}, "sampling": {"trajectories": 4096, "batch": 32}}
    result = run(job | {"method": METHODS[method]})
    true = pair_correlations(solve_job, job, result.time, result.coordinates["displacement"])
    assert_agrees(result, true, PAIRS, ceiling=0.05)


@pytest.mark.parametrize(
    ("lattice", "count"),
    [
        ({"kind": "square", "size": [8, 8]}, 28),
        ({"kind": "square", "size": [4, 6]}, 26),
        ({"kind": "triangular", "size": [5, 5]}, 30),
        ({"kind": "honeycomb", "size": [3, 4], "periodic": [True, False]}, None),
        ({"kind": "kagome", "size": [3, 3], "periodic": False}, None),
        ({"kind": "custom", "positions": [[5.01 * k, 4.33 * (k % 2) + 0.001 * k] for k in range(7)]}, None),
    ],
)
def test_each_displacement_has_all_its_pairs(lattice, count):
    job = {"lattice": lattice, "couplings": [{"zz": 1, "power": 1, "unit": 1}], "initial": {"state": "+x"}}
    job |= {"time": {"end": 0.5, "output_every": 0.5}, "sampling": {"trajectories": 2048}}
    result = run(job, observables__measure="pair_correlations")
    displacements = result.coordinates["displacement"]
    assert count in (None, len(displacements)) and pair_masks(job, displacements).any(axis=(1, 2)).all()
    assert_agrees(result, pair_correlations(solve_ising, job, result.time, displacements), PAIRS)


def test_pair_correlations_are_far_more_precise_than_those_of_one_site():
    job = ising([16, 16], 1, 1.5, 512) | {"initial": {"state": "+x"}, "time": {"end": 1, "output_every": 1}}
    result = run(job, observables__measure=["correlations", "pair_correlations"])
    assert result.error("gzz")[-1, 0] < result.error("czz")[-1, 1] / 8


def test_the_heisenberg_autocorrelation_at_infinite_temperature():
    """The value is from the exact moments of the Dyn-HTE project."""
    job = ising([12, 12], 0.5, 0, 2048) | {
        "couplings": [{"xx": 1, "yy": 1, "zz": 1}],
        "disorder": {"flips": 0.5},
    }
    result = run(job, observables__measure="autocorrelation", time__output_every=0.5)
    assert_agrees(
        result,
        {"time": result.time, "autocorrelation": np.array([1, 0.77994])},
        ["autocorrelation"],
        ceiling=2e-3,
    )


@pytest.mark.slow
def test_the_free_induction_decay_has_van_vlecks_second_moment():
    job = Job.from_file(CHECKOUT / "jobs/free-induction.toml")
    (bonds,) = System(job.to_dict()).couplings
    moment = 9 / 16 * ((bonds.factors + bonds.factors.T)[0] ** 2).sum()
    changes = {"beyond": None, "time.end": 0.25, "time.output_every": 0.25, "sampling.trajectories": 4096}
    result = hpcspin.run(job.updated(changes))
    (start, signal), angle = result["total_autocorrelation"], moment * 0.25**2
    # Van Vleck's fourth moment is 2.37 times the square of the second.
    expected = 1 - angle / 2 + 2.37 * angle**2 / 24
    assert moment == pytest.approx(7.5, abs=0.05) and result.trusted("total_autocorrelation").all()
    assert abs(signal / start - expected) < 2 * result.error("total_autocorrelation")[1] < 0.06


@pytest.mark.slow
def test_they_are_stored_tabulated_drawn_and_continued(tmp_path):
    job = Job.from_dict(ising([6, 6], 0.5, 1.5, 512) | {"observables": SMALL["observables"], "beyond": {}})
    hpcspin.run(job.updated({"beyond.trajectories": 512, "disorder.flips": 0.1}), tmp_path / "run.h5")
    result = hpcspin.load(tmp_path / "run.h5")
    assert result_table(result, ["gzz"])["displacement_y"][:4] == [1, -1, 0, 0]
    assert result.approximate.deviation("gzz").shape == result["gzz"].shape
    assert main(["plot", str(tmp_path / "run.h5"), "-o", str(tmp_path / "run.png")]) == 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"initial.state": ["+x", "up", "+x"]}, "site 1 is at an angle"),
        ({"observables.range": 0.5}, "no two sites within observables.range"),
        ({"lattice": {"kind": "custom", "size": 3}, "couplings": []}, "needs distances"),
        ({"method": {"weiss": "none", "tile": 1}}, '"pair_correlations" needs method.weiss = "paired"'),
        ({"observables.operators": {"density_site": "z0"}}, 'already use the name "density_site"'),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(InputError, match=message):
        hpcspin.check(Job.from_dict(CHAIN).updated(changes))
