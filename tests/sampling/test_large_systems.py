"""Hundreds of spins against closed forms, with whole and with local weights."""

from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pytest

from tests.exact import solve_dicke, solve_fermions, solve_ising, solve_job
from tests.physics import ERRORS, assert_agrees, run, worst_deviation

TILTED = {"theta": 1.1, "phi": 0.4}
EVERY_PAIR = ["correlations", "squeezing", "structure_factor", "staggered_magnetisation"]
uniform_ising = partial(solve_ising, equivalent_sites=True)


class Case(NamedTuple):
    job: dict
    solve: object
    end: float
    mistake: dict  # tables that make a slightly different job, which the comparison must tell apart


def lattice_job(kind, size, state=TILTED, coupling=None, periodic=True, **tables):
    return {
        "lattice": {"kind": kind, "size": size, "periodic": periodic},
        "couplings": [coupling or {"zz": 1.0}],
        "initial": {"state": state},
        "sampling": {"trajectories": 1024},
    } | tables


def random_chain(n_sites):
    rng = np.random.default_rng(5)
    bonds = [[site, site + 1, rng.uniform(0.5, 1.5)] for site in range(n_sites - 1)]
    return lattice_job(
        *("chain", [n_sites], rng.choice(["+x", "-x"], n_sites).tolist(), {"zz": 1.0, "bonds": bonds}, False),
        field={"x": rng.uniform(0, 1, n_sites).tolist()},
        observables={"measure": ["site_magnetisation", "correlations", "energy"], "reference_site": 100},
        method={"tile": 3},
        # Thousands of site values are compared, and with few samples their errors have long tails.
        sampling={"trajectories": 4096},
    )


def annealed_ring(coupling):
    return [{"zz": coupling, "schedule": {"times": [0, 0.4, 0.4, 1.5], "values": [-0.5, 0.7, 1, 1.5]}}]


def echo(time):
    return [{"time": time, "axis": "y", "angle": np.pi}]


CASES = {
    "random chain": Case(random_chain(200), solve_fermions, 2.4, {"field": {"x": 0.5}}),
    "annealed ring": Case(
        lattice_job(
            "chain",
            [128],
            "+x",
            field={"x": {"times": [0, 2], "values": [1, 0]}},
            couplings=annealed_ring(1),
            method={"tile": 4},
        ),
        solve_fermions,
        2.0,
        {"couplings": annealed_ring(1.1)},
    ),
    "every observable": Case(
        lattice_job(
            *("square", [14, 14]),
            observables={
                "measure": EVERY_PAIR,
                "wavevectors": [[0, 0], [np.pi, np.pi], [np.pi / 7, 0]],
                "operators": {"near": "y0 z1", "far": "x0 y15 z16 x105"},
            },
        ),
        uniform_ising,
        0.8,
        {"couplings": [{"zz": 1.15}]},
    ),
    "staggered cube": Case(
        lattice_job(
            *("cubic", [6, 6, 6], [[0.7 if sum(cell) % 2 else 2.0, 0] for cell in np.ndindex(6, 6, 6)]),
            observables={"measure": ["staggered_magnetisation", "site_magnetisation"]},
        ),
        solve_ising,
        0.6,
        {"couplings": [{"zz": 1.1}]},
    ),
    "slow power law": Case(
        lattice_job("chain", [200], "+x", {"zz": 0.5, "power": 0.7}),
        uniform_ising,
        1.2,
        {"couplings": [{"zz": 0.5, "power": 0.6}]},
    ),
    "one-axis twisting": Case(
        lattice_job("chain", [128], "+x", {"zz": 0.02, "power": 0}, observables={"measure": ["squeezing"]}),
        solve_dicke,
        0.8,
        {"couplings": [{"zz": 0.04, "power": 0}]},
    ),
    "echo in Gaussian fields": Case(
        lattice_job("square", [12, 12], "+x", disorder={"field_z": 3.0, "flips": 0.05}, pulses=echo(0.3)),
        uniform_ising,
        1.2,
        {"pulses": echo(0.33)},
    ),
    "diluted dipoles": Case(
        lattice_job(
            *("square", [14, 14], TILTED, {"zz": 1.0, "power": 3, "dipole": [1, 0, 1]}),
            disorder={"filling": 0.6},
            sampling={"trajectories": 640, "batch": 32},
        ),
        uniform_ising,
        1.0,
        {"disorder": {"filling": 0.9}},
    ),
    "decoherence": Case(
        lattice_job(
            *("square", [12, 12]),
            decoherence={"dephasing": 0.2, "decay": 0.4, "pumping": 0.1, "depolarising": 0.1},
            observables={"measure": ["correlations"]},
        ),
        uniform_ising,
        1.2,
        {"decoherence": {"dephasing": 0.2, "decay": 0.4, "pumping": 0.1}},
    ),
}


