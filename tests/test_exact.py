"""The solver that judges hpcspin is itself held to a stored curve and to closed forms."""

from functools import partial

import numpy as np
import pytest

from tests.exact import reference, solve, solve_job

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
    result = solve(1, [], [0, 0, 0.7], [np.pi / 2, 0.2], TIMES)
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
    result = solve(2, [(0, 1, 1.3 * np.eye(3))], 0.0, [[0, 0], [np.pi, 0]], TIMES, reference_site=1)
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
