"""Jobs in which no bond crosses between tiles."""

import numpy as np
import pytest

from hpcspin import InputError
from tests.exact import reference, solve_fermions, solve_ising, solve_job
from tests.physics import EVERYTHING, assert_agrees, ising, run


def assert_exact(result, exact, names):
    assert result.exact and result.complete and result.trusted_time == result.time[-1]
    for name in names:
        np.testing.assert_allclose(result[name], exact[name], atol=1e-7, err_msg=name)
        assert not result.error(name).any()


def test_a_small_lattice_is_solved_at_once_whatever_the_sample_count():
    result = run(ising([10], 10, 0.4, trajectories=10**12), observables__measure="loschmidt")
    assert_exact(result, reference("chain10_gamma0.4"), ["mx", "my", "mz", "loschmidt"])


def test_one_tile_of_sixteen_sites():
    job = {**ising([16], 0.3, 1.0, tile=[16]), "initial": {"state": "+x"}}
    result = run(job)
    assert_exact(result, solve_fermions(job, result.time), ["mx", "my", "mz"])


def test_separate_clusters_with_general_couplings_and_a_pulse():
    job = {
        "convention": "pauli",
        "lattice": {"kind": "custom", "size": [5]},
        "couplings": [{"bonds": [[0, 1], [2, 1, -0.5], [3, 4]], "xy": 0.4, "zx": -0.3, "yy": 0.8}],
        "field": {"x": {"times": [0.3, 0.31, 0.33], "values": [0, 20, 0]}, "y": [0.1, 0.2, 0.3, 0.4, 0.5]},
        "initial": {"state": ["up", "+x", [1, 2], "-y", "down"]},
        "time": {"end": 1, "output_every": 0.25},
        "method": {"tile": [3]},
        "observables": {"measure": EVERYTHING, "reference_site": 1},
    }
    result = run(job)
    assert_exact(result, solve_job(job, result.time), [name for name in result if name != "norm"])


def test_the_loschmidt_rate_of_free_spins_survives_the_underflow_of_the_probability():
    result = run(ising([2000], 2, 1), couplings=[], observables__measure="loschmidt")
    assert_exact(result, {"loschmidt_rate": -2 * np.log(np.cos(result.time / 2))}, ["loschmidt_rate"])


def open_chain(n_sites, **tables):
    return {"lattice": {"kind": "chain", "size": [n_sites], "periodic": False}, **tables}


def test_six_disordered_heisenberg_spins_at_a_long_time():
    job = {
        "lattice": {"kind": "chain", "size": 6},
        "couplings": [{"xx": -1.0, "yy": -1.0, "zz": -1.0}],
        "field": {"z": [3.1, -4.2, 0.5, 2.2, -1.7, 4.6]},
        "initial": {"state": "neel"},
        "time": {"end": 1e4},
        "observables": {"measure": ["site_magnetisation"]},
    }
    assert run(job)["mz_site"][-1, 0] == pytest.approx(-0.110769, abs=1e-6)


def test_an_anneal():
    job = open_chain(
        2,
        couplings=[{"zz": 4.0, "schedule": {"times": [0, 5], "values": [0, 1]}}],
        field={"x": {"times": [0, 5], "values": [2, 0]}},
        initial={"state": "+x"},
        time={"end": 5.0},
        observables={"measure": ["correlations"]},
    )
    assert run(job)["czz"][-1, 1] == pytest.approx(0.239811, abs=1e-6)


def test_a_very_narrow_pulse_refocuses_the_fields():
    pulse = {"times": [1.999995, 2.0, 2.000005], "values": [0, 628318.5307, 0]}
    job = open_chain(
        2,
        couplings=[{"zz": 1.0}],
        field={"x": pulse, "z": [0.7, -0.4]},
        initial={"state": "+x"},
        time={"end": 4.0, "output_every": 1.0},
    )
    result = run(job)
    assert (result["mx"][-1], result["my"][-1]) == pytest.approx((np.cos(2) / 2, 0), abs=1e-6)


OMEGA = {"times": [0, 0.5, 3.5, 4], "values": [0, 4, 4, 0]}
DETUNING = {"times": [0.5, 3.5], "values": [-6, 6]}


