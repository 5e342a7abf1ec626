"""The solver that judges hpcspin is itself held to a stored curve and to closed forms."""

from functools import partial

import numpy as np
import pytest

from tests.exact import reference, solve_job

TIMES = np.linspace(0, 2, 5)
assert_close = partial(np.testing.assert_allclose, rtol=0, atol=1e-9)


def job(kind, size, coupling, state, periodic=True, **tables):
    lattice = {"kind": kind, "size": size, "periodic": periodic}
    return {"lattice": lattice, "couplings": [coupling], "initial": {"state": state}} | tables


def test_ising_quench_matches_the_stored_curve():
    stored = {name: column[::10] for name, column in reference("chain10_gamma0.4").items()}
    result = solve_job(job("chain", [10], {"zz": 1.0}, "down", field={"x": 0.4}), stored["time"])
    for name, column in stored.items():
        assert_close(result[name], column, err_msg=name)
    assert_close(result["energy"], -0.25)
    assert_close(np.exp(-10 * result["loschmidt_rate"]), stored["loschmidt"])


def test_a_spin_precesses_clockwise_about_the_field():
    result = solve_job(job("chain", [1], {}, {"theta": np.pi / 2, "phi": 0.2}, field={"z": 0.7}), TIMES)
    assert_close(result["mx"], np.cos(0.2 - 0.7 * TIMES) / 2)
    assert_close(result["my"], np.sin(0.2 - 0.7 * TIMES) / 2)
    assert_close(result["loschmidt"], np.cos(0.35 * TIMES) ** 2)


def test_a_ramp_turns_a_spin_by_its_area_and_sets_the_energy():
    ramp = {"z": {"times": [0, 0.8], "values": [0, 1.6]}}
    result = solve_job(job("custom", [2], {"bonds": []}, ["+x", [0, 0]], field=ramp), TIMES)
    area = np.where(TIMES < 0.8, TIMES**2, 0.64 + 1.6 * (TIMES - 0.8))
    assert_close(result["my_site"][:, 0], -np.sin(area) / 2)
    assert_close(result["energy"], -np.minimum(2 * TIMES, 1.6) / 4)


def test_two_heisenberg_spins_swap():
    heisenberg = dict.fromkeys(["xx", "yy", "zz"], 1.3)
    result = solve_job(job("chain", [2], heisenberg, "ud", observables={"reference_site": 1}), TIMES)
    assert_close(result["mz_site"], np.outer(np.cos(1.3 * TIMES), [0.5, -0.5]))
    assert_close(result["czz"], np.outer(np.sin(1.3 * TIMES) ** 2, [-0.25, 0.25]))
    assert_close(result["energy"], 1.3 / 8)


def test_a_bond_across_the_boundary_points_along_its_axis():
    # Only the bond (2, 0) has S^x on a spin along x and S^y on a spin along y.
    result = solve_job(job("chain", [3], {"xy": 1.0}, ["+y", "up", "+x"]), [0.0])
    assert_close(result["energy"], -0.25 / 3)


@pytest.mark.parametrize(
    ("kind", "size", "periodic", "selection", "couplings_of_site_0"),
    [
        ("chain", [2], True, {}, [1]),
        ("chain", [5], False, {"neighbour": 2}, [1]),
        ("chain", [4], True, {"power": 3.0}, [1, 1, 1 / 8]),
        ("square", [2, 3], [False, True], {}, [1, 1, 1]),
        ("square", [3, 2], [False, True], {}, [1, 1]),
        ("cubic", [2, 2, 2], False, {"neighbour": 2}, [1, 1, 1]),
        ("custom", [3], True, {"bonds": [[0, 1], [2, 0, 0.5]]}, [1, 0.5]),
        ("custom", [3], True, {"matrix": [[0, 0, 0], [2, 0, 0], [0.5, 3, 0]]}, [2, 0.5]),
        ("chain", [3], False, {"power": 1.0, "unit": 3.0}, [3, 1.5]),
        ("square", [2, 2], False, {"power": 3.0, "dipole": [2, 0, 0]}, [-2, 1, -0.5 / 8**0.5]),
        ("triangular", [3, 3], True, {}, [1] * 6),
        ("honeycomb", [2, 2], True, {}, [1] * 3),
        ("kagome", [1, 1], False, {}, [1] * 2),
    ],
)
def test_each_ising_bond_dephases_a_spin_by_a_cosine(kind, size, periodic, selection, couplings_of_site_0):
    result = solve_job(job(kind, size, {"zz": 1.0} | selection, "+x", periodic), TIMES)
    assert_close(result["mx_site"][:, 0], np.cos(np.outer(TIMES, couplings_of_site_0) / 2).prod(axis=1) / 2)


def test_the_pauli_convention_scales_the_hamiltonian_and_the_observables():
    pauli = job("chain", [2], {"zz": 0.6}, "+x", field={"z": [0.4, 0.0]}, convention="pauli")
    result = solve_job(pauli, TIMES)
    mx = np.cos(1.2 * TIMES) * np.cos(0.8 * TIMES)
    assert_close(result["mx_site"][:, 0], mx)
    assert_close(result["cxx"][:, 0], 1 - mx**2)


