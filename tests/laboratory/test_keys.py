"""The laser's phase, local detuning, shared noise, position noise by axis, trains of pulses and functions."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import hpcspin
from hpcspin import InputError, Job
from hpcspin.job import build_model, describe_hamiltonian
from tests.exact import solve_job
from tests.exact.dense import SPIN_MATRICES
from tests.exact.disorder import quadrature
from tests.physics import SPINS, assert_agrees, run

ATOMS = {
    "lattice": {"kind": "custom", "positions": [[0.0, 0.0], [1.1, 0.0]]},
    "rydberg": {"c6": 2.0, "omega": {"times": [0, 0.6, 2], "values": [1, 3, 2]}, "detuning": 0.7},
    "time": {"end": 1.5, "output_every": 0.5},
    "sampling": {"trajectories": 8192},
    "observables": {"measure": ["site_magnetisation", "energy"]},
}
METHODS = {
    "exact": {"solver": "exact"},
    "pairs": {"weiss": "paired", "tile": 1},
    "kets": {"weiss": "trajectory", "tile": 1},
    "wigner": {"solver": "wigner", "tile": 2},
}
every_method = pytest.mark.parametrize("method", METHODS.values(), ids=list(METHODS))


def driven_atoms(times, phase, local):
    """The laboratory's Hamiltonian as it is written, by Runge and Kutta."""
    x, y, z = np.array([[np.kron(s, np.eye(2)), np.kron(np.eye(2), s)] for s in SPIN_MATRICES])
    n = z + np.eye(4) / 2

    def hamiltonian(t):
        drive = np.interp(t, [0, 0.6, 2], [1, 3, 2]) * (np.cos(phase(t)) * x - np.sin(phase(t)) * y).sum(
            axis=0
        )
        return drive - np.tensordot(0.7 + local(t), n, 1) + 2 / 1.1**6 * n[0] @ n[1]

    start = np.array([0, 0, 0, 1 + 0j])
    states = solve_ivp(
        lambda t, psi: -1j * hamiltonian(t) @ psi, (0, 1.5), start, t_eval=times, rtol=1e-9, atol=1e-10
    ).y.T
    true = {
        f"m{a}_site": np.einsum("ti,sij,tj->ts", states.conj(), s, states).real
        for a, s in zip("xyz", (x, y, z), strict=True)
    }
    energy = [np.vdot(psi, hamiltonian(t) @ psi).real / 2 for t, psi in zip(times, states, strict=True)]
    return true | {"time": times, "energy": np.array(energy)}


@every_method
def test_the_phase_and_the_local_detuning(method):
    phase = {"times": [0.3, 0.3, 0.8, 1.4], "values": [0.4, 1.57, 1.57, -1]}
    local = {"pattern": [1, -0.5], "times": [0, 1], "values": [0, 3]}
    result = run(ATOMS | {"method": method}, rydberg__phase=phase, rydberg__local_detuning=local)
    true = driven_atoms(
        result.time,
        lambda t: 0.4 if t < 0.3 else np.interp(t, [0.8, 1.4], [1.57, -1]),
        lambda t: np.array([1, -0.5]) * 3 * min(t, 1),
    )
    assert_agrees(result, true, ["mx_site", "my_site", "mz_site", "energy"], ceiling=0.03)


def test_a_constant_phase():
    result = run(ATOMS, rydberg__phase=2.2)
    assert_agrees(
        result, driven_atoms(result.time, lambda t: 2.2, lambda t: np.zeros(2)), ["mx_site", "my_site"]
    )


@every_method
@pytest.mark.parametrize(("key", "width"), [("shared_field_z", 1.5), ("shared_drive", 0.4)])
@pytest.mark.slow
def test_shared_noise_is_one_number_for_all_sites(key, width, method):
    job = ATOMS | {
        "rydberg": ATOMS["rydberg"] | {"omega": 2.0},
        "field": {"y": 0.5},
        "time": {"end": 1, "output_every": 1},
    }
    job |= {
        "observables": {"measure": "energy", "operators": {"pair": "z0 z1"}},
        "sampling": {"trajectories": 4096},
    }
    result, names = run(job | {"method": method, "disorder": {key: width}}), [*SPINS, "pair", "energy"]
    true = dict.fromkeys(names, 0)
    for number, weight in quadrature({}, 12):
        factor, field = (1, width * number) if key == "shared_field_z" else (1 + width * number, 0)
        drawn = {"rydberg": job["rydberg"] | {"omega": 2 * factor}, "field": {"y": 0.5 * factor, "z": field}}
        solved = solve_job(job | drawn, result.time)
        true = {name: true[name] + weight * solved[name] for name in names}
    assert_agrees(result, true | {"time": result.time}, names, ceiling=0.03)


