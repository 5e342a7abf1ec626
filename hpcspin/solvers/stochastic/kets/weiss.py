"""Weiss fields that are fixed before a trajectory starts."""

from dataclasses import dataclass

import numpy as np

from hpcspin.arrays import Array
from hpcspin.job import Job
from hpcspin.scheme.dynamics import Dynamics, HeunInterval, SplitInterval
from hpcspin.scheme.frame import TO_KERNEL


@dataclass(frozen=True)
class WeissField:
    """m in units of S along the job's axes, linear between its times."""

    times: Array
    values: Array  # (time, site, 3); a single site stands for all

    def at(self, times: Array) -> Array:
        position = np.interp(times, self.times, np.arange(len(self.times)))
        below = position.astype(int)
        above, share = np.minimum(below + 1, len(self.times) - 1), (position - below)[:, None, None]
        return self.values[below] * (1 - share) + self.values[above] * share

    def restricted(self, sites: Array) -> "WeissField":
        """The field on these sites alone, renumbered."""
        return self if self.values.shape[1] == 1 else WeissField(self.times, self.values[:, sites])


def starting_field(job: Job) -> WeissField | None:
    """The field before any iteration; None where each trajectory follows its own spins."""
    if job.method.weiss in ("trajectory", "paired"):
        return None
    values = np.zeros((1, 1, 3))
    if job.method.weiss == "static" and (static := job.method.static_field) is not None:
        values[:] = (1 / job.spin_unit) * np.array([static.x, static.y, static.z])
    return WeissField(np.zeros(1), values)


def _table(
    field: WeissField, dynamics: Dynamics, interval: SplitInterval | HeunInterval, start: float
) -> Array:
    """m in the middle of each step: (stage, spin) along the axis of the next kick, or for Heun whole."""
    layout = dynamics.layout
    if isinstance(interval, SplitInterval):
        times = interval.kick_times
    else:
        times = (np.arange(len(interval.fields)) + 0.5) * interval.step
    by_site = np.broadcast_to(field.at(start + times) @ TO_KERNEL.T, (len(times), layout.n_sites, 3))
    vectors = by_site[:, layout.site_of_spin]
    if isinstance(interval, SplitInterval):
        next_layers = np.maximum(np.roll(interval.stages.layers, -1), 0)
        vectors = (vectors * dynamics.layer_axes[next_layers]).sum(axis=-1)
    return np.ascontiguousarray(vectors.reshape(len(times), -1), np.float32)


def weiss_tables(field: WeissField | None, dynamics: Dynamics) -> list[Array]:
    """The `weiss` argument of the kernels for each interval. It is empty where there is no fixed field."""
    if field is None:
        return [np.zeros((0, 0), np.float32)] * len(dynamics.intervals)
    # Equal intervals share a table once the field has stopped changing.
    known: dict[tuple[int, float], Array] = {}
    tables = []
    for interval, start in zip(dynamics.intervals, dynamics.times, strict=False):
        key = id(interval), min(start, field.times[-1])
        if key not in known:
            known[key] = _table(field, dynamics, interval, start)
        tables.append(known[key])
    return tables
