"""Measures a batch at each output, and arranges the sums in the columns of its blocks."""

import numpy as np

from hpcspin.kernels import measure
from hpcspin.kernels.energy import Bonds
from hpcspin.kernels.lanes import COMPLEXES, LANES, REALS, Array, vectors
from hpcspin.sampling.columns import COUNT, MAGNETISATION, NORM, NORM_FOURTHS, NORM_SQUARES
from hpcspin.sampling.frame import SPIN, TO_KERNEL
from hpcspin.sampling.partners import make_pairs
from hpcspin.sampling.plan import Plan
from hpcspin.sampling.trajectories import Trajectories, groups_for


class Meter:
    def __init__(self, plan: Plan, trajectories: Trajectories) -> None:
        self._plan, self._trajectories = plan, trajectories
        layout, groups = plan.dynamics.layout, groups_for(plan.batch)
        self._layout, self._n_blocks = layout, plan.batch // plan.block
        self._pairs = {p: make_pairs(plan.batch, p, len(layout.tiles)) for p in set(plan.partners.tolist())}
        n_slots = max(pairs.paired.shape[1] for pairs in self._pairs.values())
        self._readout = measure.Readout(
            tiles=layout.tiles,
            blocks=np.arange(groups) * LANES // plan.block,
            environments=vectors(n_slots, COMPLEXES),
            bra=vectors(2**layout.largest_tile, COMPLEXES),
            image=vectors(2**layout.largest_tile, COMPLEXES),
            spins=vectors(3 * layout.n_sites, REALS),
        )
        self._bonds = plan.bonds._replace(
            elements=vectors((len(plan.bonds.probe_tiles), n_slots), COMPLEXES),
            between=vectors(n_slots, COMPLEXES),
        )
        unmeasured = {name: getattr(plan.bonds, name)[:0] for name in ("inside", "probe_tiles", "energies")}
        self._no_bonds = plan.bonds._replace(**unmeasured)

        columns, n_outputs = plan.columns, len(plan.partners)
        self._energy, self._loschmidt, self._per_site, self._correlations = (
            columns[name] if columns.has(name) else None
            for name in ("energy", "loschmidt", "sites", "correlations")
        )
        self._sites = np.zeros((self._n_blocks, 3 * layout.n_sites if self._energy or self._per_site else 0))
        self._totals = np.zeros((n_outputs, self._n_blocks, measure.TOTALS))
        self._norms, self._scales = vectors((n_outputs, groups), REALS), np.zeros((n_outputs, groups))
        returning = (n_outputs if self._loschmidt else 0, 2 * groups)
        self._mantissas, self._exponents = vectors(returning, COMPLEXES), vectors(returning, REALS)
        self._sums = np.zeros((self._n_blocks, n_outputs, columns.width))

    @staticmethod
    def compile(plan: Plan, nobody: Trajectories) -> None:
        tiles, reals, complexes = plan.dynamics.layout.tiles, vectors(0, REALS), vectors(0, COMPLEXES)
        readout = measure.Readout(tiles, np.zeros(0, np.int64), complexes, complexes, complexes, reals)
        outputs = (np.zeros((0, 0)), np.zeros((0, 0)), reals, np.zeros(0))
        measure.measure_pairs(nobody.ensemble, make_pairs(1, 1, 0), readout, plan.bonds, *outputs)
        if plan.columns.has("loschmidt"):
            measure.return_amplitudes(nobody.ensemble, tiles, complexes, complexes, reals)

    def _pair(self, output: int, bonds: Bonds, totals: Array) -> None:
        totals[:] = self._sites[:] = 0
        measure.measure_pairs(
            self._trajectories.ensemble,
            self._pairs[self._plan.partners[output]],
            self._readout,
            bonds,
            *(totals, self._sites, self._norms[output], self._scales[output]),
        )

    def _site_vectors(self) -> Array:
        """(block, site, axis) in the job's own numbering and axes."""
        return self._sites.reshape(self._n_blocks, -1, 3)[:, self._layout.spin_of_site] @ TO_KERNEL

    def _correlate(self, output: int) -> Array:
        """<S^a_ref S^a_j> is the magnetisation of site j with S^a_ref applied to the kets."""
        site, layout = np.array(self._plan.columns.reference_site), self._layout
        kets = self._trajectories.ensemble.amplitudes[: len(self._readout.blocks)]
        tile = kets[:, layout.amplitudes_of(int(layout.tile_of_site[site]))]
        saved = tile.copy()
        psi = (saved["re"] + 1j * saved["im"]).reshape(len(tile), -1, 2, LANES << int(layout.bit_of(site)))
        products = np.empty((self._n_blocks, layout.n_sites, 3))
        for axis, operator in enumerate(np.tensordot(TO_KERNEL.T, SPIN, axes=1).astype(np.complex64)):
            image = (operator @ psi).reshape(*tile.shape, LANES)
            tile["re"], tile["im"] = image.real, image.imag
            self._pair(output, self._no_bonds, self._totals[output])
            products[..., axis] = self._site_vectors()[..., axis]
        tile[:] = saved
        return products

    def record(self, output: int) -> None:
        plan, sums, totals = self._plan, self._sums[:, output], self._totals[output]
        partners = plan.partners[output]
        if self._correlations:
            sums[:, self._correlations] = self._correlate(output).reshape(self._n_blocks, -1) / partners
        self._pair(output, self._bonds, totals)
        if self._per_site:
            sums[:, self._per_site] = self._site_vectors().reshape(self._n_blocks, -1) / partners
        if self._energy:
            field = plan.field.at(plan.dynamics.times[output : output + 1])[0]
            energy = totals[:, measure.BOND_ENERGY] - (self._site_vectors() * field).sum(axis=(1, 2))
            sums[:, self._energy] = energy[:, None] / (partners * self._layout.n_sites)
        if self._loschmidt:
            trajectories, out = self._trajectories, (self._mantissas[output], self._exponents[output])
            measure.return_amplitudes(trajectories.ensemble, self._layout.tiles, trajectories.initial, *out)

    def _by_block(self, lanes: Array) -> Array:
        """(output, side * group, lane) as (block, output, side, trajectory)."""
        batch, n_outputs = self._plan.batch, len(lanes)
        sides = lanes.reshape(n_outputs, -1, groups_for(batch) * LANES)[..., :batch]
        return np.moveaxis(sides.reshape(n_outputs, sides.shape[1], self._n_blocks, -1), 2, 0)

    def _return_sums(self) -> Array:
        """Kets and bras both estimate the return amplitude: its two parts, and the powers of its size."""
        exponents = np.clip(
            self._exponents["re"].astype(float), -2 * measure.EXPONENT_LIMIT, measure.EXPONENT_LIMIT
        )
        scale = np.exp2(exponents) * np.exp(-self._trajectories.initial_log_norm)
        re, im = (self._by_block(self._mantissas[part] * scale) for part in ("re", "im"))
        squares = re**2 + im**2
        powers = (re, im, np.sqrt(squares), squares, squares**2)
        return np.stack([power.sum(axis=(2, 3)) / 2 for power in powers], axis=-1)

    def sums(self) -> Array:
        """(block, output, column), once every output is recorded. The array is used again."""
        sums, partners = self._sums, self._plan.partners[:, None]
        totals = self._totals.swapaxes(0, 1) / partners
        sums[..., COUNT] = self._plan.block
        sums[..., NORM] = totals[..., measure.NORM]
        spins = totals[..., measure.MAGNETISATION : measure.MAGNETISATION + 3]
        sums[..., MAGNETISATION] = spins @ TO_KERNEL / self._layout.n_sites
        squares = self._by_block((self._norms["re"] * (self._scales / partners)[..., None] - 1) ** 2)
        sums[..., NORM_SQUARES], sums[..., NORM_FOURTHS] = (
            squares.sum(axis=(2, 3)),
            (squares**2).sum(axis=(2, 3)),
        )
        if self._loschmidt:
            sums[..., self._loschmidt] = self._return_sums()
        return sums
