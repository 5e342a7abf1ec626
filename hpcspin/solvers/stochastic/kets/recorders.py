"""How independent kets measure each kind of operator."""

from collections.abc import Callable
from functools import partial
from typing import Protocol

import numpy as np

from hpcspin.arrays import Array
from hpcspin.kernels import measure
from hpcspin.kernels.pairs.pair_ensemble import PairEnsemble
from hpcspin.kernels.pairs.tile_elements import WEIGHTED
from hpcspin.kernels.vector.lanes import COMPLEXES, LANES, REALS, WIDE_COMPLEXES, vectors
from hpcspin.scheme.frame import TO_KERNEL
from hpcspin.solvers.pairs.collective_operators import MomentRecorder, MomentTables
from hpcspin.solvers.stochastic.kets.brackets import Brackets
from hpcspin.solvers.stochastic.kets.trajectories import in_every_lane, log_norms
from hpcspin.states.operators import (
    Hamiltonian,
    Moments,
    Norm,
    Operator,
    Product,
    ReferenceProducts,
    ReturnAmplitude,
    SiteSpins,
    SpinSums,
    Sums,
)


def needs_sites(operator: Operator) -> bool:
    """Whether the kernel must keep the sum of every spin apart."""
    if isinstance(operator, SpinSums):
        return bool((operator.factors != 1).any())
    return isinstance(operator, SiteSpins)


def _reference_products(brackets: Brackets, site: int, output: int) -> Array:
    """<S_j^a S_site^a> is the spin of site j, once S_site^a = sigma_site^a / 2 has acted on the kets."""
    products = []
    for axis in range(3):
        _, spins = brackets.measure_with_paulis(output, [site], [axis], with_sites=True)
        products.append(brackets.in_site_order(spins)[..., axis] / 2)
    return np.stack(products, axis=-1)


def _product(brackets: Brackets, product: Product, output: int) -> Array:
    """A product is the norm, once its factors have acted on the kets."""
    paulis, _ = brackets.measure_with_paulis(output, product.sites, product.axes, with_sites=False)
    return paulis * 0.5 ** len(product.sites)


def _reader(operator: Operator, brackets: Brackets) -> Callable[[int], Array]:
    """A function of the output that has just been measured. It gives <bra|operator|ket> by block."""
    match operator:
        case SpinSums() if needs_sites(operator):
            factors = operator.factors[:, brackets.layout.site_of_spin]
            return lambda _: factors @ brackets.spins.reshape(brackets.n_blocks, -1, 3) @ TO_KERNEL
        case SpinSums():
            total_spin = brackets.totals[..., None, measure.MAGNETISATION : measure.MAGNETISATION + 3]
            return lambda output: total_spin[output] @ TO_KERNEL
        case SiteSpins():
            return lambda _: brackets.in_site_order(brackets.spins)
        case Hamiltonian():
            return lambda output: brackets.totals[output, :, measure.ENERGY]
        case ReferenceProducts():
            return partial(_reference_products, brackets, operator.site)
        case Product():
            return partial(_product, brackets, operator)
    raise TypeError(f"Independent kets cannot measure {operator}.")


class Recorder(Protocol):
    """Keeps one operator's sums over the outputs of a batch."""

    def record(self, output: int) -> None:
        """Called after `brackets.measure`."""

    def sums(self) -> Sums:
        """(output, block, *shape)"""


class _SpinRecorder:
    """For any of the operators of `_reader`."""

    def __init__(self, operator: Operator, brackets: Brackets) -> None:
        self._brackets, self._read, n_sites = brackets, _reader(operator, brackets), brackets.layout.n_sites
        self._values = np.zeros((brackets.n_outputs, brackets.n_blocks, *operator.shapes(n_sites)[0]))
        self._spins_counted = n_sites if isinstance(operator, SpinSums | Hamiltonian) else 1

    def record(self, output: int) -> None:
        self._values[output] = self._read(output)

    def sums(self) -> Sums:
        norms = np.expand_dims(self._brackets.norms(), tuple(range(2, self._values.ndim)))
        return Sums(self._brackets.per_partner(self._values), self._spins_counted * norms)


