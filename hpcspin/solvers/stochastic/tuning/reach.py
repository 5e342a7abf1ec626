"""What the noise means for the default step: how far a run can get, and how long a step adds no variance.

Both are rough, and neither enters an error bar. `benchmarks.defaults --steps` measures the rule.
"""

import math
from dataclasses import dataclass

import numpy as np

from hpcspin.model import Model, tiles
from hpcspin.model.model import typical_model
from hpcspin.model.tiling import TileShape
from hpcspin.scheme.batch_size import bond_spread
from hpcspin.scheme.bias import bias_bound
from hpcspin.scheme.grid import burst_levels
from hpcspin.scheme.layers import split_into_layers
from hpcspin.scheme.layout import tile_labels
from hpcspin.scheme.strengths import Strengths
from hpcspin.solvers.stochastic.tuning.forecast import noise_per_spin

# Runs of a few thousand samples end where noise x time x tilt^(1/4) is 2.5 to 5. Larger ones get further.
_REACH = 7.0
# The Weiss field lags the noise by a step, which adds step x noise^2 x time x tilt to the logarithm of the
# variance. The step is shortened until that is _LAG, or until step x noise is _LEAST_NOISE_IN_A_STEP.
_LAG, _LEAST_NOISE_IN_A_STEP = 0.15, 0.07
# Dephasing at some rate pays for about this many times as much noise.
_PAID_BY_DEPHASING = 1.5


@dataclass(frozen=True)
class Reach:
    time: float  # at most the job's end
    longest_step: float


def _tilt(model: Model, strengths: Strengths) -> float:
    """sin^2 of a spin's angle with the couplings' axis, at first or once a field has tipped it; at most 1.

    The noise does nothing to a spin along that axis.
    """
    if model.pulses or model.decoherence or strengths.random_transverse or not strengths.couplings_commute:
        return 1.0
    axes = next(layer.axes for layer in split_into_layers(model) if len(layer.bonds))
    at_first = 1 - np.mean((2 * model.bloch * axes).sum(axis=1) ** 2)
    holding = strengths.exchange + np.sqrt(np.maximum(strengths.field**2 - strengths.transverse**2, 0))
    tipped = (2 * strengths.transverse / np.maximum(holding, 1e-9 * holding.max())).max() ** 2
    return float(np.clip(at_first + tipped, 1e-12, 1))


def estimate_reach(model: Model, tile: TileShape | None, end: float) -> Reach:
    """Without a tile nothing is known of the noise, and it sets no limit."""
    bound, unlimited = bias_bound(model, end), Reach(end, math.inf)
    strengths, strongest = bound.strengths, bound.strengths.fluctuation.max()
    if tile is None or not strongest:
        return unlimited
    typical = typical_model(model)
    tilings = [tile_labels(tiles(typical, tile)), np.arange(typical.n_sites)]
    noise, untiled = noise_per_spin(typical, tilings, end).sum(axis=1)
    if not noise:
        return unlimited
    # The time for which the couplings have acted, in terms of their full strength.
    edges, tilt = strengths.edges, _tilt(typical, strengths)
    acted = np.append(0, np.cumsum(strengths.fluctuation / strongest * strengths.lengths))
    # Spins at the edges of tiles stay noisy, so take the geometric mean of the noise with and without tiles.
    lasts = _REACH / (math.sqrt(noise * untiled) * tilt**0.25)
    if model.decoherence:
        lasts, noise = math.inf, noise - _PAID_BY_DEPHASING * model.decoherence.dephasing.min()
    time = end if lasts >= acted[-1] else float(np.interp(lasts, acted, edges))

    # The spins with the strongest bonds carry the variance. Bursts have shorter steps of their own.
    noise *= (1 + bond_spread(model)) * strengths.fluctuation[burst_levels(bound) == 0].max() / strongest
    if (noise := min(noise, 2 * strongest)) <= 0:
        return Reach(time, math.inf)
    return Reach(time, max(_LAG / (noise**2 * min(lasts, acted[-1]) * tilt), _LEAST_NOISE_IN_A_STEP / noise))
