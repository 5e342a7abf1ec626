"""Turns a job whose method is filled in into a plan."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from hpcspin.arrays import Array
from hpcspin.job import Job, build_model
from hpcspin.model import Model, tiles
from hpcspin.sampling.columns import Columns
from hpcspin.sampling.plan import Dynamics, HeunLeg, Plan, SplitLeg
from hpcspin.sampling.strings import bond_operators, coupling_terms
from hpcspin.scheme.frame import TO_KERNEL, kernel_spinors
from hpcspin.scheme.layers import Layer, split_into_layers
from hpcspin.scheme.layout import Layout, crosses_tiles, tile_labels
from hpcspin.scheme.mixing_tables import build_mixing
from hpcspin.scheme.noise import Matrix, bond_root, coupling_matrix, site_factor
from hpcspin.scheme.settings import Settings
from hpcspin.scheme.stages import SplitLegs, heun_leg, tabulate


def _factor(coupling: Matrix, model: Model, settings: Settings) -> list[Matrix]:
    if settings.noise == "bond":
        return [bond_root(coupling)]
    return site_factor(coupling, model.lattice if max(settings.tile) == 1 else None)


def _in_spin_order(leg: SplitLeg, layout: Layout) -> SplitLeg:
    phases, tangents = (
        table.take(layout.site_of_spin, axis=1) for table in (leg.stages.phases, leg.stages.tangents)
    )
    return replace(leg, stages=leg.stages._replace(phases=phases, tangents=tangents))


def _dynamics(model: Model, settings: Settings, times: Array) -> Dynamics:
    n_sites, cut = model.n_sites, tiles(model.lattice, settings.tile)
    kicked = np.zeros(n_sites, bool)
    kicked[model.bonds[crosses_tiles(tile_labels(cut), model.bonds)]] = True

    legs: Sequence[SplitLeg | HeunLeg]
    if settings.scheme == "heun":
        layout = Layout.of(cut, kicked)
        legs = tabulate(times, settings.step, model.field, partial(heun_leg, model.field))
        sites, axes, energies = coupling_terms(model.bonds, TO_KERNEL @ model.couplings @ TO_KERNEL.T)
        couplings = [coupling_matrix(3 * n_sites, 3 * sites + axes, -energies)]
        layer_axes, bond_phases = np.zeros((0, n_sites, 3)), np.zeros((0, 0), np.complex64)
    else:
        # The small lattice of a Weiss iteration may have no bonds at all.
        idle = Layer(np.tile([0.0, 0, 1], (n_sites, 1)), model.bonds, np.zeros(0))
        make = SplitLegs(model.field, split_into_layers(model) or [idle])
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


def make_plan(job: Job, model: Model) -> Plan:
    settings = Settings.of(job)
    dynamics = _dynamics(model, settings, settings.times)
    pilot = None
    if settings.weiss == "iterated":
        small = job.method.iteration_size
        pilot = _dynamics(build_model(job, small) if small else model, settings, settings.weiss_times)
    columns = Columns.of(job)
    measured = slice(None if columns.has("energy") else 0)
    couplings = TO_KERNEL @ model.couplings[measured] @ TO_KERNEL.T
    return Plan(
        dynamics=dynamics,
        seed=job.sampling.seed,
        batch=job.sampling.batch,
        columns=columns,
        partners=settings.partners_by_output,
        bonds=bond_operators(dynamics.layout, model.bonds[measured], couplings),
        field=model.field,
        pilot=pilot,
        coupled_axes=np.isin(np.arange(3), np.nonzero(np.abs(model.couplings).sum(axis=0))),
    )
