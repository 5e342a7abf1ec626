"""The rule that ends a run at its target, on made-up errors whose course is known."""

import numpy as np
import pytest

from hpcspin import Job
from hpcspin.results.wording import doubt_about_target, missed_target_note
from hpcspin.sampling.target import ErrorTarget

TIMES, BATCH = np.linspace(0, 2, 21), 256


def follow(target, errors, trusted=lambda _n: TIMES[-1], cap=None, start=None, step_error=0 * TIMES):
    """The outlook of every check, for errors and a trusted time that are functions of the trajectories."""
    rule = ErrorTarget(target, TIMES, BATCH, cap, step_error)
    checks, batches = (start.checks, start.next_check) if start else (np.zeros((0, 0)), rule.first_check())
    outlooks = []
    while len(outlooks) < 200:
        outlook = rule.check(checks, batches, errors(batches * BATCH), trusted(batches * BATCH))
        outlooks.append(outlook)
        if outlook.next_check == batches:
            return outlooks
        assert outlook.next_check > batches
        checks, batches = outlook.checks, outlook.next_check
    raise AssertionError("the run does not end")


def spent(outlooks):
    return outlooks[-1].next_check * BATCH


def statistical(n):
    return TIMES / 2 / np.sqrt(n)


@pytest.mark.parametrize("target", [1e-2, 1e-3, 1e-4])
def test_few_checks_end_soon_after_the_samples_that_are_needed(target):
    outlooks = follow(target, statistical)
    assert 1 <= spent(outlooks) * target**2 < 1.13
    assert len(outlooks) <= 12
    assert outlooks[0].expected_trajectories == pytest.approx(target**-2, rel=1e-3)
    assert not any(outlook.missed for outlook in outlooks)


def test_a_spent_cap_is_foreseen_and_said_and_a_larger_one_ends_as_without():
    capped = follow(1e-3, statistical, cap=777)
    assert spent(capped) == 777 * BATCH
    assert capped[0].missed.reachable_time == pytest.approx(0.8)
    assert capped[-1].missed[:2] == ("cap", pytest.approx(1e6))
    extended, direct = follow(1e-3, statistical, cap=10**6, start=capped[-1]), follow(1e-3, statistical)
    np.testing.assert_array_equal(extended[-1].checks, direct[-1].checks)


@pytest.mark.parametrize(
    ("target", "errors", "trusted", "reason", "reach", "most"),
    [
        (1e-5, statistical, lambda n: 2, "needs about 1e+10", 0.6, 1e4),
        (
            1e-3,
            lambda n: np.hypot(statistical(n), 4e-3 * (TIMES > 1.55)),
            lambda n: 2,
            "stays near",
            1.5,
            2e7,
        ),
        (1e-2, statistical, lambda n: 0.55, "trust ends at t = 0.5", 0.5, 4e4),
        (1e-2, statistical, lambda n: 1.35, "trust ends at t = 1.3", 1.3, 2e5),
        (1e-2, statistical, lambda n: 1.95, "trust ends at t = 1.9", 1.9, 6e5),
    ],
    ids=["astronomical", "floor", "trust ends early", "trust ends midway", "trust stalls at the end"],
)
def test_a_target_out_of_reach_is_foreseen_and_ends_the_run(target, errors, trusted, reason, reach, most):
    *before, last = outlooks = follow(target, errors, trusted)
    assert spent(outlooks) < most
    job = Job(lattice={"kind": "chain", "size": 2}, time={"end": 2}, sampling={"target_error": target})
    for warning in (doubt_about_target(before[-1].missed, job), missed_target_note(last.missed, job)):
        assert reason in warning and f"can probably be met up to t = {reach}," in warning


def test_a_run_waits_for_trust_that_is_on_its_way():
    outlooks = follow(1e-1, statistical, lambda n: np.log(n) / np.log(1e5) * 2)
    assert outlooks[-1].missed is None
    assert 1e5 <= spent(outlooks) < 1.5e5


def test_one_rare_sample_does_not_end_the_run():
    def with_outlier(n):
        return np.hypot(statistical(n), TIMES * 3e3 / n * (n > 2e5))

    assert follow(1e-3, with_outlier)[-1].missed is None


def test_a_run_sits_out_a_plateau_until_the_next_rung_takes_over():
    def lower_of_two_rungs(n):
        return np.minimum(np.hypot(statistical(n), 4e-3 * TIMES / 2), 8 * statistical(n))

    assert follow(3e-3, lower_of_two_rungs)[-1].missed is None


def test_the_steps_share_of_the_error_is_allowed_for():
    step_error = 9e-4 * TIMES / 2

    def errors(n):
        return np.hypot(statistical(n), step_error)

    first, *_, last = follow(1e-3, errors, step_error=step_error)
    assert first.expected_trajectories == pytest.approx(1 / (1e-6 - 9e-4**2), rel=1e-3)
    assert last.missed is None
    too_tight = follow(8e-4, errors, step_error=step_error)
    assert (too_tight[0].missed.obstacle, too_tight[0].missed.reachable_time) == ("step", pytest.approx(1.7))
    assert spent(too_tight) < 1e4
