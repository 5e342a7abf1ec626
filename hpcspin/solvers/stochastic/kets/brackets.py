"""Sums of <bra|O|ket> over independent kets and their partners, block by block."""

from collections.abc import Sequence

import numpy as np

from hpcspin.arrays import Array, by_output
from hpcspin.kernels import measure
from hpcspin.kernels.energy import Energy
from hpcspin.kernels.vector.lanes import COMPLEXES, LANES, REALS, vectors
from hpcspin.scheme.frame import TO_KERNEL
from hpcspin.solvers.pairs.term_list import KERNEL_AXIS, SIGN, TermTables
from hpcspin.solvers.stochastic.kets.partners import make_pairs
from hpcspin.solvers.stochastic.kets.trajectories import Trajectories
from hpcspin.states.streams import block_size, groups_for


def _energy_with_scratch(hamiltonian: TermTables, trajectories: Trajectories, n_slots: int) -> Energy:
    terms, ends, layout = hamiltonian.terms, hamiltonian.ends, trajectories.dynamics.layout
    elements = hamiltonian.elements_with_scratch(trajectories.random_fields, REALS)
    joins_tiles = np.repeat(ends[:, 0] != ends[:, 1], np.diff(terms.term_starts))
    rows = np.flatnonzero(np.bincount(terms.factors[joins_tiles].ravel()))
    spins, axes = np.divmod(rows - elements.first_spin, 3)
    sites = layout.site_of_spin[spins]
    probes = np.column_stack([layout.tile_of_site[sites], layout.bit_of(sites), axes, rows])
    return Energy(elements, terms, ends, probes, vectors((elements.first_field, n_slots), COMPLEXES))


class Brackets:
    """One pass of the kernel over the pairs gives the norm, every spin and the energy.

    It leaves them as the kernel gives them: along the kernels' axes, and summed over each ket's partners.
    """

    def __init__(
        self,
        trajectories: Trajectories,
        batch: int,
        partners: Array,
        hamiltonian: TermTables | None,
        with_sites: bool,
    ) -> None:
        self.trajectories, self.layout = trajectories, trajectories.dynamics.layout
        self.batch, self.partners, self.n_groups = batch, partners, groups_for(batch)
        self.block = block_size(batch, int(partners.max()))
        self.n_outputs, self.n_blocks = len(partners), batch // self.block
        distinct = {count: make_pairs(batch, count, len(self.layout.tiles)) for count in set(partners)}
        self._pairs = [distinct[count] for count in partners]
        self._hamiltonian, self._energy, spins = hamiltonian, None, vectors(3 * self.layout.n_sites, REALS)
        if hamiltonian:
            n_slots = max(pairs.paired.shape[1] for pairs in distinct.values())
            self._energy = _energy_with_scratch(hamiltonian, trajectories, n_slots)
            spins = self._energy.elements.values[self._energy.elements.first_spin :][: len(spins)]
        self._readout = measure.Readout(
            tiles=self.layout.tiles,
            blocks=np.arange(self.n_groups) * LANES // self.block,
            one_tile=vectors(2**self.layout.largest_tile, COMPLEXES),
            spins=spins,
        )

        self.totals = np.zeros((self.n_outputs, self.n_blocks, measure.TOTALS))
        # Each ket's share of the norm is mantissa times scale.
        self.norm_mantissas = vectors((self.n_outputs, self.n_groups), REALS)
        self.norm_scales = np.zeros((self.n_outputs, self.n_groups))
        # Of the latest output alone: (block, 3 * spin + axis). It has no columns unless `with_sites`.
        self.spins = np.zeros((self.n_blocks, len(spins) if with_sites else 0))

    def measure(self, output: int) -> None:
        """Fills the output's `totals` and norms, and `spins`."""
        ensemble, pairs, energy = self.trajectories.ensemble, self._pairs[output], self._energy
        if energy and self._hamiltonian:
            energy = energy._replace(terms=self._hamiltonian.terms_at(output))
        out = self.totals[output], self.spins, self.norm_mantissas[output], self.norm_scales[output]
        measure.measure_pairs(ensemble, pairs, self._readout, energy, *out)

    def measure_with_paulis(
        self, output: int, sites: Sequence[int], axes: Sequence[int], with_sites: bool
    ) -> tuple[Array, Array]:
        """With P the product of those sigma^axis: <P> by block, and <S_j P> laid out as `spins`."""
        layout, ensemble, chosen = self.layout, self.trajectories.ensemble, np.array(sites)
        paulis = np.column_stack([layout.tile_of_site[chosen], layout.bit_of(chosen), KERNEL_AXIS.take(axes)])
        totals = np.zeros_like(self.totals[0])
        spins = np.zeros((self.n_blocks, 3 * layout.n_sites if with_sites else 0))
        out = totals, spins, vectors(self.n_groups, REALS), np.zeros(self.n_groups)
        # A Pauli matrix is its own inverse and only moves numbers about, so the kets come back unrounded.
        measure.apply_paulis(ensemble.amplitudes[: self.n_groups], layout.tiles, paulis)
        measure.measure_pairs(ensemble, self._pairs[output], self._readout, None, *out)
        measure.apply_paulis(ensemble.amplitudes[: self.n_groups], layout.tiles, paulis)
        sign = SIGN.take(axes).prod()
        return sign * totals[:, measure.NORM], sign * spins

    def in_site_order(self, spins: Array) -> Array:
        """(..., 3 * spin + axis) as (..., site, axis), in the job's own numbering and axes."""
        return spins.reshape(*spins.shape[:-1], -1, 3)[..., self.layout.spin_of_site, :] @ TO_KERNEL

    def per_partner(self, sums: Array) -> Array:
        """Sums (output, block, ...) over all partners, as sums over the kets of the mean over them."""
        return sums / by_output(self.partners, sums.ndim)

    def norms(self) -> Array:
        """(output, block)"""
        return self.per_partner(self.totals[..., measure.NORM])

    def block_sums(self, lanes: Array) -> Array:
        """(output, side * group, lane) summed over each block's trajectories, as (output, block)."""
        sides = lanes.reshape(len(lanes), -1, self.n_groups * LANES)[..., : self.batch]
        return np.asarray(np.einsum("osbt->ob", sides.reshape(*sides.shape[:2], self.n_blocks, -1)))
