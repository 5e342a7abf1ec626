"""Turns a model and its settings into the arrays that move its trajectories."""

from collections.abc import Sequence

import numpy as np

from hpcspin.arrays import Array
from hpcspin.model import Model
from hpcspin.model.model import reversed_spinors
from hpcspin.scheme.close_pairs import fitted_tiles
from hpcspin.scheme.couplings import couplings_by_schedule
from hpcspin.scheme.decoupling import decouple
from hpcspin.scheme.dynamics import Dynamics, HeunInterval, SplitInterval
from hpcspin.scheme.frame import TO_KERNEL, Rotation, kernel_spinors, with_unit_amplitude
from hpcspin.scheme.grid import step_grid
from hpcspin.scheme.intervals import SplitTables, has_random_fields, heun_intervals, merges_kicks
from hpcspin.scheme.layers import Layer, dissipative_layer, split_into_layers
from hpcspin.scheme.layout import Layout, crosses_tiles, tile_labels
from hpcspin.scheme.noise.blocks import Matrix, coupling_matrix
from hpcspin.scheme.rotations import pulse_rotations
from hpcspin.scheme.settings import Settings


def _heun_coupling(model: Model) -> Matrix:
    """J among the 3 N components of the spins, along the kernels' axes."""
    components, values = [np.zeros((0, 2), int)], [np.zeros(0)]
    for couplings in couplings_by_schedule(model):
        for a, c in np.ndindex(3, 3):
            strengths = couplings.schedule.values[0] * couplings.component(TO_KERNEL[a], TO_KERNEL[c])
            components.append(3 * couplings.pairs[strengths != 0] + [a, c])
            values.append(strengths[strengths != 0])
    return coupling_matrix(3 * model.n_sites, np.concatenate(components), np.concatenate(values))


def _crossing_coupling(layer: Layer, crossing: Array, layout: Layout) -> Matrix:
    """The layer's J between tiles, in the order of the spins."""
    bonds = layout.spin_of_site.take(layer.bonds.compress(crossing, axis=0))
    return coupling_matrix(layout.n_sites, bonds, layer.strengths[crossing])


def _starting_spinors(spinors: Array, pulse: Rotation | None) -> Array:
    """(site, 2) in the kernels' basis, after the pulse at t = 0 if there is one."""
    prepared = kernel_spinors(spinors)
    if pulse is None:
        return prepared
    return with_unit_amplitude((pulse.matrices() @ prepared[..., None])[..., 0])


def build_dynamics(
    model: Model, settings: Settings, times: Array, tiles: list[Array] | None = None
) -> Dynamics:
    """For outputs at `times`. The `tiles` list the model's own spins, and by default follow the settings."""
    tiles = fitted_tiles(model, settings) if tiles is None else tiles
    labels, layers = tile_labels(tiles), split_into_layers(model)
    crossing = [crosses_tiles(labels, layer.bonds) for layer in layers]
    kicked = np.full(model.n_sites, has_random_fields(model) or model.decoherence is not None)
    for layer, crosses in zip(layers, crossing, strict=True):
        kicked[layer.bonds.compress(crosses, axis=0)] = True
    grid, at_start = step_grid(model, settings, times), [pulse for pulse in model.pulses if not pulse.time]
    first_pulse = pulse_rotations(at_start, np.arange(model.n_sites)).get(0.0)

    intervals: Sequence[SplitInterval | HeunInterval]
    if settings.scheme == "heun":
        layout, layers = Layout.of(tiles, kicked), []
        intervals, bond_phases = heun_intervals(model, grid, times), np.zeros((0, 0), np.complex64)
        couplings, frames = [_heun_coupling(model)], np.tile(np.eye(3), (model.n_sites, 1, 1))
    else:
        tables = SplitTables.of(model, layers, grid, times, merges_kicks(model, settings))
        layout = Layout.of(tiles, kicked | tables.has_phase)
        intervals, bond_phases = tables.in_layout(layout)
        couplings = [_crossing_coupling(*pair, layout) for pair in zip(layers, crossing, strict=True)]
        frames = tables.turns.frames[0].of_vectors()[tables.turns.kind_of_site]

    order, dissipative = layout.site_of_spin, dissipative_layer(model)
    largest_factor = layers[dissipative].schedule.largest(0, settings.end) if dissipative >= 0 else 1.0
    mixing, work_rows, monitoring = decouple(couplings, model, layout, settings, dissipative, largest_factor)
    spinors = _starting_spinors(model.spinors, first_pulse)
    return Dynamics(
        layout=layout,
        initial=layout.product_state(spinors).astype(np.complex64),
        initial_spinors=spinors[order],
        flipped_spinors=_starting_spinors(reversed_spinors(model.spinors), first_pulse)[order],
        times=times,
        intervals=intervals,
        mixing=mixing,
        work_rows=work_rows,
        layer_axes=np.array([layer.axes[order] for layer in layers]).reshape(-1, len(order), 3) @ TO_KERNEL.T,
        bond_phases=bond_phases,
        field_frames=frames[order] @ TO_KERNEL,
        dissipative_layer=dissipative,
        monitoring=monitoring,
    )
