"""Measures a batch at each output, and arranges the sums in the columns of its blocks."""

import numpy as np

from hpcspin.arrays import Array
from hpcspin.kernels import measure
from hpcspin.kernels.vector.lanes import COMPLEXES, LANES, REALS, vectors
from hpcspin.sampling.columns import (
    COUNT,
    MAGNETISATION,
    NORM,
    NORM_FOURTHS,
    NORM_SQUARES,
    RETURN_LOG_FACTOR,
    block_size,
)
from hpcspin.sampling.partners import make_pairs
from hpcspin.sampling.plan import Plan
from hpcspin.sampling.trajectories import Trajectories, groups_for
from hpcspin.scheme.frame import SPIN, TO_KERNEL

_NO_FIELD = np.zeros(0, np.float32)
# The job's S^x, S^y and S^z in the kernels' basis.
_JOB_SPIN = np.tensordot(TO_KERNEL.T, SPIN, axes=1).astype(np.complex64)


def compile_measurements(plan: Plan, nobody: Trajectories) -> None:
    tiles, reals, complexes = plan.dynamics.layout.tiles, vectors(0, REALS), vectors(0, COMPLEXES)
    readout = measure.Readout(tiles, np.zeros(0, np.int64), complexes, complexes, complexes, reals)
    outputs = (np.zeros((0, 0)), np.zeros((0, 0)), reals, np.zeros(0))
    measure.measure_pairs(nobody.ensemble, make_pairs(1, 1, 0), readout, plan.bonds, _NO_FIELD, *outputs)
    if plan.columns.has("loschmidt"):
        measure.return_amplitudes(nobody.ensemble, tiles, complexes, complexes, reals)


def _fields_for_energy(plan: Plan) -> list[Array]:
    times = plan.dynamics.times
    if not plan.columns.has("energy"):
        return [_NO_FIELD] * len(times)
    distinct = times[:1] if plan.field.is_constant else times
    fields = plan.field.at(distinct)[:, plan.dynamics.layout.site_of_spin] @ TO_KERNEL.T
    return list(np.ascontiguousarray(fields.reshape(len(distinct), -1), np.float32)) * (
        len(times) // len(distinct)
    )


