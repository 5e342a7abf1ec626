"""Tabulates the steps between outputs for the kernels."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hpcspin.arrays import Array
from hpcspin.kernels.split import PHASES_ONLY, ROTATION_ONLY, SharedAngles, Stages
from hpcspin.model import Model
from hpcspin.scheme.dynamics import HeunInterval, SplitInterval
from hpcspin.scheme.frame import TO_KERNEL
from hpcspin.scheme.grid import StepGrid
from hpcspin.scheme.layers import Layer
from hpcspin.scheme.layout import Layout, distinct_rows
from hpcspin.scheme.rotations import AngleTables, Turns, angle_tables, schedule_integrals
from hpcspin.scheme.sequence import NO_PULSE, StagePlan, plan_stages
from hpcspin.scheme.settings import Settings
from hpcspin.scheme.strengths import factors_at_ends, summed_fields

# Numbers in the largest temporary array.
_CHUNK = 2**16


def _rounded(lengths: Array) -> Array:
    """To ten digits, so that lengths of time that differ only by rounding are equal."""
    mantissas, exponents = np.frexp(lengths)
    return np.ldexp(np.round(mantissas * 2**33), exponents - 33)


def first_alike(model: Model, grid: StepGrid, times: Array) -> Array:
    """For each interval, the first one with the same length, the same constant H, and no pulse."""
    factors = factors_at_ends(model.schedules, times)
    stretches = np.searchsorted(grid.breaks, times)
    knots_inside = np.searchsorted(model.knots, times[1:]) > np.searchsorted(model.knots, times[:-1], "right")
    plain = (factors[:, 0] == factors[:, 1]).all(axis=1) & ~knots_inside & (np.diff(stretches) == 1)
    # A pulse at an output belongs to the interval that ends there.
    plain &= ~np.isin(times[1:], [pulse.time for pulse in model.pulses])
    # An interval that is not plain gets a mark that no other has.
    mark = np.where(plain, -1, np.arange(len(plain)))
    features = np.column_stack([mark, _rounded(np.diff(times)), grid.counts[stretches[:-1]], factors[:, 0]])
    first, kind = distinct_rows(features)
    return first[kind]


def tabulated_steps(model: Model, grid: StepGrid, times: Array) -> Array:
    """The number of steps in each of the intervals that differ, and so have tables of their own."""
    by_interval = np.add.reduceat(grid.counts, np.searchsorted(grid.breaks, times[:-1]))
    return by_interval[np.unique(first_alike(model, grid, times))]


def _steps_of(grid: StepGrid, times: Array, intervals: Array) -> Array:
    """The edges (step, 2) of all the steps of these intervals."""
    interval_of_stretch = np.searchsorted(times, grid.breaks[:-1], "right") - 1
    return grid.steps(np.flatnonzero(np.isin(interval_of_stretch, intervals)))


def heun_intervals(model: Model, grid: StepGrid, times: Array) -> list[HeunInterval]:
    """Each step gets the mean of the field over it."""
    schedules, fields = summed_fields(model)
    by_schedule = (fields @ TO_KERNEL.T).reshape(len(schedules), 3 * model.n_sites)
    alike, made = first_alike(model, grid, times), {}
    for interval in np.unique(alike):
        step = float(times[interval + 1] - times[interval]) / int(grid.counts[interval])
        means = schedule_integrals(schedules, grid.steps(np.array([interval]))) @ by_schedule / step
        made[interval] = HeunInterval(step, means.astype(np.float32))
    return [made[interval] for interval in alike]


def _bond_energies(layer: Layer, layout: Layout) -> Array:
    """sum of J S_i^z S_j^z over the layer's bonds inside tiles, for each amplitude."""
    energies = np.zeros(layout.n_amplitudes)
    inside = ~layout.crosses(layer.bonds)
    bonds, strengths = layer.bonds[inside], layer.strengths[inside]
    tile, bits = layout.tile_of_site[bonds[:, 0]], layout.bit_of(bonds)
    for sites, amplitudes in layout.by_size():
        size, alike = sites.shape[1], layout.tile_of_site[sites[:, 0]]
        in_these_tiles = layout.tiles["spins"][tile] == size
        # Each pair of bits that is bonded in some tile of this size gives one column.
        pairs, column = np.unique(bits[in_these_tiles] @ [size, 1], return_inverse=True)
        couplings = np.zeros((len(alike), len(pairs)))
        couplings[np.searchsorted(alike, tile[in_these_tiles]), column] = strengths[in_these_tiles]
        spins = (np.arange(2**size) >> np.arange(size)[:, None] & 1) - 0.5
        energies[amplitudes] = couplings @ (spins[pairs // size] * spins[pairs % size])
    return energies


def _bond_phases(
    layers: Sequence[Layer], layout: Layout, kicks: Array, durations: Array
) -> tuple[Array, Array]:
    """exp(i duration J S S) - 1 inside the tiles as (table, amplitude), and the table of each stage."""
    tables, used, counted = np.zeros(len(kicks), np.int64), [], 1
    for index, layer in enumerate(layers):
        if layout.largest_tile > 1 and (energies := _bond_energies(layer, layout)).any():
            distinct, table_of_kick = np.unique(_rounded(durations[kicks == index]), return_inverse=True)
            tables[kicks == index] = counted + table_of_kick
            used.append((counted, distinct, energies))
            counted += len(distinct)
    phases = np.zeros((counted, layout.n_amplitudes), np.complex64)
    size = max(1, _CHUNK // layout.n_amplitudes)
    for first, distinct, energies in used:
        for start in range(0, len(distinct), size):
            angles = np.outer(distinct[start : start + size], energies).astype(np.float32)
            rows = phases[first + start : first + start + len(angles)]
            rows.real, rows.imag = -2 * np.sin(angles / 2) ** 2, np.sin(angles)
    return phases, tables


@dataclass(frozen=True)
class SplitTables:
    """The stages of all the different intervals, one after the other, before the spins have their order."""

    layers: Sequence[Layer]
    times: Array
    alike: Array  # see `first_alike`
    turns: Turns
    plan: StagePlan
    angles: AngleTables

    @staticmethod
    def of(
        model: Model, layers: Sequence[Layer], grid: StepGrid, times: Array, merged: bool
    ) -> "SplitTables":
        """`merged` asks for the order of the paired field, see `scheme.sequence`."""
        alike, turns = first_alike(model, grid, times), Turns.of(model, layers, times[-1])
        edges, pulse_times = _steps_of(grid, times, np.unique(alike)), turns.pulse_times
        stops = edges[:, 1]
        pulse_of_step = np.where(np.isin(stops, pulse_times), np.searchsorted(pulse_times, stops), NO_PULSE)
        plan = plan_stages(layers, merged, edges, pulse_of_step, np.isin(stops, times))
        return SplitTables(
            layers, times, alike, turns, plan, angle_tables(turns, plan, has_random_fields(model))
        )

    @property
    def has_phase(self) -> Array:
        """Whether each site gets a phase in some stage."""
        return np.asarray(self.angles.phases.any(axis=0))[self.turns.kind_of_site]

    def _kicks(self) -> tuple[Array, Array, Array]:
        """The layer, the duration and the elapsed time of each row's kick."""
        plan, source = self.plan, self.angles.source
        is_second_half = np.diff(source, prepend=-1) == 0
        kicks = np.where(is_second_half, PHASES_ONLY, plan.layers[source])
        starts, stops = plan.kick_edges[source].T
        durations = np.zeros(len(kicks))
        for index, layer in enumerate(self.layers):
            of_layer = kicks == index
            durations[of_layer] = layer.schedule.integral(starts[of_layer], stops[of_layer])
        return kicks, durations, (stops - starts) * (kicks >= 0)

    def in_layout(self, layout: Layout) -> tuple[list[SplitInterval], Array]:
        """Every interval of the run, and the table of bond phases that their stages refer to."""
        plan, angles, source = self.plan, self.angles, self.angles.source
        kicks, durations, elapsed = self._kicks()
        bond_phases, tables = _bond_phases(self.layers, layout, kicks, durations)
        before, after = np.diff(plan.field_edges[source], axis=1).T
        before = before * (np.diff(source, prepend=-1) > 0)
        after = after * (np.diff(source, append=len(plan.layers)) > 0)
        # The Weiss field that a stage sets is for the kick of the next one.
        kick_times = np.roll(plan.middles, -1)[source]

        kinds, random_fields = self.turns.kind_of_site[layout.site_of_spin], len(angles.rotations) > 0
        has_phases = np.asarray(angles.phases.any(axis=1) | random_fields)
        kicks[(kicks == PHASES_ONLY) & ~has_phases] = ROTATION_ONLY
        bounds, made = [0, *(np.flatnonzero(plan.closes[source]) + 1).tolist()], {}
        log_factors = np.add.reduceat(angles.log_cosines, bounds[:-1]).tolist()
        for interval, (first, stop), log_factor in zip(
            np.unique(self.alike).tolist(), pairwise(bounds), log_factors, strict=True
        ):
            # The last stage only applies the phases that the last rotation left, if there are any.
            rows = slice(first, stop - (not has_phases[stop - 1]))
            phases = SharedAngles(kinds, angles.phases[rows])
            tangents = SharedAngles(kinds, angles.tangents[rows])
            made[interval] = SplitInterval(
                Stages(kicks[rows], durations[rows], phases, tangents, tables[rows]),
                log_factor=log_factor,
                kick_times=kick_times[rows] - self.times[interval],
                elapsed=elapsed[rows],
                field_before=before[rows],
                field_after=after[rows],
                rotations=angles.rotations[rows],
            )
        return [made[interval] for interval in self.alike], bond_phases


def merges_kicks(model: Model, settings: Settings) -> bool:
    """Whether steps take the paired order of `scheme.sequence`. A random field must act between two steps."""
    return settings.paired and not has_random_fields(model)


def has_random_fields(model: Model) -> bool:
    return model.disorder is not None and bool(model.disorder.total_widths.any())
