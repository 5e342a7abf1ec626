"""One batch of pairs, moved from output to output."""

from dataclasses import dataclass

import numpy as np

from hpcspin.arrays import Array
from hpcspin.kernels.pairs.bath import CHANNEL, Bath
from hpcspin.kernels.pairs.gauge import Gauge
from hpcspin.kernels.pairs.monitored import advance_monitored
from hpcspin.kernels.pairs.pair_ensemble import PairEnsemble, PairSpace
from hpcspin.kernels.pairs.paired_step import advance_pairs
from hpcspin.kernels.pairs.tile_elements import NORMALISED, WEIGHTED
from hpcspin.kernels.random import STATE_WORDS
from hpcspin.kernels.vector.lanes import COMPLEXES, REALS, WIDE_COMPLEXES, WORDS, vectors
from hpcspin.model import Decoherence, Disorder, Model
from hpcspin.scheme.dynamics import Dynamics, SplitInterval
from hpcspin.scheme.layers import site_sums
from hpcspin.scheme.settings import Settings
from hpcspin.solvers.pairs.state import PreparedPairs
from hpcspin.solvers.stochastic.kets.trajectories import in_every_lane, log_norms
from hpcspin.solvers.stochastic.settings import StochasticSettings
from hpcspin.states.drawn_spins import DrawnSpins
from hpcspin.states.interface import GiveUp
from hpcspin.states.operators import Operators
from hpcspin.states.streams import group_portions, groups_for, seed_streams

# The gauge d tames the tails of short-range models. With more neighbours it only slows the ladder down.
_MOST_NEIGHBOURS_FOR_D = 10


def channels(rates: Decoherence, elapsed: Array, paid: Array) -> Array:
    """(row, spin) over the times `elapsed` (row,). The noise already takes exp(-`paid`) from S^+.

    With g = decay + pumping, fall and rise are their shares of 1 - exp(-g t). S^+ must be multiplied by
    exp(-(dephasing + g / 2) t); the jumps leave sqrt((1 - fall) (1 - rise)), and the phase does the rest.
    """
    total, time = rates.decay + rates.pumping, elapsed[:, None]
    per_rate = -np.expm1(-total * time) / np.where(total > 0, total, 1)
    fall, rise = rates.decay * per_rate, rates.pumping * per_rate
    stays_up, stays_down = np.log1p(-np.minimum([fall, rise], 1 - 1e-7))
    exponent = (rates.dephasing + total / 2) * time + (stays_up + stays_down) / 2 - paid
    table = np.zeros(fall.shape, CHANNEL)
    table["fall"], table["rise"], table["damping"] = fall, rise, (stays_up - stays_down) / 2
    table["angle"] = 2 * np.arcsin(np.sqrt(-np.expm1(-np.maximum(exponent, 0)) / 2))
    return table


class Baths:
    """The kernels' `Bath` for each interval. They share their scratch."""

    def __init__(self, dynamics: Dynamics, rates: Decoherence) -> None:
        n_spins, monitoring = dynamics.layout.n_sites, dynamics.monitoring
        self._rates = rates.on_sites(dynamics.layout.site_of_spin)
        self._spent = monitoring.spent if monitoring else np.zeros(n_spins)
        self._known: dict[int, Bath] = {}
        self._shared = Bath(
            layer=dynamics.dissipative_layer,
            channels=np.zeros((0, 0), CHANNEL),
            rows=np.zeros(0, np.int64),
            share=float(monitoring.share) if monitoring else 0.0,
            mixing=monitoring.mixing if monitoring else dynamics.mixing,
            work=vectors(monitoring.work_rows if monitoring else 0, REALS),
            record_variance=np.array(monitoring.record_variance if monitoring else (), np.float32),
            chances_up=vectors(n_spins, REALS),
            chances_down=vectors(n_spins, REALS),
            early_jumps=vectors(n_spins, REALS),
            late_jumps=vectors(n_spins, REALS),
            exponents=vectors(n_spins, COMPLEXES),
            odds=vectors(n_spins, REALS),
        )

    def of(self, interval: SplitInterval) -> Bath:
        if id(interval) not in self._known:
            lengths = np.column_stack([interval.elapsed, np.abs(interval.stages.durations)])
            lengths[interval.stages.layers != self._shared.layer] = 0
            distinct, rows = np.unique(lengths.astype(np.float32), axis=0, return_inverse=True)
            elapsed, durations = distinct.T.astype(float)
            table = channels(self._rates, elapsed, np.outer(durations, self._spent) / 2)
            self._known[id(interval)] = self._shared._replace(channels=table, rows=rows.ravel())
        return self._known[id(interval)]


def _effective_neighbours(model: Model) -> float:
    """(sum_j |J_ij|)^2 / sum_j J_ij^2 of a typical spin, for the term in which that is largest."""
    counts = [0.0]
    for term in model.coupling_terms:
        sums = site_sums(term.bonds, np.abs(term.factors), model.n_sites)
        squares = site_sums(term.bonds, term.factors**2, model.n_sites)
        counts += [np.square(sums).sum() / squares.sum()] if squares.any() else []
    return float(max(counts))


