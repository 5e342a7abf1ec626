"""The default tile and partners against other choices: python -m benchmarks.defaults

The work of a method is its squared error at the end of the run times its sampling time, so that a ratio
of two works is the ratio of the times that they need for the same error.
"""

import argparse
import math

import numpy as np

from benchmarks.jobs import XXZ, Tables, quench
from benchmarks.sampler import prepare
from hpcspin import Job
from hpcspin.model import largest_tile
from hpcspin.parallel.accepting import accept

MODELS: dict[str, Tables] = {
    "chain of 101 to t = 0.5": quench([101], 0.5),
    "chain of 101 to t = 2": quench([101], 2),
    "chain of 48 to t = 5": quench([48], 5),
    "chain of 40, h = 2, to t = 2": quench([40], 2, field={"x": 2}),
    "XXZ chain of 24 to t = 1.5": quench([24], 1.5, XXZ, {}, "neel"),
    "1/r^3 chain of 30 to t = 2.5": quench([30], 2.5, {"zz": 1.0, "power": 3}, {"x": 0.8}),
    "5x5 to t = 4": quench([5, 5], 4),
    "6x6, h = 1.5, to t = 1": quench([6, 6], 1, field={"x": 1.5}),
    "triangular 6x6 to t = 1.6": quench([6, 6], 1.6, {"zz": -1.0}, {"x": 0.5}, kind="triangular"),
    "honeycomb 4x4 to t = 2.5": quench([4, 4], 2.5, field={"x": 0.5}, kind="honeycomb"),
    "4x4x4 to t = 1.5": quench([4, 4, 4], 1.5, field={"x": 0.5}),
}
TILES = {1: [[1], [2], [4], [6], [8], [10]], 2: [[1, 1], [1, 2], [2, 2], [2, 3], [3, 3]]}
TILES[3] = [[1, 1, 1], [1, 1, 4], [1, 2, 2], [2, 2, 2]]


def work(job: Job, seconds: float) -> float:
    """Infinite for a method that has broken down, whose error bar means nothing."""
    result = prepare(job)(seconds)
    variance = sum(result.error(name)[-5:] ** 2 for name in ("mx", "my", "mz")).mean()
    return float(variance * result.sampling_seconds) if result.error("norm")[-1] < 0.3 else math.inf


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=3, help="of sampling for each method")
    parser.add_argument("--all", action="store_true", help="print the work of every choice")
    arguments = parser.parse_args()
    print("| Model | Default | Work over the best's | Best other choice | Gain over tile 1, one partner |")
    print("|---|---|---|---|---|")
    for name, tables in MODELS.items():
        job = Job.from_dict(tables)
        method, lattice = accept(job)[0].method, job.lattice.build()
        assert method.tile and method.partners
        default = work(job, 2 * arguments.seconds)
        choices = [(tuple(tile), method.partners) for tile in TILES[len(lattice.size)]]
        choices += [(method.tile, partners) for partners in (1, 16, 64, 256)] + [(choices[0][0], 1)]
        works = {}
        for tile, partners in dict.fromkeys(choices):
            if (tile, partners) != (method.tile, method.partners) and largest_tile(lattice, tile) <= 10:
                changes = {"method.tile": tile, "method.partners": partners}
                changes["method.partners_from"] = method.partners_from or 0.9 * job.time.end
                works[tile, partners] = work(job.updated(changes), arguments.seconds)
        best = min(works, key=works.__getitem__)
        gain = works.get((choices[0][0], 1), default) / default
        print(
            f"| {name} | {list(method.tile)}, {method.partners} | {max(1, default / works[best]):.1f} | "
            f"{list(best[0])}, {best[1]} | {f'{gain:.1f}' if np.isfinite(gain) else 'it breaks down'} |",
            flush=True,
        )
        if arguments.all:
            print(method.partners_from, {choice: round(own / default, 2) for choice, own in works.items()})


if __name__ == "__main__":
    main()
