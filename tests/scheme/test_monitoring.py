"""The noise that dephasing pays for has the covariances that make it the right Lindblad equation."""

from dataclasses import replace

import numpy as np
import pytest

from hpcspin.model import Decoherence, tiles
from hpcspin.scheme import monitoring
from hpcspin.scheme.monitoring import is_fully_paid, paid_share
from tests.scheme.mixings import crossing_couplings, decoupled, matrices_of, model_of

CASES = [
    (("square", [4, 6], True, {}), (2, 2)),
    (("square", [7, 5], False, {"zz": -0.7}), (3, 3)),
    (("cubic", [7, 7, 6], True, {}), (1, 1, 1)),
    (("square", [17, 17], False, {}), (1, 1)),
    (("triangular", [18, 18], True, {"zz": -1.0}), (1, 1)),
    (("square", [8, 8], True, {"power": 3.0}), (2, 2)),
]


def dephased(model, rates):
    """With L = sqrt(rate) S^z."""
    zeros = np.zeros(model.n_sites)
    return replace(model, decoherence=Decoherence(rates / 2 + zeros, zeros, zeros))


def check_covariances(coupling, paying, rates):
    record, angle, mean_field = matrices_of(paying.mixing, paying.work_rows, len(coupling))
    variance = paying.record_variance
    np.testing.assert_allclose(record @ record.T, np.diag(variance), atol=2e-5)
    np.testing.assert_allclose(record @ angle.T, paying.share * coupling, atol=2e-5)
    np.testing.assert_allclose(angle @ angle.T, np.diag(paying.spent - variance / 4), atol=2e-5)
    np.testing.assert_allclose(mean_field, paying.share * coupling, atol=2e-5)
    assert (paying.spent <= rates).all()


@pytest.mark.parametrize(("case", "tile"), CASES, ids=str)
@pytest.mark.parametrize(("over_threshold", "spread"), [(1, 0), (3, 0), (0.7, 0.5)])
def test_covariances_and_threshold(case, tile, over_threshold, spread):
    model = model_of(*case)
    (matrix,), layout = crossing_couplings(model, tile)
    rates = 1 + spread * np.random.default_rng(0).uniform(-1, 1, model.n_sites)
    rates *= (
        over_threshold * np.abs(np.linalg.eigvalsh(matrix.toarray() / np.sqrt(np.outer(rates, rates)))).max()
    )
    model = dephased(model, rates[layout.spin_of_site])

    assert paid_share(model, tiles(model, tile)) == pytest.approx(over_threshold)
    assert is_fully_paid(model, tiles(model, tile)) == (over_threshold >= 1)
    (coupling,), tables = decoupled(model, tile, paired=True)
    assert tables.monitoring.share == (1 if over_threshold >= 1 else pytest.approx(over_threshold))
    check_covariances(coupling, tables.monitoring, rates)
    # The kernels scale the layer's own noise by 1 - f, so it must not be shifted.
    np.testing.assert_allclose(
        matrices_of(tables.mixing, tables.work_rows, len(rates))[2], coupling, atol=2e-5
    )


@pytest.mark.parametrize("limit", ["LARGEST_DENSE", "_LARGE_BLOCK"])
def test_a_large_block_pays_bond_by_bond(monkeypatch, limit):
    monkeypatch.setattr(monitoring, "_LARGEST_DIRECT", 10)
    monkeypatch.setattr(monitoring, limit, 10)
    irregular = model_of("square", [9, 8], False, disorder={"couplings": 0.2})
    model = dephased(irregular.with_drawn_bonds(np.random.default_rng(0)), 3.0)
    (coupling,), tables = decoupled(model, paired=True)
    assert tables.monitoring.mixing.layers["normals"][0] == np.count_nonzero(coupling)
    assert tables.monitoring.share == paid_share(model, tiles(model, (1, 1)))
    assert tables.monitoring.share == pytest.approx(3 / np.linalg.eigvalsh(coupling).max(), rel=0.01)
    check_covariances(coupling, tables.monitoring, 3.0)


def test_a_schedule_raises_the_threshold():
    model = dephased(model_of("chain", [8]), 2.0)
    (coupling,), tables = decoupled(model, paired=True, largest_factor=4.0)
    assert tables.monitoring.share == pytest.approx(0.25)
    check_covariances(coupling, tables.monitoring, 2.0 / 4)


@pytest.mark.parametrize("rates", [0.1, np.array([9.0, 9, 9, 0, 9, 9])], ids=["weak", "one spin has none"])
def test_dephasing_that_pays_for_too_little_is_not_used(rates):
    assert decoupled(dephased(model_of("chain", [6]), rates), paired=True)[1].monitoring is None


def test_couplings_along_other_axes_are_not_paid_for():
    model = dephased(model_of("chain", [6], True, {"xx": 0.1}), 9.0)
    assert paid_share(model, tiles(model, (1,))) > 1
    assert not is_fully_paid(model, tiles(model, (1,)))