def until(end, every):
    return {"time": {"end": end, "output_every": every}}


@cache
def true_answer(name, mistaken=False):
    job, solve, end, mistake = CASES[name]
    return solve(job | mistake if mistaken else job, np.linspace(0, end, 5))


def run_case(name, share_of_end, **method):
    """The result, and those of its datasets that the closed form has."""
    job, _, end, _ = CASES[name]
    result = run(job | until(share_of_end * end, end / 4), method=job.get("method", {}) | method)
    names = [dataset for dataset in result if dataset in true_answer(name)]
    assert set(result) - set(names) <= {"cyy", "czz"}
    assert min(map(result.trusted_until, names)) == result.time[-1]
    return result, names


@pytest.mark.parametrize(("weights", "share_of_end"), [("whole", 0.5), ("local", 1)])
@pytest.mark.parametrize("name", CASES)
def test_a_large_system_follows_its_closed_form_and_no_other(name, weights, share_of_end):
    result, names = run_case(name, share_of_end, weiss="paired", weights=weights)
    assert result.weights == weights
    assert_agrees(result, true_answer(name), names, ceiling=0.05)
    assert worst_deviation(result, true_answer(name, mistaken=True), names)[0] > ERRORS


@pytest.mark.parametrize("name", ["annealed ring", "every observable", "diluted dipoles"])
def test_independent_kets_and_bras_follow_them_for_a_shorter_time(name):
    result, names = run_case(name, 0.25, weiss="trajectory", partners=1)
    assert_agrees(result, true_answer(name), names, ceiling=0.1)


def test_past_the_dephasing_threshold_a_large_lattice_has_no_weights():
    job = lattice_job("cubic", [6, 6, 6], decoherence={"dephasing": 3.0}, sampling={"trajectories": 512})
    job |= until(0.9, 0.3) | {"method": {"tile": 1}}
    result = run(job)
    assert result.trusted_time == 0.9
    np.testing.assert_allclose(result["norm"], 1, atol=1e-5)
    assert_agrees(result, uniform_ising(job, result.time), ["mx", "my", "mz"], ceiling=2e-3)
    uncoupled = job | {"couplings": [{"zz": 0.0}]}
    assert worst_deviation(result, uniform_ising(uncoupled, result.time), ["mx", "my"])[0] > 4 * ERRORS


def test_past_the_threshold_a_driven_lattice_is_followed_to_late_times():
    """Uncoupled squares of four spins relax alike, so that one of them gives the truth for 256 spins."""
    square = [[0, 1], [1, 2], [2, 3], [3, 0]]

    def squares(count):
        bonds = [[4 * copy + i, 4 * copy + j] for copy in range(count) for i, j in square]
        job = lattice_job("custom", [4 * count], "down", {"zz": 1.0, "bonds": bonds}, False, field={"x": 0.4})
        return job | {"decoherence": {"dephasing": 1.0}, "sampling": {"trajectories": 512}} | until(30, 10)

    result = run(squares(64), method__tile=1)
    assert result.trusted_time == 30
    assert_agrees(result, solve_job(squares(1), result.time), ["mx", "my", "mz"], ceiling=2e-3)


@pytest.mark.parametrize(
    "nothing",
    [
        {"decoherence": dict.fromkeys(["dephasing", "decay", "pumping", "depolarising"], 0.0)},
        {"disorder": {"field_z": 0.0, "couplings": 0.0, "filling": 1.0, "flips": 0.0}},
    ],
    ids=["rates", "disorder"],
)
def test_zeros_give_the_plain_job_bit_for_bit(nothing):
    job = lattice_job("square", [10, 10], field={"x": 1.0}, sampling={"trajectories": 512}) | until(0.6, 0.2)
    plain, zeros = run(job), run(job | nothing)
    for name in plain:
        np.testing.assert_array_equal(zeros[name], plain[name])
        np.testing.assert_array_equal(zeros.error(name), plain.error(name))
