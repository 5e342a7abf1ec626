"""Trust looks at each observable's own tails, and at the values that it can have."""

import numpy as np
import pytest

from benchmarks.calibration import observables
from benchmarks.calibration.coverage import measure
from hpcspin import Job
from hpcspin.observables.observable import Range
from hpcspin.observables.squeezing import Squeezing
from hpcspin.sampling import trust
from hpcspin.sampling.trust import Reason
from tests.exact import solve_job
from tests.exact.long_products import fermion_products, ising_products
from tests.physics import run


def parity(size, end, output_every):
    """The product of every sigma^x is conserved, so it is 1."""
    return {
        "convention": "pauli",
        "lattice": {"kind": "square", "size": size},
        "couplings": [{"zz": 0.25}],
        "initial": {"state": "+x"},
        "time": {"end": end, "output_every": output_every},
        "sampling": {"trajectories": 4096},
        "observables": {"operators": {"parity": " ".join(f"x{site}" for site in range(size**2))}},
    }


@pytest.mark.parametrize(("size", "end", "output_every"), [(8, 1.5, 0.15), (12, 1, 0.05), (12, 1, 1)])
def test_a_long_product_is_not_trusted_once_it_collapses(size, end, output_every):
    result = run(parity(size, end, output_every))
    trusted = result.trusted("parity")
    assert (np.abs(result["parity"] - 1) < 4 * result.error("parity"))[trusted].all()
    assert not trusted[-1] and (trusted[1] or output_every == end)
    assert result.trusted_time == end
    assert any("parity" in note for note in result.notes)


@pytest.mark.slow
def test_long_products_are_covered_unless_their_tails_are_ignored(monkeypatch):
    (case,) = observables.cases(["parity"], [1024], 5)
    title = "Products of 21 to 100"
    assert max(measure(case, 1)[title].everywhere) < 5
    monkeypatch.setattr(trust, "tail_excess", lambda errors, *_: np.zeros(len(errors)))
    assert max(measure(case, 1)[title].everywhere) > 5


@pytest.mark.parametrize(("solve", "field"), [(fermion_products, 0.7), (ising_products, 0)])
def test_the_closed_forms_of_long_products_agree_with_the_state_vector(solve, field):
    job = {
        "lattice": {"kind": "chain", "size": [7]},
        "couplings": [{"zz": 1.0}],
        "field": {"x": field},
        "initial": {"state": "+x"},
        "observables": {"operators": {"three": "x0 x1 x2", "apart": "x0 x2 x3 x5"}},
    }
    times = np.linspace(0, 2, 4)
    exact = solve_job(job, times)
    for name, values in solve(job, times).items():
        np.testing.assert_allclose(values, exact[name], atol=1e-9)


@pytest.mark.parametrize(
    ("value", "error", "failing"),
    [
        (0.5001, 1e-4, None),
        (0.501, 1e-4, Reason.IMPOSSIBLE),
        (-0.6, 0.1, Reason.IMPOSSIBLE),
        (0.1, 0.6, Reason.IMPRECISE),
    ],
)
def test_a_value_must_be_possible_and_its_error_must_say_something(value, error, failing):
    checks = trust.range_checks(np.array([value]), np.array([error]), Range.within(0.5))
    assert [reason for reason, sound in checks.items() if not sound[0]] == ([failing] if failing else [])


def test_one_site_of_many_may_be_unlucky_but_not_absurd():
    values, errors = np.full((2, 100), 0.5), np.full((2, 100), 1e-3)
    values[:, 0] += [5e-3, 2e-2]
    assert trust.range_checks(values, errors, Range.within(0.5))[Reason.IMPOSSIBLE].tolist() == [True, False]


def test_a_negative_squeezing_is_not_trusted_however_large_its_error():
    squeezing = Squeezing(Job.from_dict(parity(3, 1, 1)))
    values = {"squeezing": np.array([0.1, -0.01, -0.4]), "polarisation": np.full(3, 0.8)}
    errors = {"squeezing": np.full(3, 0.3), "polarisation": np.full(3, 0.01)}
    assert squeezing.is_resolved(values, errors).tolist() == [True, False, False]


@pytest.mark.parametrize("method", [{}, {"tile": 1}])
def test_squeezing_without_a_mean_spin_is_not_trusted_at_any_time(method):
    job = {
        "lattice": {"kind": "chain", "size": 6},
        "couplings": [{"xx": 1.0, "yy": 1.0, "zz": 0.5}],
        "initial": {"state": "neel"},
        "time": {"end": 0.5, "output_every": 0.25},
        "sampling": {"trajectories": 1024},
        "observables": {"measure": "squeezing"},
        "method": method,
    }
    result = run(job)
    assert not result.trusted("squeezing").any() and np.isnan(result["squeezing"][0])
    assert result.trusted("mz").all() and "mean spin" in result.notes[0]
