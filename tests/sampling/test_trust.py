"""A quick calibration of the trusted time; `benchmarks.calibration` is the full one."""

from contextlib import nullcontext

import numpy as np
import pytest

from benchmarks.calibration import paired
from benchmarks.calibration.coverage import Coverage, measure
from benchmarks.calibration.independent import METHODS, SMALL, small_case, without_step_bias
from hpcspin.kernels.measure import EXPONENT_LIMIT
from hpcspin.sampling import trust
from hpcspin.sampling.statistics import Estimate
from hpcspin.solvers.stochastic import evaluation as weights
from hpcspin.states.operators import Norm, Sums
from tests.physics import ising, run


def coverage(seeds):
    """Every model and every method, in turn."""
    ratios, loschmidt = Coverage(), Coverage()
    for k, (model, method) in enumerate(zip(SMALL, [*METHODS, "trajectory"], strict=True)):
        found = list(measure(small_case(model, method, 1024, seeds), k * seeds, without_step_bias).values())
        ratios.extend(found[0])
        loschmidt.extend(found[1])
    return ratios, loschmidt


def holds(deviations):
    return np.mean(np.less_equal(deviations, 2)) >= 0.9 and np.mean(np.greater(deviations, 5)) < 0.005


@pytest.mark.slow
def test_error_bars_cover_the_truth_up_to_the_trusted_time():
    ratios, loschmidt = coverage(25)
    assert min(ratios.trusted_times) > 0
    assert holds(ratios.everywhere) and holds(ratios.last) and holds(loschmidt.everywhere)


@pytest.mark.slow
def test_they_do_not_if_every_time_is_trusted(monkeypatch):
    monkeypatch.setattr(trust, "last_before_failure", lambda times, *_: float(times[-1]))
    assert not holds(coverage(4)[0].last)


@pytest.mark.slow
def test_local_weights_cover_the_truth_unless_the_ladder_is_capped_at_its_first_rung():
    (case,) = paired.cases(["ising-square"], [1024], 8, "local", cheap_only=False)
    free, capped = (
        measure(case, 1, setting)["Averages over sites"] for setting in (nullcontext, paired.first_rung_only)
    )
    assert min(free.trusted_times) > 2
    assert holds(free.everywhere) and not holds(capped.everywhere)


@pytest.mark.slow
def test_trust_outlasts_the_papers_breakdown_and_grows_with_the_samples():
    few, many = (run(ising([25], 5, trajectories=count, weiss="trajectory")) for count in (512, 32768))
    assert few.breakdown_time < few.trusted_time < many.trusted_time < 5


@pytest.mark.parametrize(("trajectories", "partners"), [(256, 1), (2048, 256)])
def test_too_few_bins_are_never_trusted(trajectories, partners):
    assert run(ising([6], 0.2, trajectories=trajectories, partners=partners)).trusted_time == 0


def test_a_short_run_is_trusted_while_its_partners_leave_enough_bins():
    result = run(ising([6], 1, trajectories=2048, partners=256, partners_from=0.75))
    assert result.trusted_time == 0.7 and np.isfinite(result.error("mx")).all()


def test_too_few_bins_come_with_the_trajectories_that_fill_enough():
    job = ising([6], 0.2, trajectories=768, partners=128)
    enough = run(job).trajectories_for_trust
    assert run(job, sampling__trajectories=enough - 256).trusted_time == 0
    result = run(job, sampling__trajectories=enough)
    assert (result.trusted_time, result.trajectories_for_trust) == (0.2, 0)


def test_partners_that_do_not_divide_the_batch_still_fill_enough_bins():
    assert run(ising([6], 0.2, trajectories=2048, partners=10)).trusted_time == 0.2


def norm_is_sound(norm, error, powers):
    """By output, for one rung."""
    estimate = Estimate(np.array(norm)[:, None], np.full((len(norm), 1), error), None)
    return weights.norm_is_sound({"norm": Sums(powers, None)}, {"norm": estimate})[:, 0].tolist()


def test_a_norm_that_has_collapsed_is_not_trusted_for_its_small_error():
    assert norm_is_sound([1, 0.01, 1], 0.01, np.ones((64, 3, 1, 3))) == [True, False, True]


def test_an_error_bar_that_rests_on_one_sample_must_be_smaller():
    powers = np.ones((64, 2, 1, 3))
    powers[0, 1, 0, [Norm.SQUARES, Norm.FOURTHS]] = 1e3, 1e6
    assert norm_is_sound([1, 1], 0.15, powers) == [True, False]


def test_trust_never_comes_back():
    assert trust.last_before_failure(np.arange(4.0), np.array([True, True, False, True])) == 1


def test_a_probability_that_the_kernels_hold_at_their_limit_is_not_trusted():
    assert 2.0 ** (-2 * EXPONENT_LIMIT) <= weights.SMALLEST_PROBABILITY


def test_one_late_output_is_judged_without_the_earlier_ones():
    job = {**ising([101], 20, weiss="trajectory"), "time": {"end": 20, "output_every": 20, "step": 0.1}}
    result = run(job, sampling__trajectories=1024, observables__measure="loschmidt")
    assert result.trusted_time == result.loschmidt_trusted_time == 0


def test_the_loschmidt_probability_has_its_own_mark():
    result = run(ising([25], 1, 5, 4096, tile=[5]), observables__measure="loschmidt")
    assert 0 < result.loschmidt_trusted_time < result.trusted_time == 1
