"""TeNPy's TEBD on the 101-site chain.

The MPS is infinite, with a cell of two sites, as a TeNPy user would choose: a ring does not differ from
the infinite chain until a signal has gone round it, long after the reference curve ends.
"""

from importlib.util import find_spec
from time import perf_counter

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.peers.curve import Curve, output_times

FIELD = 0.3
REFERENCE = "chain101_gamma0.3"
# Steps per output and the smallest Schmidt value kept, from the cheapest to the most accurate.
SETTINGS = [(steps, cutoff) for steps in (1, 2, 4, 8, 16) for cutoff in (1e-3, 1e-4, 1e-6, 1e-8)]


def available() -> bool:
    return find_spec("tenpy") is not None


def quench(end: float = 2.0, tolerance: float = 1e-4, output_every: float = 0.05) -> Curve:
    """The first run of `SETTINGS` within `tolerance` of the exact curve. The search is not timed."""
    for steps_per_output, cutoff in SETTINGS:
        curve = _evolve(end, output_every, steps_per_output, cutoff)
        if curve.deviation(REFERENCE).max() <= tolerance:
            return curve
    raise RuntimeError(f"no setting brought TEBD within {tolerance} of the exact curve up to t = {end}")


def _evolve(end: float, output_every: float, steps_per_output: int, cutoff: float) -> Curve:
    from tenpy import MPS, SpinChain, TEBDEngine

    times = output_times(end, output_every)
    with threadpool_limits(1):
        start = perf_counter()
        # TeNPy's H is + Jz S^z S^z - hx S^x. The initial state has no definite parity to conserve.
        model = SpinChain(
            {"L": 2, "bc_MPS": "infinite", "Jx": 0.0, "Jy": 0.0, "Jz": -1.0, "hx": FIELD, "conserve": None}
        )
        state = MPS.from_lat_product_state(model.lat, [["down"]])
        options = {
            "order": 2,
            "dt": output_every / steps_per_output,
            "N_steps": steps_per_output,
            "trunc_params": {"chi_max": 256, "svd_min": cutoff},
        }
        engine = TEBDEngine(state, model, options)
        built = perf_counter()

        mx = np.zeros_like(times)
        for index in range(1, len(times)):
            engine.run()
            mx[index] = state.expectation_value("Sx").real.mean()
        return Curve(times, mx, perf_counter() - built, setup_seconds=built - start)
