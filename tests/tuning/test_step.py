"""The order of each scheme in the step, and the bias of the default step."""

import numpy as np
import pytest

import hpcspin
from benchmarks.sampler import noiseless_steps
from benchmarks.step_bias import MODELS
from tests.exact import solve_job
from tests.physics import SPINS, assert_agrees, ising, run

SITES = [f"{name}_site" for name in SPINS]


def pair(couplings, field, scheme, trajectories):
    return {
        "lattice": {"kind": "chain", "size": [2], "periodic": False},
        "couplings": [couplings],
        "field": field,
        "initial": {"state": ["up", "+x"]},
        "time": {"end": 1, "output_every": 1},
        "sampling": {"trajectories": trajectories, "batch": 4096},
        "method": {"scheme": scheme, "tile": 1, "partners": 1, "weiss": "trajectory"},
        "observables": {"measure": ["site_magnetisation"]},
    }


def bias(result, job):
    exact = solve_job(job, result.time)
    return np.linalg.norm([result[name][-1] - exact[name][-1] for name in SITES])


@pytest.mark.parametrize(
    ("couplings", "field", "scheme", "step", "order"),
    [
        ({"zz": 2.0}, {"x": 2.0}, "split", 0.5, 2),
        ({"zz": 0.5}, {"x": 2.0, "z": 2.0}, "heun", 0.125, 2),
        ({"xx": 1.0, "zz": 1.0}, {}, "heun", 0.25, 1),
    ],
)
def test_order_with_noise(couplings, field, scheme, step, order):
    job = pair(couplings, field, scheme, 2_000_000)
    coarse, fine = (run(job, time__step=dt) for dt in (step, step / 2))
    noise = np.linalg.norm([fine.error(name)[-1] for name in SITES])
    assert bias(fine, job) > 5 * noise, "the bias must stand out from the noise"
    assert np.log2(bias(coarse, job) / bias(fine, job)) == pytest.approx(order, abs=0.35)


def test_general_couplings_and_a_ramp_with_kinks_keep_the_second_order():
    ramp = {"times": [0.13, 0.41, 0.77], "values": [0, 3, -1]}
    job = pair({"xx": 0.7, "zz": 1.0, "xy": 0.5}, {"x": ramp, "z": 1.0}, "split", 1)
    coarse, fine = (
        noiseless_steps(hpcspin.Job.from_dict(job).updated({"time.step": dt})) for dt in (0.025, 0.0125)
    )
    assert np.log2(bias(coarse, job) / bias(fine, job)) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("couplings", [{"zz": 1.0}, {"xx": 0.7, "zz": 1.0, "xy": 0.5}], ids=str)
def test_the_mean_of_the_kicks_is_exact_even_for_a_long_step(couplings):
    job = hpcspin.Job.from_dict(ising([4], 1, 1, 2**18, weiss="trajectory"))
    job = job.updated({"couplings": [couplings], "time.step": 0.5, "time.output_every": 0.5})
    assert_agrees(hpcspin.run(job), noiseless_steps(job), SPINS, allowance=1e-6)


@pytest.mark.parametrize("model", MODELS)
def test_default_split_step_keeps_the_bias_small(model):
    job = {**MODELS[model], "time": {"end": 3, "output_every": 0.5}}
    stepped = noiseless_steps(hpcspin.Job.from_dict(job))
    exact = solve_job(job, stepped.time)
    assert max(np.abs(stepped[name] - exact[name]).max() for name in SPINS) < 1e-4


@pytest.mark.parametrize("field", [0.3, 5])
def test_default_heun_step_keeps_the_bias_small(field):
    """Heun and split draw the same noise here, so their difference shows a bias far below the error bars."""
    job = hpcspin.Job.from_dict(ising([6], 1.5, field, 8192, scheme="heun")).updated(
        {"time.output_every": 0.5}
    )
    heun = hpcspin.run(job)
    split_job = heun.job.updated({"method.scheme": "split"})
    split, limit = hpcspin.run(split_job), noiseless_steps(split_job)
    exact = solve_job(job.to_dict(), heun.time)
    assert max(np.abs(heun[name] - split[name] + limit[name] - exact[name]).max() for name in SPINS) < 1e-4


def test_a_step_too_large_for_the_hamiltonian_is_refused():
    with pytest.raises(hpcspin.InputError, match=r"time\.step = 0\.5 is too large.*at most 0\.33"):
        run(ising([20], 1, field=5), time__step=0.5)


def test_outputs_and_steps_need_not_divide_the_run():
    job = {**ising([5], 1, 1, tile=[3]), "time": {"end": 1, "output_every": 0.3, "step": 0.022}}
    result = run(job)
    assert result.time.tolist() == [0, 0.3, 0.6, 0.9, 1]
    assert_agrees(result, solve_job(job, result.time), SPINS)
