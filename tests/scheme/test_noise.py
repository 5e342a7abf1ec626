"""Each way to factorise J gives J back, with the least noise that it promises."""

from functools import reduce

import numba
import numpy as np
import pytest
from scipy import stats

from hpcspin import Job
from hpcspin.job import build_model
from hpcspin.kernels import mixing
from hpcspin.kernels.vector.lanes import REALS, vectors
from hpcspin.scheme import noise
from hpcspin.scheme.blocks import gauge_blocks
from hpcspin.scheme.mixing_tables import build_mixing
from hpcspin.scheme.modes import eigenmode_roots

LATTICES = [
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


def coupling(kind, size, periodic=True, extra=None):
    tables = {"lattice": {"kind": kind, "size": size, "periodic": periodic}, "time": {"end": 1}}
    model = build_model(Job.from_dict({**tables, "couplings": [{"zz": 1.0, **(extra or {})}]}))
    upper = noise.Matrix((model.couplings[:, 2, 2], model.bonds.T), (model.n_sites,) * 2)
    return upper + upper.T, model.lattice


def roots(factor):
    return np.split(reduce(lambda first, then: then @ first, factor).toarray(), 2)


def noise_per_site(factor, matrix):
    positive, negative = roots(factor)
    np.testing.assert_allclose(positive @ positive.T - negative @ negative.T, matrix.toarray(), atol=1e-9)
    np.testing.assert_allclose(positive @ negative.T, 0, atol=1e-9)
    return (np.sum(positive**2) + np.sum(negative**2)) / len(positive)


def least_noise(matrix):
    return np.abs(np.linalg.eigvalsh(matrix.toarray())).mean()


@pytest.mark.parametrize("case", LATTICES, ids=str)
def test_site_noise_is_the_least_possible(case):
    matrix, lattice = coupling(*case)
    assert noise_per_site(noise.site_factor(matrix, lattice), matrix) == pytest.approx(least_noise(matrix))


def test_a_long_chain_costs_no_more_per_site_and_has_little_more_noise():
    matrix, lattice = coupling("chain", [997])
    factor = noise.site_factor(matrix, lattice)
    assert 1 < noise_per_site(factor, matrix) / (4 / np.pi) < 1.025
    assert sum(step.nnz for step in factor) < 50 * 997


def test_a_lattice_too_large_for_eigenmodes_is_cut(monkeypatch):
    monkeypatch.setattr(noise, "_LARGEST_DENSE", 100)
    monkeypatch.setattr(noise, "_LARGE_PIECE", 60)
    matrix, _ = coupling("triangular", [12, 12], False)
    assert 1 < noise_per_site(noise.site_factor(matrix, None), matrix) / least_noise(matrix) < 1.25


@pytest.mark.parametrize("sign", [1, -1])
def test_bond_noise(sign):
    matrix = sign * coupling("square", [4, 4])[0]
    assert noise_per_site([noise.bond_root(matrix)], matrix) == pytest.approx(4)


def test_roots_do_not_depend_on_the_basis_that_lapack_returns(monkeypatch):
    matrix = coupling("square", [4, 4])[0].toarray()
    ours, (values, basis) = eigenmode_roots(matrix), np.linalg.eigh(matrix)
    for level in np.unique(values.round(8)):
        same = np.isclose(values, level)
        basis[:, same] @= -stats.ortho_group.rvs(same.sum(), random_state=1) if same.sum() > 1 else -np.eye(1)
    monkeypatch.setattr(np.linalg, "eigh", lambda _: (values, basis))
    for first, second in zip(ours, eigenmode_roots(matrix), strict=True):
        np.testing.assert_allclose(first, second, atol=1e-12)


def test_only_small_blocks_with_two_sides_are_balanced():
    bonds = [(0, 5), (1, 2), (2, 3), (3, 1), (6, 7), (7, 8)] + [(k, k + 1) for k in range(10, 40)]
    upper = noise.Matrix((np.ones(len(bonds)), np.transpose(bonds)), (41, 41))

    def sides(paired):
        blocks, members = gauge_blocks(upper + upper.T, paired)
        return [[members[a:b].tolist(), members[b:c].tolist()] for a, b, c in blocks]

    assert sides(False) == [[[0], [5]], [[6, 8], [7]]]
    chain = [list(range(10, 41, 2)), list(range(11, 41, 2))]
    assert sides(True) == [[[0], [5]], [[1, 2, 3], []], [[6, 8], [7]], chain]


@numba.njit
def multiply(tables, work):
    mixing.multiply(tables, 0, len(tables.panels), work)


@pytest.mark.parametrize("case", [*LATTICES, ("chain", [500], True, {})], ids=str)
def test_the_kernel_applies_the_factor_and_the_coupling(case):
    matrix, lattice = coupling(*case)
    factor, size = noise.site_factor(matrix, lattice), matrix.shape[0]
    tables, n_rows = build_mixing(size, [matrix], [factor])
    work = vectors(n_rows, REALS)
    work["re"] = rows = np.random.default_rng(1).normal(size=work["re"].shape)
    first, count = tables.layers[0]["first_normal"], tables.layers[0]["normals"]
    multiply(tables, work)
    found = work["re"][: mixing.ROWS_PER_COMPONENT * size].reshape(size, mixing.ROWS_PER_COMPONENT, -1)
    for column, root in zip((mixing.POSITIVE_NOISE, mixing.NEGATIVE_NOISE), roots(factor), strict=True):
        np.testing.assert_allclose(found[:, column], root @ rows[first : first + count], atol=1e-5)
    np.testing.assert_allclose(found[:, mixing.MEAN_FIELD], matrix @ found[:, mixing.WEISS], atol=1e-5)
