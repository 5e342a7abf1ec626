import numpy as np
import pytest

from hpcspin.model import CONSTANT, Schedule

STEPPED = Schedule((1, 2, 2, 4), (1, 3, -4, 0))


def test_a_time_given_twice_is_a_jump():
    times = [0, 1, 1.5, 2, 3, 4, 9]
    assert STEPPED.at(times).tolist() == [1, 1, 2, -4, -2, 0, 0]
    assert STEPPED.before(times).tolist() == [1, 1, 2, 3, -2, 0, 0]
    assert STEPPED.knots.tolist() == [1, 2, 4]


@pytest.mark.parametrize("schedule", [STEPPED, CONSTANT, Schedule((1, 1, 3, 3), (2, 0, 1, -1))])
def test_integrals_agree_with_the_midpoint_rule(schedule):
    # Every knot is an edge of the grid, so the rule is exact.
    edges = np.arange(-8, 48) / 8
    areas = np.append(0, np.cumsum(schedule.at(edges[:-1] + 1 / 16) / 8))
    np.testing.assert_allclose(schedule.integral(edges[:, None], edges), areas - areas[:, None], atol=1e-13)


def test_the_largest_value_leaves_out_what_lies_beyond_a_jump():
    assert [STEPPED.largest(*span) for span in [(0, 1.5), (0, 2), (2, 3), (3, 9), (0, 9)]] == [2, 3, 4, 2, 4]


def test_schedules_compare_by_value():
    assert {STEPPED: 1}[Schedule(np.array([1.0, 2, 2, 4]), [1, 3, -4, 0])] == 1
    assert Schedule((0, 1), (2, 2)).is_constant and not STEPPED.is_constant
