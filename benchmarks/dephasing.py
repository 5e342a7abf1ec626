"""Reach against the dephasing rate: mpirun -n 2 python -m benchmarks.dephasing

The job is the 16x16 quench from +x to the critical field, with the default method. Reach is the last time up
to which the error of mx is at most 1e-3, inside the trusted time. No exact curve is known; the error bars
with decoherence are checked by benchmarks.calibration.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from benchmarks.jobs import SAMPLES_ALONE, Tables, quench
from benchmarks.pictures import save_picture
from hpcspin import Job, run
from hpcspin.job.building.build import build_model
from hpcspin.model.tiling import tiles
from hpcspin.parallel.world import launched
from hpcspin.plotting.style import COLOURS, new_figure, tidy
from hpcspin.scheme.monitoring import paid_share

LARGEST_ERROR = 1e-3
RATES = (0.0, 0.25, 0.5, 0.7, 0.85, 1.0, 1.25)
# One rare sample can cut a reach short by a tenth, so these are compared by their median over some seeds.
WEAK_SEEDS = range(5)
WEAK = ({"dephasing": 0.0}, {"dephasing": 0.02}, {"decay": 0.02}, {"depolarising": 0.02})
FIRST_END, LAST_END, OUTPUTS = 2.5, 20.0, 50
# One step for all rates, so that a trajectory's cost depends on its end alone. The errors include its bias.
STEP = 0.025


class Reach(NamedTuple):
    time: float
    end: float
    trajectories: int
    paid_share: float  # the dephasing over its threshold

    def cells(self) -> str:
        time = f"at least {self.end:g}" if self.time == self.end else f"{self.time:.3g}"
        return f"{self.paid_share:.2f} | {self.trajectories:,} | {time}"


def _job(rates: Tables, end: float) -> Job:
    changes = {
        "decoherence": rates,
        "time.output_every": end / OUTPUTS,
        "time.step": STEP,
        **SAMPLES_ALONE,
        "sampling": {"trajectories": 10**12, "batch": 32},
    }
    return Job.from_dict(quench([16, 16], end, None, {"x": 1.522}, "+x")).updated(changes)


def measure(rates: Tables, end: float, seconds: float, seed: int = 0) -> Reach:
    """A run that reaches its end is repeated with twice the end, up to LAST_END."""
    job = _job(rates, end).updated({"sampling.seed": seed})
    # A first short run compiles the kernels.
    run(job.updated({"sampling.trajectories": 1, "sampling.batch": 1}))
    result = run(job, walltime=seconds)
    good = (result.error("mx") <= LARGEST_ERROR) & result.trusted("mx")
    time = float(result.time[max(np.cumprod(good).sum() - 1, 0)])
    if good.all() and end < LAST_END:
        return measure(rates, 2 * end, seconds, seed)
    model = build_model(job)
    return Reach(time, end, result.trajectories, paid_share(model, tiles(model, result.job.method.tile)))


def draw(reaches: dict[float, Reach], seconds: float) -> Figure:
    figure = new_figure(5.6, 3.6)
    axes = figure.subplots()
    tidy(axes)
    axes.semilogy(
        list(reaches), [reach.time for reach in reaches.values()], "o-", color=COLOURS[0], markersize=4
    )
    unlimited = [rate for rate, reach in reaches.items() if reach.time == LAST_END]
    axes.plot(
        unlimited,
        [LAST_END] * len(unlimited),
        "^",
        color=COLOURS[0],
        markersize=9,
        label="the end of the run",
    )
    if paid := [rate / reach.paid_share for rate, reach in reaches.items() if reach.paid_share >= 1]:
        axes.axvline(min(paid), color="0.5", linewidth=0.8, linestyle="--", label="threshold")
    ticks = [1, 2, 5, 10, 20]
    axes.set_yticks(ticks, map(str, ticks))
    axes.minorticks_off()
    axes.set(
        xlabel="dephasing rate $1/(J T_2)$", ylabel=f"reach $Jt$ in {seconds:g} s", ylim=(1, 1.3 * LAST_END)
    )
    axes.legend(frameon=False, fontsize=9, loc="upper left")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=6, help="for each run, planning included")
    parser.add_argument("--rates", type=float, nargs="+", default=RATES)
    parser.add_argument("--picture", type=Path, default=Path("docs/images/dephasing.png"))
    arguments = parser.parse_args()

    reaches, end = {}, FIRST_END
    for rate in sorted(arguments.rates):
        reaches[rate] = measure({"dephasing": rate}, end, arguments.seconds)
        end = reaches[rate].end
    weak = [
        [measure(rates, FIRST_END, arguments.seconds, seed).time for seed in WEAK_SEEDS] for rates in WEAK
    ]
    if launched()[1] == 0:
        print("| Dephasing | Over the threshold's | Trajectories | Reach |\n|---|---|---|---|")
        for rate, reach in reaches.items():
            print(f"| {rate:g} | {reach.cells()} |")
        print("\n| Rate | Median reach | Range | Of the closed system's |\n|---|---|---|---|")
        for rates, times in zip(WEAK, weak, strict=True):
            ((name, rate),), median = rates.items(), np.median(times)
            spread, share = f"{min(times):.3g} to {max(times):.3g}", median / np.median(weak[0])
            print(f"| {name} = {rate:g} | {median:.3g} | {spread} | {share:.0%} |")
        save_picture(draw(reaches, arguments.seconds), arguments.picture)


if __name__ == "__main__":
    main()
