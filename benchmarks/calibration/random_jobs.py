"""Every solver against the independent one on random jobs: python -m benchmarks.calibration.random_jobs"""

import argparse
import warnings
from itertools import product
from multiprocessing import get_context

import numpy as np
from threadpoolctl import threadpool_limits

from hpcspin import InputError, run
from hpcspin.catalogue import SOLVERS
from tests.random_comparison import COHERENT, RANDOM, errors_off, job_for

# The tests have the seeds below this.
_FIRST_SEED = 100


def _measure(solver: str, has_target: bool, features: str, seed: int) -> np.ndarray | None:
    """None if the solver refuses the job."""
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        try:
            result = run(job_for(solver, features, seed, has_target))
        except InputError:
            return None
    found = errors_off(result, features, seed)
    worst = max(found, key=lambda name: np.nan_to_num(found[name], nan=np.inf).max(initial=0))
    if not (found[worst] <= 5).all():
        print(f"{solver}, {has_target=}, {features}, {seed=}: {worst} is {found[worst].max():.3g} errors off")
    return np.concatenate(list(found.values()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--solver", nargs="+", choices=list(SOLVERS), default=list(SOLVERS))
    parser.add_argument("--seeds", type=int, default=4, help="for each kind of job")
    parser.add_argument("--processes", type=int, default=2)
    arguments = parser.parse_args()
    jobs = list(product(COHERENT + RANDOM, range(_FIRST_SEED, _FIRST_SEED + arguments.seeds)))
    print("| Solver | Target | Jobs | Within 2 | Beyond 5 | Worst |\n" + "|---" * 6 + "|")
    with get_context("spawn").Pool(arguments.processes) as pool:
        for solver, has_target in product(arguments.solver, (False, True)):
            measured = pool.starmap(_measure, [(solver, has_target, *job) for job in jobs], chunksize=1)
            taken = [found for found in measured if found is not None]
            off = np.concatenate(taken)
            cells = f"{np.mean(off <= 2):.1%} | {np.mean(~(off <= 5)):.3%} | {off.max():.2g}"
            print(f"| {solver} | {'yes' if has_target else 'no'} | {len(taken)} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
