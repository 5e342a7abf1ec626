"""python -m benchmarks.variational {tuning,held-out,errors,scaling,emu-mps,netket}"""

import argparse
import json
import subprocess
import time
from pathlib import Path

import numpy as np

from benchmarks.peers import emu_mps_sweep, netket_fit
from benchmarks.scaling_model import Cluster
from benchmarks.variational import models
from benchmarks.wigner.calibration import calibrate
from benchmarks.wigner.models import Tables, tables
from benchmarks.wigner.runs import Runner
from hpcspin.job import Job
from hpcspin.parallel.launching import own_launcher
from hpcspin.parallel.machine import one_blas_thread
from hpcspin.parallel.timing import time_run
from hpcspin.solvers.variational.fit import Fitter

_SOLVER = {"method.solver": "variational"}
# From the most careful, which stands for the truth, to the quickest.
_EMU_SETTINGS = [(32, 60), (12, 100), (8, 100), (8, 130), (5, 130)]


def _job(written: Tables, **changes: object) -> Job:
    return Job.from_dict(written).updated(_SOLVER | changes)


def _errors(runner: Runner) -> None:
    """The scatter between seeds over the stated error, which should be near 1."""
    for name, dataset in {
        "rydberg-sweep-chain-17": "mz",
        "dipolar-3x6": "squeezing",
        "chain-critical": "mx",
    }.items():
        written = models.tuning(None)[name].tables
        runs = [
            runner.without_checks(_job(written, **{"sampling.seed": seed}))[0][dataset] for seed in range(8)
        ]
        ratios = np.std([run.values[1:] for run in runs], axis=0, ddof=1) / np.mean(
            [run.errors[1:] for run in runs], axis=0
        )
        print(f"{name}, {dataset}: median {np.median(ratios):.2f}, largest {ratios.max():.2f}", flush=True)


def _emu_mps(runner: Runner, python: str) -> None:
    written, truth = models.sweep(6), None
    for bond, step in _EMU_SETTINGS:
        asked = json.dumps([written, {"max_bond_dim": bond, "dt": step, "precision": 1e-4}])
        found = json.loads(subprocess.check_output([python, emu_mps_sweep.__file__], input=asked, text=True))
        truth = np.array(found["densities"]) if truth is None else truth
        off = np.abs(found["densities"] - truth).max()
        print(f"emu-mps, bond {bond}, {step} ns: {off:.3f} off in {found['seconds']:.1f} s", flush=True)
    run = runner.run(_job(written))
    off = np.abs(run.result["density_site"][-1] - truth).max()
    print(f"hpcspin, with its checks: {off:.3f} off in {sum(run.seconds.values()):.1f} s")


def _netket(runner: Runner, python: str, side: int = 6, walkers: int = 4096) -> None:
    """Uneven fields leave us no symmetry, which NetKet's state does not use either."""
    fields = {"x": (1.5 + np.arange(side**2) / 1000).tolist()}
    written = tables("square", side, "+x", 1.0, couplings=[{"zz": 1.0}], field=fields) | {"observables": {}}
    fit, moments = Fitter.fit, []
    Fitter.fit = lambda *arguments: moments.append(time.process_time()) or fit(*arguments)
    runner.without_checks(_job(written, **{"sampling.trajectories": walkers}))
    theirs = subprocess.check_output(
        ["taskset", "-c", "0", python, netket_fit.__file__, str(side), str(walkers)]
    )
    print(f"Seconds for each fit: hpcspin {np.diff(moments).mean():.3f}, NetKet {float(theirs):.3f}")


def _scaling(side: int = 10) -> None:
    """Measured on one and two ranks, which share the walkers and repeat the fit's solution."""
    job, launcher = _job(models.sweep(side), **{"time.end": 1.0}), own_launcher(True, "use another machine")
    one, two = (time_run(job, launcher, count, Path()) for count in (1, 2))
    size, fits = max(two.messages, key=lambda message: message[0] * message[1])
    repeated, cluster = max(2 * two.running - one.running, 0), Cluster()
    print(f"{one.running:.1f} s, then {two.running:.1f} s: {one.running / two.running / 2:.0%} efficient")
    for ranks in (8, 32, 256):
        # A step has a few small reductions for each large one.
        messages = fits * (2 * size / cluster.bandwidth + 4 * np.log2(ranks) * cluster.latency)
        shared = (one.running - repeated) / ranks
        print(f"{ranks} ranks: walkers {shared:.2f} s, repeated {repeated:.2f} s, messages {messages:.2f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["tuning", "held-out", "errors", "scaling", "emu-mps", "netket"])
    parser.add_argument("--reference", type=Path, help="a folder of published answers")
    parser.add_argument("--cache", type=Path, help="a folder that keeps the runs")
    parser.add_argument("--python", default="python", help="that has the peer")
    arguments = parser.parse_args()
    runner = Runner(arguments.cache)
    with one_blas_thread():
        if arguments.what == "errors":
            _errors(runner)
        elif arguments.what == "scaling":
            _scaling()
        elif arguments.what in ("emu-mps", "netket"):
            (_netket if arguments.what == "netket" else _emu_mps)(runner, arguments.python)
        else:
            cases = (models.tuning if arguments.what == "tuning" else models.held_out)(arguments.reference)
            calibrate(
                (name, runner.run(_job(case.tables)).result, case.truth(runner))
                for name, case in cases.items()
            )


if __name__ == "__main__":
    main()
