"""Jastrow's state against the independent solver, where it is exact and where it is not."""

import numpy as np
import pytest

import hpcspin
from benchmarks.variational.models import sweep
from hpcspin import InputError, Job
from hpcspin.job import build_model
from hpcspin.solvers.variational import frame, state, symmetry
from tests.exact import solve_dicke, solve_ising, solve_job
from tests.physics import assert_agrees, worst_deviation

VARIATIONAL = {"method": {"solver": "variational"}}
EVERYTHING = {
    "measure": ["site_magnetisation", "correlations", "energy", "squeezing", "structure_factor"],
    "wavevectors": [[0.0], [1.0]],
    "operators": {"probe": "x0 y1", "other": "z0 y1"},
}
# Jastrow's states are all the states of two spins.
TWO_SPINS = {
    "lattice": {"kind": "chain", "size": 2, "periodic": False},
    "couplings": [{"xx": 0.4, "xy": 0.3, "xz": -0.5, "yy": -0.2, "zx": 0.2, "zy": 0.6, "zz": 1.0}],
    "field": {"x": [0.5, 0.2], "y": {"times": [0, 0.4, 0.4, 1], "values": [0, 0.6, -0.3, 0.2]}, "z": 0.3},
    "initial": {"state": [[1.2, 0.3], [1.9, -1.0]]},
    "time": {"end": 1.0, "output_every": 0.25},
    "observables": EVERYTHING,
}


def run(tables, **changes):
    return hpcspin.run(Job.from_dict(tables | VARIATIONAL).updated(changes))


@pytest.mark.parametrize("axis", range(3))
def test_two_spins_are_exact_along_any_axis_with_any_terms(axis, monkeypatch):
    monkeypatch.setattr(frame, "choose_axis", lambda *_: axis)
    tilted = [0.6 * (k == (axis + 1) % 3) + 0.8 * (k == (axis + 2) % 3) for k in range(3)]
    pulses = [
        {"time": 0.0, "axis": [1, 2, 3], "angle": 0.2},
        {"time": 0.3, "axis": "xyz"[axis], "angle": 0.9},
        {"time": 0.5, "axis": tilted, "angle": np.pi, "sites": [1]},
    ]
    result = run(tables := TWO_SPINS | {"pulses": pulses})
    assert_agrees(result, solve_job(tables, result.time), result)
    flipped = solve_job(tables | {"couplings": [tables["couplings"][0] | {"xy": -0.3}]}, result.time)
    assert worst_deviation(result, flipped, ["mx_site", "my_site"])[0] > 10


def test_ising_couplings_are_exact_on_many_spins_and_under_disorder():
    tables = {
        "lattice": {"kind": "chain", "size": 14},
        "couplings": [{"zz": 1.0, "power": 1.5}],
        "disorder": {"filling": 0.8, "field_z": 0.3},
        "initial": {"state": "+x"},
        "time": {"end": 2.0, "output_every": 1.0},
    }
    result = run(tables, **{"sampling.batch": 512})
    assert result.trajectories == 32 * 512
    assert_agrees(result, solve_ising(tables, result.time), ["mx", "my"], ceiling=0.03)


def test_twisting_by_exchange_squeezes_as_the_collective_spin_does():
    tables = {
        "lattice": {"kind": "chain", "size": 40},
        "couplings": [{"xx": 0.025, "yy": 0.025, "power": 0}],
        "initial": {"state": "+x"},
        "time": {"end": 8.0, "output_every": 2.0},
        "observables": {"measure": ["squeezing"]},
    }
    result = run(tables)
    assert result["squeezing"].min() < 0.15
    assert_agrees(result, solve_dicke(tables, result.time), ["mx", "squeezing"])


def test_a_sweep_from_the_poles_orders_within_a_narrow_band():
    tables = sweep(3) | {"time": {"end": 3.9, "output_every": 0.65}}
    result = run(tables)
    series, true = result.series("density_site"), solve_job(tables, result.time)["density_site"]
    band = series.deviation + 3 * series.error + 1e-6
    assert set(series.status) == {"approximate"} and not result.trusted("mz").any()
    assert band.max() < 0.06 and np.ptp(true[-1]) > 0.5
    np.testing.assert_array_less(np.abs(series.value - true), band)


