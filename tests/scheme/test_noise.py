"""Each way to factorise J gives J back through the kernel, with the least noise that it promises."""

import numpy as np
import pytest
from scipy import stats

from hpcspin import Job
from hpcspin.job import build_model
from hpcspin.kernels import mixing as kernel
from hpcspin.kernels.vector.lanes import REALS, vectors
from hpcspin.scheme.modes import canonical_rotation, triangular_rotation
from hpcspin.scheme.noise import factors
from hpcspin.scheme.noise.blocks import block_labels, coupling_matrix, gauge_blocks
from hpcspin.scheme.noise.maps import apply, cost
from hpcspin.scheme.noise.waves import axis_transform
from tests.exact import solve_job
from tests.physics import SPINS, assert_agrees, run
from tests.scheme.mixings import component_rows, decoupled, matrices_of, model_of, run_layer

SINGLE_SPINS = [
    ("chain", [4], True, {}),
    ("chain", [101], True, {}),
    ("chain", [64], False, {}),
    ("chain", [41], False, {"power": 1.0}),
    ("chain", [200], True, {"power": 1.0}),
    ("chain", [60], True, {"neighbour": 2}),
    ("square", [11, 11], True, {}),
    ("square", [18, 17], [True, False], {}),
    ("square", [8, 6], True, {"power": 3.0}),
    ("cubic", [4, 5, 3], True, {}),
    ("triangular", [6, 7], True, {}),
    ("triangular", [6, 7], False, {}),
    ("honeycomb", [5, 4], True, {}),
    ("kagome", [4, 4], True, {}),
]
TILED = [
    (("square", [14, 14], True, {}), (2, 2)),
    (("square", [7, 5], False, {}), (3, 3)),
    (("square", [10, 10], True, {"power": 3.0}), (2, 2)),
    (("square", [24, 16], True, {"power": 3.0}), (2, 2)),
    (("square", [9, 12], False, {"power": 3.0}), (3, 2)),
    (("square", [11, 11], True, {"power": 3.0}), (2, 2)),
    (("cubic", [4, 4, 6], True, {}), (2, 2, 2)),
    (("cubic", [24, 4, 4], True, {}), (1, 2, 2)),
    (("cubic", [20, 3, 4], False, {}), (1, 2, 2)),
    (("triangular", [18, 18], True, {}), (3, 3)),
    (("kagome", [10, 10], True, {}), "cell"),
    (("chain", [320], True, {"power": 3.0}), (4,)),
]


def noise_and_shift(coupling, tables, layer=0):
    """|P|^2 + |Q|^2 per site and the diagonal c, once P P^T - Q Q^T and the mean field are both J + c."""
    positive, negative, mean_field = matrices_of(tables.mixing, tables.work_rows, len(coupling), layer)
    shift = np.diag(mean_field)
    np.testing.assert_allclose(mean_field, coupling + np.diag(shift), atol=3e-6)
    np.testing.assert_allclose(positive @ positive.T - negative @ negative.T, mean_field, atol=3e-6)
    np.testing.assert_allclose(positive @ negative.T, 0, atol=3e-6)
    return (np.sum(positive**2) + np.sum(negative**2)) / len(coupling), np.abs(shift).max()


def least_noise(coupling, shifted=False):
    coupled = coupling.any(axis=0)
    values = np.linalg.eigvalsh(coupling[np.ix_(coupled, coupled)])
    # The default state, all down, has a low energy in these models, so only a negative shift is taken.
    return np.abs(values - shifted * min(np.median(values), 0)).sum() / len(coupling)


@pytest.mark.parametrize(("case", "tile"), [(case, None) for case in SINGLE_SPINS] + TILED[:3], ids=str)
def test_independent_kets_get_the_least_noise_without_a_shift(case, tile):
    (coupling,), tables = decoupled(model_of(*case), tile)
    assert noise_and_shift(coupling, tables) == pytest.approx((least_noise(coupling), 0), abs=1e-5)


@pytest.mark.parametrize(("case", "tile"), [(case, None) for case in SINGLE_SPINS] + TILED, ids=str)
def test_pairs_get_the_least_noise_of_any_uniform_shift(case, tile):
    (coupling,), tables = decoupled(model_of(*case), tile, paired=True)
    noise, shift = noise_and_shift(coupling, tables)
    assert noise <= least_noise(coupling, shifted=True) + 1e-5
    if (tables.mixing.blocks["middle"] < tables.mixing.blocks["stop"]).all():
        assert shift < 1e-6


def test_the_shift_leaves_one_mode_of_all_to_all_couplings():
    (coupling,), tables = decoupled(model_of("chain", [50], True, {"power": 0.0}), paired=True)
    assert noise_and_shift(coupling, tables) == pytest.approx((1, 1))
    assert tables.mixing.layers["normals"].tolist() == [1]


@pytest.mark.parametrize(
    ("zz", "field", "shift"), [(1, 1, 1), (-1, -1, 1), (-1, 1, 0), (1, -1, 0), (1, 0, 0)]
)
def test_the_shift_is_taken_only_where_it_lowers_the_error(zz, field, shift):
    model = model_of("kagome", [3, 3], True, {"zz": zz}, field={"x": field}, initial={"state": "+x"})
    (coupling,), tables = decoupled(model, "cell", paired=True)
    assert noise_and_shift(coupling, tables) == pytest.approx((1 if shift else 4 / 3, shift), abs=1e-6)


