"""One batch of Wigner samples, moved from output to output. They are measured as pairs are."""

from dataclasses import dataclass

import numpy as np

from hpcspin.arrays import Array
from hpcspin.kernels.pairs.arrows import advance_arrows
from hpcspin.kernels.pairs.pair_ensemble import PairEnsemble
from hpcspin.kernels.pairs.tile_elements import REAL_PARTS
from hpcspin.kernels.pairs.wigner import CHANNEL, Jumps, WignerSpace, advance_wigner, draw_phase_points
from hpcspin.kernels.random import STATE_WORDS
from hpcspin.kernels.vector.lanes import COMPLEXES, REALS, WIDE_COMPLEXES, WORDS, vectors
from hpcspin.model import Decoherence, Disorder, Model, tiles
from hpcspin.scheme.dynamics import Dynamics, SplitInterval
from hpcspin.scheme.settings import Settings
from hpcspin.solvers.pairs.state import PreparedPairs
from hpcspin.states.drawn_spins import DrawnSpins
from hpcspin.states.interface import GiveUp
from hpcspin.states.operators import Operators
from hpcspin.states.streams import group_portions, groups_for, seed_streams


def _with_opposites(spinors: Array) -> Array:
    """(spin, 2, 2): each state (down, up), normalised, and then the opposite one.

    Their phases put the four starting points of a spin at +-1/2 along its meridian and across it. So a spin
    on the equator has S^z = +-1/2, as it should.
    """
    down, up = (spinors / np.linalg.norm(spinors, axis=1, keepdims=True)).T
    phase = np.exp(1j * np.angle(up * down.conj()))
    states = [[np.abs(down), phase * np.abs(up)], [-np.abs(up), phase * np.abs(down)]]
    return np.ascontiguousarray(np.moveaxis(np.array(states, np.complex64), -1, 0))


def _channels(rates: Decoherence, elapsed: Array, sets_spins: bool) -> Array:
    """(row, spin) over the times `elapsed` (row,).

    With g = decay + pumping, S^z relaxes by exp(-g t), and S^+ falls by exp(-(dephasing + g / 2) t). Setting
    S^z leaves S^+ alone. A reversal moves S^z twice as far, so it has half the chance, and it erases S^+.
    """
    total, time = rates.decay + rates.pumping, elapsed[:, None]
    per_rate = -np.expm1(-total * time) / np.where(total > 0, total, 1) / (1 if sets_spins else 2)
    table = np.zeros(per_rate.shape, CHANNEL)
    table["fall"], table["rise"] = rates.decay * per_rate, rates.pumping * per_rate
    left_by_jumps = 1 if sets_spins else 1 - total * per_rate
    table["angle"] = np.arccos(np.minimum(np.exp(-(rates.dephasing + total / 2) * time) / left_by_jumps, 1))
    return table


@dataclass(frozen=True)
class WignerDynamics:
    dynamics: Dynamics
    rates: Decoherence | None  # in the order of the spins
    disorder: Disorder | None  # what is drawn for each sample

    def start(self, batch: int) -> "MovingSamples":
        return MovingSamples(self, batch)


def prepare_wigner(model: Model, settings: Settings, operators: Operators, batch: int) -> PreparedPairs:
    # Not at the top: it loads SciPy, which a rank that only receives the tables can do without.
    from hpcspin.scheme.planning import build_dynamics

    dynamics = build_dynamics(model, settings, settings.times, tiles(model, settings.tile, follow_bonds=True))
    rates = model.decoherence and model.decoherence.on_sites(dynamics.layout.site_of_spin)
    motion = WignerDynamics(dynamics, rates, model.disorder and model.disorder.without_bonds())
    return PreparedPairs.of(motion, model, operators, batch, n_rungs=1, reading=REAL_PARTS)


class MovingSamples:
    def __init__(self, tables: WignerDynamics, batch: int) -> None:
        self._dynamics, self._rates, self._batch = tables.dynamics, tables.rates, batch
        dynamics, layout, groups = tables.dynamics, tables.dynamics.layout, groups_for(batch)
        self.ensemble = PairEnsemble(
            kets=vectors((groups, layout.n_amplitudes), COMPLEXES),
            bras=vectors((groups, layout.n_amplitudes), COMPLEXES),
            log_weights=vectors((groups, 0), WIDE_COMPLEXES),
            streams=vectors((groups, STATE_WORDS), WORDS),
        )
        states = 2 ** int(layout.tiles["kicked"].max())
        self._space = WignerSpace(
            tiles=layout.tiles,
            bond_phases=dynamics.bond_phases,
            work=vectors(dynamics.work_rows, REALS),
            factors=vectors(states, COMPLEXES),
            overlaps=vectors(states, REALS),
            norms=vectors(len(layout.tiles), REALS),
        )
        self._spinors = _with_opposites(dynamics.initial_spinors)
        self.drawn = DrawnSpins(dynamics, tables.disorder, np.arange(batch)) if tables.disorder else None
        self._jump_scratch = [vectors(layout.n_sites if tables.rates else 0, REALS) for _ in range(2)]
        self._known_jumps: dict[int, Jumps] = {}

    def reset(self, seed: int, purpose: int, batch_index: int) -> None:
        seed_streams(self.ensemble.streams, 1, self._batch, seed, purpose, batch_index)
        if self.drawn:
            self.drawn.draw(seed, batch_index)
        flips = self.drawn.flips if self.drawn else vectors((0, 0), REALS)
        draw_phase_points(self.ensemble, self._space.tiles, self._spinors, flips)

    def _jumps(self, interval: SplitInterval) -> Jumps | None:
        if self._rates and id(interval) not in self._known_jumps:
            layer, sets_spins = self._dynamics.dissipative_layer, self._dynamics.layout.largest_tile == 1
            lengths = (interval.elapsed * (interval.stages.layers == layer)).astype(np.float32)
            elapsed, rows = np.unique(lengths, return_inverse=True)
            channels = _channels(self._rates, elapsed.astype(float), sets_spins)
            self._known_jumps[id(interval)] = Jumps(layer, sets_spins, channels, rows, *self._jump_scratch)
        return self._known_jumps.get(id(interval))

    def advance(self, index: int, give_up: GiveUp) -> bool:
        interval = self._dynamics.intervals[index]
        assert isinstance(interval, SplitInterval)
        n_groups, n_amplitudes = self.ensemble.kets.shape
        move = advance_arrows if self._dynamics.layout.largest_tile == 1 else advance_wigner
        for groups in group_portions(n_groups, 2 * n_amplitudes * len(interval.stages.layers)):
            if give_up():
                return False
            pairs, stages = PairEnsemble(*(array[groups] for array in self.ensemble)), interval.stages
            if self.drawn and self.drawn.has_fields:
                stages = self.drawn.stages(interval, groups).stages
            move(pairs, stages, self._dynamics.mixing, self._space, self._jumps(interval))
        return True
