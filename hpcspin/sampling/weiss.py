"""Weiss fields that are fixed before a trajectory starts."""

from dataclasses import dataclass

import numpy as np

from hpcspin.arrays import Array
from hpcspin.job import Job
from hpcspin.sampling.plan import Dynamics, HeunLeg, SplitLeg
from hpcspin.scheme.frame import TO_KERNEL


@dataclass(frozen=True)
class WeissField:
    """m in units of S along the job's axes, linear between its times."""

    times: Array
    values: Array  # (time, site, 3); a single site stands for all

    @staticmethod
    def constant(vector: tuple[float, float, float]) -> "WeissField":
        return WeissField(np.zeros(1), np.array(vector, float).reshape(1, 1, 3))

    def at(self, times: Array) -> Array:
        position = np.interp(times, self.times, np.arange(len(self.times)))
        below = position.astype(int)
        above, share = np.minimum(below + 1, len(self.times) - 1), (position - below)[:, None, None]
        return self.values[below] * (1 - share) + self.values[above] * share


def starting_field(job: Job) -> WeissField | None:
    """The field before any iteration; None where each trajectory follows its own spins."""
    if job.method.weiss == "trajectory":
        return None
    static = job.method.static_field
    if job.method.weiss != "static" or static is None:
        return WeissField.constant((0, 0, 0))
    unit = 1 / job.spin_unit
    return WeissField.constant((unit * static.x, unit * static.y, unit * static.z))


def _table(field: WeissField, dynamics: Dynamics, leg: SplitLeg | HeunLeg, start: float) -> Array:
    layout = dynamics.layout
    times = leg.kick_times if isinstance(leg, SplitLeg) else (np.arange(len(leg.fields)) + 0.5) * leg.step
    by_site = np.broadcast_to(field.at(start + times) @ TO_KERNEL.T, (len(times), layout.n_sites, 3))
    vectors = by_site[:, layout.site_of_spin]
    if isinstance(leg, SplitLeg):
        next_layers = np.maximum(np.roll(leg.stages.layers, -1), 0)
        vectors = (vectors * dynamics.layer_axes[next_layers]).sum(axis=-1)
    return np.ascontiguousarray(vectors.reshape(len(times), -1), np.float32)


def weiss_tables(field: WeissField | None, dynamics: Dynamics) -> list[Array]:
    """The `weiss` argument of the kernels for each leg."""
    if field is None:
        return [np.zeros((0, 0), np.float32)] * len(dynamics.legs)
    known: dict[tuple[int, float], Array] = {}
    tables = []
    for leg, start in zip(dynamics.legs, dynamics.times, strict=False):
        key = id(leg), min(start, field.times[-1])
        if key not in known:
            known[key] = _table(field, dynamics, leg, start)
        tables.append(known[key])
    return tables
