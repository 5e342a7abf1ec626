"""python -m benchmarks.mps {tuning,held-out,length,emu-mps,tenpy}"""

import argparse
import json
import subprocess
import tracemalloc
from pathlib import Path
from types import ModuleType

import numpy as np

from benchmarks.mps import models
from benchmarks.mps.calibration import calibrate
from benchmarks.peers import emu_mps_sweep, tenpy_chain
from benchmarks.wigner.models import Tables
from benchmarks.wigner.runs import Runner
from hpcspin.job import Job
from hpcspin.parallel.machine import one_blas_thread
from tests.exact import solve_fermions

# The peers' settings, from the quickest: (nanoseconds, precision), and (order, steps per output, cutoff).
_EMU_SETTINGS = [(250, 1e-3), (125, 1e-3), (75, 1e-3), (50, 1e-3), (50, 1e-4), (25, 1e-4), (10, 1e-4)]
_TENPY_SETTINGS = [(2, 2, 1e-3), (2, 4, 1e-3), (2, 4, 1e-4), (2, 5, 1e-4), (4, 1, 1e-4), (4, 1, 1e-5)]


def _ours(written: Tables, target: float, name: str) -> tuple[np.ndarray, np.ndarray, float]:
    """The values, their errors, and the seconds."""
    job = Job.from_dict(written).updated({"method.solver": "mps", "sampling.target_error": target})
    datasets, seconds = Runner().without_checks(job)
    return datasets[name].values, datasets[name].errors, seconds


def _peer(python: str, module: ModuleType, asked: object) -> dict:
    return json.loads(subprocess.check_output([python, module.__file__], input=json.dumps(asked), text=True))


def _emu_mps(python: str, tolerance: float = 2e-3) -> None:
    for label, written in {"Revival": models.scars(25), "Sweep": models.sweep_into_z2(51)}.items():
        truth = _ours(written, tolerance / 5, "density_site")[0][-1]
        values, errors, seconds = _ours(written, tolerance, "density_site")
        off = np.abs(values[-1] - truth).max()
        print(f"{label}. hpcspin: {off:.1e} off, error {errors[-1].max():.1e}, {seconds:.1f} s", flush=True)
        for step, precision in _EMU_SETTINGS:
            found = _peer(python, emu_mps_sweep, [written, {"dt": step, "precision": precision}])
            off = np.abs(found["densities"] - truth).max()
            print(f"emu-mps, {step} ns, {precision:g}: {off:.1e} off, {found['seconds']:.1f} s", flush=True)
            if off <= tolerance:
                break


def _tenpy(python: str, tolerance: float = 1e-4) -> None:
    written = models.paper_chain(101, 20.0)
    truth = solve_fermions(written, np.linspace(0, 20, 41))["mx"]
    values, errors, seconds = _ours(written, tolerance, "mx")
    print(f"hpcspin: {np.abs(values - truth).max():.1e} off, error {errors.max():.1e}, {seconds:.1f} s")
    for order, steps, cutoff in _TENPY_SETTINGS:
        asked = {"size": 101, "field": 0.3, "end": 20.0, "outputs": 40, "order": order}
        found = _peer(python, tenpy_chain, asked | {"steps": steps, "cutoff": cutoff})
        off = np.abs(found["mx"] - truth).max()
        print(f"TeNPy, {order=}, {steps=}, {cutoff=}: {off:.1e} off, {found['seconds']:.1f} s", flush=True)


def _length() -> None:
    for size in (100, 1000):
        seconds = _ours(written := models.paper_chain(size, 10.0), 1e-3, "mx")[2]
        tracemalloc.start()
        _ours(written, 1e-3, "mx")
        print(f"{size} sites: {seconds:.1f} s, {tracemalloc.get_traced_memory()[1] / 1e6:.1f} MB")
        tracemalloc.stop()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["tuning", "held-out", "length", "emu-mps", "tenpy"])
    parser.add_argument("--bond", type=int, help="to calibrate with one that is too small")
    parser.add_argument("--cache", type=Path, help="a folder that keeps the true answers")
    parser.add_argument("--python", default="python", help="that has the peer")
    arguments = parser.parse_args()
    with one_blas_thread():
        if arguments.what == "length":
            _length()
        elif arguments.what in ("emu-mps", "tenpy"):
            (_tenpy if arguments.what == "tenpy" else _emu_mps)(arguments.python)
        else:
            cases = models.TUNING if arguments.what == "tuning" else models.HELD_OUT
            calibrate(cases, Runner(arguments.cache), {"method.bond_dimension": arguments.bond})


if __name__ == "__main__":
    main()
