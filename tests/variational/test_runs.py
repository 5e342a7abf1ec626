"""Variational runs on several ranks, stopped, resumed, extended, merged, swept and under [beyond]."""

import csv
from unittest import mock

import numpy as np
import pytest

import hpcspin
from hpcspin import Job
from hpcspin.parallel.accepting import accept
from hpcspin.parallel.stopping import Stopper
from hpcspin.results.merging import merge
from hpcspin.sampling.single_run import SingleRun
from hpcspin.solvers.variational.state import JastrowState
from hpcspin.states.interface import Crew
from tests.exact import solve_fermions

TABLES = {
    "lattice": {"kind": "chain", "size": 20},
    "couplings": [{"zz": 1.0}],
    "field": {"x": 1.5},
    "initial": {"state": "+x"},
    "time": {"end": 2.0, "output_every": 0.25},
    "method": {"solver": "variational"},
    "observables": {"measure": ["correlations", "energy"]},
}
JOB = Job.from_dict(TABLES)


@pytest.fixture(scope="module")
def whole():
    return hpcspin.run(JOB)


def assert_alike(one, other):
    for name in ("mx", "czz", "energy"):
        limit = 4 * np.hypot(one.error(name), other.error(name)) + 1e-5
        np.testing.assert_array_less(np.abs(one[name] - other[name]), limit)


def test_it_follows_free_fermions_within_its_band(whole):
    true = solve_fermions(TABLES, whole.time)
    for name in ("mx", "energy"):
        band = whole.deviation(name) + 4 * whole.error(name) + 1e-6
        assert band.max() < 0.02 and (np.abs(whole[name] - true[name]) <= band).all()
    assert np.ptp(true["mx"]) > 0.02


def test_three_ranks_give_the_same_within_errors(whole):
    result = hpcspin.run(JOB, ranks=3)
    assert (result.provenance["ranks"], result.trajectories) == (3, 4096)
    assert_alike(result, whole)


def test_a_rank_may_have_no_walkers():
    part, crew = accept(JOB).part(), Crew()
    (work,), crew.size = accept(JOB).solver.work(part), 1000
    with np.errstate(all="ignore"):
        assert SingleRun(work.plan, {}, part.keep, crew, lambda: False).go_on(np.inf)


@pytest.mark.parametrize(("ranks", "walkers"), [(None, None), (2, 8192)])
def test_it_resumes_in_mid_run(whole, tmp_path, ranks, walkers):
    advance, starts = JastrowState.advance, [0.0]

    def noting(self, start, *rest):
        starts.append(start * (self.model.n_sites == 20))
        return advance(self, start, *rest)

    with mock.patch.object(JastrowState, "advance", noting):
        with mock.patch.object(Stopper, "__call__", lambda _: starts[-1] >= 1):
            partial = hpcspin.run(JOB, path := tmp_path / "run.h5")
        done = partial.time <= partial.stopped_at
        assert not partial.complete and 1 <= partial.stopped_at < 2
        np.testing.assert_array_equal(partial.series("mx").approximate, done)
        starts.clear()
        resumed = hpcspin.run(JOB.updated({"sampling.trajectories": walkers}), path, ranks=ranks)
    assert resumed.complete and resumed.trajectories == (walkers or 4096) and min(starts, default=1) >= 1
    np.testing.assert_array_equal(resumed["czz"][done], whole["czz"][done])
    assert_alike(resumed, whole)


def test_more_walkers_give_the_run_that_had_them_from_the_start_and_seeds_merge(whole, tmp_path):
    paths = [tmp_path / "1.h5", tmp_path / "2.h5"]
    hpcspin.run(JOB.updated({"sampling.trajectories": 1024}), paths[0])
    np.testing.assert_array_equal(hpcspin.run(JOB, paths[0])["czz"], whole["czz"])
    other = hpcspin.run(JOB.updated({"sampling.seed": 2}), paths[1])
    pooled = merge(paths, tmp_path / "all.h5")
    assert pooled.trajectories == 8192
    np.testing.assert_allclose(pooled["mx"], (whole["mx"] + other["mx"]) / 2)


@pytest.mark.slow
def test_it_continues_the_stochastic_solver_and_is_swept(whole, tmp_path):
    sampled = {"method": {"tile": 1, "lookahead": 0}, "sampling": {"trajectories": 512}}
    result = hpcspin.run(Job.from_dict(TABLES | sampled | {"beyond": {"solver": "variational"}}))
    np.testing.assert_array_equal(result.approximate["mx"], whole["mx"])
    hpcspin.run(Job.from_dict(TABLES | {"sweep": {"field.x": [1.5, 2.0]}}), tmp_path / "scan")
    rows = list(csv.DictReader((tmp_path / "scan" / "summary.csv").read_text().splitlines()))
    assert [row["complete"] for row in rows] == ["1", "1"]
    assert float(rows[0]["approximate_mx"]) == whole["mx"][-1]
