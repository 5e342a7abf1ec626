import numpy as np
import pytest

import hpcspin
from hpcspin.sampling import statistics
from hpcspin.sampling.statistics import breakdown_time, jackknife
from hpcspin.states.operators import Sums


def mean_of(values, weights):
    """The jackknife of sum(values) / sum(weights), from (bin, output, rung), with empty bins after them."""
    values, weights = np.broadcast_arrays(np.array(values, float), np.array(weights, float))
    bins = Sums(*(np.pad(array, [(0, 64 - len(array)), (0, 0), (0, 0)]) for array in (values, weights)))
    return jackknife(lambda sums: {"x": sums["x"].mean}, {"x": bins}, bins.weights[..., 0] != 0)["x"]


def column(numbers):
    return np.reshape(numbers, (-1, 1, 1))


def test_the_error_of_a_mean_is_the_textbook_one_and_empty_bins_do_not_count():
    samples = np.random.default_rng(1).normal(1, 0.1, (20, 2, 1))
    counts = np.ones_like(samples)
    samples[15:, 1] = counts[15:, 1] = 0
    values, errors, _ = mean_of(samples, counts)
    for output, own in enumerate((samples[:, 0], samples[:15, 1])):
        assert values[output, 0] == pytest.approx(own.mean())
        assert errors[output, 0] == pytest.approx(own.std(ddof=1) / np.sqrt(len(own)))


def test_the_error_of_the_weights_cancels():
    norms = column(np.random.default_rng(1).normal(1, 0.1, 20))
    values, errors, _ = mean_of(0.3 * norms, norms)
    assert values.item() == pytest.approx(0.3) and errors.item() < 1e-14


def test_the_difference_of_two_rungs_has_the_error_of_the_samples_differences(monkeypatch):
    monkeypatch.setattr(statistics, "_NUMBERS_AT_ONCE", 200)
    rng = np.random.default_rng(2)
    samples = rng.normal(size=(30, 5, 1)) + rng.normal(size=(30, 5, 3)) * [1e-9, 1e-8, 1e30]
    differences = samples[..., :, None] - samples[..., None, :]
    expected = differences.std(axis=0, ddof=1) / np.sqrt(30)
    np.testing.assert_allclose(mean_of(samples, 1).difference_errors, expected, rtol=1e-4)


def test_a_bin_that_swamps_the_rest_still_gives_their_spread():
    assert mean_of(column([0.5e40, 0.2, 0.2]), column([1e40, 1, 1])).errors.item() == pytest.approx(0.2)


def test_one_bin_has_no_error_bar():
    assert np.isnan(mean_of(column([0.2]), 1).errors).all()


def test_breakdown_is_the_first_time_one_percent_off():
    times = np.arange(4.0)
    assert breakdown_time(times, np.array([1, 1.009, 0.989, 1])) == 2
    assert breakdown_time(times, np.array([1, 1.009, 0.991, 1])) == np.inf


@pytest.mark.parametrize("seed", range(8))
def test_an_estimate_that_is_flat_in_its_means_keeps_an_error(seed):
    """Under a field of +1 or -1 along y, mx is plus or minus sin(t) / 2. So a site's own cxx stays 1/4."""
    job = hpcspin.Job(
        lattice={"kind": "chain", "size": 1},
        disorder={"field_y": 1.0, "distribution": "binary"},
        time={"end": 1.5, "output_every": 0.5},
        sampling={"trajectories": 2048, "seed": seed},
        observables={"measure": "correlations"},
    )
    result = hpcspin.run(job)
    assert result.trusted("cxx").all()
    sampling_noise = (np.sin(result.time) / 2) ** 2 / result.trajectories
    assert (result.error("cxx")[:, 0] >= sampling_noise).all()
    assert (np.abs(result["cxx"][:, 0] - 0.25) <= 4 * result.error("cxx")[:, 0] + 1e-12).all()
