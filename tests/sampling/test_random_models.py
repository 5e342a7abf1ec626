"""Small random Hamiltonians, states and methods: every observable against the dense solver."""

import numpy as np
import pytest

from tests.exact import solve_job
from tests.physics import ERRORS, EVERYTHING, STEP_ALLOWANCE, assert_agrees, run, worst_deviation
from tests.random_jobs import COMPONENTS, END, output_times, pick, random_job, true_answer

INDEPENDENT = ["none", "static", "iterated", "trajectory"]
PAIRED = ["whole", "local"]
SPLIT = INDEPENDENT + PAIRED
FEATURES = {
    "plain": (4, [*SPLIT, "heun", "exact"]),
    "pauli": (1, [*SPLIT, "heun", "exact"]),
    "dipole": (1, [*SPLIT, "heun", "exact"]),
    "rydberg": (1, [*SPLIT, "heun", "exact"]),
    "schedule": (1, [*SPLIT, "exact"]),
    "fields": (1, [*SPLIT, "exact"]),
    "pulses": (1, [*SPLIT, "exact"]),
    "pauli+schedule+fields+pulses": (1, [*SPLIT, "exact"]),
    "random field+pulses": (1, [*SPLIT, "exact"]),
    "random bonds": (1, ["trajectory", "local", "exact"]),
    "random positions": (1, ["static", "whole", "exact"]),
    "rydberg+filling": (1, ["iterated", "local", "exact"]),
    "flips+pulses": (1, [*SPLIT, "exact"]),
    "dephasing": (1, [*PAIRED, "exact"]),
    "decay": (1, [*PAIRED, "exact"]),
    "pumping": (1, [*PAIRED, "exact"]),
    "depolarising+pauli": (1, [*PAIRED, "exact"]),
    "dephasing+decay+pumping+schedule+pulses": (2, [*PAIRED, "exact"]),
    "decay+dephasing+filling": (1, ["local", "exact"]),
    "decay+flips": (1, [*PAIRED, "exact"]),
}
# Without a Weiss field these short runs are already noisy.
CEILING = 0.06


def with_method(job, method, rng):
    """The job under this method, with a random tile, noise and partners."""
    n_sites = len(job["initial"]["state"])
    changes = {
        "method": {"noise": pick(rng, ["site", "bond"]), "tile": int(rng.integers(1, min(n_sites, 5)))}
    }
    if method == "exact":
        changes["method"] = {}
        changes["sampling"] = {"trajectories": 256, "batch": 8}
    elif method == "heun":
        changes["method"] |= {"scheme": "heun", "tile": 1, "weiss": pick(rng, INDEPENDENT)}
        # With several axes it is only of first order.
        changes["time"] = job["time"] | {"step": job["time"]["step"] / 2.5}
    elif method in PAIRED:
        changes["method"] |= {"weiss": "paired", "weights": method}
    else:
        changes["method"] |= {"weiss": method, "partners": pick(rng, [1, 4, 16])}
    if {"couplings", "positions", "filling"} & set(job.get("disorder", ())):
        # A batch shares its bonds, and an error needs many realisations.
        changes["sampling"] = (
            {"trajectories": 128, "batch": 4} if method == "exact" else {"trajectories": 1024, "batch": 32}
        )
    if method not in PAIRED and not {"disorder", "decoherence"} & set(job):
        changes["observables"] = job["observables"] | {
            "measure": [*job["observables"]["measure"], "loschmidt"]
        }
    return job | changes


def limits(job, result):
    """The Pauli convention makes a product of three spins, and so its bias and error, eight times larger."""
    scale = 8 if job.get("convention") == "pauli" else 1
    return {"allowance": 1e-8 if result.exact else scale * STEP_ALLOWANCE, "ceiling": scale * CEILING}


def comparable(result, exact):
    """Squeezing divides by the mean spin, and the rate is the logarithm of the Loschmidt probability."""
    unstable = {
        "squeezing": exact["squeezing"].max() > 8,
        "loschmidt_rate": min(exact.get("loschmidt", [1])) < 0.1,
    }
    return [name for name in result if not unstable.get(name)]


