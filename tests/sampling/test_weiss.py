import numpy as np

from hpcspin.scheme.noise import blocks
from tests.exact import solve_job
from tests.physics import SPINS, assert_agrees, ising, run


def one_spin_in_its_own_mean_field(times, field, strength, samples=20_000):
    """The self-consistent m^z, from a spin between two neighbours: the paper's last appendix."""
    rng, step = np.random.default_rng(1), times[1]
    down, up, weiss = np.ones(samples, complex), np.zeros(samples, complex), [-0.5]
    cos, sin = np.cos(field * step / 4), 1j * np.sin(field * step / 4)
    for _ in times[1:]:
        down, up = cos * down + sin * up, cos * up + sin * down
        eta = np.sqrt(strength * step / 2) * (rng.normal(size=(samples, 2)) @ [1, 1j])
        middle = np.mean(abs(up) ** 2 / (abs(up) ** 2 + abs(down) ** 2)) - 0.5
        up *= np.exp(eta + 2j * step * middle)
        down, up = cos * down + sin * up, cos * up + sin * down
        polarisations = abs(up) ** 2 / (abs(up) ** 2 + abs(down) ** 2) - 0.5
        weiss.append(polarisations.mean())
    return weiss, polarisations.std() / np.sqrt(samples)


def test_the_iteration_converges_to_the_self_consistent_field():
    job = ising([10], 2, 0.4, 256, weiss="iterated", iterations=5, iteration_trajectories=8192)
    history = run(job).weiss
    assert history.field.shape == (5, len(history.time), 1, 3)
    assert not history.field[..., :2].any(), "only z is coupled"
    assert history.changes[-1] < 0.005 < history.changes[1]
    strength = np.abs(2 * np.cos(2 * np.pi * np.arange(10) / 10)).mean()
    expected, error = one_spin_in_its_own_mean_field(history.time, 0.4, strength)
    np.testing.assert_allclose(history.field[-1, :, 0, 2], expected, atol=5 * error)


def test_a_state_that_is_not_uniform_gets_a_field_for_each_site_and_less_noise():
    job = {**ising([8], 0.6, weiss="iterated"), "initial": {"state": "domain-wall"}}
    per_site, averaged = run(job), run(job, method__uniform=True)
    assert per_site.job.method.uniform is False
    np.testing.assert_allclose(per_site.weiss.field[-1, 0, :, 2], [0.5] * 4 + [-0.5] * 4)
    assert per_site.error("norm")[-1] < averaged.error("norm")[-1] / 5


def test_every_coupled_axis_has_its_field():
    job = {**ising([6], 0.3, weiss="iterated"), "couplings": [{"xx": 1.0, "yy": 0.5}]}
    field = run(job, initial__state=[[1.0, 0.5]] * 6).weiss.field[-1, 0].mean(axis=0)
    np.testing.assert_allclose(
        field, [np.sin(1) * np.cos(0.5) / 2, np.sin(1) * np.sin(0.5) / 2, 0], atol=1e-6
    )


def test_a_smaller_lattice_gives_nearly_the_same_field():
    job = ising([40], 2, 0.3, 256, weiss="iterated", iteration_trajectories=4096)
    full, small = run(job), run(job, method__iteration_size=[5])
    assert 0 < np.abs(full.weiss.field[-1] - small.weiss.field[-1]).max() < 0.01


def test_moving_noise_between_the_sides_of_a_bond_is_unbiased_and_lowers_the_error(monkeypatch):
    job = {
        **ising([6], 3, 0.3, 32768, weiss="trajectory", tile=[2]),
        "initial": {"state": ["down", "+x"] * 3},
    }
    balanced = run(job, time__output_every=0.5)
    assert_agrees(balanced, solve_job(job, balanced.time), SPINS)
    monkeypatch.setattr(blocks, "_LARGEST_BALANCED", 0)
    assert balanced.error("norm")[-1] < 0.8 * run(job, time__output_every=0.5).error("norm")[-1]


def test_a_static_field_is_in_the_units_of_the_convention():
    spin = run(ising([6], 0.5, 0.4, 512, weiss="static", static_field={"z": -0.3}), time__step=0.05)
    job = {**ising([6], 0.5, 0.2, 512, weiss="static", static_field={"z": -0.6}), "convention": "pauli"}
    pauli = run(job, couplings=[{"zz": 0.25}], time__step=0.05)
    np.testing.assert_allclose(pauli["norm"], spin["norm"], atol=1e-12)
    np.testing.assert_allclose(pauli["mx"], 2 * spin["mx"], atol=1e-12)
