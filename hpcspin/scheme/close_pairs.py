"""Fits the step and the tiles to one realisation of the bonds.

The job's step and its bound on the bias come from one draw. Under position noise another draw can hold a
pair that is far closer, with a bond that is thousands of times stronger. Three things then keep the run alive
and within that bound:

- The pair shares a tile, where its bond is exact and makes no noise.
- The steps are shorter. Even inside a tile the bond must be resolved, since it is split from the fields.
- A bond that is faster than the shortest of these steps is weakened, so that the cost has a limit.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from hpcspin.arrays import Array
from hpcspin.model import Model, tiles
from hpcspin.model.timeline import pieces
from hpcspin.scheme.bias import bias_bound
from hpcspin.scheme.grid import local_steps, step_grid
from hpcspin.scheme.intervals import tabulated_steps
from hpcspin.scheme.layout import tile_labels
from hpcspin.scheme.settings import Settings
from hpcspin.scheme.strong_bonds import locking_bond, pair_sizes, strongest_bond, usual_bond, with_bonds_below

# A draw's bound on the bias may exceed the job's by this factor. Each bound is for the worst site, and a
# given site is seldom the worst, so its mean bias over the draws still stays within the job's bound.
_BIAS_EXCESS = 4
# A pair is close if |J| > _CLOSE_RATIO x that of any unmoved spins, and |J| x end > _NOISY_PHASE.
_CLOSE_RATIO, _NOISY_PHASE = 8, 2
_LARGEST_CLUSTER = 8  # spins
# No bond is faster than this multiple of the job's frequency, and no step is cut into more parts.
_FASTEST_BOND, _MOST_PARTS = 256, 128
# Steps times spins in the tables of a realisation, which then take about a gigabyte.
_MOST_TABULATED = 5e7


def _clusters(pairs: Array) -> tuple[tuple[int, ...], ...]:
    """The sets of spins that these pairs link. Earlier pairs come first where a set would grow too large."""
    cluster_of: dict[int, frozenset[int]] = {}
    for pair in pairs.tolist():
        joined = frozenset(pair).union(*(cluster_of.get(spin, ()) for spin in pair))
        if len(joined) <= _LARGEST_CLUSTER:
            cluster_of |= dict.fromkeys(joined, joined)
    return tuple(sorted(tuple(sorted(cluster)) for cluster in set(cluster_of.values())))


def fitted_tiles(model: Model, settings: Settings) -> list[Array]:
    """Those of `settings.tile`, except that a cluster which they would cut is a tile of its own."""
    usual = tiles(model, settings.tile)
    if not settings.clusters:
        return usual
    labels = tile_labels(usual)
    cut = [np.array(cluster) for cluster in settings.clusters if np.ptp(labels[list(cluster)])]
    for cluster in cut:
        labels[cluster] = -1
    return [rest for tile in usual if len(rest := tile[labels[tile] >= 0])] + cut


def _bias_and_frequency(model: Model, settings: Settings) -> tuple[Array, float]:
    """The bound at each output, and how fast the couplings turn a spin."""
    bound = bias_bound(model, settings.end)
    bias = bound.at(settings.times, local_steps(bound, settings.step, settings.output_every))
    return bias, float(bound.strengths.exchange.max())


@dataclass(frozen=True)
class BondCap:
    """What a realisation may have, and still keep the job's step and tiles."""

    settings: Settings
    bias: Array  # (output,)
    frequency: float
    close_bond: float
    fastest_bond: float

    @staticmethod
    def of(undrawn: Model, settings: Settings) -> "BondCap":
        end, (bias, frequency) = settings.end, _bias_and_frequency(undrawn, settings)
        usual_frequency = max(float(bias_bound(undrawn, end).frequency.max()), 1 / end)
        return BondCap(
            settings,
            bias=_BIAS_EXCESS * bias,
            frequency=math.sqrt(_BIAS_EXCESS) * max(frequency, 1 / end),
            close_bond=max(_CLOSE_RATIO * usual_bond(undrawn, end), _NOISY_PHASE / end),
            fastest_bond=min(_FASTEST_BOND * usual_frequency, locking_bond(undrawn, end)),
        )

    def fit(self, model: Model) -> tuple[Model, Settings]:
        """The realisation as it is run. An ordinary one is left as it is, with the job's settings."""
        settings, end = self.settings, self.settings.end
        model = with_bonds_below(model, self.fastest_bond, end)
        if strongest_bond(model, end) > self.close_bond:
            sizes = pair_sizes(model, end)
            close = np.flatnonzero(sizes > self.close_bond)
            strongest_first = close[np.argsort(-sizes[close], kind="stable")]
            settings = replace(settings, clusters=_clusters(model.pairs[strongest_first]))
        if (parts := self._parts_of_a_step(model)) > 1:
            steps_per_output = parts * pieces(settings.output_every, settings.step)
            settings = replace(settings, step=settings.output_every / steps_per_output)
        return model, settings

    def _parts_of_a_step(self, model: Model) -> int:
        """The bias goes as the step squared for the job and the realisation alike, so the step cancels."""
        settings, times = self.settings, self.settings.times
        bias, frequency = _bias_and_frequency(model, settings)
        excess = np.divide(bias, self.bias, out=np.zeros(len(bias)), where=self.bias > 0).max()
        parts = math.ceil(max(math.sqrt(excess), frequency / self.frequency))
        if parts <= 1:
            return 1
        tabulated = model.n_sites * tabulated_steps(model, step_grid(model, settings, times), times).sum()
        return max(1, min(parts, _MOST_PARTS, int(_MOST_TABULATED / tabulated)))