@pytest.mark.parametrize(
    ("features", "seed", "method"),
    [
        (features, seed, method)
        for features, (seeds, methods) in FEATURES.items()
        for seed in range(seeds)
        for method in methods
    ],
)
def test_every_observable_agrees_with_the_dense_solver(features, seed, method):
    rng = np.random.default_rng([seed, *map(ord, features + method)])
    job, exact = with_method(random_job(features, seed), method, rng), true_answer(features, seed)
    result = run(job)
    assert result.exact == (method == "exact" and "disorder" not in job)
    assert result.trusted_time == job["time"]["end"]
    assert_agrees(result, exact, comparable(result, exact), **limits(job, result))


def make_job(n_sites, couplings, field=None, state="down", **method):
    return {
        "lattice": {"kind": "custom", "size": [n_sites]},
        "couplings": couplings,
        "field": {"x": 0.7, "z": -0.3} if field is None else field,
        "initial": {"state": state},
        "time": {"end": END, "output_every": END / 2, "step": END / 16},
        "sampling": {"trajectories": 4096, "batch": 1024},
        "method": {"tile": 1, **method},
        "observables": {
            "measure": [name for name in EVERYTHING if name != "loschmidt" or "weights" not in method]
        },
    }


def ring(n_sites, **components):
    return [{"bonds": [[i, (i + 1) % n_sites] for i in range(n_sites)], **components}]


AWKWARD = {
    "singular J": (4, ring(4, zz=1.0)),
    "singular, open": (3, [{"bonds": [[0, 1], [1, 2]], "zz": 1.0}]),
    "J = 0": (3, ring(3, zz=0.0), None, "+y"),
    "a single spin": (1, [], {"y": 1.0}),
    "antiferromagnet": (4, ring(4, xx=-1.0, yy=-1.0, zz=-1.0), None, ["up", "down"] * 2),
    "frustration": (3, ring(3, zz=-1.0), None, "+x"),
    "antisymmetric": (5, ring(5, xy=1.0, yx=-1.0), None, ["up", "+x", "down", "+y", "up"]),
    "one tilted axis": (5, ring(5, xx=0.5, xz=0.5, zx=0.5, zz=0.5)),
}


@pytest.mark.parametrize(
    ("model", "method"),
    [
        *((model, method) for model in AWKWARD for method in ({"weiss": "trajectory"}, {"weights": "local"})),
        ("singular, open", {"weiss": "iterated"}),
        ("J = 0", {"scheme": "heun"}),
        ("antiferromagnet", {"tile": 2}),
        ("frustration", {"noise": "bond"}),
        ("one tilted axis", {"tile": 3}),
    ],
    ids=str,
)
def test_awkward_models(model, method):
    job = make_job(*AWKWARD[model], **method)
    result = run(job)
    assert_agrees(result, solve_job(job, result.time), list(result))


@pytest.fixture(scope="module")
def nine_components():
    job = make_job(3, ring(3, **dict.fromkeys(COMPONENTS, 0.4)), state=[[0.4, 1], [2, -1], [1.2, 2.5]])
    return job, run(job)


@pytest.mark.parametrize("component", COMPONENTS)
def test_the_comparison_notices_one_flipped_sign(nine_components, component):
    job, result = nine_components
    flipped = job | {"couplings": [job["couplings"][0] | {component: -0.4}]}
    assert_agrees(result, solve_job(job, result.time), list(result))
    assert worst_deviation(result, solve_job(flipped, result.time), list(result))[0] > 4 * ERRORS


def test_the_comparison_refuses_errors_that_would_cover_anything(nine_components):
    job, _ = nine_components
    result = run(job, sampling__trajectories=512, time__end=2.5, method__weiss="none")
    with pytest.raises(AssertionError, match="too large for a comparison"):
        assert_agrees(result, result, ["mx"])


@pytest.mark.parametrize(
    ("features", "table"),
    [
        ("fields", "fields"),
        ("pulses", "pulses"),
        ("rydberg", "rydberg"),
        ("random field+pulses", "disorder"),
        ("flips+pulses", "disorder"),
        *((channel, "decoherence") for channel in ("dephasing", "decay", "pumping")),
    ],
)
def test_the_comparison_notices_a_feature_that_is_left_out(features, table):
    job = {key: value for key, value in random_job(features, 0).items() if key != table}
    result, exact = run(with_method(job, "whole", np.random.default_rng(0))), true_answer(features, 0)
    np.testing.assert_allclose(result.time, output_times(job))
    assert worst_deviation(result, exact, comparable(result, exact))[0] > 2 * ERRORS
