"""Whether beyond.solver = "auto" takes the better approximation: python -m benchmarks.automatic"""

import argparse
import time
from pathlib import Path

import numpy as np

from benchmarks.wigner import models
from benchmarks.wigner.calibration import scores
from benchmarks.wigner.runs import Runner
from hpcspin.job import Job, build_model
from hpcspin.parallel.machine import one_blas_thread
from hpcspin.solvers.automatic import choose_approximation

# Only one approximation takes these, or the other takes minutes.
_NO_CHOICE = ("decoherence", "disorder")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cache", type=Path, help="a folder that keeps the runs")
    runner, ratios, shares = Runner(parser.parse_args().cache), [], []
    for name, case in (models.TUNING | models.TESTED | models.HELD_OUT).items():
        if any(key in case.tables for key in _NO_CHOICE):
            continue
        job, truth = Job.from_dict(case.tables), case.truth(runner)
        runs = {
            "wigner": runner.run(case.job()),
            "variational": runner.run(job.updated({"method.solver": "variational"})),
        }
        # The mean over the observables of the worst error, as a share of the signal.
        errors = {
            solver: np.mean([score.miss for score in scores(run.result, truth).values()])
            for solver, run in runs.items()
        }
        start = time.process_time()
        _, choice = choose_approximation(job.updated({"beyond.solver": "auto"}), build_model(job))
        shares.append((time.process_time() - start) / sum(runs[choice.solver].seconds.values()))
        ratios.append(errors[choice.solver] / max(min(errors.values()), 1e-3))
        found = ", ".join(f"{solver} {error:.3f}" for solver, error in errors.items())
        print(f"{name}: {found}. Took {choice.solver}, for {shares[-1]:.0%} of its time", flush=True)
    print(f"Within twice the least error in {np.sum(np.array(ratios) <= 2)} of {len(ratios)} models.")
    print(
        f"Choosing adds {np.median(shares):.0%} to the approximation's time, and at most {max(shares):.0%}."
    )


if __name__ == "__main__":
    with one_blas_thread():
        main()