@pytest.mark.parametrize("method", ["exact", "pairs"])
@pytest.mark.slow
def test_positions_may_move_out_of_the_plane(method):
    job = ATOMS | {"rydberg": {"c6": 6.0}, "initial": {"state": "+x"}, "method": METHODS[method]}
    result = run(job, disorder__positions=[0, 0, 0.4], sampling={"trajectories": 4096, "batch": 16})
    heights, weights = np.transpose(quadrature({}, 60))
    bonds = 6 / (1.1**2 + 2 * (0.4 * heights) ** 2) ** 3
    true = (1 + np.cos(np.outer(result.time, bonds)) @ weights) / 4
    assert_agrees(result, {"time": result.time, "mx": true}, ["mx"])


def test_a_train_is_its_pulses():
    pulse = {"axis": [1, 1, 0], "angle": 2.0, "sites": [1]}
    listed = run(
        ATOMS | {"pulses": [pulse | {"time": time} for time in (0.1, 0.3, 0.5, 0.7, 0.9, 1.1, 1.3, 1.5)]}
    )
    for count in (None, 8):
        train = run(ATOMS | {"pulses": [pulse | {"time": 0.1, "every": 0.2, "count": count}]})
        np.testing.assert_allclose(train["mz_site"], listed["mz_site"], atol=1e-12)
    assert "every 0.2, 8 times in all, to t = 1.5" in describe_hamiltonian(train.job)
    assert len(build_model(train.job.updated({"pulses.count": 3})).pulses) == 3


@pytest.mark.parametrize(
    ("function", "most_knots"),
    [
        (lambda t: 2 * t + 1, 2),
        (lambda t: 3.0 * (t >= 0.3), 4),
        (lambda t: np.sin(5 * t) * (t < 1), 800),
        (np.sqrt, 500),
    ],
)
def test_a_function_is_sampled_into_few_knots(function, most_knots):
    job = Job.from_dict(ATOMS).updated({"field.y": function})
    (term,) = (term for term in build_model(job).field_terms if term.field[0, 1])
    times = np.random.default_rng(0).uniform(0, 1.5, 2000)
    assert len(job.field.y.times) <= most_knots and Job.from_toml(job.to_toml()) == job
    assert np.abs(term.schedule.at(times) - function(times)).max() <= 1.1e-5 * np.abs(function(times)).max()


def test_a_function_is_not_silently_held_constant_when_the_end_moves():
    job = Job.from_dict(ATOMS).updated({"rydberg.detuning": np.sin})
    assert job.updated({"time.end": 3, "rydberg.detuning": np.sin}).rydberg.detuning.times[-1] == 3
    with pytest.raises(
        InputError, match=r"rydberg\.detuning was sampled from a function only up to t = 1\.5"
    ):
        job.updated({"time.end": 3})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rydberg.local_detuning": {"pattern": [1], "times": [0], "values": [1]}}, "pattern has 1 entries"),
        ({"rydberg.local_detuning": {"times": [0], "values": [1]}}, "pattern is missing"),
        ({"rydberg.phase": {"times": [0, 1], "values": [0, 1e9]}}, "rydberg.phase turns by"),
        ({"disorder.positions": [0.1]}, "has 1 width"),
        ({"pulses": [{"time": 0, "axis": "x", "angle": 1, "count": 3}]}, "needs pulses.0.every"),
        ({"pulses": [{"time": 0, "axis": "x", "angle": 1, "every": 1e-12}]}, "the limit is 100,000"),
        ({"field.x": lambda t: [t, t]}, "field.x must give one finite real number"),
        ({"field.x": lambda t: np.sin(1e9 * t)}, "too rough"),
        ({"sweep": {"field.x": [np.sin, np.cos]}}, "cannot be swept over functions"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(InputError, match=message):
        Job.from_dict(ATOMS).updated(changes)


def test_the_new_keys_are_described_stored_and_resumed(tmp_path):
    changes = {
        "rydberg.phase": {"times": [0.3, 0.3], "values": [0, 1]},
        "rydberg.local_detuning": {"pattern": [0, 1], "times": [0, 1], "values": [0, 8]},
        "disorder": {"positions": [0.01, 0.01, 0.05], "shared_field_z": 0.3, "shared_drive": 0.02},
        "sampling.trajectories": 256,
    }
    job = Job.from_dict(ATOMS).updated(changes)
    text = str(hpcspin.check(job))
    assert all(
        words in text for words in ("sin(phase)", "pattern_i n_i", "site's z moved", "times 1 + e", "- b sum")
    )
    hpcspin.run(job, tmp_path / "run.h5")
    assert hpcspin.run(job.updated({"sampling.trajectories": 512}), tmp_path / "run.h5").trajectories == 512
