import re

import numpy as np
import pytest

import hpcspin
from hpcspin.cli.summary import details, last_words, weights_line
from tests.fixtures.samples import small_job, stored


def test_following_the_advice_on_too_few_samples_gives_trust():
    job = small_job(method__partners=200, sampling__trajectories=2048)
    result = hpcspin.run(job)
    assert result.trusted_time == 0
    count = re.search(r"raise sampling.trajectories to ([\d,]+)", last_words(result)[-1])[1]
    longer = hpcspin.run(job.updated({"sampling.trajectories": int(count.replace(",", ""))}))
    assert longer.trusted_time == job.time.end


@pytest.mark.parametrize(
    ("method", "weights", "offered", "absent"),
    [
        ({"weiss": "paired", "weights": "whole"}, "whole", 'method.weights = "local"', "partners"),
        ({"weiss": "paired", "weights": "local"}, "local", "a larger method.tile", "method.we"),
        ({"weiss": "trajectory"}, "whole", 'method.weiss = "paired"', '"trajectory"'),
        ({"weiss": "trajectory", "partners": 16}, "whole", '"local" and no partners', '"trajectory"'),
    ],
)
def test_advice_fits_the_method(method, weights, offered, absent):
    text = small_job(lattice__size=100, method={"noise": "site", **method}).to_toml()
    changes = {
        "trajectories": 10**5,
        "trusted_time": 0.25,
        "loschmidt_trusted_time": None,
        "trusted_times": {},
    }
    (warning,) = (
        line for line in details(stored(job_text=text, weights=weights, **changes)) if "further" in line
    )
    assert offered in warning and absent not in warning


def test_the_last_words_are_a_row_for_each_stretch_and_one_next_step():
    result = stored(trusted_time=0.25, loschmidt_trusted_time=0.25, trusted_times={}, notes=["The cause."])
    _, names, trusted, untrusted, step = last_words(result)
    assert names.startswith("magnetisation (same times: ")
    assert re.fullmatch(r"  t = 0 to 0.25 +trusted +error \S+, at most \S+", trusted)
    assert re.fullmatch(r"  t = 0.5 +untrusted +may be wrong, however smooth", untrusted)
    assert step.startswith("Next: ") and "--set method.solver=auto" in step
    assert "The cause." in details(result)


def test_the_summary_says_where_weights_are_local():
    local = {"weights": "local", "rung_labels": ("own", "whole"), "rungs": {"mx": np.array([1, 1, 0])}}
    assert weights_line(stored(**local)).startswith("Weights: whole from t = 0 to 0.25, local at t = 0.5.")
    assert weights_line(stored(**local)) in details(stored(**local))
    assert weights_line(stored()).startswith("Weights: whole,")


@pytest.mark.parametrize(
    ("rungs", "where"),
    [
        ({"mx": [1, 1, 1]}, "whole from t = 0 to 0.5, so nothing"),
        ({"mx": [1, 1, 1], "czz": [1, 0, 0]}, "whole at t = 0, local from t = 0.25 to 0.5."),
        ({"mx": [1, 0, 1]}, "whole at t = 0, local at 1 of the 2 outputs from t = 0.25 to 0.5."),
    ],
)
def test_the_line_on_weights_covers_every_observable(rungs, where):
    rungs = {name: np.array(own) for name, own in rungs.items()}
    assert where in weights_line(stored(weights="local", rung_labels=("own", "whole"), rungs=rungs))


@pytest.mark.slow
def test_a_paired_run_past_the_threshold_reports_neither_weights_nor_breakdown():
    job = small_job(method={"weiss": "paired", "tile": 1}, decoherence__dephasing=2.0)
    text = "\n".join(details(hpcspin.run(job)))
    assert "Weights: none; dephasing" in text and "Breakdown" not in text
    assert any("Breakdown" in line for line in details(stored()))


@pytest.mark.parametrize(
    ("target", "verdict"),
    [
        (0.03, "Met sampling.target_error = 0.03: the largest error is 0.02."),
        (0.015, "is met only to t = 0.25"),
    ],
)
def test_the_summary_says_whether_the_target_was_met(target, verdict):
    result = stored()
    errors = {name: np.array([0, 0.01, 0.02]) for name in ("mx", "my", "mz")}
    text = result.job.updated({"sampling.target_error": target}).to_toml()
    lines = details(stored(job_text=text, errors=result.errors | errors, notes=["A note."]))
    assert sum(verdict in line for line in lines) == sum("A note." in line for line in lines) == 1
