"""The ladder's sums against products written out in full, and what pairs do beyond their reach."""

from itertools import combinations

import numpy as np
import pytest

import hpcspin
from hpcspin.job import build_model
from hpcspin.kernels.vector.lanes import LANES
from hpcspin.model.symmetry import vanishing_components
from hpcspin.parallel.accepting import accept
from hpcspin.solvers.stochastic.paired_motion import prepare_pairs
from hpcspin.solvers.stochastic.settings import StochasticSettings
from hpcspin.states.operators import Moments, Product, SiteSpins
from hpcspin.states.waves import Waves
from tests.exact import solve_job
from tests.physics import ising, run

N_SPINS = 14
WAVEVECTORS = np.array([[0], [2 * np.pi / N_SPINS], [np.pi], [0.7]])
TILTED = {"theta": 1.0, "phi": 0.5}


def as_numbers(vectors):
    return (vectors["re"] + 1j * vectors["im"].astype(float))[0].T


@pytest.fixture(scope="module")
def evolved():
    """One group's sums on a ring of single spins, and each sample's w and <bra|S^z|ket> as (lane, spin)."""
    tables = ising([N_SPINS], 1.5, 1, weiss="paired") | {"initial": {"state": TILTED}}
    job, model, *_ = accept(hpcspin.Job.from_dict(tables).updated({"time.output_every": 1.5}))
    total = Moments(Waves.on(model.lattice, WAVEVECTORS), np.array([[2, 2]]))
    operators = {"sites": SiteSpins(), "product": Product((0, 1, 2), (2, 2, 2)), "total": total}
    state = prepare_pairs(model, StochasticSettings.of(job), operators, LANES).start()
    state.reset(1, 0, 0)
    state.run(lambda: False)
    pairs = state._pairs.ensemble
    diagonal = (as_numbers(pairs.bras).conj() * as_numbers(pairs.kets)).reshape(LANES, N_SPINS, 2)
    diagonal *= np.exp(as_numbers(pairs.log_weights))[..., None]
    return state.sums(), diagonal.sum(axis=-1), diagonal @ [-0.5, 0.5]


def ladder(weights, own, radii):
    """(rung, lane): the weight of an operator on the spins `own`, from every product of the deltas."""
    rungs = []
    for order, radius in zip((0, 1, 2, 3, N_SPINS), radii, strict=True):
        near = {(spin + shift) % N_SPINS for spin in own for shift in range(-radius, radius + 1)} - set(own)
        if order == N_SPINS:
            rungs.append(weights[:, list(near)].prod(axis=1))
        else:
            subsets = [list(chosen) for count in range(order + 1) for chosen in combinations(near, count)]
            rungs.append(sum((weights[:, chosen] - 1).prod(axis=1) for chosen in subsets))
    return np.array(rungs)


def test_each_rung_is_its_truncated_product(evolved):
    sums, weights, spins = evolved
    radii = 0, 2, 3, 4, N_SPINS
    expected = (ladder(weights, [5], radii) @ spins[:, 5]).real
    assert np.abs(np.diff(expected)).min() > 1e-3, "the rungs must differ"
    np.testing.assert_allclose(sums["sites"].values[0, 1, :, 5, 2], expected, atol=1e-4)
    on_three = ladder(weights, [0, 1, 2], radii)
    for found, factors in zip(sums["product"], (spins, weights), strict=True):
        np.testing.assert_allclose(found[0, 1], (on_three @ factors[:, :3].prod(axis=1)).real, atol=1e-4)


def test_moments_in_one_pass_are_the_sums_over_all_pairs(evolved):
    sums, weights, spins = evolved
    everything = [N_SPINS] * 5
    alone = [ladder(weights, [j], everything) for j in range(N_SPINS)]
    phases = np.arange(N_SPINS)[:, None] * WAVEVECTORS.T
    waves = np.stack([np.cos(phases), np.sin(phases)], axis=-1).reshape(N_SPINS, -1)
    first = sum(np.outer(own @ spins[:, j], waves[j]) for j, own in enumerate(alone))
    second = sum(np.outer(own @ weights[:, j] / 4, waves[j] ** 2) for j, own in enumerate(alone))
    for i, j in combinations(range(N_SPINS), 2):
        product = ladder(weights, [i, j], everything) @ (spins[:, i] * spins[:, j])
        second += 2 * np.outer(product, waves[i] * waves[j])
    found, n_first = sums["total"].values[0, 1], 3 * waves.shape[1]
    np.testing.assert_allclose(
        [found[:, 2:n_first:3], found[:, n_first:-1]], np.real([first, second]), atol=2e-3
    )


def test_hopeless_batches_give_up_without_touching_the_trusted_times():
    job = ising([8, 8], 2, 1.5, 1024, weiss="paired", tile=2) | {"initial": {"state": "+x"}}
    common = {"time__step": 0.1, "time__output_every": 0.5, "sampling__batch": 64}
    near, far = run(job, **common), run(job, time__end=8, **common)
    assert near.trusted_time == 2 <= far.trusted_time < 4
    np.testing.assert_allclose(far["mx"][:5], near["mx"], atol=1e-9)
    assert np.isfinite([far["mx"], far.error("mx")]).all()
    assert far.trajectories_for_trust == 0

    accepted, model, *_ = accept(far.job)
    state = prepare_pairs(model, StochasticSettings.of(accepted), {"sites": SiteSpins()}, 64).start()
    state.reset(1, 0, 5)
    state.run(lambda: False)
    assert state.sums()["sites"].weights.any(axis=(0, 2, 3, 4)).tolist()[4::8] == [True, False]


def test_a_sum_over_all_pairs_loses_trust_with_its_own_weights():
    """Its window is the whole lattice, so on a large one it fails while the magnetisation is still good."""
    job = ising([32, 32], 2, 1.522, 512, weiss="paired", tile=2) | {"initial": {"state": "+x"}}
    result = run(
        job,
        time__step=0.02,
        time__output_every=0.5,
        observables__measure="structure_factor",
        observables__wavevectors=[[0, 0]],
    )
    assert 0.5 <= result.trusted_until("szz") < result.trusted_time == 2


@pytest.mark.parametrize(
    ("changes", "vanishing"),
    [
        ({}, "yz"),
        ({"disorder.field_z": 0.5, "disorder.flips": 0.2}, "yz"),
        ({"decoherence.dephasing": 0.3, "decoherence.depolarising": 0.2}, "yz"),
        ({"couplings.yz": 0.5}, "yz"),
        ({"initial.state": "neel", "field.x": 0, "couplings.xx": 1, "decoherence.decay": 0.3}, "xy"),
        ({"decoherence.decay": 0.3}, ""),
        ({"field.z": 0.3}, ""),
        ({"couplings.xz": 0.5}, ""),
        ({"initial.state": ["+x", "+y"]}, ""),
        ({"pulses": [{"time": 0.5, "axis": "y", "angle": 1}]}, ""),
    ],
)
def test_components_are_dropped_exactly_where_they_vanish(changes, vanishing):
    tables = ising([2], 1, 0.7) | {"initial": {"state": "+x"}}
    job = hpcspin.Job.from_dict(
        tables | {"lattice": {"kind": "chain", "size": [2], "periodic": False}}
    ).updated(changes)
    exact = solve_job(job.to_dict(), [0.4, 1.0], nodes=3)
    assert "".join(axis for axis in "xyz" if np.abs(exact[f"m{axis}_site"]).max() < 1e-10) == vanishing
    assert vanishing_components(build_model(job)).tolist() == [axis in vanishing for axis in "xyz"]
