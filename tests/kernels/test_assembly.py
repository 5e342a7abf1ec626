import platform

import numba
import numpy as np
import pytest

from benchmarks.assembly import assembly, inner_loops
from hpcspin.kernels.heun import advance_heun
from hpcspin.kernels.measure import measure_pairs, return_amplitudes
from hpcspin.kernels.pairs.arrows import advance_arrows
from hpcspin.kernels.pairs.moments import sum_moments
from hpcspin.kernels.pairs.monitored import advance_monitored
from hpcspin.kernels.pairs.paired_step import advance_pairs
from hpcspin.kernels.pairs.sums import sum_terms
from hpcspin.kernels.pairs.wigner import advance_wigner
from hpcspin.kernels.random_fields import add_any_fields, fill_product_states
from hpcspin.kernels.split import advance_spins
from hpcspin.kernels.tiles import advance_tiles
from hpcspin.kernels.vector.lanes import LANES, REGISTER_LANES
from tests.physics import ising, run

pytestmark = pytest.mark.skipif(platform.machine() not in ("x86_64", "aarch64"), reason="unknown assembly")


KETS = {"weiss": "trajectory"}
PAIRS = {"weiss": "paired", "tile": 2}
WIGNER = {"solver": "wigner", "partners": None}
EVERY_KERNEL = [
    (advance_spins, KETS, {}),
    (advance_tiles, KETS | {"tile": 2}, {}),
    (advance_heun, KETS | {"scheme": "heun"}, {}),
    (measure_pairs, KETS, {"observables__measure": "energy"}),
    (return_amplitudes, KETS, {"observables__measure": "loschmidt"}),
    (advance_pairs, PAIRS, {}),
    (advance_monitored, PAIRS, {"decoherence__dephasing": 2}),
    (sum_terms, PAIRS, {}),
    (sum_moments, PAIRS, {"observables__measure": "squeezing"}),
    (add_any_fields, PAIRS, {"disorder__field_y": 1}),
    (fill_product_states, PAIRS, {"disorder__flips": 0.5}),
    (advance_wigner, WIGNER | {"tile": 2}, {}),
    (advance_arrows, WIGNER, {}),
]


@pytest.mark.parametrize(
    ("kernel", "method", "changes"), EVERY_KERNEL, ids=lambda item: getattr(item, "__name__", "")
)
@pytest.mark.slow
def test_the_inner_loops_of_every_kernel_are_vectorised(kernel, method, changes):
    """A little scalar arithmetic is allowed, for what all lanes share."""
    run(ising([5], 0.1, trajectories=1, **method), **changes)
    loops = inner_loops(assembly(kernel))
    assert loops
    # An operation on all lanes is one instruction with AVX-512, and two with AVX2.
    instructions = LANES // REGISTER_LANES
    assert all(vector >= 2 * instructions * scalar for vector, scalar in loops), loops


def test_a_scalar_loop_is_seen_as_one():
    @numba.njit
    def recurrence(values):
        for k in range(1, len(values)):
            values[k] += values[k - 1] * values[k - 1]

    recurrence(np.zeros(3, np.float32))
    assert any(scalar for _, scalar in inner_loops(assembly(recurrence)))
