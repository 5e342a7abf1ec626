"""Python says what the command says."""

import warnings

import pytest

import hpcspin
from hpcspin import InputError, Job, TrustWarning
from tests.physics import ising

TOO_LONG = Job.from_dict(ising([25], 5, trajectories=2048, weiss="trajectory"))


def test_trust_that_ends_early_is_warned_of_with_its_reason_and_advice(tmp_path):
    with pytest.warns(TrustWarning) as caught:
        result = hpcspin.run(TOO_LONG, tmp_path / "run.h5")
    (warning,) = caught
    (note,) = result.notes
    assert f"mx, my, mz ends at t = {result.trusted_time:g}" in note and "weights" in note
    message = str(warning.message)
    assert note in message and "job.updated" in message and "--" not in message
    assert warning.filename == __file__
    assert hpcspin.load(tmp_path / "run.h5").notes == [note]


def test_a_run_that_gets_all_that_it_asked_is_silent():
    with warnings.catch_warnings(action="error"):
        assert hpcspin.run(TOO_LONG.updated({"time.end": 0.5})).notes == []


@pytest.mark.filterwarnings("ignore:sampling.target_error")
def test_a_missed_target_is_a_trust_warning():
    with pytest.warns(TrustWarning, match="target_error = 1e-05 was missed"):
        hpcspin.run(TOO_LONG.updated({"time.end": 1, "time.step": 0.05, "sampling.target_error": 1e-5}))


def test_the_warning_names_the_point_of_a_sweep():
    sweep = Job.from_dict(TOO_LONG.to_dict() | {"sweep": {"time.end": [0.5, 5]}})
    with pytest.warns(TrustWarning) as caught:
        hpcspin.run(sweep)
    assert [str(warning.message)[:36] for warning in caught] == ["At point 1 of the sweep, time.end = "]


def test_a_warning_that_is_made_an_error_leaves_the_result_saved(tmp_path):
    with warnings.catch_warnings(action="error"), pytest.raises(TrustWarning):
        hpcspin.run(TOO_LONG, tmp_path / "run.h5")
    assert hpcspin.load(tmp_path / "run.h5").complete


def test_a_refusal_names_arguments_and_not_flags(tmp_path):
    short = TOO_LONG.updated({"time.end": 0.1})
    hpcspin.run(short, tmp_path / "run.h5")
    with pytest.raises(InputError, match=r"Choose another output, or replace it with overwrite=True\.$"):
        hpcspin.run(short.updated({"field.x": 1}), tmp_path / "run.h5")
