"""The deviation holds the truth on systems larger than its patch, and a failure is named as one."""

import numpy as np
import pytest

import hpcspin
from benchmarks.wigner import models
from benchmarks.wigner.calibration import scores
from benchmarks.wigner.runs import Runner
from hpcspin.results.result import FAILURE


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