class _NormRecorder:
    def __init__(self, brackets: Brackets) -> None:
        self._brackets = brackets

    def record(self, output: int) -> None:
        """The brackets keep each ket's norm themselves."""

    def sums(self) -> Sums:
        brackets = self._brackets
        norms = brackets.norm_mantissas["re"] * brackets.per_partner(brackets.norm_scales)[..., None]
        squares = np.square(norms - 1)
        powers = brackets.norms(), brackets.block_sums(squares), brackets.block_sums(squares**2)
        return Sums(np.stack(powers, axis=-1), np.full((1, 1, 1), brackets.block))


class _MomentsRecorder:
    """Each ket is put beside one of its partners after another, and measured as a pair."""

    def __init__(self, operator: Moments, brackets: Brackets) -> None:
        self._brackets, ensemble, groups = brackets, brackets.trajectories.ensemble, brackets.n_groups
        tables = MomentTables.of(operator, brackets.layout, WEIGHTED)
        self._recorder = MomentRecorder(tables, brackets.batch, (brackets.n_blocks, brackets.n_outputs, 1))
        kets = ensemble.amplitudes[:groups]
        no_weights = vectors((groups, len(brackets.layout.tiles)), WIDE_COMPLEXES)
        self._pairs = PairEnsemble(kets, vectors(kets.shape, COMPLEXES), no_weights, ensemble.streams)
        self._log_weights = vectors(groups, WIDE_COMPLEXES)

    def _with_partner(self, partners: int, which: int) -> Array:
        brackets, ensemble = self._brackets, self._brackets.trajectories.ensemble
        kets = np.arange(brackets.n_groups * LANES).reshape(-1, LANES)
        group, lane = np.divmod((kets // partners * partners + which) % brackets.batch + kets.size, LANES)
        for part, sign in (("re", 1), ("im", -1)):
            self._pairs.bras[part] = ensemble.amplitudes[part][group, :, lane].swapaxes(1, 2)
            logs = ensemble.log_weights[part]
            self._log_weights[part] = logs[: brackets.n_groups] + sign * logs[group, lane]
        return self._recorder.measure(self._pairs, self._log_weights)

    def record(self, output: int) -> None:
        partners = int(self._brackets.partners[output])
        self._recorder.keep(
            output, np.mean([self._with_partner(partners, k) for k in range(partners)], axis=0)
        )

    def sums(self) -> Sums:
        return Sums(*(array[:, :, 0].swapaxes(0, 1) for array in self._recorder.sums()))


class _ReturnRecorder:
    """Kets and bras both estimate the return amplitude, so each counts for half a sample."""

    def __init__(self, reference: Array, brackets: Brackets) -> None:
        self._brackets, shape = brackets, (brackets.n_outputs, 2 * brackets.n_groups)
        self._mantissas, self._exponents = vectors(shape, COMPLEXES), vectors(shape, REALS)
        self._reference = in_every_lane(reference)
        self._log_norm = log_norms(reference, brackets.layout).sum() / 2

    def record(self, output: int) -> None:
        trajectories, tiles = self._brackets.trajectories, self._brackets.layout.tiles
        out = self._mantissas[output], self._exponents[output]
        measure.return_amplitudes(trajectories.ensemble, tiles, self._reference, *out)

    def sums(self) -> Sums:
        brackets, limit = self._brackets, measure.EXPONENT_LIMIT
        scale: Array = np.exp2(np.clip(self._exponents["re"], -2 * limit, limit), dtype=float)
        scale *= np.exp(-self._log_norm)
        re, im = self._mantissas["re"] * scale, self._mantissas["im"] * scale
        squares = re * re + im * im
        powers = [brackets.block_sums(power) / 2 for power in (re, im, squares, squares * squares)]
        log_factor = np.zeros_like(powers[0])
        return Sums(np.stack([*powers, log_factor], axis=-1), np.full((1, 1, 1), brackets.block))


def recorder_for(operator: Operator, brackets: Brackets, reference: Array) -> Recorder:
    """The return amplitude is that to the state with the amplitudes `reference`."""
    match operator:
        case Norm():
            return _NormRecorder(brackets)
        case Moments():
            return _MomentsRecorder(operator, brackets)
        case ReturnAmplitude():
            return _ReturnRecorder(reference, brackets)
    return _SpinRecorder(operator, brackets)
