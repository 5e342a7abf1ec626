"""A Rydberg job in emu-mps, on one core. It runs in an environment of its own, which needs no hpcspin.

It reads the job's tables and its own settings as JSON, and prints the final densities and its seconds.
"""

import json
import logging
import sys
import time
import warnings

import numpy as np


def emulated(job: dict, settings: dict) -> dict:
    import emu_mps
    import pulser
    import torch

    torch.set_num_threads(1)
    rydberg, device = job["rydberg"], pulser.MockDevice
    spacing = rydberg["spacing"] * (device.interaction_coeff / rydberg["c6"]) ** (1 / 6)
    rows, columns = [1, *job["lattice"]["size"]][-2:]
    register = pulser.Register.rectangle(rows, columns, spacing=spacing, prefix="q")
    sequence, samples = pulser.Sequence(register, device), np.arange(round(1000 * job["time"]["end"])) / 1000
    sequence.declare_channel("laser", "rydberg_global")

    def waveform(ramp: dict | float) -> object:
        ramp = ramp if isinstance(ramp, dict) else {"times": [0], "values": [ramp]}
        return pulser.CustomWaveform(np.interp(samples, ramp["times"], ramp["values"]))

    sequence.add(pulser.Pulse(waveform(rydberg["omega"]), waveform(rydberg.get("detuning", 0)), 0), "laser")
    if job.get("initial", {}).get("state") == "neel":
        pattern = ("rg" * columns)[:columns]
        state = emu_mps.MPS.from_state_amplitudes(eigenstates=("r", "g"), amplitudes={pattern: 1.0})
        settings = settings | {"initial_state": state}
    observables = [emu_mps.Occupation(evaluation_times=[1.0])]
    config = emu_mps.MPSConfig(observables=observables, log_level=logging.ERROR, **settings)
    start = time.process_time()
    densities = emu_mps.MPSBackend(sequence, config=config).run().occupation[-1]
    return {"densities": np.asarray(densities).tolist(), "seconds": time.process_time() - start}


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        print(json.dumps(emulated(*json.load(sys.stdin))))