@pytest.mark.parametrize(("state", "signs"), [("neel", [1, -1, -1, 1]), ("domain-wall", [1, 1, -1, -1])])
def test_patterned_states(state, signs):
    result = solve_job(job("square", [2, 2], {"zz": 1.0}, state), [0.0])
    assert_close(2 * result["mz_site"][0], signs)


def test_a_jump_changes_the_energy_at_once_and_the_state_later():
    fields = [{"z": [2.0], "schedule": {"times": [1, 1], "values": [0, 1]}}, {"z": 0.5}]
    result = solve_job(job("chain", [1], {}, {"up": 0.6, "down": 0.8}, fields=fields), TIMES)
    assert_close(result["mx"], 0.48 * np.cos(0.5 * TIMES + 2 * np.maximum(TIMES - 1, 0)))
    assert_close(result["energy"], 0.14 * np.where(TIMES < 1, 0.5, 2.5))


def test_a_pulse_turns_anticlockwise_before_the_output_at_its_time():
    pulses = [{"time": 2.1, "axis": "y", "angle": np.pi / 2, "sites": [1]}]
    result = solve_job(job("chain", [2], {}, "up", pulses=pulses), [1.4, 3 * 0.7])
    assert_close(result["mx_site"], [[0, 0], [0, 0.5]])


def test_an_anneal_ends_on_its_known_correlation():
    coupling = {"zz": 4.0, "schedule": {"times": [0, 5], "values": [0, 1]}}
    anneal = job("chain", [2], coupling, "+x", False, field={"x": {"times": [0, 5], "values": [2, 0]}})
    assert_close(solve_job(anneal, [5.0])["czz"][0, 1], 0.239811, atol=1e-6)


def test_a_rydberg_sweep_ends_on_its_known_populations():
    rydberg = {
        "c6": 12 * 2.0**6,
        "spacing": 2.0,
        "omega": {"times": [0, 0.5, 3.5, 4], "values": [0, 4, 4, 0]},
        "detuning": {"times": [0.5, 3.5], "values": [-6, 6]},
    }
    result = solve_job(job("chain", [3], {}, "down", False, rydberg=rydberg), [0.0, 4.0])
    assert_close(result["mz_site"][1] + 0.5, [0.900922, 0.021785, 0.900922], atol=1e-6)
    assert_close(result["energy"][0], 0)


@pytest.mark.parametrize(
    ("channel", "transverse", "longitudinal", "final"),
    [("dephasing", 1, 0, 0), ("decay", 0.5, 1, -0.5), ("pumping", 0.5, 1, 0.5), ("depolarising", 1, 1, 0)],
)
def test_each_channel_relaxes_a_spin_at_its_rate(channel, transverse, longitudinal, final):
    result = solve_job(job("chain", [1], {}, {"up": 0.6, "down": 0.8}, decoherence={channel: 0.7}), TIMES)
    assert_close(result["mx"], 0.48 * np.exp(-0.7 * transverse * TIMES))
    assert_close(result["mz"], final + (-0.14 - final) * np.exp(-0.7 * longitudinal * TIMES))


def test_moved_sites_keep_the_unit_of_distance():
    """With power = -1 the coupling is r itself, so the mean over a Gaussian r is known."""
    pair = {"lattice": {"kind": "custom", "positions": [[0.0], [4.0]]}, "disorder": {"positions": 0.4}}
    result = solve_job(job("chain", [2], {"zz": 1.0, "power": -1.0}, "+x") | pair, TIMES)
    assert_close(result["mx"], np.cos(TIMES / 2) * np.exp(-((0.1 * TIMES / 2) ** 2)) / 2)


def test_one_axis_twisting_squeezes_as_kitagawa_and_ueda_found():
    n_sites, times = 6, TIMES[:3]
    result = solve_job(job("chain", [n_sites], {"zz": 1.0, "power": 0.0}, "+x"), times)
    a = 1 - np.cos(times) ** (n_sites - 2)
    b = 4 * np.sin(times / 2) * np.cos(times / 2) ** (n_sites - 2)
    variance = 1 + (n_sites - 1) / 4 * (a - np.hypot(a, b))
    assert_close(result["squeezing"], variance / np.cos(times / 2) ** (2 * n_sites - 2))


def test_the_sums_and_products_of_two_heisenberg_spins():
    observables = {"wavevectors": [[0.0], [np.pi]], "operators": {"twist": "x0 y1"}}
    heisenberg = dict.fromkeys(["xx", "yy", "zz"], 1.0)
    result = solve_job(job("chain", [2], heisenberg, "neel", observables=observables), TIMES)
    assert_close(result["mz_staggered"], np.cos(TIMES) / 2)
    assert_close(result["szz"], np.outer(np.sin(TIMES) ** 2, [0, 0.5]))
    assert_close(result["twist"], -np.sin(TIMES) / 4)
