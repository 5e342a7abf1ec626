"""Runs that end at `sampling.target_error`."""

import re
import warnings

import numpy as np
import pytest

import hpcspin
from hpcspin.cli import console
from hpcspin.cli.main import main
from hpcspin.parallel.session import Reporter, Session
from hpcspin.parallel.simulation import simulate
from hpcspin.parallel.team import Team
from hpcspin.sampling.target import Outlook
from tests.launch import assert_same, target_job


def largest_error(result):
    return max(result.error(name).max() for name in ("mx", "my", "mz"))


@pytest.mark.parametrize("convention", ["spin", "pauli"])
def test_the_run_ends_soon_after_the_target_is_met(convention):
    job = target_job(4e-4, {"convention": convention, "time.end": 1.0 if convention == "spin" else 0.25})
    with warnings.catch_warnings(action="error"):
        result = hpcspin.run(job)
    assert result.complete and result.trusted_time == job.time.end
    assert 3e-4 < largest_error(result) <= 4e-4
    counted = {"sampling.target_error": None, "sampling.trajectories": result.trajectories}
    by_count = hpcspin.run(result.job.updated(counted))
    for name in result:
        np.testing.assert_allclose(result[name], by_count[name], rtol=0, atol=1e-10)
        np.testing.assert_allclose(result.error(name), by_count.error(name), atol=1e-7)


class StopsAfterOneRound(Reporter):
    def __init__(self, stopper):
        self._stopper = stopper

    def stage(self, name, done, total):
        return lambda now: now > done + 64 and self._stopper.end_within(0)


def test_resuming_does_not_move_the_end(tmp_path):
    job, parts = target_job(4e-4), []
    while not (parts and parts[-1].complete):
        session = Session(Team(None))
        session.reporter = StopsAfterOneRound(session.stopper)
        parts.append(simulate(job, tmp_path / "out.h5", session))
    assert len(parts) > 2
    assert_same(hpcspin.load(tmp_path / "out.h5"), hpcspin.run(job))


def test_a_tighter_target_extends_a_finished_run_and_a_looser_one_leaves_it(tmp_path):
    output = tmp_path / "out.h5"
    first, tighter = hpcspin.run(target_job(8e-4), output), hpcspin.run(target_job(4e-4), output)
    assert largest_error(tighter) <= 4e-4 < largest_error(first)
    content = output.read_bytes()
    for target in (4e-4, 8e-4, None):
        again = target_job(target, {} if target else {"sampling.trajectories": 64})
        assert_same(hpcspin.run(again, output), tighter)
        assert output.read_bytes() == content


def test_a_spent_cap_is_complete_but_said_and_can_be_raised(tmp_path):
    output = tmp_path / "out.h5"
    with pytest.warns(UserWarning) as caught:
        capped = hpcspin.run(target_job(3e-4, {"sampling.trajectories": 1920}), output)
    assert (capped.complete, capped.trajectories) == (True, 1920)
    early, last = (str(warning.message) for warning in caught)
    assert "out of reach" in early and "was missed" in last and hpcspin.load(output).notes[0] in last
    assert caught[0].filename == __file__
    raised = hpcspin.run(target_job(3e-4, {"sampling.trajectories": 10**7}), output)
    assert not raised.notes
    assert_same(raised, hpcspin.run(target_job(3e-4)))


@pytest.mark.parametrize(
    ("job", "reason"),
    [(target_job(1e-7), "it needs about"), (target_job(0.05, {"time.end": 20.0}), "trust ends at")],
    ids=["too tight", "too long"],
)
@pytest.mark.slow
def test_without_a_cap_a_hopeless_run_ends_and_saves(tmp_path, job, reason):
    with pytest.warns(UserWarning, match=reason) as caught:
        hpcspin.run(job, tmp_path / "out.h5")
    result = hpcspin.load(tmp_path / "out.h5")
    assert len(caught) == 2
    assert result.complete and 0 < result.trajectories < 10**5
    assert "was missed" in result.notes[-1]


def test_an_exact_job_has_no_use_for_a_target():
    result = hpcspin.run(target_job(1e-9, {"method.tile": [6]}))
    assert result.exact and result.complete


def test_a_log_line_shows_the_error_and_the_time_left(monkeypatch, capsys):
    now = 0
    monkeypatch.setattr(console, "_on_terminal", lambda: False)
    monkeypatch.setattr(console.time, "monotonic", lambda: now)
    reporter = console.Console(quiet=False)
    show = reporter.stage("Sampling", 0, 1000)
    reporter.checked(Outlook(np.zeros(0), 32, 1000, 4e-3, 1.0, 16_000, None))
    now = 10
    show(4000)
    assert capsys.readouterr().out == "Sampling: 25%, 4,000 of about 16,000, error 2.0e-03, 30 s left\n"


def test_a_target_without_a_cap_never_shows_the_limit_as_its_count(tmp_path, capsys):
    job, path, output = target_job(0.01), tmp_path / "job.toml", tmp_path / "out.h5"
    path.write_text(job.to_toml())
    result = simulate(job, output, Session(Team(None), reporter=console.Console(quiet=False)))
    assert main(["check", str(path)]) == main(["show", str(output)]) == 0
    text = "".join([*capsys.readouterr(), repr(job), str(job.to_dict()), result.job_text])
    assert not re.search(r"(,?000){4}|e\+15|days", text)
