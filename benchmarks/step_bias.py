"""The bias of the default split step, with no statistical error: python -m benchmarks.step_bias"""

import numpy as np

from benchmarks.jobs import XXZ, Tables, quench
from benchmarks.sampler import noiseless_steps
from hpcspin import Job, run

ALL_NINE = {
    "xx": 0.5,
    "xy": 0.7,
    "xz": -0.3,
    "yx": -0.2,
    "yy": -0.6,
    "yz": 0.4,
    "zx": 0.1,
    "zy": 0.5,
    "zz": 1.0,
}
RAMP = {"x": {"times": [0, 1, 2], "values": [0, 2, 0.2]}, "z": 0.5}

MODELS: dict[str, Tables] = {
    **{f"chain, h = {h}": quench([10], 0, field={"x": h}) for h in (0.1, 0.3, 1, 2, 5)},
    **{f"3x4, h = {h}": quench([3, 4], 0, field={"x": h}) for h in (0.3, 1.5, 5)},
    "chain, h = 1, from +x": quench([10], 0, field={"x": 1}, state="+x"),
    "chain, h = 0.3, from +y": quench([10], 0, state="+y"),
    "chain, h = 5, from +x": quench([10], 0, field={"x": 5}, state="+x"),
    "two spins, h = 0.5": quench([2], 0, field={"x": 0.5}, periodic=False),
    "chain, tilted field": quench([10], 0, field={"x": 1, "z": 1}),
    "1/r chain": quench([10], 0, {"xx": 1.0, "power": 1.0}, {"z": 1}, periodic=False),
    "ramp": quench([10], 0, field=RAMP),
    "XXZ from Neel": quench([10], 0, XXZ, {}, "neel"),
    "XXZ 3x4, tilted": quench([3, 4], 0, XXZ, {"x": 0.5}, [[1.0, 0.5]] * 12),
    "XY, domain wall": quench([10], 0, {"xx": 1.0, "yy": 1.0}, {}, "domain-wall", periodic=False),
    "all nine couplings": quench([8], 0, ALL_NINE, {"x": 0.4, "y": -0.3}, "+x"),
}


def split_step_bias(job: Job) -> tuple[float, float]:
    """The job's step, and the largest error that it leaves in any site's magnetisation."""
    job = job.updated({"method.tile": job.lattice.size, "observables.measure": "site_magnetisation"})
    stepped, exact = noiseless_steps(job), run(job)
    bias = max(np.abs(stepped[f"m{axis}_site"] - exact[f"m{axis}_site"]).max() for axis in "xyz")
    return stepped.job.time.step or 0, bias


def main() -> None:
    ends = (1, 3, 6)
    print(
        "| Model |", " | ".join(f"step, bias to t = {end}" for end in ends), "|\n|---|" + "---|" * len(ends)
    )
    for name, tables in MODELS.items():
        # With few outputs the step is set by the rule alone.
        jobs = (Job.from_dict({**tables, "time": {"end": end, "output_every": 0.5}}) for end in ends)
        print(f"| {name} |", " | ".join("{:.4f}, {:.1e}".format(*split_step_bias(job)) for job in jobs), "|")


if __name__ == "__main__":
    main()
