"""Runs that look ahead: their values and errors, their defaults and refusals, and their files."""

import h5py
import numpy as np
import pytest

import hpcspin
from benchmarks.calibration.lookahead import tables_and_truth
from benchmarks.jobs import quench
from hpcspin import InputError, Job
from hpcspin.cli.main import main
from hpcspin.kernels.lookahead import strings
from hpcspin.parallel.accepting import accept
from hpcspin.results.merging import merge
from hpcspin.solvers.stochastic.lookahead import evaluation
from tests.exact import solve_fermions, solve_job
from tests.lookahead.test_strings import GENERAL, XXZ, tables
from tests.physics import SPINS, assert_agrees, run, worst_deviation

TABLES, TRUTH = tables_and_truth("critical-6x6")
TRUTH = {"time": np.arange(10) * 0.4, **TRUTH}
CRITICAL = Job.from_dict(TABLES).updated({"time.end": 2.4, "sampling.trajectories": 2048})
AHEAD = CRITICAL.updated(
    {"method": {"lookahead": 0.8, "lookahead_cutoff": 1e-4}, "sampling.trajectories": 512}
)
CHAIN = quench([100], 6, None, {"x": 0.5}, "+x")


@pytest.mark.parametrize(
    ("kind", "size", "couplings", "method"),
    [
        ("chain", [7], [GENERAL], {"tile": 3}),
        ("square", [3, 3], [{"zz": 1.0}], {"tile": 2, "weights": "whole"}),
        ("honeycomb", [2, 2], [XXZ], {"tile": 1}),
    ],
)
def test_strings_on_samples_give_the_truth(kind, size, couplings, method):
    job = tables(kind, size, couplings) | {"convention": "spin", "time": {"end": 0.8, "output_every": 0.2}}
    result = run(job | {"method": method | {"lookahead": 0.4}}, sampling__trajectories=8192)
    assert result.trusted().all()
    assert_agrees(result, solve_job(job, result.time), SPINS, allowance=0, ceiling=0.01)


@pytest.mark.slow
def test_the_default_looks_ahead_and_is_far_more_precise():
    result, plain = hpcspin.run(CRITICAL), hpcspin.run(CRITICAL.updated({"method.lookahead": 0}))
    assert result.job.method.lookahead >= 1.2 and result.trusted().all()
    assert_agrees(result, TRUTH, ["mx"], allowance=0, ceiling=0.004)
    assert result.error("mx")[-1] < plain.error("mx")[-1] / 5


def test_too_few_strings_are_wrong_and_the_error_says_so(monkeypatch):
    job = CRITICAL.updated({"time.end": 2.0, "method": {"lookahead": 1.6, "lookahead_cutoff": 5e-3}})
    assert_agrees(hpcspin.run(job), TRUTH, ["mx"], allowance=0, ceiling=0.05)
    for name, value in {
        "_SHARE_OF_DIFFERENCE": 0,
        "_SHARE_OF_SIZE": 0,
        "_ERRORS_DUE_TO_NOISE": np.inf,
    }.items():
        monkeypatch.setattr(evaluation, name, value)
    assert worst_deviation(hpcspin.run(job), TRUTH, ["mx"])[0] > 5


@pytest.mark.slow
def test_no_samples_are_drawn_where_the_strings_meet_the_target(tmp_path, capsys):
    job = CRITICAL.updated({"time.end": 1.2, "sampling": {"target_error": 1e-3}})
    result = hpcspin.run(job, path := tmp_path / "run.h5")
    assert (result.trajectories, result.complete, result.trusted_time) == (0, True, 1.2)
    assert_agrees(hpcspin.load(path), TRUTH, ["mx"], allowance=0, ceiling=1e-3)
    assert main(["show", str(path)]) == main(["plot", str(path), "-o", str(tmp_path / "run.png")]) == 0
    assert "with no samples" in capsys.readouterr().out
    with pytest.raises(InputError, match="no samples to pool"):
        merge([path], tmp_path / "all.h5")
    with pytest.warns(UserWarning) as warned:
        finer = hpcspin.run(
            job.updated({"sampling.target_error": 0.9 * result.error("mx")[-1]}), path, walltime=5
        )
    assert finer.trajectories > 0 and any("keeps its lookahead" in str(each.message) for each in warned)


@pytest.mark.parametrize("every", [0.05, 1e-3])
@pytest.mark.parametrize("target", [2e-3, 1e-3, 5e-4, 1e-4])
def test_the_strings_alone_meet_each_target_with_honest_errors_from_the_first_output(target, every):
    result = run(CHAIN, sampling={"target_error": target, "trajectories": 512}, time__output_every=every)
    assert (result.trajectories, result.trusted_time) == (0, 6)
    true = solve_fermions(CHAIN, times := np.append(result.time[:60], result.time[60 :: round(0.5 / every)]))
    rows = result.time.searchsorted(times)
    np.testing.assert_array_less(np.abs(result["mx"][rows] - true["mx"]), 3 * result.error("mx")[rows])
    assert result.error("mx").max() <= target


