"""Jobs in which no bond crosses between tiles have no noise: each tile is a state vector."""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.integrate import DOP853

from hpcspin.arrays import Array
from hpcspin.model import Model, tiles
from hpcspin.scheme.frame import SPIN
from hpcspin.scheme.layout import Layout
from hpcspin.scheme.settings import Settings
from hpcspin.states import operators as ops
from hpcspin.states.interface import GiveUp, PreparedState, State
from hpcspin.states.strings import coupling_terms, spin_strings

_TOLERANCE = 1e-10


def _operator(layout: Layout, sites: Array, axes: Array, coefficients: Array) -> sparse.csr_array:
    """A sum of products of spins, each within one tile, on the amplitudes of all tiles."""
    strings = spin_strings(layout.bit_of(sites), axes, coefficients)
    by_flips: dict[tuple[int, int], Array] = {}
    for tile, flips, signs, factor in zip(layout.tile_of_site[sites[:, 0]], *strings, strict=True):
        own = layout.amplitudes_of(tile)
        odd = np.bitwise_count(np.arange(own.stop - own.start) & signs) & 1
        by_flips[own.start, flips] = by_flips.get((own.start, flips), 0) + np.where(odd, -factor, factor)
    rows, columns, values = [np.zeros(0, np.int32)], [np.zeros(0, np.int32)], [np.zeros(0, complex)]
    for (start, flips), elements in by_flips.items():
        states = np.flatnonzero(elements)
        rows.append((start + (states ^ flips)).astype(np.int32))
        columns.append((start + states).astype(np.int32))
        values.append(elements[states])
    entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
    return sparse.csr_array(entries, shape=(layout.n_amplitudes,) * 2)


def _zeeman(layout: Layout, field: Array) -> sparse.csr_array:
    sites, axes = np.nonzero(field)
    return _operator(layout, sites[:, None], axes[:, None], -field[sites, axes])


def _hamiltonian(model: Model, layout: Layout) -> Callable[[float, Array], Array]:
    static = _operator(layout, *coupling_terms(model.bonds, model.couplings)) + _zeeman(
        layout, model.field.static
    )
    ramps = [
        (_zeeman(layout, np.tile(np.eye(3)[axis], (model.n_sites, 1))), times, values)
        for axis, times, values in model.field.ramps
    ]

    def apply(time: float, state: Array) -> Array:
        image = static @ state
        for operator, times, values in ramps:
            image += np.interp(time, times, values) * (operator @ state)
        return image

    return apply


def _evolve(
    apply: Callable[[float, Array], Array], state: Array, times: Array, kinks: Array
) -> Iterator[Array]:
    yield state
    upcoming = 1
    for start, stop in pairwise(np.union1d(times[[0, -1]], kinks[(kinks > 0) & (kinks < times[-1])])):
        scale = _TOLERANCE / np.sqrt(len(state))
        solver = DOP853(lambda t, psi: -1j * apply(t, psi), start, state, stop, rtol=_TOLERANCE, atol=scale)
        while solver.status == "running":
            solver.step()
            reached = int(np.searchsorted(times, solver.t, side="right"))
            if reached > upcoming:
                yield from map(solver.dense_output(), times[upcoming:reached])
                upcoming = reached
        state = solver.y


def _spin_elements(bra: Array, ket: Array) -> Array:
    """Re <bra|S|ket> as (tile, bit, axis), for states (tile, amplitude)."""
    n_tiles, spins = len(ket), ket.shape[1].bit_length() - 1
    conjugate, elements = bra.conj(), []
    diagonal = (conjugate * ket).real
    for bit in range(spins):
        left, right, both = (state.reshape(n_tiles, -1, 2, 1 << bit) for state in (conjugate, ket, diagonal))
        raising, lowering = (np.einsum("tab,tab->t", left[:, :, 1 - k], right[:, :, k]) for k in (0, 1))
        z = np.einsum("tab->t", both[:, :, 1]) - np.einsum("tab->t", both[:, :, 0])
        elements.append([(raising + lowering).real, (raising - lowering).imag, z])
    return np.moveaxis(np.array(elements), 2, 0) / 2


def _products_with_reference(layout: Layout, state: Array, spins: Array, site: int) -> Array:
    products = spins * spins[site]
    tile, bit = int(layout.tile_of_site[site]), int(layout.bit_of(np.array(site)))
    ket = state[layout.amplitudes_of(tile)]
    own_sites = layout.site_of_spin[layout.tile_of_site[layout.site_of_spin] == tile]
    for axis in range(3):
        image = np.einsum("st,atb->asb", SPIN[axis], ket.reshape(-1, 2, 1 << bit))
        products[own_sites, axis] = _spin_elements(image.reshape(1, -1), ket[None])[0, :, axis]
    return products


class TileVectors(State, PreparedState):
    """One perfect sample."""

    def __init__(self, model: Model, settings: Settings, operators: ops.Operators, batch: int) -> None:
        self._model, self._operators, self._times = model, operators, settings.times
        self._layout = Layout.of(tiles(model, settings.tile), np.zeros(model.n_sites, bool))
        self._apply = _hamiltonian(model, self._layout)
        self._initial = self._layout.product_state(model.spinors[:, ::-1])
        self.n_outputs = len(self._times)

    def start(self, weiss: object) -> State:
        return self

    @property
    def cost(self) -> float:
        return float(len(self._initial) * self.n_outputs)

    def reset(self, seed: int, purpose: int, batch_index: int) -> None:
        self._states = _evolve(self._apply, self._initial, self._times, self._model.field.knots)
        self._state = next(self._states)
        self._values: dict[str, list[Array]] = {name: [] for name in self._operators}

    def advance(self, interval: int, give_up: GiveUp) -> bool:
        self._state = next(self._states)
        return not give_up()

    def expect(self, output: int) -> None:
        layout, starts = self._layout, self._layout.tiles["first_amplitude"]
        norms = np.sqrt(np.add.reduceat(np.abs(self._state) ** 2, starts))
        state, spins = (
            self._state / np.repeat(norms, 2 ** layout.tiles["spins"]),
            np.empty((layout.n_sites, 3)),
        )
        for sites, amplitudes in layout.by_size():
            spins[sites] = _spin_elements(state[amplitudes], state[amplitudes])
        for name, operator in self._operators.items():
            match operator:
                case ops.SpinSums():
                    value = operator.factors @ spins / layout.n_sites
                case ops.SiteSpins():
                    value = spins
                case ops.ReferenceProducts():
                    value = _products_with_reference(layout, state, spins, operator.site)
                case ops.Hamiltonian():
                    value = np.vdot(state, self._apply(self._times[output], state)).real / layout.n_sites
                case ops.Norm():
                    value = np.array([1.0, 0, 0])
                case ops.ReturnAmplitude():
                    overlaps = np.abs(np.add.reduceat(self._initial.conj() * state, starts))
                    value = np.array([1, 0, 0, 0, np.log(overlaps + np.finfo(float).tiny).sum()])
                case _:
                    raise NotImplementedError(name)
            self._values[name].append(value)

    def sums(self) -> dict[str, ops.Sums]:
        return {
            name: ops.Sums(np.array(rows)[None, :, None], np.ones(1)) for name, rows in self._values.items()
        }

    def independent_units(self, output: int) -> Array:
        return np.zeros(1, int)
