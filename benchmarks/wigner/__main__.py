"""python -m benchmarks.wigner {tuning,held-out,tiles,checks}"""

import argparse
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.wigner import choices, models
from benchmarks.wigner.calibration import calibrate, solved
from benchmarks.wigner.runs import Runner
from hpcspin.job import Job
from hpcspin.solvers.wigner.solver import WIGNER


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["tuning", "held-out", "tiles", "checks"])
    parser.add_argument("--cache", type=Path, help="a folder that keeps the samples")
    parser.add_argument("--reference", type=Path, help="a folder with the 6x6 curve and the published anneal")
    arguments = parser.parse_args()
    runner, published = Runner(arguments.cache), models.from_reference(arguments.reference)
    if arguments.what == "checks":
        jobs = {path.stem: Job.from_file(path) for path in sorted(Path("jobs").glob("*.toml"))}
        choices.checks({name: WIGNER.continuation(job) for name, job in jobs.items() if job.beyond})
    elif arguments.what == "tiles":
        named = {name: (case, "energy" if "anneal" in name else "mx") for name, case in published.items()}
        choices.tiles(choices.CASES | named, runner)
    else:
        calibrate(
            solved(models.TUNING if arguments.what == "tuning" else models.HELD_OUT | published, runner)
        )


with threadpool_limits(1):
    main()
