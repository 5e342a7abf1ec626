"""What "auto" takes, that it says why, and that a run resumes as it began."""

from unittest import mock

import numpy as np
import pytest

import hpcspin
from hpcspin import InputError, Job
from hpcspin.parallel import accepting
from hpcspin.parallel.accepting import accept
from tests.launch import stopped_at

pytestmark = pytest.mark.filterwarnings("ignore::hpcspin.TrustWarning")


def ising(kind, size, field, end, **more):
    tables = {
        "lattice": {"kind": kind, "size": size, "periodic": kind != "chain"},
        "couplings": [{"zz": 1.0}],
        "field": {"x": field},
        "initial": {"state": "+x"},
        "time": {"end": end, "output_every": end / 8},
        "method": {"solver": "auto"},
    }
    return Job.from_dict(tables | more)


def taken(job):
    return [choice.solver for choice in accept(job).choices]


@pytest.mark.parametrize(
    ("job", "solvers"),
    [
        (ising("square", 4, 1.0, 2.0), ["exact"]),
        (ising("chain", 60, 1.0, 4.0), ["mps"]),
        (ising("square", 30, 1.0, 2.0), ["stochastic", "wigner"]),
        (ising("square", 8, 1.0, 2.0, decoherence={"dephasing": 0.1}), ["stochastic", "wigner"]),
        # The patch alone speaks for the variational solver in both of these.
        (ising("square", 6, 1.522, 8.0, beyond={"solver": "auto"}, method={}), ["wigner"]),
        (ising("square", 6, 2.5, 8.0, beyond={"solver": "auto"}, method={}), ["variational"]),
    ],
)
def test_it_takes_the_solver_that_suits(job, solvers):
    assert taken(job) == solvers


def test_a_chain_whose_bond_may_run_out_is_continued():
    job = accept(ising("chain", 40, 1.0, 30.0)).job
    assert job.method.solver == "mps" and job.beyond.solver in ("wigner", "variational")


def test_the_choice_is_said_stored_and_kept(tmp_path):
    job, path = ising("chain", 40, 1.0, 2.0), tmp_path / "run.h5"
    assert 'Auto: "mps", as the lattice is narrow' in hpcspin.check(job).text
    with stopped_at(1.0):
        assert not hpcspin.run(job, path).complete
    with mock.patch.object(accepting, "choose_solver", side_effect=AssertionError):
        resumed = hpcspin.run(job, path)
    assert resumed.complete and resumed.solver == "mps"
    assert [choice.solver for choice in hpcspin.load(path).choices] == ["mps"]
    np.testing.assert_allclose(resumed["mx"], hpcspin.run(job.updated({"method.solver": "mps"}))["mx"])


def test_it_does_not_take_over_the_run_of_another_solver(tmp_path):
    job, path = ising("chain", 40, 1.0, 0.5), tmp_path / "run.h5"
    hpcspin.run(job.updated({"method.solver": "stochastic", "sampling.trajectories": 64}), path)
    with pytest.raises(InputError, match=r"differs in method\.solver"):
        hpcspin.run(job, path)


def test_it_takes_no_key_of_a_solver():
    with pytest.raises(InputError, match=r'method\.tile has no meaning for method\.solver = "auto"'):
        ising("chain", 40, 1.0, 2.0, method={"solver": "auto", "tile": 2})