@pytest.mark.parametrize(
    "hamiltonian",
    [
        {"rydberg": {"c6": 12.0, "spacing": 1.0, "omega": OMEGA, "detuning": DETUNING}},
        {
            "couplings": [{"zz": -12.0, "power": 6}],
            "fields": [
                {"x": -1.0, "schedule": OMEGA},
                {"z": 1.0, "schedule": DETUNING},
                {"z": [-6.09375, -12, -6.09375]},
            ],
        },
    ],
    ids=["rydberg", "fields"],
)
def test_a_detuning_sweep_on_three_atoms(hamiltonian):
    time, observables = {"end": 4.0, "output_every": 1.0}, {"measure": ["site_magnetisation"]}
    result = run(open_chain(3, time=time, observables=observables, **hamiltonian))
    assert result["mz_site"][-1] + 0.5 == pytest.approx([0.900922, 0.021785, 0.900922], abs=1e-6)


def test_a_hundred_thousand_sites_in_pairs():
    """Under zz, each spin of a pair that starts along x has <S^x> = cos(t / 2) / 2."""
    job = {
        "lattice": {"kind": "custom", "size": [100_000]},
        "couplings": [{"zz": 1.0, "bonds": np.arange(100_000).reshape(-1, 2).tolist()}],
        "initial": {"state": "+x"},
        "time": {"end": 1, "output_every": 0.5},
        "method": {"tile": [2]},
        "observables": {"measure": "loschmidt", "operators": {"far": "x0 x99999"}},
    }
    result = run(job)
    spin = np.cos(result.time / 2) / 2
    exact = {"mx": spin, "far": spin**2, "loschmidt_rate": -np.log(np.cos(result.time / 4))}
    assert_exact(result, exact, exact)


def test_decoherence_is_solved_exactly_up_to_its_limit():
    job = {**ising([6], 1, 0.0), "initial": {"state": "+x"}, "decoherence": {"decay": 0.4, "dephasing": 0.2}}
    result = run(job)
    assert_exact(result, solve_ising(job, result.time), ["mx", "my", "mz"])
    with pytest.raises(InputError, match=r"method.tile.*\[decoherence\]"):
        run(job, lattice__size=[11], method__tile=[11])


def assert_average_agrees(job, oracle, names):
    result = run(job, sampling__trajectories=1024)
    exact = oracle(job, result.time)
    assert not result.exact and result.trusted_time == result.time[-1]
    assert all(0 < result.error(name).max() < 0.03 for name in names)
    assert_agrees(result, exact, names, allowance=1e-6)


@pytest.mark.parametrize("rates", [{}, {"dephasing": 0.2, "decay": 0.3}], ids=["closed", "decohering"])
def test_random_fields_couplings_filling_and_flips_against_the_closed_form(rates):
    job = {
        "lattice": {"kind": "chain", "size": [4]},
        "couplings": [{"zz": 2.0}],
        "initial": {"state": {"theta": 1.1, "phi": 0.4}},
        "disorder": {"field_z": 0.6, "couplings": 0.3, "filling": 0.6, "flips": 0.1},
        "decoherence": rates,
        "time": {"end": 2, "output_every": 1},
        "observables": {
            "measure": ["site_magnetisation", "correlations", "structure_factor"],
            "wavevectors": [[np.pi]],
            "reference_site": 2,
            "operators": {"probe": "x0 z1"},
        },
    }
    assert_average_agrees(
        job, solve_ising, ["mx", "my", "mz", "mx_site", "cxx", "czz", "sxx", "szz", "probe"]
    )


def test_rydberg_atoms_that_move_and_go_missing():
    job = open_chain(
        2,
        rydberg={"c6": 3.0, "spacing": 1.0, "omega": 2.0, "detuning": 1.0},
        disorder={"positions": 0.1, "distribution": "uniform", "filling": 0.8},
        initial={"state": "+x"},
        time={"end": 2, "output_every": 1},
        observables={"measure": ["energy", "correlations"]},
    )
    assert_average_agrees(job, solve_job, ["mx", "my", "mz", "energy", "czz"])
