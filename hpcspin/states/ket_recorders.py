"""How independent kets measure each kind of operator."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from hpcspin.arrays import Array
from hpcspin.kernels import measure
from hpcspin.kernels.vector.lanes import COMPLEXES, REALS, vectors
from hpcspin.scheme.frame import TO_KERNEL, kernel_spinors
from hpcspin.states.brackets import Brackets
from hpcspin.states.operators import (
    Hamiltonian,
    Norm,
    Operator,
    Product,
    ReferenceProducts,
    ReturnAmplitude,
    SiteSpins,
    SpinSums,
    Sums,
)
from hpcspin.states.trajectories import in_every_lane, log_norm

Kind = TypeVar("Kind", bound=Operator)


class Recorder(ABC, Generic[Kind]):
    """Keeps one operator's sums over the outputs of a batch."""

    # Whether it makes passes of its own. Those overwrite `brackets.spins`, so they come after the others.
    alters_kets: ClassVar[bool] = False

    def __init__(self, operator: Kind, brackets: Brackets) -> None:
        self._operator, self._brackets = operator, brackets
        self._leading = brackets.n_outputs, brackets.n_blocks

    @staticmethod
    def needs_sites(operator: Kind) -> bool:
        """Whether the kernel must sum every spin on its own."""
        return False

    def record(self, output: int) -> None:
        """Called after `brackets.measure`, for what its totals do not hold."""

    @abstractmethod
    def sums(self) -> Sums:
        """(output, block, *shape)"""


class _NormRecorder(Recorder[Norm]):
    def sums(self) -> Sums:
        brackets = self._brackets
        norms = brackets.norm_mantissas["re"] * brackets.per_partner(brackets.norm_scales)[..., None]
        squares = np.square(norms - 1)
        powers = brackets.norms(), brackets.block_sums(squares), brackets.block_sums(squares**2)
        return Sums(np.stack(powers, axis=-1), np.full((1, 1, 1), brackets.block))


class _SpinSumsRecorder(Recorder[SpinSums]):
    def __init__(self, operator: SpinSums, brackets: Brackets) -> None:
        super().__init__(operator, brackets)
        self._weighted = self.needs_sites(operator)
        self._factors = operator.factors[:, brackets.layout.site_of_spin]
        self._values = np.zeros((*self._leading, len(self._factors), 3))

    @staticmethod
    def needs_sites(operator: SpinSums) -> bool:
        return bool((operator.factors != 1).any())

    def record(self, output: int) -> None:
        if self._weighted:
            self._values[output] = self._factors @ self._brackets.spins.reshape(self._leading[1], -1, 3)

    def sums(self) -> Sums:
        brackets = self._brackets
        plain = brackets.totals[..., None, measure.MAGNETISATION : measure.MAGNETISATION + 3]
        values = brackets.per_partner(self._values if self._weighted else plain) @ TO_KERNEL
        return Sums(values, brackets.layout.n_sites * brackets.norms()[..., None, None])


class _HamiltonianRecorder(Recorder[Hamiltonian]):
    def sums(self) -> Sums:
        brackets = self._brackets
        assert brackets.hamiltonian is not None
        energies, norms = brackets.per_partner(brackets.totals[..., measure.ENERGY]), brackets.norms()
        return Sums(energies + brackets.hamiltonian.offsets[:, None] * norms, brackets.layout.n_sites * norms)


class _SiteSpinsRecorder(Recorder[SiteSpins]):
    def __init__(self, operator: SiteSpins, brackets: Brackets) -> None:
        super().__init__(operator, brackets)
        self._spins = np.zeros((*self._leading, 3 * brackets.layout.n_sites))

    @staticmethod
    def needs_sites(operator: SiteSpins) -> bool:
        return True

    def record(self, output: int) -> None:
        self._spins[output] = self._brackets.spins

    def sums(self) -> Sums:
        brackets = self._brackets
        return Sums(
            brackets.per_partner(brackets.in_site_order(self._spins)), brackets.norms()[..., None, None]
        )


class _ReferenceProductsRecorder(Recorder[ReferenceProducts]):
    """<S_j^a S_ref^a> is the spin of site j, once S_ref^a = sigma_ref^a / 2 has been applied to the kets."""

    alters_kets = True

    def __init__(self, operator: ReferenceProducts, brackets: Brackets) -> None:
        super().__init__(operator, brackets)
        self._values = np.zeros((*self._leading, brackets.layout.n_sites, 3))

    @staticmethod
    def needs_sites(operator: ReferenceProducts) -> bool:
        return True

    def record(self, output: int) -> None:
        brackets = self._brackets
        for axis in range(3):
            brackets.measure_with_paulis(output, [self._operator.site], [axis])
            self._values[output, ..., axis] = brackets.in_site_order(brackets.spins)[..., axis] / 2

    def sums(self) -> Sums:
        return Sums(self._brackets.per_partner(self._values), self._brackets.norms()[..., None, None])


class _ProductRecorder(Recorder[Product]):
    """A product is the norm, once its factors have been applied to the kets."""

    alters_kets = True

    def __init__(self, operator: Product, brackets: Brackets) -> None:
        super().__init__(operator, brackets)
        self._paulis = np.zeros(self._leading)

    def record(self, output: int) -> None:
        product = self._operator
        self._paulis[output] = self._brackets.measure_with_paulis(output, product.sites, product.axes)

    def sums(self) -> Sums:
        values = self._brackets.per_partner(self._paulis) * 0.5 ** len(self._operator.sites)
        return Sums(values, self._brackets.norms())


class _ReturnRecorder(Recorder[ReturnAmplitude]):
    """Kets and bras both estimate the return amplitude, so each counts for half a sample."""

    def __init__(self, operator: ReturnAmplitude, brackets: Brackets) -> None:
        super().__init__(operator, brackets)
        # Not the trajectories' own start, which comes after a pulse at t = 0.
        initial = brackets.layout.product_state(kernel_spinors(brackets.initial_spinors)).astype(np.complex64)
        self._initial, self._log_norm = in_every_lane(initial), log_norm(initial, brackets.layout)
        shape = brackets.n_outputs, 2 * brackets.n_groups
        self._mantissas, self._exponents = vectors(shape, COMPLEXES), vectors(shape, REALS)

    def record(self, output: int) -> None:
        trajectories, tiles = self._brackets.trajectories, self._brackets.layout.tiles
        out = self._mantissas[output], self._exponents[output]
        measure.return_amplitudes(trajectories.ensemble, tiles, self._initial, *out)

    def sums(self) -> Sums:
        brackets, limit = self._brackets, measure.EXPONENT_LIMIT
        scale: Array = np.exp2(np.clip(self._exponents["re"], -2 * limit, limit), dtype=float)
        scale *= np.exp(-self._log_norm)
        re, im = self._mantissas["re"] * scale, self._mantissas["im"] * scale
        squares = re * re + im * im
        powers = [brackets.block_sums(power) / 2 for power in (re, im, squares, squares * squares)]
        log_factor = np.zeros(self._leading)
        return Sums(np.stack([*powers, log_factor], axis=-1), np.full((1, 1, 1), brackets.block))


RECORDERS: dict[type[Operator], type[Recorder[Any]]] = {
    Norm: _NormRecorder,
    SpinSums: _SpinSumsRecorder,
    Hamiltonian: _HamiltonianRecorder,
    SiteSpins: _SiteSpinsRecorder,
    ReferenceProducts: _ReferenceProductsRecorder,
    Product: _ProductRecorder,
    ReturnAmplitude: _ReturnRecorder,
}
