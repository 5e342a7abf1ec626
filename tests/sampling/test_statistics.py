import numpy as np
import pytest

from hpcspin.sampling.columns import COUNT, MAGNETISATION, NORM, Columns
from hpcspin.sampling.statistics import breakdown_time, jackknife

COLUMNS = Columns(("magnetisation",), 4, 0)


def bins_of(norms, spins):
    bins = np.zeros((64, 1, COLUMNS.width))
    bins[: len(norms), 0, COUNT], bins[: len(norms), 0, NORM] = 1, norms
    bins[: len(norms), 0, MAGNETISATION] = np.asarray(spins)[:, None]
    return bins


def test_the_error_of_a_mean_is_the_textbook_one_and_empty_bins_do_not_count():
    norms = np.random.default_rng(1).normal(1, 0.1, 20)
    values, errors = jackknife(bins_of(norms, 0.3 * norms), COLUMNS, pauli=False)
    assert values["norm"][0] == pytest.approx(norms.mean())
    assert errors["norm"][0] == pytest.approx(norms.std(ddof=1) / np.sqrt(20))
    assert values["mx"][0] == pytest.approx(0.3) and errors["mx"][0] < 1e-14, "the norm's error cancels"


def test_a_bin_that_swamps_the_rest_still_gives_their_spread():
    _, errors = jackknife(bins_of([1e40, 1, 1], [0.5e40, 0.2, 0.2]), COLUMNS, pauli=False)
    assert errors["mx"][0] == pytest.approx(0.2)


def test_one_bin_has_no_error_bar():
    assert np.isnan(jackknife(bins_of([1], [0.2]), COLUMNS, pauli=False)[1]["mx"]).all()


def test_breakdown_is_the_first_time_one_percent_off():
    times = np.arange(4.0)
    assert breakdown_time(times, np.array([1, 1.009, 0.989, 1])) == 2
    assert breakdown_time(times, np.array([1, 1.009, 0.991, 1])) == np.inf
