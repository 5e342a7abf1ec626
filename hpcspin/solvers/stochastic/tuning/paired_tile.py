"""Chooses the tile of the paired field, and says when independent kets with partners do better.

Local weights do not feel the size of the lattice, so only the noise of a spin and the cost of a step count.
The work for a given error is taken to be that cost times exp(growth x noise / noise of single spins).
`benchmarks.defaults` measures the rule.
"""

import numpy as np

from hpcspin.arrays import Array
from hpcspin.model import Model, tiles
from hpcspin.model.tiling import TileShape, candidate_tiles
from hpcspin.scheme.layers import dissipative_layer
from hpcspin.scheme.layout import tile_labels
from hpcspin.scheme.monitoring import is_fully_paid, paid_share
from hpcspin.solvers.stochastic.tuning.choice import first_least, tilings_that_fit
from hpcspin.solvers.stochastic.tuning.effort import paired_kick_nanoseconds
from hpcspin.solvers.stochastic.tuning.forecast import forecast_exponents, noise_per_spin

_LARGEST_TILE = 8
# growth = 1.1 x (noise of a single spin) x (length of the run). No run is useful beyond _MOST_GROWTH.
_GROWTH_PER_NOISE, _MOST_GROWTH = 1.1, 8.5
# With more bonds for each spin than this, the noise is mixed by waves if the tiles repeat, or else densely.
_MANY_BONDS, _DENSE_NANOSECONDS = 40, 0.05
# Partners win in a long run of a small system whose whole weights stay calm. In units of 1 / (noise of a
# single spin), the run must last beyond _LONG_RUN, and the forecast at _LATE must be below _CALM_EXPONENT.
_LONG_RUN, _LATE, _CALM_EXPONENT = 4.5, 7.0, 2.85
_MOST_SITES_FOR_PARTNERS = 128
# On a plane with uneven bonds the ladder stops converging sooner with large tiles. Beyond this spread and
# growth, tiles hold about two spins. Their noise is dense, which costs too much to draw on a larger lattice.
_UNEVEN_SPREAD, _UNEVEN_GROWTH, _UNEVEN_SPINS, _MOST_UNEVEN_SITES = 0.15, 2.2, 2.2, 512


def _repeats(model: Model, shape: TileShape) -> bool:
    lattice = model.lattice
    return isinstance(shape, str) or not any(np.remainder(lattice.size, shape))


def _is_long_range(model: Model) -> bool:
    return sum(len(term.bonds) for term in model.coupling_terms) > _MANY_BONDS * model.n_sites


def _step_nanoseconds(model: Model, shape: TileShape, labels: Array) -> float:
    """For one spin."""
    has_waves = (
        all(model.lattice.periodic) and model.n_sites == model.lattice.n_sites and _repeats(model, shape)
    )
    dense = _DENSE_NANOSECONDS * (min(model.n_sites, 100) if has_waves else model.n_sites)
    return paired_kick_nanoseconds(np.bincount(labels)) / model.n_sites + _is_long_range(model) * dense


def choose_paired_tile(
    model: Model, end: float, batch: int, spread: float, most_spins: int = _LARGEST_TILE
) -> TileShape:
    """For one draw of the bonds, whose `bond_spread` is given."""
    candidates = candidate_tiles(model.lattice, most_spins)
    shapes, labels = tilings_that_fit(model, candidates, batch)
    costs = np.array([_step_nanoseconds(model, *tiling) for tiling in zip(shapes, labels, strict=True)])
    noise = noise_per_spin(model, labels, end)
    single_spins = max(noise[0].sum(), np.finfo(float).tiny)
    if model.decoherence is not None and model.decoherence.dephasing.any():
        cuts = [tiles(model, shape) for shape in shapes]
        # Past the threshold nothing grows, so the cheapest tile that gets there is best.
        for index in np.argsort(costs.round(6), kind="stable"):
            if is_fully_paid(model, cuts[index], end):
                return shapes[index]
        noise[:, dissipative_layer(model)] *= [max(1 - paid_share(model, cut, end), 0) for cut in cuts]
    growth = min(_GROWTH_PER_NOISE * single_spins * end, _MOST_GROWTH)
    work = np.log(costs) + np.log(np.expm1(growth * noise.sum(axis=1) / single_spins) + 1e-12)
    small_plane = len(model.lattice.size) == 2 and model.lattice.n_sites <= _MOST_UNEVEN_SITES
    uneven = spread > _UNEVEN_SPREAD and growth > _UNEVEN_GROWTH
    if uneven and small_plane and not (model.decoherence or _is_long_range(model)):
        work[1:][[np.bincount(tiling).mean() > _UNEVEN_SPINS for tiling in labels[1:]]] = np.inf
    return shapes[first_least(work)]


def partners_do_better(model: Model, tile: TileShape, end: float) -> bool:
    """Than the paired field on this tile. Beyond a certain `end` the answer does not depend on it."""
    if model.n_sites > _MOST_SITES_FOR_PARTNERS or model.disorder:
        return False
    noise = noise_per_spin(model, [np.arange(model.n_sites)], end).sum()
    if noise * end < _LONG_RUN:
        return False
    times = np.array([0, min(end, _LATE / noise)])
    return bool(forecast_exponents(model, [tile_labels(tiles(model, tile))], times)[-1, 0] < _CALM_EXPONENT)