HOT = {
    "lattice": {"kind": "square", "size": [3, 3], "periodic": False},
    "rydberg": {"c6": 20.0, "spacing": 1.0, "omega": 12.5},
    "time": {"end": 1.2, "output_every": 0.1},
    "observables": {"measure": ["density"]},
}


def test_a_hot_quench_owns_up():
    assert run(HOT).series("density_site").status[[1, -1]].tolist() == ["approximate", "failed"]


@pytest.mark.parametrize("cause", ["steps", "numbers"])
def test_a_wild_fit_fails_from_that_time_and_keeps_the_earlier_outputs(cause, monkeypatch, tmp_path):
    calm, advance = run(TWO_SPINS), state.JastrowState.advance

    def going_wild(self, start, end, poll):
        if start >= 0.5 and cause == "numbers":
            monkeypatch.setattr(
                self._hamiltonian, "_flip_amplitudes", np.full_like(self._hamiltonian._flip_amplitudes, 1e38)
            )
        elif start >= 0.5:
            self._steps_left, self._step = 0, 1e-3
        return advance(self, start, end, poll)

    monkeypatch.setattr(state.JastrowState, "advance", going_wild)
    hpcspin.run(Job.from_dict(TWO_SPINS | VARIATIONAL), path := tmp_path / "wild.h5")
    result = hpcspin.load(path)
    for name in set(result) - {"norm"}:
        assert np.isfinite(result[name]).all() and result.series(name).failed[3:].all(), name
    np.testing.assert_array_equal(result["mx"][:3], calm["mx"][:3])
    assert not result.series("mx").failed[:3].any()


def n_parameters(most=1000, **tables):
    square = {"lattice": {"kind": "square", "size": 4, "periodic": False}, "time": {"end": 1}}
    job = Job.from_dict(square | {"couplings": [{"zz": 1.0}], "field": {"x": 1.0}} | tables)
    model = build_model(job)
    return symmetry.parameter_numbers(model, frame.FrameHamiltonian(model, 2), most)[0].max()


@pytest.mark.parametrize(
    ("tables", "count"),
    [
        ({}, 3 + 21),
        ({"initial": {"state": "+x"}}, 21),
        ({"initial": {"state": "neel"}}, 6 + 38),
        ({"lattice": {"kind": "square", "size": 5}}, 1 + 5),
        ({"couplings": [{"zz": 1.0, "power": 0}]}, 1 + 1),
        ({"pulses": [{"time": 0.5, "axis": "z", "angle": 1.0, "sites": [1]}]}, 16 + 120),
        ({"field": {"x": [1.0, 1.000001] + [1.0] * 14}}, 16 + 120),
        ({"lattice": {"kind": "chain", "size": 7}, "couplings": [{"xy": 1.0, "yx": -1.0}]}, 1 + 3),
        ({"lattice": {"kind": "chain", "size": 3, "periodic": False}, "couplings": [{"xy": 1.0}]}, 3 + 3),
    ],
)
def test_only_true_symmetries_join_parameters(tables, count):
    assert n_parameters(**tables) == count


def test_far_pairs_share_parameters_if_there_are_too_many():
    assert 40 < n_parameters(most=60, field={"x": np.linspace(1, 2, 16)}) <= 60


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"decoherence.decay": 0.1}, r'\[decoherence\] cannot go with .*"wigner"'),
        ({"observables.measure": "loschmidt"}, '"loschmidt" cannot be measured .*"exact"'),
        ({"pulses": [{"time": 0.5, "axis": "x", "angle": 1.0}]}, 'pulses: the one at t = 0.5 .*"wigner"'),
        ({"lattice.size": 23}, 'up to 512 sites.*"wigner"'),
        ({"sampling.trajectories": 256}, "sampling.trajectories, a fit"),
        ({"method.tile": 2}, "method.tile has no meaning"),
    ],
)
def test_what_it_cannot_take_is_refused_by_name(changes, message):
    with pytest.raises(InputError, match=message):
        hpcspin.check(Job.from_dict(HOT | VARIATIONAL).updated(changes))
