"""The order of each scheme in the step, and the bias of the default step."""

import numpy as np
import pytest

import hpcspin
from benchmarks.mean_steps import mean_steps
from benchmarks.sampler import noiseless_steps
from benchmarks.step_bias import MODELS
from hpcspin.parallel.accepting import accept
from hpcspin.results.reading import load_checkpoint
from hpcspin.solvers.stochastic.tuning.step import step_bias
from tests.exact import solve_dicke, solve_ising, solve_job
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


def run_with_statistical_errors(job, path):
    """With the step's share left out of the errors, where it would hide what these tests look for."""
    hpcspin.run(job, path)
    checkpoint = load_checkpoint(path)
    checkpoint.main.step_bias[:] = 0
    return checkpoint.result()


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
@pytest.mark.slow
def test_order_with_noise(couplings, field, scheme, step, order, tmp_path):
    job = pair(couplings, field, scheme, 2_000_000)
    coarse, fine = (
        run_with_statistical_errors(
            hpcspin.Job.from_dict(job).updated({"time.step": dt}), tmp_path / f"{dt}.h5"
        )
        for dt in (step, step / 2)
    )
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
def test_the_mean_of_the_kicks_is_exact_even_for_a_long_step(couplings, tmp_path):
    job = hpcspin.Job.from_dict(ising([4], 1, 1, 2**18, weiss="trajectory"))
    job = job.updated({"couplings": [couplings], "time.step": 0.5, "time.output_every": 0.5})
    result = run_with_statistical_errors(job, tmp_path / "run.h5")
    assert_agrees(result, noiseless_steps(job), SPINS, allowance=1e-6)


# The independent solver is slow on twelve spins; `benchmarks.step_bias` has those.
@pytest.mark.parametrize("model", [name for name in MODELS if np.prod(MODELS[name]["lattice"]["size"]) < 12])
def test_default_split_step_keeps_the_bias_within_its_bound(model):
    tables = {**MODELS[model], "time": {"end": 3, "output_every": 0.5}}
    tables["observables"] = {"measure": ["site_magnetisation"]}
    job, system, *_ = accept(hpcspin.Job.from_dict(tables))
    exact, bound = solve_job(tables, np.arange(7) / 2), step_bias(job, system)
    bias = np.abs(mean_steps(job) - np.stack([exact[name] for name in SITES], axis=-1)).max(axis=(1, 2))
    # The tables are in single precision.
    assert (bias < bound + 1e-6).all()
    assert bound[0] == 0 and bound[-1] <= 1e-4


@pytest.mark.parametrize("width", [0.3, 4])
def test_default_step_keeps_the_bias_small_with_a_random_field(width):
    tables = {"lattice": {"kind": "chain", "size": [1], "periodic": False}, "field": {"x": 1}}
    tables |= {"time": {"end": 1.5, "output_every": 0.5}, "disorder": {"field_z": width}}
    job, times, bias = accept(hpcspin.Job.from_dict(tables))[0], np.arange(4) / 2, 0
    for node, weight in zip(*np.polynomial.hermite_e.hermegauss(7), strict=True):
        # A spin that starts down precesses about the field (1, 0, z).
        squared = 1 + (width * node) ** 2
        exact = -0.5 + np.sin(np.sqrt(squared) * times / 2) ** 2 / squared
        bias += (
            weight / np.sqrt(2 * np.pi) * (mean_steps(job, np.array([[0, 0, width * node]]))[:, 0, 2] - exact)
        )
    assert 1e-6 < np.abs(bias).max() < 1e-4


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


def test_errors_keep_the_bias_of_a_coarse_step_when_the_target_that_chose_it_is_dropped(tmp_path):
    tables = ising([40], 1, 1.0, 1024, weiss="trajectory")
    tables |= {"couplings": [{"zz": 0.05, "power": 0}], "time": {"end": 1, "output_every": 0.25}}
    job, path = hpcspin.Job.from_dict(tables), tmp_path / "run.h5"
    coarse = hpcspin.run(job.updated({"sampling.target_error": 0.01}), path)
    result = hpcspin.run(job.updated({"sampling.trajectories": 32768}), path)
    assert result.job.time.step == coarse.job.time.step
    assert_agrees(result, solve_dicke(tables, result.time), SPINS, allowance=0)


def default_of(tables, **changes):
    dotted = {key.replace("__", "."): value for key, value in changes.items()}
    return accept(hpcspin.Job.from_dict(tables).updated(dotted))[0].time.step


RAMSEY = {
    **ising([8, 8], 1.5, field=0),
    "initial": {"state": "+x"},
    "time": {"end": 1.5, "output_every": 0.5},
    "method": {"lookahead": 0},
}


def test_the_default_step_adds_little_variance_where_no_step_has_a_bias():
    default, long = run(RAMSEY), run(RAMSEY, time__step=0.25)
    assert_agrees(default, solve_ising(RAMSEY, default.time), SPINS)
    assert default.error("mx")[2:].sum() < 0.6 * long.error("mx")[2:].sum()


@pytest.mark.parametrize(
    "disorder",
    [
        {"couplings": 0.5},
        {"couplings_mean": 2},
        {"couplings": 1, "couplings_mean": 0, "distribution": "binary"},
    ],
    ids=str,
)
def test_uneven_or_stronger_bonds_shorten_the_default_step(disorder):
    assert default_of(RAMSEY, disorder=disorder) < 0.8 * default_of(RAMSEY)


@pytest.mark.slow
def test_random_bonds_agree_with_the_closed_form():
    """Each of four neighbours gives <cos(J t / 2)> = cos(t / 2) exp(-t^2 / 32) for J = 1 +- 0.5."""
    result = run(RAMSEY, disorder={"couplings": 0.5}, lattice__size=[12, 12])
    mx = (np.cos(result.time / 2) * np.exp(-(result.time**2) / 32)) ** 4 / 2
    assert np.prod(result.job.method.tile) == 2 and result.trusted_time == 1.5
    assert_agrees(result, {"time": result.time, "mx": mx}, ["mx"], ceiling=0.005)


@pytest.mark.parametrize("scheme", ["split", "heun"])
def test_an_end_beyond_all_reach_does_not_shorten_the_step_and_its_bias_is_still_counted(scheme):
    tables = {**ising([8, 8], 30, 1.5, scheme=scheme), "time": {"end": 30, "output_every": 0.5}}
    assert default_of(tables) == default_of(tables, time__end=300) < default_of(tables, time__end=1)
    bias = step_bias(*accept(hpcspin.Job.from_dict(tables))[:2])
    assert bias[6] < 2e-4 < bias[-1]
