"""These run on every rank of a real launcher, which tests/parallel/test_launchers.py starts."""

import time

import numpy as np
import pytest

from hpcspin.parallel.rounds import share_out
from hpcspin.parallel.team import Team, is_shared
from hpcspin.parallel.world import world

pytestmark = pytest.mark.mpi(min_size=3)


@pytest.fixture
def team():
    return Team(world())


@pytest.mark.parametrize("length", [3, 300_000])
def test_small_and_large_messages_arrive(team, length):
    array = np.full(length, team.rank + 1.0)
    team.sum(array)
    assert (array == team.size * (team.size + 1) / 2).all()
    assert (team.broadcast(np.arange(length) if team.rank == 1 else None, 1) == np.arange(length)).all()


def test_a_long_sum_goes_in_parts(team, monkeypatch):
    monkeypatch.setattr("hpcspin.parallel.team._LARGEST_MESSAGE", 80)
    array = np.arange(25.0).reshape(5, 5)
    team.sum(array)
    assert (array.ravel() == team.size * np.arange(25)).all()
    assert team.messages == {80: 2, 40: 1}


def test_the_first_failure_is_raised_on_every_rank(team):
    class CannotBePickled(Exception):
        pass

    def fail():
        raise CannotBePickled(f"from {team.rank}")

    with pytest.raises(Exception, match="from 1") as caught:
        team.together(fail, team.rank > 0)
    assert is_shared(caught.value)


def test_waiting_ranks_leave_their_core_free(team):
    start = time.process_time()
    team.from_root(lambda: time.sleep(0.6))
    assert time.process_time() - start < 0.2


@pytest.mark.parametrize("remaining", [1, 5, 1000, 10**10])
@pytest.mark.parametrize("seconds", [0, 0.1, 5])
def test_a_round_covers_the_next_batches_once(team, remaining, seconds):
    pace = 0.01 * (team.rank + 1)
    block, count = share_out(team, range(7, 7 + remaining), seconds, pace, 0.01 * team.size)
    assert 0 < count <= remaining
    assert [batch for part in world().allgather(block) for batch in part] == list(range(7, 7 + count))


def test_a_slow_rank_gets_less_to_do(team):
    pace = 0.02 if team.rank == 1 else 0.01
    block, _ = share_out(team, range(10**6), 4, pace, 0.02)
    assert len(block) * pace == pytest.approx(4, abs=0.03)


def test_a_rank_that_has_had_no_batch_yet_counts_as_slow(team):
    block, _ = share_out(team, range(10**6), 4, 0 if team.rank == 1 else 0.02, 0.02)
    assert len(block) == 200
