"""Very many sites, very many steps and very narrow pulses, where rounding or the step could mislead."""

import numpy as np
import pytest

from tests.exact import solve_ising, solve_job
from tests.physics import ERRORS, SPINS, assert_agrees, ising, run, worst_deviation

ROUNDING = 1e-6
METHODS = [
    {"weiss": "trajectory", "partners": 1},
    {"weights": "whole", "weiss": "paired"},
    {"weights": "local"},
]
by_method = pytest.mark.parametrize("method", METHODS, ids=["independent", "whole", "local"])
# The ladder's top rung is the whole weights, so dear jobs leave those out.
by_state = pytest.mark.parametrize("method", METHODS[::2], ids=["independent", "local"])


@by_state
@pytest.mark.slow
def test_the_magnetisation_of_ten_thousand_sites_is_the_mean_of_their_own(method):
    job = ising([10_000], 0.05, trajectories=512) | {"observables": {"measure": ["site_magnetisation"]}}
    result = run(job, method=method)
    for name in SPINS:
        np.testing.assert_allclose(result[name], result[f"{name}_site"].mean(axis=1), rtol=0, atol=ROUNDING)
    # A signal does not get round a ring of eight in this time.
    assert_agrees(result, solve_job(ising([8], 0.05), result.time), SPINS, ceiling=1e-4)


@by_state
@pytest.mark.slow
def test_the_largest_lattice_starts_from_its_state(method):
    job = ising([100_000], 1e-3, trajectories=16) | {"initial": {"state": {"theta": 1.1, "phi": 0.4}}}
    job |= {"time": {"end": 1e-3, "output_every": 1e-3}, "observables": {"measure": ["energy"]}}
    result = run(job, method=method | {"tile": 1}, sampling__batch=16)
    start = solve_job(job | {"lattice": {"kind": "chain", "size": [3]}}, [0.0])
    for name in (*SPINS, "energy"):
        assert result[name][0] == pytest.approx(start[name][0], abs=ROUNDING)


def test_a_running_sum_in_single_precision_would_be_noticed():
    spins = np.full(100_000, np.cos(1.1) / 2, dtype=np.float32)
    assert abs(np.cumsum(spins)[-1] / len(spins) - spins[0]) > 10 * ROUNDING


def precession(field, **time):
    """Every term commutes with the rest, so the step has no bias and only rounding can go wrong."""
    return {
        "lattice": {"kind": "chain", "size": [2], "periodic": False},
        "couplings": [{"zz": 1e-6}],
        "field": {"z": field},
        "initial": {"state": "+x"},
        "time": {"end": 1.0, "output_every": 0.1, **time},
        "sampling": {"trajectories": 512},
    }


@by_method
def test_a_hundred_thousand_radians_of_precession(method):
    job = precession(1e5)
    result = run(job, method=method | {"tile": 1})
    assert result.trusted_time == 1
    assert (result["mx"][-1], result["my"][-1]) == pytest.approx((-0.499680, -0.017874), abs=1e-4)
    assert_agrees(result, solve_ising(job, result.time), [*SPINS, "norm"], allowance=0, ceiling=1e-4)
    assert (
        worst_deviation(result, solve_ising(precession(1e5 + 0.01), result.time), SPINS, allowance=0)[0]
        > ERRORS
    )


@by_state
def test_rounding_over_very_many_steps_stays_within_the_errors_or_ends_the_trust(method):
    job = precession(1e5, step=1e-5)
    result = run(job, method=method | {"tile": 1}, sampling={"trajectories": 256, "batch": 16})
    assert result.trusted_time == 1 or any("rounding" in note for note in result.notes)
    assert_agrees(result, solve_ising(job, result.time), [*SPINS, "norm"], result.trusted_time, allowance=0)


@by_method
def test_an_echo_with_a_narrow_pulse(method):
    job = ising([6, 6], 1.0, trajectories=8192) | {"initial": {"state": "+x"}, "field": {}}
    job["fields"] = [{"z": np.linspace(-1, 1, 36).tolist()}]
    narrow = {"x": {"times": [0.4995, 0.5, 0.5005], "values": [0, 2000 * np.pi, 0]}}
    result = run(job, field=narrow, method=method, time__output_every=0.2)
    ideal = solve_ising(job | {"pulses": [{"time": 0.5, "axis": "x", "angle": np.pi}]}, result.time)
    assert ideal["mx"][-1] == pytest.approx(0.296566, abs=1e-6)
    assert result.trusted_time == 1
    # The pulse's own width changes the answer by about that width.
    assert_agrees(result, ideal, SPINS, allowance=5e-4)
    assert worst_deviation(result, solve_ising(job, result.time), SPINS)[0] > ERRORS
