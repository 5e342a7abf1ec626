"""The solvers for large systems agree with the dense one on small ones."""

import numpy as np
import pytest

from tests.exact import reference, solve_dicke, solve_fermions, solve_ising, solve_job

TIMES = np.linspace(0, 2, 5)
RAMP = {"times": [0.2, 0.7, 0.7, 1.6], "values": [1, -0.5, 0.8, 0.3]}
TILTED = [[0.4, 1], [2, -1], [1.2, 2.5], [1.7, 0.3]]
OBSERVABLES = {
    "measure": ["correlations", "squeezing", "structure_factor"],
    "reference_site": 1,
    "wavevectors": [[0.0], [np.pi]],
    "operators": {"probe": "x0 z2 y1"},
}
PULSES = [
    {"time": 0.0, "axis": "x", "angle": 0.6},
    {"time": 0.5, "axis": "y", "angle": np.pi, "sites": [0, 1]},
    {"time": 0.5, "axis": "z", "angle": 0.9},
    {"time": 1.2, "axis": "x", "angle": -np.pi},
]
RATES = {"dephasing": [0.1, 0, 0.3], "decay": [0.5, 0.2, 0], "pumping": 0.15, "depolarising": [0, 0.2, 0.1]}


def chain(n_sites, couplings, state, periodic=False, **tables):
    lattice = {"kind": "chain", "size": [n_sites], "periodic": periodic}
    job = {"lattice": lattice, "couplings": couplings, "initial": {"state": state}}
    return job | {"observables": OBSERVABLES} | tables


def assert_matches_dense(closed_form, job, expected_names, tolerance=1e-9):
    dense = solve_job(job, TIMES)
    assert set(expected_names.split()) <= set(closed_form)
    for name, values in closed_form.items():
        np.testing.assert_allclose(values, dense[name], rtol=tolerance, atol=tolerance, err_msg=name)


@pytest.mark.parametrize(
    ("state", "closing_bond", "names"),
    [
        (["+x", "-x", "-x", "+x"], 0.0, "cxx mz_site"),
        (["+x", "-x", "-x", "+x"], 0.8, "cxx mz_site"),
        (["+x", "-x", "+x", "+x"], 0.8, "cxx mz_site"),
        (TILTED, 0.0, ""),
    ],
)
def test_free_fermions(state, closing_bond, names):
    bonds = [[0, 1, 1.0], [2, 1, -0.6], [2, 3, 1.7], [3, 0, closing_bond]]
    couplings = [{"zz": 0.5, "bonds": bonds}, {"zz": 0.2, "schedule": RAMP}]
    fields = [{"x": [0.3, -0.9, 0.5, 0.1]}, {"x": 0.4, "schedule": RAMP}]
    job = chain(4, couplings, state, fields=fields, convention="pauli")
    assert_matches_dense(solve_fermions(job, TIMES), job, f"mx mx_site energy {names}")


def test_the_middle_of_a_long_open_chain_follows_the_stored_ring():
    stored = reference("chain101_gamma0.3")
    result = solve_fermions(chain(41, [{"zz": 1.0}], "down", field={"x": 0.3}), stored["time"][::50])
    np.testing.assert_allclose(result["mx_site"][:, 20], stored["mx"][::50], atol=1e-8)


@pytest.mark.parametrize(
    "tables",
    [
        {"couplings": [{"zz": 1.0, "schedule": RAMP}, {"zz": -0.4, "power": 1}], "convention": "pauli"},
        {"decoherence": RATES},
        {"decoherence": RATES, "pulses": PULSES},
        {"disorder": {"filling": 0.7, "flips": 0.1}, "pulses": PULSES},
        {"disorder": {"field_z": 0.15}, "pulses": PULSES[-1:], "fields": []},
        {
            "disorder": {"couplings": 0.3, "distribution": "uniform"},
            "decoherence": {"decay": 0.3},
            "observables": OBSERVABLES | {"operators": {"probe": "x0 z1"}},
        },
        {"couplings": [], "rydberg": {"c6": 2.0, "detuning": RAMP, "spacing": 0.9}},
    ],
)
@pytest.mark.slow
def test_ising_couplings(tables):
    couplings = [{"zz": 1.0, "bonds": [[0, 1, 1.3], [2, 1, -0.7]]}]
    job = chain(3, couplings, TILTED[:3], fields=[{"z": [0.3, -0.9, 0.5], "schedule": RAMP}]) | tables
    assert_matches_dense(solve_ising(job, TIMES), job, "my_site cyy squeezing sxx probe", tolerance=1e-7)


def test_one_row_stands_for_equivalent_sites():
    job = chain(4, [{"zz": 1.0, "power": 1.0}], {"theta": 1.2, "phi": 0.3}, True, disorder={"filling": 0.6})
    assert_matches_dense(solve_ising(job, TIMES, equivalent_sites=True), job, "mx cxx squeezing syy")


def test_the_dicke_basis():
    couplings = [{"xx": 0.3, "zz": -0.5, "xy": 0.2, "yx": 0.2, "power": 0, "schedule": RAMP}]
    pulses = [{"time": 0.5, "axis": "y", "angle": 0.8}]
    job = chain(4, couplings, {"theta": 1.2, "phi": 2}, field={"y": 0.4, "z": RAMP}, pulses=pulses)
    assert_matches_dense(solve_dicke(job, TIMES), job, "mx mz_site cyy squeezing energy")


@pytest.mark.parametrize("solver", [solve_fermions, solve_ising, solve_dicke])
def test_a_job_outside_a_closed_form_is_refused(solver):
    with pytest.raises(ValueError, match="this solver needs"):
        solver(chain(4, [{"zz": 1.0, "power": 1.0}], "+x", field={"x": 0.5}), TIMES)
