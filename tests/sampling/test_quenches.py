"""The paper's quenches against exact curves."""

import numpy as np
import pytest

from tests.exact import reference, solve_job
from tests.physics import ERRORS, SPINS, assert_agrees, ising, run, worst_deviation


@pytest.mark.parametrize(
    ("size", "field", "curve", "end", "method", "at_least"),
    [
        ([101], 0.3, "chain101_gamma0.3", 2, {"weiss": "iterated"}, 1),
        ([101], 0.3, "chain101_gamma0.3", 2, {"weiss": "iterated", "iteration_size": [5]}, 1),
        ([5, 5], 0.3, "square5x5_gamma0.3", 2.5, {"weiss": "iterated"}, 1),
        ([5, 5], 0.3, "square5x5_gamma0.3", 2, {"weiss": "iterated", "scheme": "heun"}, 1),
        ([11, 11], 0.3, "square5x5_gamma0.3", 1.5, {"weiss": "iterated"}, 0.75),
        ([25], 5, "chain25_gamma5", 1, {"weiss": "none"}, 0.1),
        ([25], 5, "chain25_gamma5", 1, {"weiss": "iterated"}, 0.2),
        ([25], 0.4, "chain25_gamma0.4", 1.5, {"weiss": "static", "static_field": {"z": -0.3}}, 0.3),
        ([25], 0.4, "chain25_gamma0.4", 2, {"weiss": "trajectory", "noise": "bond"}, 0.75),
    ],
)
def test_the_papers_method_holds_up_to_breakdown(size, field, curve, end, method, at_least):
    result, exact = run(ising(size, end, field, 32768, **method)), reference(curve)
    assert result.breakdown_time > at_least
    assert_agrees(result, exact, [name for name in SPINS if name in exact], until=result.breakdown_time)


@pytest.mark.parametrize("size", [[101], [5, 5]])
def test_without_a_weiss_field_breakdown_comes_at_once(size):
    assert run(ising(size, 0.5, weiss="none")).breakdown_time <= 0.15


@pytest.mark.parametrize(
    ("size", "field", "curve", "end"),
    [
        ([101], 0.3, "chain101_gamma0.3", 2.5),
        ([5, 5], 0.3, "square5x5_gamma0.3", 3),
        ([25], 5, "chain25_gamma5", 1.5),
    ],
)
def test_the_default_method_goes_further_with_few_samples(size, field, curve, end):
    result, exact = run(ising(size, end, field), observables__measure="loschmidt"), reference(curve)
    assert result.trusted_time == end
    assert_agrees(result, exact, [name for name in SPINS if name in exact])
    if "loschmidt" in exact:
        assert result.loschmidt_trusted_time > 0
        assert_agrees(result, exact, ["loschmidt"], until=result.loschmidt_trusted_time, allowance=1e-3)


def test_a_flipped_coupling_fails_the_comparison():
    result = run(ising([5, 5], 1, weiss="iterated"), couplings=[{"zz": -1.0}])
    assert worst_deviation(result, reference("square5x5_gamma0.3"), ["mx"])[0] > 10 * ERRORS


@pytest.mark.parametrize("scheme", ["split", "heun"])
@pytest.mark.parametrize(("convention", "rate", "length"), [("spin", 1, 0.5), ("pauli", 2, 1)])
def test_a_spin_precesses_clockwise_about_the_field(scheme, convention, rate, length):
    job = {**ising([1], 2, trajectories=32, scheme=scheme), "convention": convention, "field": {"z": 1.0}}
    result = run(job, initial__state="+x")
    expected = length * np.exp(-1j * rate * result.time)
    np.testing.assert_allclose(result["mx"] + 1j * result["my"], expected, atol=1e-4)


def test_heun_and_the_split_step_follow_the_same_trajectories():
    """With one axis they draw the same noise, so they must agree far better than their error bars."""
    split, heun = (run(ising([9], 1.5, 2, 512, scheme=s), time__step=0.002) for s in ("split", "heun"))
    assert split["mz"].max() > 0.3, "the spins must reach the second patch"
    for name in SPINS:
        assert np.abs(split[name] - heun[name]).max() < 0.05 * split.error(name).max()


@pytest.mark.parametrize(
    ("kind", "size", "tile"),
    [
        ("chain", [11], [4]),
        ("square", [3, 4], [2, 3]),
        ("cubic", [2, 2, 3], [1, 2, 2]),
        ("triangular", [3, 3], [2, 2]),
        ("honeycomb", [2, 3], [1, 2]),
        ("kagome", [2, 2], [1, 2]),
    ],
)
def test_ragged_tiles_on_every_lattice(kind, size, tile):
    job = {
        "lattice": {"kind": kind, "size": size, "wrapped_bonds": "once"},
        "couplings": [{"xx": 0.4, "yy": 0.4, "zz": -0.7}],
        "field": {"x": {"times": [0, 0.3], "values": [0.2, 1.5]}, "z": 0.3},
        "initial": {"state": "neel"},
        "time": {"end": 0.4, "output_every": 0.2},
        "sampling": {"trajectories": 2048},
        "observables": {"measure": ["site_magnetisation", "correlations", "energy", "loschmidt"]},
    }
    whole, tiled = run(job, method__tile=size), run(job, method__tile=tile, method__partners=8)
    assert whole.exact and not tiled.exact
    assert_agrees(tiled, whole, list(tiled))


@pytest.mark.parametrize("batch", [1, 7, 100])
def test_batches_that_do_not_fill_the_lanes(batch):
    job = ising([5], 0.6, 1, 700, tile=[2], partners=min(batch, 6))
    result = run(job, sampling__batch=batch, time__output_every=0.3, observables__measure="loschmidt")
    assert result.trajectories == 700
    assert_agrees(result, solve_job(job, result.time) | {"norm": np.ones(3)}, list(result))


def test_orthogonal_tiles_are_no_obstacle():
    """Without a transverse field S^x makes a tile orthogonal to its partner, so a division would fail."""
    job = {
        **ising([5], 0.5, 0, 512, weiss="trajectory"),
        "observables": {"measure": ["correlations", "energy"]},
    }
    result = run(job)
    assert_agrees(result, solve_job(job, result.time), ["cxx", "cyy", "czz", "energy"], allowance=1e-6)
