"""Our normals: moments, tails and independence, each within five of its own standard errors."""

import numba
import numpy as np
import pytest
from scipy import stats

from hpcspin.kernels import random
from hpcspin.kernels.vector.lanes import LANES, REALS, WORDS, vectors
from hpcspin.states.streams import stream_states


@numba.njit
def fill(stream, out, chunk):
    for first in range(0, len(out), chunk):
        random.draw_normals(stream, out, first, chunk)


def draw(states, count, chunk=64):
    stream, out = vectors(random.STATE_WORDS, WORDS), vectors(count, REALS)
    stream["bits"] = states.T
    fill(stream, out, chunk)
    return out["re"].astype(float)


def normals(count, seed=1, purpose=0, batch=0):
    return draw(stream_states(seed, purpose, batch, LANES), count)


@pytest.fixture(scope="module")
def many():
    return normals(2**19)


def xoshiro128_plus_plus(state):
    def rotate(word, count):
        return (word << count | word >> 32 - count) % 2**32

    a, b, c, d = map(int, state)
    while True:
        yield (rotate((a + d) % 2**32, 7) + a) % 2**32
        shifted = (b << 9) % 2**32
        c, d = c ^ a, d ^ b
        a, b, c, d = a ^ d, b ^ c, c ^ shifted, rotate(d, 11)


def test_each_lane_is_box_muller_on_its_own_generator():
    states = stream_states(5, 0, 0, LANES)
    for state, found in zip(states, draw(states, 256, chunk=32).T, strict=True):
        words = np.fromiter(xoshiro128_plus_plus(state), np.uint32, 256)
        radius = np.sqrt(-2 * np.log((words[::2] // 2 + 0.5) / 2**31)) * (-1.0) ** (words[::2] % 2)
        expected = radius * np.exp(1j * np.pi * words[1::2].view(np.int32) / 2**32)
        np.testing.assert_allclose(found[::2] + 1j * found[1::2], expected, atol=2e-5)


@pytest.mark.parametrize("power", range(1, 9))
def test_moments(many, power):
    expected, square = stats.norm.moment(power), stats.norm.moment(2 * power)
    for half in (many[::2], many[1::2]):
        assert abs(np.mean(half**power) - expected) < 5 * np.sqrt((square - expected**2) / half.size)


@pytest.mark.parametrize("limit", [1, 2, 3, 4, 4.5])
def test_tails(many, limit):
    expected = many.size * stats.norm.sf(limit)
    for beyond in (many > limit, many < -limit):
        assert abs(beyond.sum() - expected) < 5 * np.sqrt(expected)


def test_distribution(many):
    counts = np.bincount((stats.norm.cdf(many.ravel()[: 2**21]) * 1000).astype(int), minlength=1000)
    assert stats.chisquare(counts).pvalue > 1e-4


def assert_independent(columns):
    for values in (columns, columns**2):
        correlations = np.corrcoef(values.T) - np.eye(values.shape[1])
        assert np.abs(correlations).max() < 5 / np.sqrt(len(values))


def test_lanes_are_independent(many):
    assert_independent(many)


def test_successive_draws_are_independent(many):
    assert_independent(many[:, 0].reshape(-1, 16))


def test_neighbouring_seeds_purposes_and_batches_are_independent():
    keys = [(1, 0, 0), (1, 0, 1), (1, 1, 0), (2, 0, 0), (0, 0, 1), (1, 0, 2**32)]
    assert_independent(np.hstack([normals(2**15, *key) for key in keys]))