class Meter:
    """`record` keeps what the kernels give, and `sums` converts it once for the whole batch."""

    def __init__(self, plan: Plan, trajectories: Trajectories) -> None:
        self._plan, self._trajectories, columns = plan, trajectories, plan.columns
        layout, groups = plan.dynamics.layout, groups_for(plan.batch)
        self._block = block_size(plan.batch, 1)
        self._layout, self._n_blocks = layout, plan.batch // self._block
        distinct = {count: make_pairs(plan.batch, count, len(layout.tiles)) for count in set(plan.partners)}
        self._pairs = [distinct[count] for count in plan.partners]
        n_slots = max(pairs.paired.shape[1] for pairs in distinct.values())
        self._readout = measure.Readout(
            tiles=layout.tiles,
            blocks=np.arange(groups) * LANES // self._block,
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
        self._no_bonds, self._fields = plan.bonds._replace(**unmeasured), _fields_for_energy(plan)

        shape = n_outputs, _ = len(plan.partners), self._n_blocks
        self._totals = np.zeros((*shape, measure.TOTALS))
        self._sites = np.zeros((*shape, 3 * layout.n_sites * columns.has("sites")))
        self._products = np.zeros((*shape, layout.n_sites * columns.has("correlations"), 3))
        self._norms, self._scales = vectors((n_outputs, groups), REALS), np.zeros((n_outputs, groups))
        returning = (n_outputs * columns.has("loschmidt"), 2 * groups)
        self._mantissas, self._exponents = vectors(returning, COMPLEXES), vectors(returning, REALS)

    def _pair(self, output: int, with_energy: bool) -> None:
        energy = (self._bonds, self._fields[output]) if with_energy else (self._no_bonds, _NO_FIELD)
        out = self._totals[output], self._sites[output], self._norms[output], self._scales[output]
        measure.measure_pairs(self._trajectories.ensemble, self._pairs[output], self._readout, *energy, *out)

    def _site_vectors(self, components: Array) -> Array:
        """(..., site, axis) in the job's own numbering and axes."""
        return (
            components.reshape(*components.shape[:-1], -1, 3)[..., self._layout.spin_of_site, :] @ TO_KERNEL
        )

    def _correlate(self, output: int) -> None:
        """<S^a_ref S^a_j> is the magnetisation of site j with S^a_ref applied to the kets."""
        site, layout = np.array(self._plan.columns.reference_site), self._layout
        kets = self._trajectories.ensemble.amplitudes[: len(self._readout.blocks)]
        tile = kets[:, layout.amplitudes_of(int(layout.tile_of_site[site]))]
        saved = tile.copy()
        psi = (saved["re"] + 1j * saved["im"]).reshape(len(tile), -1, 2, LANES << int(layout.bit_of(site)))
        for axis, operator in enumerate(_JOB_SPIN):
            image = (operator @ psi).reshape(*tile.shape, LANES)
            tile["re"], tile["im"] = image.real, image.imag
            self._pair(output, with_energy=False)
            self._products[output, ..., axis] = self._site_vectors(self._sites[output])[..., axis]
        tile[:] = saved

    def record(self, output: int) -> None:
        if self._products.size:
            self._correlate(output)
        self._pair(output, with_energy=True)
        if self._mantissas.size:
            trajectories, out = self._trajectories, (self._mantissas[output], self._exponents[output])
            measure.return_amplitudes(trajectories.ensemble, self._layout.tiles, trajectories.initial, *out)

    def _block_sums(self, lanes: Array) -> Array:
        """(output, side * group, lane) summed over each block's trajectories, as (output, block)."""
        sides = lanes.reshape(len(lanes), -1, len(self._readout.blocks) * LANES)[..., : self._plan.batch]
        return np.einsum("osbt->ob", sides.reshape(*sides.shape[:2], self._n_blocks, -1))

    def _return_sums(self) -> Array:
        """Kets and bras both estimate the return amplitude: its two parts, and powers of its size."""
        limit = measure.EXPONENT_LIMIT
        scale = np.exp2(np.clip(self._exponents["re"], -2 * limit, limit), dtype=float)
        scale *= np.exp(-self._trajectories.initial_log_norm)
        re, im = self._mantissas["re"] * scale, self._mantissas["im"] * scale
        squares = re * re + im * im
        powers = (re, im, squares, squares * squares)
        return np.stack([self._block_sums(power) / 2 for power in powers], axis=-1)

    def sums(self) -> Array:
        """(block, output, column) for the smallest blocks, once every output is recorded."""
        columns, n_sites, partners = (
            self._plan.columns,
            self._layout.n_sites,
            self._plan.partners[:, None, None],
        )
        totals = self._totals / partners
        sums = np.zeros((*totals.shape[:2], columns.width))
        sums[..., COUNT], sums[..., NORM] = self._block, totals[..., measure.NORM]
        sums[..., MAGNETISATION] = totals[..., measure.MAGNETISATION : measure.ENERGY] @ TO_KERNEL / n_sites
        squares = np.square(self._norms["re"] * (self._scales[..., None] / partners) - 1)
        sums[..., NORM_SQUARES], sums[..., NORM_FOURTHS] = (
            self._block_sums(squares),
            self._block_sums(squares**2),
        )
        sums[..., columns["energy"]] = totals[..., measure.ENERGY, None] / n_sites
        if columns.has("sites"):
            sums[..., columns["sites"]] = (
                self._site_vectors(self._sites).reshape(self._sites.shape) / partners
            )
        if columns.has("correlations"):
            sums[..., columns["correlations"]] = self._products.reshape(self._sites.shape) / partners
        if columns.has("loschmidt"):
            sums[..., columns["loschmidt"]][..., :RETURN_LOG_FACTOR] = self._return_sums()
        return sums.swapaxes(0, 1)