def test_a_shifted_diagonal_leaves_the_dynamics_alone():
    job = {
        "lattice": {"kind": "chain", "size": [6]},
        "couplings": [{"zz": 0.6, "power": 0.0}],
        "field": {"x": 1.0, "z": 0.3},
        "initial": {"state": "+x"},
        "time": {"end": 1.5, "output_every": 0.5},
        "method": {"weiss": "paired", "weights": "whole", "tile": 1},
        "sampling": {"trajectories": 8192},
    }
    (coupling,), tables = decoupled(build_model(Job.from_dict(job)), paired=True)
    assert noise_and_shift(coupling, tables)[1] == pytest.approx(0.6)
    result = run(job)
    assert_agrees(result, solve_job(job, result.time), SPINS, ceiling=0.005)


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("coupling", [{"xx": -2.0, "yy": 1.0}, {"xx": 0.5, "yy": 0.5, "power": 3.0}], ids=str)
def test_proportional_layers_each_get_their_own_noise(paired, coupling):
    matrices, tables = decoupled(model_of("triangular", [6, 6], True, coupling), paired=paired)
    for layer, matrix in enumerate(matrices):
        assert noise_and_shift(matrix, tables, layer)[0] == pytest.approx(least_noise(matrix, paired))


def test_a_layer_clears_the_noise_that_another_left():
    couplings = [{"zz": 1.0, "bonds": [[0, 1]]}, {"xx": 1.0, "bonds": [[2, 3]]}]
    matrices, tables = decoupled(model_of("chain", [4], couplings=couplings))
    work = vectors(tables.work_rows, REALS)
    for layer, matrix in enumerate(matrices):
        component_rows(work, 4)[:] = work["re"][tables.mixing.layers[layer]["first_normal"] :] = 1
        run_layer(tables.mixing, work, layer)
        idle = component_rows(work, 4)[~matrix.any(axis=0)]
        assert len(idle) == 2 and not np.delete(idle, kernel.WEISS, axis=1).any()


@pytest.mark.parametrize("paired", [False, True])
def test_a_long_chain_costs_no_more_per_site_and_has_little_more_noise(paired):
    (coupling,), tables = decoupled(model_of("chain", [499]), paired=paired)
    assert 1 < noise_and_shift(coupling, tables)[0] / (4 / np.pi) < 1.025
    tasks = tables.mixing.tasks
    assert (tasks["items"] * tasks["panels"] * tasks["height"] * tasks["terms"]).sum() < 55 * 499


@pytest.mark.parametrize("paired", [False, True])
def test_a_lattice_too_large_for_eigenmodes_is_cut(monkeypatch, paired):
    for name, size in (("LARGEST_DENSE", 100), ("_LARGE_PIECE", 60), ("_COMPACT_PIECE", 49)):
        monkeypatch.setattr(factors, name, size)
    (coupling,), tables = decoupled(model_of("triangular", [12, 13], False), paired=paired)
    assert 1.01 < noise_and_shift(coupling, tables)[0] / least_noise(coupling) < 1.25


@pytest.mark.parametrize("sign", [1, -1])
def test_bond_noise(sign):
    (coupling,), tables = decoupled(model_of("square", [4, 4], True, {"zz": sign}), noise="bond")
    assert noise_and_shift(coupling, tables) == pytest.approx((4, 0))


@pytest.mark.parametrize("length", [2, 3, 16, 30, 49, 67, 90, 256, 316])
def test_the_fast_transform_gives_the_standing_waves(length):
    x = np.arange(length)
    phases = 2 * np.pi * np.outer(x, x) / length
    waves = np.where(x <= length // 2, np.cos(phases), -np.sin(phases))
    found = apply(axis_transform(length, True), np.eye(length), length)
    np.testing.assert_allclose(found, waves / np.linalg.norm(waves, axis=0), atol=1e-11)


def test_the_fast_transform_grows_with_the_logarithm():
    assert cost(axis_transform(4096, True)) / 4096 < 1.7 * cost(axis_transform(256, True)) / 256


@pytest.mark.parametrize("rotation", [canonical_rotation, triangular_rotation])
def test_modes_do_not_depend_on_the_basis_that_lapack_returns(rotation):
    modes = stats.ortho_group.rvs(9, random_state=1)[:, :4]
    others = modes @ stats.ortho_group.rvs(4, random_state=2)
    np.testing.assert_allclose(modes @ rotation(modes), others @ rotation(others), atol=1e-12)


def test_independent_kets_balance_only_small_blocks_with_two_sides():
    bonds = [(0, 5), (1, 2), (2, 3), (3, 1), (6, 7), (7, 8)] + [(k, k + 1) for k in range(10, 40)]
    coupling = coupling_matrix(41, np.array(bonds), np.ones(len(bonds)))

    def sides(paired):
        blocks, members = gauge_blocks(coupling, block_labels(coupling), paired)
        return [[members[a:b].tolist(), members[b:c].tolist()] for a, b, c in blocks]

    assert sides(False) == [[[0], [5]], [[6, 8], [7]]]
    chain = [list(range(10, 41, 2)), list(range(11, 41, 2))]
    assert sides(True) == [[[0], [5]], [[1, 2, 3], []], [[6, 8], [7]], chain]
