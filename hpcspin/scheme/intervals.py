"""Tabulates the steps between outputs for the kernels."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import TypeVar

import numpy as np

from hpcspin.arrays import Array
from hpcspin.kernels.split import PHASES_ONLY, ROTATION_ONLY, Stages
from hpcspin.model import Field
from hpcspin.scheme.dynamics import HeunInterval, SplitInterval
from hpcspin.scheme.frame import TO_KERNEL, euler_angles, onto_z, rotation
from hpcspin.scheme.layers import Layer, kick_order
from hpcspin.scheme.layout import Layout
from hpcspin.scheme.timeline import field_integrals, pieces

Leg = TypeVar("Leg", SplitInterval, HeunInterval)


def tabulate(times: Array, step: float, applied: Field, make: Callable[[Array], Leg]) -> list[Leg]:
    """One leg for each interval, from the edges of its steps. A constant field needs only one or two."""
    known: dict[str, Leg] = {}
    legs = []
    for start, stop in pairwise(times):
        key = f"{stop - start:.9e}" if applied.is_constant else repr(start)
        if key not in known:
            known[key] = make(np.linspace(start, stop, pieces(stop - start, step) + 1))
        legs.append(known[key])
    return legs


def heun_leg(applied: Field, edges: Array) -> HeunInterval:
    step = float(edges[1] - edges[0])
    fields = field_integrals(applied, edges) @ TO_KERNEL.T / step
    return HeunInterval(step, fields.reshape(len(fields), -1).astype(np.float32))


@dataclass
class SplitIntervals:
    """Makes legs with their columns in the order of the sites, and lists the kicks that they use."""

    applied: Field
    layers: list[Layer]
    kinds: dict[tuple[int, float], int] = field(default_factory=lambda: {(PHASES_ONLY, 0.0): 0})

    def _rotations(self, edges: Array, order: list[tuple[int, float]]) -> Array:
        """What happens between kicks: the field, and the change from one layer's axes to the next's."""
        half_edges = np.linspace(edges[0], edges[-1], 2 * len(edges) - 1)
        halves = rotation(field_integrals(self.applied, half_edges) @ TO_KERNEL.T)
        frames = [onto_z(self.layers[layer].axes @ TO_KERNEL.T) for layer, _ in order]
        inverses = [frame.conj().swapaxes(-1, -2) for frame in frames]
        changes = [frame @ inverse for frame, inverse in zip(frames[1:], inverses, strict=False)]
        rotations = [frames[0] @ halves[0], *changes]
        for leaving, entering in zip(halves[1:-1:2], halves[2::2], strict=True):
            rotations += [frames[0] @ entering @ leaving @ inverses[-1], *changes]
        return np.array([*rotations, halves[-1] @ inverses[-1]])

    def __call__(self, edges: Array) -> SplitInterval:
        n_steps, step = len(edges) - 1, float(edges[1] - edges[0])
        order = kick_order(len(self.layers))
        before, tangents, after = euler_angles(self._rotations(edges, order))
        nothing = np.zeros((1, tangents.shape[1]))
        phases = (np.vstack([before, nothing]) + np.vstack([nothing, after]) + np.pi) % (2 * np.pi) - np.pi
        phases[np.abs(phases) < 1e-13] = 0
        tangents = np.vstack([tangents, nothing]).astype(np.float32)

        kicks = [(layer, float(f"{share * step:.9e}")) for layer, share in order] * n_steps
        kicks = [(PHASES_ONLY, 0.0), *kicks] + [(PHASES_ONLY, 0.0)] * bool(phases[-1].any())
        layers, durations = (np.array(column) for column in zip(*kicks, strict=True))
        if not phases[0].any():
            layers[0] = ROTATION_ONLY
        tables = np.array([self.kinds.setdefault(kick, len(self.kinds)) for kick in kicks])
        count = len(kicks)
        return SplitInterval(
            Stages(layers, durations, phases[:count].astype(np.float32), tangents[:count], tables),
            log_factor=float(-np.log1p(tangents.astype(float) ** 2).sum() / 2),
            kick_times=(np.arange(count) // len(order) + 0.5) * step,
        )

    def bond_phases(self, layout: Layout) -> Array:
        """exp(i dt J S S) - 1 of the bonds inside the tiles, for each kind of kick that was made."""
        energies = np.zeros((len(self.layers) + 1, layout.n_amplitudes))
        for row, layer in zip(energies, self.layers, strict=False):
            inside = ~layout.crosses(layer.bonds)
            for bond, strength in zip(layer.bonds[inside], layer.strengths[inside], strict=True):
                own = row[layout.amplitudes_of(layout.tile_of_site[bond[0]])]
                states, (first, second) = np.arange(len(own)), layout.bit_of(bond)
                own += strength * (0.25 - 0.5 * ((states >> first ^ states >> second) & 1))
        return np.array([np.expm1(1j * time * energies[layer]) for layer, time in self.kinds], np.complex64)
