"""What turns the spins between kicks, as the phases and tangents that the kernels apply."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcspin.arrays import Array
from hpcspin.model import Model, Pulse, Schedule
from hpcspin.scheme.frame import TO_KERNEL, Rotation, wrapped
from hpcspin.scheme.layers import Layer
from hpcspin.scheme.layout import distinct_rows
from hpcspin.scheme.sequence import NO_PULSE, StagePlan
from hpcspin.scheme.strengths import summed_fields

# Rotations in the largest temporary array, which then stays in the processor's cache.
_CHUNK = 2**13
# The kernels take tan(turn / 2), so a larger turn is made in two halves. The tangent then stays below 2.
_LARGEST_TURN = 2.2


def pulse_rotations(pulses: Sequence[Pulse], sites: Array) -> dict[float, Rotation]:
    """All the pulses at each time as one rotation of each of these sites, along the kernels' axes."""
    rotations: dict[float, Rotation] = {}
    for pulse in pulses:
        rotation, time = Rotation.about(-pulse.vectors_at(sites) @ TO_KERNEL.T), pulse.time
        rotations[time] = rotation @ rotations[time] if time in rotations else rotation
    return rotations


def _pulse_labels(pulses: Sequence[Pulse], n_sites: int) -> Array:
    """(site,): equal for the sites that the same pulses turn."""
    labels, unused = np.zeros(n_sites), 1
    for sites in (pulse.sites for pulse in pulses if pulse.sites is not None):
        distinct, index = np.unique(labels[sites], return_inverse=True)
        labels[sites], unused = unused + index, unused + len(distinct)
    return labels


def schedule_integrals(schedules: Sequence[Schedule], edges: Array) -> Array:
    """(stretch, schedule): the integrals over `edges` (stretch, 2)."""
    integrals = [schedule.integral(edges[:, 0], edges[:, 1]) for schedule in schedules]
    return np.array(integrals).reshape(len(schedules), len(edges)).T


@dataclass(frozen=True)
class Turns:
    """All that rotates spins. Sites that are turned alike are of one kind, and are worked out once."""

    kind_of_site: Array
    schedules: list[Schedule]
    fields: Array  # (schedule, kind, 3), along the kernels' axes
    frames: Rotation  # (layer + 1, kind): onto each layer's axes; the last row, for no layer, is the identity
    pulse_times: Array  # (pulse,), after 0: a pulse at 0 only changes the initial state
    pulses: Rotation  # (pulse, kind)

    @staticmethod
    def of(model: Model, layers: Sequence[Layer], end: float) -> "Turns":
        schedules, fields = summed_fields(model)
        axes = np.array([*(layer.axes for layer in layers), np.tile([0.0, 0, 1], (model.n_sites, 1))])
        pulses = [pulse for pulse in model.pulses if 0 < pulse.time <= end]
        labels = _pulse_labels(pulses, model.n_sites)
        sites, kind_of_site = distinct_rows(np.column_stack([*fields, *axes[:-1], labels]))
        rotations = pulse_rotations(pulses, sites)
        pairs = [[pulse.a, pulse.b] for pulse in rotations.values()]
        pulsed = np.array(pairs, complex).reshape(-1, 2, len(sites))
        return Turns(
            kind_of_site,
            schedules,
            fields[:, sites] @ TO_KERNEL.T,
            Rotation.onto_z(axes[:, sites] @ TO_KERNEL.T),
            np.array(list(rotations)),
            Rotation(pulsed[:, 0], pulsed[:, 1]),
        )

    @property
    def n_kinds(self) -> int:
        return self.fields.shape[1]


class AngleTables(NamedTuple):
    """Row r is a part of stage `source[r]` of the plan; a large turn takes two rows."""

    source: Array  # (row,)
    phases: Array  # (row, kind): what the last rotation left, and what this one starts with
    tangents: Array  # (row, kind)
    log_cosines: Array  # (row,): the sum over the sites of log cos(turn / 2), for the tangents as rounded
    rotations: Array  # (row, kind, 2, 2), if they were asked for


def angle_tables(turns: Turns, plan: StagePlan, with_rotations: bool) -> AngleTables:
    """Each stage's R = F_next (pulse or field) F^-1 in Euler angles, with F the frame of its layer."""
    leaving = schedule_integrals(turns.schedules, plan.field_edges[:, :2])
    entering = schedule_integrals(turns.schedules, plan.field_edges[:, 1:])
    next_layers, n_stages = np.roll(plan.layers, -1), len(plan.layers)
    size, left_over = max(1, _CHUNK // turns.n_kinds), np.zeros((1, turns.n_kinds))
    parts, sites_of_kind = [], np.bincount(turns.kind_of_site)
    # Couplings along z, the usual case, need no change of frame.
    has_frames = turns.frames.b.any()
    for first in range(0, n_stages, size):
        chunk = slice(first, first + size)
        rotation = turns.frames[plan.layers[chunk]].inverse()
        for integrals in (leaving[chunk], entering[chunk]):
            if integrals.any():
                # exp(i S . integral of h dt)
                rotation = Rotation.about(np.tensordot(integrals, turns.fields, axes=1)) @ rotation
        if has_frames:
            rotation = turns.frames[next_layers[chunk]] @ rotation
        pulsed = np.flatnonzero(plan.pulses[chunk] != NO_PULSE)
        pulses = turns.pulses[plan.pulses[chunk][pulsed]]
        rotation.a[pulsed], rotation.b[pulsed] = pulses.a, pulses.b

        before, turn, after = rotation.euler_angles()
        source, halved = np.arange(len(turn)), np.abs(turn).max(axis=1) > _LARGEST_TURN
        if halved.any():
            source = np.repeat(source, 1 + halved)
            before, turn, after = before[source], turn[source] / (1 + halved[source, None]), after[source]
            second_halves = np.flatnonzero(np.diff(source) == 0) + 1
            before[second_halves] = after[second_halves - 1] = 0

        phases = wrapped(before + np.vstack([left_over, after[:-1]]), 2 * np.pi)
        phases[np.abs(phases) < 1e-13] = 0
        left_over, kept = after[-1:], slice(None if with_rotations else 0)
        matrices = Rotation.from_euler_angles(before[kept], turn[kept], after[kept]).matrices()
        tangents = np.tan(turn / 2).astype(np.float32)
        log_cosines = -np.log1p(tangents.astype(float) ** 2) @ sites_of_kind / 2
        parts.append(
            (first + source, phases.astype(np.float32), tangents, log_cosines, matrices.astype(np.complex64))
        )
    return AngleTables(*(np.concatenate(column) for column in zip(*parts, strict=True)))
