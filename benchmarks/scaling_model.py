"""A model, not a measurement, of the parallel efficiency of a ten-minute run on 256 and 4,096 ranks.

    python -m benchmarks.scaling_model

It times three jobs here on two ranks. It then replays the program's own schedule of rounds and saves with
those times and message sizes, on a cluster that is described by the assumptions below.
"""

import argparse
import math
import time
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np

from hpcspin.cli.jobs import BUILT_IN, shipped_folder
from hpcspin.job import Job
from hpcspin.parallel.accepting import accept
from hpcspin.parallel.launching import own_launcher
from hpcspin.parallel.machine import limit_threads
from hpcspin.parallel.rounds import BALANCED_FROM, PACE_MEMORY, round_seconds, save_interval
from hpcspin.parallel.team import LONGEST_NAP
from hpcspin.parallel.timing import time_run
from hpcspin.sampling.target import ErrorTarget

RUN_SECONDS = 600


@dataclass(frozen=True)
class Cluster:
    """Assumptions. Each is also a command-line option."""

    launch_seconds: float = (
        10.0  # to start the ranks and import from a shared disk, beyond what it takes here
    )
    latency: float = 50e-6  # of each step of a collective; a nap of the waiting rank is added
    bandwidth: float = 2e8  # bytes per second for each rank
    memory_slowdown: float = 4.0  # of adding large arrays when every core of a node does it at once
    speed_spread: float = 0.01  # between ranks, for the whole run
    jitter: float = 0.01  # of a rank's time for one round


@dataclass(frozen=True)
class Measured:
    startup: float
    iterating: float
    batch: float
    save: float
    adding: float
    sums_bytes: int
    target_batch: int  # sampling.batch if the job has a target for its error, else 0


def jobs() -> dict[str, Job]:
    built_in = Job.from_file(shipped_folder() / f"{BUILT_IN}.toml")
    per_site = {"lattice.size": [1000], "observables.measure": ["site_magnetisation", "correlations"]}
    return {
        "built-in": built_in,
        "1,000 sites, per-site": built_in.updated(per_site),
        "32x32, paired field": Job.from_file(
            shipped_folder() / "critical32x32.toml", ["method.weiss=paired"]
        ),
    }


def adding_seconds(n_bytes: int) -> float:
    total, part, times = np.ones(n_bytes // 8), np.ones(n_bytes // 8), []
    for _ in range(3):
        start = time.perf_counter()
        total += part
        part[:] = 0
        times.append(time.perf_counter() - start)
    return min(times)


def measure(job: Job, seconds: float) -> Measured:
    target_batch = job.sampling.batch if job.sampling.target_error else 0
    job = accept(job)[0].updated({"sampling.trajectories": 10**10, "sampling.target_error": None})
    launcher = own_launcher(local=True, otherwise="use another machine")
    time_run(job, launcher, 2, Path(), 0)  # compiles the kernels
    timing = time_run(job, launcher, 2, Path(), seconds)
    sums_bytes = timing.messages[-1][0]
    batches_each = timing.trajectories / job.sampling.batch / timing.ranks
    print(f"  collectives, as bytes x count: {', '.join(f'{size:,} x {n}' for size, n in timing.messages)}")
    return Measured(
        startup=timing.startup,
        # As if more ranks did not help: the iterations have only a few batches to share.
        iterating=timing.iterating,
        batch=(timing.computing - timing.iterating) / batches_each,
        save=timing.writing / timing.saves,
        adding=adding_seconds(sums_bytes),
        sums_bytes=sums_bytes,
        target_batch=target_batch,
    )


def checking_seconds(job: Measured, ranks: int, save: float) -> float:
    """What the checks of a run with a target cost, if its error falls as 1 / sqrt(samples).

    A check costs at most a save. No round may cross one, so some ranks lack a batch in the round before it.
    """
    if not job.target_batch:
        return 0.0
    needed = ranks * RUN_SECONDS / job.batch
    # The rule would call a longer run out of reach if it had no cap.
    target = ErrorTarget(
        needed**-0.5, np.zeros(1), job.target_batch, round(2 * needed), step_error=np.zeros(1)
    )
    checks, done, goal, seconds = np.zeros((0, 0)), 0, target.first_check(), 0.0
    while goal > done:
        seconds += save + job.batch * ((done - goal) % ranks) / ranks
        outlook = target.check(checks, goal, np.array([goal**-0.5]), 0.0)
        checks, done, goal = outlook.checks, goal, outlook.next_check
    return seconds


def replay(job: Measured, cluster: Cluster, ranks: int) -> tuple[dict[str, float], int]:
    """The share of the wall time that goes on each thing, and the number of rounds."""
    random = np.random.default_rng(0)
    paces = job.batch * (1 + cluster.speed_spread * random.standard_normal(ranks))
    collective = math.log2(ranks) * (cluster.latency + LONGEST_NAP)
    # A large reduction sends and receives the array once, whatever the rank count.
    save = collective + 2 * job.sums_bytes / cluster.bandwidth + job.save
    adding = cluster.memory_slowdown * job.adding

    spent = {"start-up": job.startup + cluster.launch_seconds, "Weiss field": job.iterating}
    spent |= {"saving": save, "computing": 0.0, "waiting": 0.0}
    spent["checking the target"] = checking_seconds(job, ranks, save)
    before = sum(spent.values())
    length, last_save, rounds, seen = 0.0, 0.0, 0, paces
    while (left := RUN_SECONDS - sum(spent.values())) > 0:
        length = min(length, left)
        each = max(1, int(length / seen.max()))
        balanced = each >= BALANCED_FROM
        shares = (length / seen).astype(int) if balanced else np.full(ranks, each)
        now = paces * (1 + cluster.jitter * random.standard_normal(ranks))
        seen, busy = PACE_MEMORY * seen + (1 - PACE_MEMORY) * now, shares * now
        spent["computing"] += busy.mean()
        spent["waiting"] += busy.max() - busy.mean() + (3 if balanced else 1) * collective + adding
        elapsed, rounds = sum(spent.values()) - before, rounds + 1
        length = round_seconds(elapsed, adding)
        if elapsed - last_save >= save_interval(elapsed, save):
            spent["saving"] += save
            last_save = elapsed + save
    return {name: seconds / sum(spent.values()) for name, seconds in spent.items()}, rounds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seconds", type=float, default=5, help="of sampling in each timed run")
    for field in fields(Cluster):
        parser.add_argument(f"--{field.name.replace('_', '-')}", type=float, default=field.default)
    options = vars(parser.parse_args())
    seconds, cluster = options.pop("seconds"), Cluster(**options)
    limit_threads()
    print(f"Assumed: {cluster}")
    for name, job in jobs().items():
        print(f"\n{name}")
        measured = measure(job, seconds)
        print("  measured:", ", ".join(f"{key} {value:.3g}" for key, value in vars(measured).items()))
        for ranks in (256, 4096):
            shares, rounds = replay(measured, cluster, ranks)
            efficiency = shares.pop("computing")
            losses = ", ".join(f"{key} {share:.1%}" for key, share in shares.items())
            print(f"  model, {ranks:,} ranks: efficiency {efficiency:.1%} in {rounds} rounds; lost: {losses}")


if __name__ == "__main__":
    main()
