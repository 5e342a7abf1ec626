"""Runs of the chain solver: on several ranks, stopped, resumed, forecast and refused."""

from unittest import mock

import numpy as np
import pytest

import hpcspin
from hpcspin import InputError, Job
from hpcspin.parallel.accepting import accept
from hpcspin.solvers.mps.state import Twins
from tests.launch import stopped_at

pytestmark = pytest.mark.filterwarnings("ignore::hpcspin.TrustWarning")

JOB = Job.from_dict(
    {
        "lattice": {"kind": "chain", "size": 16, "periodic": False},
        "couplings": [{"xx": 1.0, "yy": 1.0}],
        "initial": {"state": "neel"},
        "pulses": [{"time": 0.5, "axis": "x", "angle": 0.3}],
        "time": {"end": 2.0, "output_every": 0.25},
        "method": {"solver": "mps"},
        "observables": {"measure": ["correlations", "site_magnetisation"]},
    }
)


@pytest.mark.parametrize("target", [1e-3, 1e-5])
def test_it_resumes_in_mid_run_with_the_same_numbers(tmp_path, target):
    job = JOB.updated({"sampling.target_error": target})
    with stopped_at(1.25):
        partial = hpcspin.run(job, path := tmp_path / "run.h5")
    assert not partial.complete and 1 <= partial.stopped_at < 2
    with mock.patch.object(Twins, "advance", autospec=True, side_effect=Twins.advance) as advance:
        resumed = hpcspin.run(job, path)
    assert resumed.complete and advance.call_args_list[0].args[1] >= 1.25
    np.testing.assert_allclose(resumed["czz"], hpcspin.run(job)["czz"], atol=1e-9)


def test_trajectories_do_not_depend_on_the_ranks():
    changes = {"lattice.size": 6, "decoherence.dephasing": 0.3, "disorder.field_z": 1.0, "time.end": 0.5}
    job = JOB.updated(changes | {"sampling.trajectories": 12})
    one, two = hpcspin.run(job), hpcspin.run(job, ranks=2)
    assert two.provenance["ranks"] == 2 and one.error("mz_site")[-1].min() > 1e-4
    np.testing.assert_allclose(one["mz_site"], two["mz_site"], atol=1e-9)


def test_a_file_keeps_when_the_bond_ran_out(tmp_path):
    result = hpcspin.run(JOB.updated({"method.bond_dimension": 3}), tmp_path / "run.h5")
    assert result.outgrown.time < result.outgrown.doubled_reach
    assert hpcspin.load(tmp_path / "run.h5").outgrown == result.outgrown
    assert hpcspin.run(JOB).outgrown is None


def test_the_forecast_is_linear_in_the_length():
    short, long = (accept(JOB.updated({"lattice.size": size})).cost for size in (100, 1000))
    assert long.core_seconds == pytest.approx(10 * short.core_seconds, rel=0.05)


def test_a_wide_plane_is_refused_with_the_solvers_that_suit():
    plane = {"lattice.kind": "square", "lattice.size": [10, 10]}
    with pytest.raises(InputError, match=r'10 wide.*"variational"'):
        accept(JOB.updated(plane))
    assert accept(JOB.updated(plane | {"lattice.size": [3, 40]})).job.method.bond_dimension == 128
    assert accept(JOB.updated(plane | {"method.bond_dimension": 8})).job.method.bond_dimension == 8
