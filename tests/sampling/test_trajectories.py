import numpy as np
import pytest

from tests.physics import ising, run


@pytest.mark.parametrize("method", [{"weiss": "iterated"}, {"tile": [3]}, {"scheme": "heun"}], ids=str)
def test_an_interval_in_portions_is_the_same_interval(monkeypatch, method):
    job = ising([7], 0.2, trajectories=256, **method)
    whole = run(job)
    monkeypatch.setattr("hpcspin.states.streams._PORTION", 1)
    np.testing.assert_array_equal(run(job)["mx"], whole["mx"])
