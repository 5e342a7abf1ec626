"""The paper's quench of an open chain in TeNPy's finite TEBD. Its environment needs no hpcspin.

It reads its settings as JSON, and prints mx at each output and its seconds.
"""

import json
import sys
import time


def evolved(size: int, field: float, end: float, outputs: int, order: int, steps: int, cutoff: float) -> dict:
    from tenpy import MPS, SpinChain, TEBDEngine

    start = time.process_time()
    model = SpinChain({"L": size, "Jx": 0.0, "Jy": 0.0, "Jz": -1.0, "hx": field, "conserve": None})
    state = MPS.from_lat_product_state(model.lat, [["down"]])
    truncation = {"chi_max": 256, "svd_min": cutoff}
    options = {"order": order, "dt": end / outputs / steps, "N_steps": steps, "trunc_params": truncation}
    engine, mx = TEBDEngine(state, model, options), [0.0]
    for _ in range(outputs):
        engine.run()
        mx.append(state.expectation_value("Sx").real.mean())
    return {"mx": mx, "seconds": time.process_time() - start}


if __name__ == "__main__":
    print(json.dumps(evolved(**json.load(sys.stdin))))
