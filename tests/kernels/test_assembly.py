import platform

import numba
import numpy as np
import pytest

from benchmarks.assembly import assembly, inner_loops
from hpcspin.kernels.split import advance_spins
from tests.physics import ising, run

pytestmark = pytest.mark.skipif(platform.machine() not in ("x86_64", "aarch64"), reason="unknown assembly")


def test_every_inner_loop_of_the_step_is_vectorised():
    run(ising([5], 0.1, trajectories=1, weiss="none"))
    loops = inner_loops(assembly(advance_spins))
    assert len(loops) >= 6
    assert all(vector and not scalar for vector, scalar in loops)


def test_a_scalar_loop_is_seen_as_one():
    @numba.njit
    def recurrence(values):
        for k in range(1, len(values)):
            values[k] += values[k - 1] * values[k - 1]

    recurrence(np.zeros(3, np.float32))
    assert any(scalar for _, scalar in inner_loops(assembly(recurrence)))