@dataclass(frozen=True)
class PairDynamics:
    """All that moves the pairs."""

    dynamics: Dynamics
    rates: Decoherence | None
    disorder: Disorder | None  # what is drawn for each sample
    monitored: bool  # dephasing pays for all the noise, so each ket is its own bra
    parts: bool  # whether the gauge d is used

    @staticmethod
    def of(model: Model, settings: Settings) -> "PairDynamics":
        # Not at the top: these load SciPy, which a rank that only receives the tables can do without.
        from hpcspin.scheme.close_pairs import fitted_tiles
        from hpcspin.scheme.monitoring import is_fully_paid
        from hpcspin.scheme.planning import build_dynamics

        cut = fitted_tiles(model, settings)
        dynamics = build_dynamics(model, settings, settings.times, cut)
        return PairDynamics(
            dynamics,
            model.decoherence,
            disorder=model.disorder and model.disorder.without_bonds(),
            monitored=dynamics.monitoring is not None and is_fully_paid(model, cut, settings.end),
            parts=_effective_neighbours(model) <= _MOST_NEIGHBOURS_FOR_D,
        )

    def start(self, batch: int) -> "MovingPairs":
        return MovingPairs(self, batch)


class MovingPairs:
    def __init__(self, tables: PairDynamics, batch: int) -> None:
        dynamics, monitored = tables.dynamics, tables.monitored
        self._dynamics, self._batch, self._monitored = dynamics, batch, monitored
        layout, groups = dynamics.layout, groups_for(batch)
        kets = vectors((groups, layout.n_amplitudes), COMPLEXES)
        self.ensemble = PairEnsemble(
            kets=kets,
            bras=kets if monitored else vectors(kets.shape, COMPLEXES),
            log_weights=vectors((groups, len(layout.tiles)), WIDE_COMPLEXES),
            streams=vectors((groups, STATE_WORDS), WORDS),
        )
        self._initial = in_every_lane(dynamics.initial)
        self._initial_log_norms = log_norms(dynamics.initial, layout)
        states, work_rows = 2 ** int(layout.tiles["kicked"].max()), dynamics.work_rows * (not monitored)
        self._space = PairSpace(
            tiles=layout.tiles,
            bond_phases=dynamics.bond_phases,
            real_work=vectors(work_rows, REALS),
            imaginary_work=vectors(work_rows, REALS),
            difference_work=vectors(work_rows, REALS),
            ket_factors=vectors(states, COMPLEXES),
            bra_factors=vectors(states, COMPLEXES),
            ket_populations=vectors(states, REALS),
            bra_populations=vectors(states, REALS),
            overlaps=vectors(states, COMPLEXES),
            ket_norms=vectors(len(layout.tiles), REALS),
            bra_norms=vectors(len(layout.tiles), REALS),
        )
        self._gauge = Gauge(tables.parts, *(vectors(layout.n_sites, REALS) for _ in range(4)))
        self._baths = Baths(dynamics, tables.rates) if tables.rates else None
        self.drawn = DrawnSpins(dynamics, tables.disorder, np.arange(batch)) if tables.disorder else None

    def reset(self, seed: int, purpose: int, batch_index: int) -> None:
        pairs = self.ensemble
        pairs.kets.view(np.float32)[:] = self._initial.view(np.float32)
        if self.drawn:
            self.drawn.draw(seed, batch_index)
            self.drawn.flip(pairs.kets)
        if not self._monitored:
            pairs.bras.view(np.float32)[:] = pairs.kets.view(np.float32)
        pairs.log_weights["re"], pairs.log_weights["im"] = -self._initial_log_norms[:, None], 0
        seed_streams(pairs.streams, 1, self._batch, seed, purpose, batch_index)

    def advance(self, index: int, give_up: GiveUp = lambda: False) -> bool:
        """From output `index` to the next. False if `give_up` said so on the way."""
        interval = self._dynamics.intervals[index]
        assert isinstance(interval, SplitInterval)
        bath = self._baths and self._baths.of(interval)
        for groups in group_portions(
            len(self.ensemble.kets), 2 * len(self._initial) * len(interval.stages.layers)
        ):
            if give_up():
                return False
            pairs, stages = PairEnsemble(*(array[groups] for array in self.ensemble)), interval.stages
            if self.drawn and self.drawn.has_fields:
                stages = self.drawn.stages(interval, groups).stages
            if self._monitored:
                advance_monitored(pairs, stages, self._space, bath)
            else:
                advance_pairs(pairs, stages, self._dynamics.mixing, self._space, self._gauge, bath)
        return True


def prepare_pairs(
    model: Model, settings: StochasticSettings, operators: Operators, batch: int
) -> PreparedPairs:
    motion = PairDynamics.of(model, settings)
    # Without weights all rungs are the same, and one stands for all.
    n_rungs, reading = (1, NORMALISED) if motion.monitored else (len(settings.rungs), WEIGHTED)
    return PreparedPairs.of(motion, model, operators, batch, n_rungs, reading)
