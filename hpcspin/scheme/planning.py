"""Turns a model and its settings into the arrays that move its trajectories."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from hpcspin.arrays import Array
from hpcspin.model import Model, tiling
from hpcspin.scheme.dynamics import Dynamics, HeunInterval, SplitInterval
from hpcspin.scheme.frame import TO_KERNEL, kernel_spinors
from hpcspin.scheme.intervals import SplitIntervals, heun_leg, tabulate
from hpcspin.scheme.layers import Layer, split_into_layers
from hpcspin.scheme.layout import Layout, crosses_tiles, tile_labels
from hpcspin.scheme.mixing_tables import build_mixing
from hpcspin.scheme.noise import Matrix, bond_root, coupling_matrix, site_factor
from hpcspin.scheme.settings import Settings


def _factor(coupling: Matrix, model: Model, settings: Settings) -> list[Matrix]:
    if settings.noise == "bond":
        return [bond_root(coupling)]
    return site_factor(coupling, model.lattice if max(settings.tile) == 1 else None)


def _in_spin_order(leg: SplitInterval, layout: Layout) -> SplitInterval:
    phases, tangents = (
        table.take(layout.site_of_spin, axis=1) for table in (leg.stages.phases, leg.stages.tangents)
    )
    return replace(leg, stages=leg.stages._replace(phases=phases, tangents=tangents))


def build_dynamics(
    model: Model, settings: Settings, times: Array, tiles: list[Array] | None = None
) -> Dynamics:
    n_sites, cut = model.n_sites, tiles or tiling.tiles(model.lattice, settings.tile)
    kicked = np.zeros(n_sites, bool)
    kicked[model.bonds[crosses_tiles(tile_labels(cut), model.bonds)]] = True

    legs: Sequence[SplitInterval | HeunInterval]
    if settings.scheme == "heun":
        layout = Layout.of(cut, kicked)
        legs = tabulate(times, settings.step, model.field, partial(heun_leg, model.field))
        matrices = TO_KERNEL @ model.couplings @ TO_KERNEL.T
        bond, *axes = np.nonzero(matrices)
        components = 3 * model.bonds[bond] + np.stack(axes, axis=1)
        couplings = [coupling_matrix(3 * n_sites, components, matrices[bond, *axes])]
        layer_axes, bond_phases = np.zeros((0, n_sites, 3)), np.zeros((0, 0), np.complex64)
    else:
        # The small lattice of a Weiss iteration may have no bonds at all.
        idle = Layer(np.tile([0.0, 0, 1], (n_sites, 1)), model.bonds, np.zeros(0))
        make = SplitIntervals(model.field, split_into_layers(model) or [idle])
        by_site = tabulate(times, settings.step, model.field, make)
        distinct = {id(leg): leg for leg in by_site}
        for leg in distinct.values():
            kicked |= leg.stages.phases.any(axis=0)
        layout = Layout.of(cut, kicked)
        reordered = {key: _in_spin_order(leg, layout) for key, leg in distinct.items()}
        legs = [reordered[id(leg)] for leg in by_site]
        couplings = []
        for layer in make.layers:
            crossing = layout.crosses(layer.bonds)
            couplings.append(
                coupling_matrix(
                    n_sites, layout.spin_of_site[layer.bonds[crossing]], layer.strengths[crossing]
                )
            )
        layer_axes = np.array([layer.axes[layout.site_of_spin] @ TO_KERNEL.T for layer in make.layers])
        bond_phases = make.bond_phases(layout)

    factors = [_factor(coupling, model, settings) for coupling in couplings]
    mixing, work_rows = build_mixing(couplings[0].shape[0], couplings, factors)
    initial = layout.product_state(kernel_spinors(model.spinors)).astype(np.complex64)
    return Dynamics(layout, initial, times, legs, mixing, work_rows, layer_axes, bond_phases)