def test_a_string_below_both_cutoffs_counts_on_the_samples_too():
    """The weak coupling's strings have no mean at first. The field turns the spins, and gives them one."""
    job = quench([6], 1.2, {"xx": 0.02}, {"y": 2.0}, "up") | {"time": {"end": 1.2, "output_every": 0.2}}
    result = run(job, method={"tile": 1, "lookahead": 0.2, "lookahead_cutoff": 4e-3})
    assert result.trusted().all()
    assert_agrees(result, solve_job(job, result.time), SPINS, allowance=0, ceiling=5e-3)


def test_resuming_corrects_errors_that_were_stored_too_small(tmp_path):
    fresh = hpcspin.run(longer := AHEAD.updated({"sampling.trajectories": 1024}))
    hpcspin.run(AHEAD, path := tmp_path / "run.h5")
    with h5py.File(path, "r+") as file:
        file["state/arrays/known_values"][:, 2] = 0
    np.testing.assert_allclose(hpcspin.run(longer, path).error("mx"), fresh.error("mx"), rtol=1e-6)


def test_choosing_takes_no_more_steps_for_more_outputs(monkeypatch):
    terms, spread = [], strings.spread
    monkeypatch.setattr(strings, "spread", lambda *arguments: terms.append(spread(*arguments)))
    counts = []
    for every in (0.01, 0.001):
        terms.clear()
        job = Job.from_dict(CHAIN).updated({"time.output_every": every, "sampling.target_error": 3e-4})
        assert accept(job).job.method.lookahead == 6
        counts.append(len(terms))
    assert 0 < counts[1] < 1.5 * counts[0]


@pytest.mark.slow
def test_strings_that_overflow_cost_only_their_own_outputs():
    job = quench([4, 4], 10, None, {"x": 1.5}, "+x") | {"time": {"end": 10, "output_every": 0.5}}
    result = run(job, method={"tile": 1}, sampling__trajectories=1024)
    assert result.job.method.lookahead and 2.4 <= result.trusted_time < 5
    true = run(job, method={"solver": "exact"}, time__end=2.0)
    assert_agrees(result, {"time": true.time, **true.values}, SPINS, until=2, allowance=0)


def test_other_observables_go_on_as_before():
    job = AHEAD.updated({"observables.measure": ["energy"], "method.tile": 2})
    result, plain = hpcspin.run(job), hpcspin.run(job.updated({"method.lookahead": 0}))
    np.testing.assert_array_equal(result["energy"], plain["energy"])
    assert result.trusted_until("energy") == plain.trusted_until("energy")


@pytest.mark.slow
def test_it_resumes_merges_and_does_not_depend_on_the_ranks(tmp_path):
    paths, longer = (
        [tmp_path / name for name in ("1.h5", "2.h5")],
        AHEAD.updated({"sampling.trajectories": 1024}),
    )
    hpcspin.run(AHEAD, paths[0])
    resumed, other = (
        hpcspin.run(longer, paths[0]),
        hpcspin.run(longer.updated({"sampling.seed": 2}), paths[1]),
    )
    np.testing.assert_allclose(resumed["mx"], hpcspin.run(longer, ranks=2)["mx"], atol=1e-9)
    pooled = merge(paths, tmp_path / "all.h5")
    assert pooled["mx"][3] == pytest.approx((resumed["mx"][3] + other["mx"][3]) / 2, abs=1e-4)
    assert pooled["mx"][2] == resumed["mx"][2]


def test_an_uneven_last_output_comes_from_the_samples_alone():
    result = hpcspin.run(AHEAD.updated({"time.end": 1.3, "method.tile": 2}))
    plain = hpcspin.run(result.job.updated({"method.lookahead": 0}))
    assert result.trusted().all() and result["mx"][-1] == plain["mx"][-1]


@pytest.mark.parametrize(
    "changes",
    [{"time.end": 0.8}, {"method.weiss": "paired"}, {"lattice.periodic": False}, {"method.partners": 16}],
)
def test_the_default_is_zero_where_it_cannot_or_does_not_pay(changes):
    assert accept(CRITICAL.updated(changes)).job.method.lookahead == 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"lattice.periodic": False}, "open edges"),
        ({"couplings.power": 3}, "long-range couplings"),
        ({"field.x": {"times": [0, 1], "values": [0, 1]}}, "field.x, which changes in time"),
        ({"initial.state": "neel"}, "an initial.state that differs by site"),
        ({"disorder.flips": 0.1}, r"\[disorder\]"),
        ({"decoherence.decay": 0.1}, r"\[decoherence\]"),
        ({"method.weiss": "trajectory"}, "any method.weiss but"),
        ({"method.lookahead": 0.3}, "rounded down"),
        ({"method.lookahead": 2.4, "method.lookahead_cutoff": 1e-8}, "more strings than there is room for"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(InputError, match=message):
        hpcspin.run(AHEAD.updated(changes))
