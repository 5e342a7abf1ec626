"""One batch of pairs, moved from output to output."""

import numpy as np

from hpcspin.kernels.pairs.ensemble import PairEnsemble, PairSpace
from hpcspin.kernels.pairs.gauge import Gauge
from hpcspin.kernels.pairs.monitored import advance_monitored
from hpcspin.kernels.pairs.step import advance_pairs
from hpcspin.kernels.random import STATE_WORDS
from hpcspin.kernels.vector.lanes import COMPLEXES, REALS, WIDE_COMPLEXES, WORDS, vectors
from hpcspin.model import Decoherence, Disorder
from hpcspin.scheme.dynamics import Dynamics, SplitInterval
from hpcspin.states.drawn_spins import DrawnSpins
from hpcspin.states.interface import GiveUp
from hpcspin.states.pairs.bath_tables import Baths
from hpcspin.states.streams import groups_for, seed_streams
from hpcspin.states.trajectories import in_every_lane, log_norms, portions


class MovingPairs:
    """If `monitored`, dephasing pays for all the noise, and each ket is its own bra."""

    def __init__(
        self,
        dynamics: Dynamics,
        batch: int,
        rates: Decoherence | None,
        disorder: Disorder | None,
        monitored: bool,
    ) -> None:
        self._dynamics, self._batch, self._monitored = dynamics, batch, monitored
        layout, groups = dynamics.layout, groups_for(batch)
        kets = vectors((groups, layout.n_amplitudes), COMPLEXES)
        self.ensemble = PairEnsemble(
            kets=kets,
            bras=kets if monitored else vectors(kets.shape, COMPLEXES),
            log_weights=vectors((groups, len(layout.tiles)), WIDE_COMPLEXES),
            streams=vectors((groups, STATE_WORDS), WORDS),
        )
        self._initial, self._initial_log_norms = (
            in_every_lane(dynamics.initial),
            log_norms(dynamics.initial, layout),
        )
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
            norms=vectors((len(layout.tiles), 2), REALS),
        )
        self._gauge = Gauge(*(vectors(layout.n_sites, REALS) for _ in range(4)))
        self._baths = rates and Baths(dynamics, rates)
        self._drawn = disorder and DrawnSpins(dynamics, disorder, np.arange(batch))
        self.random_fields = self._drawn.fields if self._drawn else vectors((0, 0), REALS)

    def reset(self, seed: int, purpose: int, batch_index: int) -> None:
        pairs = self.ensemble
        pairs.kets.view(np.float32)[:] = self._initial.view(np.float32)
        if self._drawn:
            self._drawn.draw(seed, batch_index)
            self._drawn.flip(pairs.kets)
        if not self._monitored:
            pairs.bras.view(np.float32)[:] = pairs.kets.view(np.float32)
        pairs.log_weights["re"], pairs.log_weights["im"] = -self._initial_log_norms[:, None], 0
        seed_streams(pairs.streams, 1, self._batch, seed, purpose, batch_index)

    def advance(self, index: int, give_up: GiveUp = lambda: False) -> bool:
        """From output `index` to the next. False if `give_up` said so on the way."""
        interval = self._dynamics.intervals[index]
        assert isinstance(interval, SplitInterval)
        bath = self._baths and self._baths.of(interval)
        for groups in portions(len(self.ensemble.kets), 2 * len(self._initial) * len(interval.stages.layers)):
            if give_up():
                return False
            pairs, stages = PairEnsemble(*(array[groups] for array in self.ensemble)), interval.stages
            if self._drawn and self._drawn.has_fields:
                stages = self._drawn.stages(interval, groups).stages
            if self._monitored:
                advance_monitored(pairs, stages, self._space, bath)
            else:
                advance_pairs(pairs, stages, self._dynamics.mixing, self._space, self._gauge, bath)
        return True
