"""The deviation holds the truth on systems larger than its patch, and a failure is named as one."""

import numpy as np
import pytest
from scipy.linalg import expm

import hpcspin
from benchmarks.wigner import models
from benchmarks.wigner.calibration import scores
from benchmarks.wigner.runs import Runner
from hpcspin.job import build_model
from hpcspin.results.result import FAILURE
from hpcspin.solvers.approximation.patch import choose_sites
from tests.exact import solve_job


@pytest.mark.parametrize("name", ["chain-there-and-back", "all-to-all-critical", "ising-decaying"])
@pytest.mark.slow
def test_the_truth_lies_within_a_useful_deviation(name):
    case = models.TESTED[name]
    result = hpcspin.run(case.job())
    covered, width, _, _ = np.array(list(scores(result, case.truth(Runner())).values())).T
    assert covered.min() >= 0.9 and np.median(width) <= 5


def test_errors_alone_would_not_hold_the_truth():
    case = models.TESTED["chain-there-and-back"]
    result = hpcspin.run(case.job())
    off = np.abs(result["mx"] - case.truth(Runner())["mx"])
    assert (off <= 2 * result.error("mx")).mean() < 0.5
    assert result.deviation("mx")[0] == 0 and (np.diff(result.deviation("mx")) >= 0).all()


@pytest.mark.parametrize("measure", ["magnetisation", "structure_factor", "correlations"])
def test_a_rydberg_sweep_is_said_to_fail(measure):
    job = models.Case(models.rydberg_sweep("square", [4, 4])).job()
    changes = {"measure": [measure], "wavevectors": [[np.pi, np.pi]] * (measure == "structure_factor")}
    (note,) = hpcspin.run(job.updated({"observables": changes})).notes
    assert note.startswith(FAILURE) and f"{measure} from t" in note and 'solver = "exact"' in note


@pytest.mark.slow
def test_dipolar_squeezing_is_not():
    job = models.Case(models.dipolar([10, 10], 2.0)).job(observables={"measure": ["squeezing"]})
    assert hpcspin.run(job).notes == []


def wigner(tables):
    job = hpcspin.Job.from_dict(tables).updated({"method.solver": "wigner", "sampling.trajectories": 1024})
    return Runner().run(job).result


def assert_covered_until_failed(result, name, truth, entries=slice(None)):
    """Its errors alone are not enough, and a failure is not announced at the very start."""
    off, errors = np.abs(result[name][..., entries] - truth), 2 * result.error(name)[..., entries] + 1e-6
    usable = result.time < result.failure_times.get(name, np.inf)
    assert usable.sum() >= 3 and (off > errors).mean() > 0.3
    assert (off <= result.deviation(name)[..., entries] + errors)[usable].mean() >= 0.9
    assert (off <= result.deviation(name)[..., entries] + errors).mean() >= 0.75


def test_two_driven_atoms_in_an_idle_array_are_checked():
    def array(size, **more):
        omega = [6.28, 6.28] + [0] * (int(np.prod(size)) - 2)
        rydberg = {"c6": 30.0, "spacing": 1.0, "omega": omega}
        return models.measuring(
            models.tables("square", size, "down", 1.0, rydberg=rydberg, **more), "density"
        )

    result = wigner(array([6, 6], decoherence={"t1": 100.0}))
    truth = solve_job(array([1, 2], decoherence={"t1": 100.0}), result.time)["mz_site"] + 0.5
    assert_covered_until_failed(result, "density_site", truth, slice(2))


def test_a_front_that_outruns_the_patch_is_covered():
    tables = models.measuring(models.xx_wall(60), "site_magnetisation") | {
        "time": {"end": 80, "output_every": 2}
    }
    result, hopping = wigner(tables), (np.eye(60, k=1) + np.eye(60, k=-1)) / 2
    truth = [np.abs(expm(-1j * hopping * time)) ** 2 @ result["mz_site"][0] for time in result.time]
    assert_covered_until_failed(result, "mz_site", np.array(truth))
    assert result.failure_times["mz_site"] < 34  # from then on it is off by more than a half


def test_a_patch_of_a_bare_graph_holds_the_neighbours_of_its_centre():
    arms = [[0, 1], [1, 2], [2, 3], [3, 4], [4, 5], [5, 6], [3, 7], [7, 8], [8, 9]]
    tables = {"lattice": {"kind": "custom", "size": 10}, "couplings": [{"zz": 1.0, "bonds": arms}]}
    model = build_model(hpcspin.Job.from_dict(tables | {"time": {"end": 1.0}}))
    assert set(choose_sites(model, 4, 1.0)) == {2, 3, 4, 7}
