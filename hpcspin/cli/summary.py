"""A job and a result in a few lines of text."""

import math

from hpcspin.job import Job
from hpcspin.model import Model
from hpcspin.results.result import Result

# Fewer trajectories than this, or blocks of partners, fill too few bins for any error bar to be believed.
_FEW_TRAJECTORIES, _FEW_BLOCKS = 2048, 16


def duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.1f} {unit}"
    return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"


def _by(shape: tuple[int, ...] | None) -> str:
    return "x".join(map(str, shape or ()))


def lattice_line(job: Job, model: Model) -> str:
    edges = ", ".join("periodic" if periodic else "open" for periodic in dict.fromkeys(job.lattice.periodic))
    counts = f"{model.n_sites} sites, {len(model.pairs)} bonds"
    return f"Lattice: {job.lattice.kind} {_by(job.lattice.size)}, {edges}; {counts}"


def method_line(job: Job, exact: bool) -> str:
    method = job.method
    if exact:
        return f"Method: exact state vector (tile {_by(method.tile)} cuts no bond), no sampling"
    late = f" (fewer before t = {method.partners_from:g})" if method.partners_from else ""
    return (
        f"Method: weiss {method.weiss}, scheme {method.scheme}, noise {method.noise}, "
        f"tile {_by(method.tile)}, partners {method.partners}{late}, step {job.time.step:.4g}"
    )


def _advice(result: Result) -> str:
    method = result.job.method
    enough = max(_FEW_TRAJECTORIES, _FEW_BLOCKS * (method.partners or 1))
    if result.trajectories < enough:
        return f"There are few samples: raise sampling.trajectories to {enough:,} or more."
    cures = ['method.weiss = "trajectory"'] if method.weiss != "trajectory" else []
    cures += ['method.noise = "site"'] if method.noise != "site" else []
    cures += ['method.scheme = "split" with a tile' if method.scheme == "heun" else "a larger method.tile"]
    cures += ["more method.partners"] if (method.partners or 1) < result.job.sampling.batch else []
    return f"To reach further, try {', or '.join(cures)}; more trajectories gain only a little."


def trust_warnings(result: Result) -> list[str]:
    """What the user must know about times at which the result cannot be believed."""
    end, lines = result.time[-1], []
    if result.trajectories and result.trusted_time < end:
        lines.append(
            f"Warning: trusted_time = {result.trusted_time:g} is before time.end = {end:g}. "
            f"Later values may be wrong however smooth they look. {_advice(result)}"
        )
    if (
        result.trajectories
        and result.loschmidt_trusted_time is not None
        and result.loschmidt_trusted_time < end
    ):
        lines.append(
            f"Warning: the Loschmidt probability is trusted only to t = {result.loschmidt_trusted_time:g}. "
            "It needs more trajectories, a larger method.tile or a smaller lattice where it is very small."
        )
    return lines


def figures(result: Result) -> list[str]:
    if not result.trajectories and not result.complete:
        return ["No samples yet."]
    last = int(result.time.searchsorted(result.trusted_time))
    spins = ", ".join(
        f"{name} = {result[name][last]:.5f} +- {result.error(name)[last]:.1e}" for name in ("mx", "my", "mz")
    )
    if result.exact:
        return [f"Exact at all times. At t = {result.time[last]:g}: {spins}"]
    breakdown = "none" if math.isinf(result.breakdown_time) else f"t = {result.breakdown_time:g}"
    return [
        f"{result.trajectories:,} trajectories in {duration(result.sampling_seconds)}. "
        f"Trusted to t = {result.trusted_time:g}; breakdown (norm 1% off): {breakdown}.",
        f"At t = {result.time[last]:g}: {spins}",
    ]


def summary_lines(result: Result) -> list[str]:
    return figures(result) + trust_warnings(result)
