"""Chooses the tile and the partners that take the least work for a given error.

For independent kets that work is the cost of a trajectory times exp(exponent) - 1, with the exponent of the
forecast. The paired field's local weights do not feel the size of the lattice, so only the noise of a spin
and the cost of a step count: its work is that cost times exp(growth x noise / noise of single spins).
`benchmarks.defaults` measures both rules.
"""

import itertools
from typing import Any

import numpy as np

from hpcspin.arrays import Array
from hpcspin.kernels.vector.lanes import LANES
from hpcspin.model import Model, tiles
from hpcspin.model.tiling import TileShape, candidate_tiles
from hpcspin.scheme.layers import dissipative_layer
from hpcspin.scheme.layout import tile_labels
from hpcspin.scheme.monitoring import is_fully_paid, paid_share
from hpcspin.solvers.stochastic.tuning.effort import (
    kick_nanoseconds,
    output_nanoseconds,
    paired_kick_nanoseconds,
    partner_nanoseconds,
)
from hpcspin.solvers.stochastic.tuning.forecast import HOPELESS, forecast_exponents, noise_per_spin

# For a batch's amplitudes: about what a cluster has for each core.
_MOST_BYTES = 1.7e9
# One complex number in the ket, and one in the bra.
_BYTES_PER_AMPLITUDE = 2 * np.dtype(np.complex64).itemsize
# Partners pay once products of two rare trajectories carry the variance.
_PARTNERS_PAY, _MOST_PARTNERS = 1.2, 256
# All partners are used over this last part of the time that is aimed at.
_FULL_PARTNERS_SHARE = 0.1
# Partners may cost this much more than the rest of a run.
_PARTNERS_BUDGET = 2

_LARGEST_TILE = 8
# growth = 1.1 x (noise of a single spin) x (length of the run). No run is useful beyond _MOST_GROWTH.
_GROWTH_PER_NOISE, _MOST_GROWTH = 1.1, 8.5
# With more bonds for each spin than this, the noise is mixed by waves if the tiles repeat, or else densely.
_MANY_BONDS, _DENSE_NANOSECONDS = 40, 0.05
# Partners win in a long run of a small system whose whole weights stay calm. In units of 1 / (noise of a
# single spin), the run must outlast _LONG_RUN, and the forecast at _LATE_TIME be below _CALM_EXPONENT.
_LONG_RUN, _LATE_TIME, _CALM_EXPONENT = 4.5, 7.0, 2.85
_MOST_SITES_FOR_PARTNERS = 128
# On a plane with uneven bonds the ladder stops converging sooner with large tiles. Beyond this spread and
# growth, tiles hold about two spins. Their noise is dense, which costs too much to draw on a larger lattice.
_UNEVEN_SPREAD, _UNEVEN_GROWTH, _UNEVEN_SPINS, _MOST_UNEVEN_SITES = 0.15, 2.2, 2.2, 512


def _tilings_that_fit(
    model: Model, shapes: list[TileShape], batch: int
) -> tuple[list[TileShape], list[Array]]:
    """The shapes whose batch has room in memory, and for each the tile of every site."""
    labels = [tile_labels(tiles(model, shape)) for shape in shapes]
    amplitudes = np.array([(2.0 ** np.bincount(tiling)).sum() for tiling in labels])
    fits = batch * amplitudes * _BYTES_PER_AMPLITUDE <= _MOST_BYTES
    fits[0] = True  # the smallest tile stays in any case
    return list(itertools.compress(shapes, fits)), list(itertools.compress(labels, fits))


def _first_least(log_work: Array) -> int:
    """Allows for rounding, so that equal tilings, such as 2x3 and 3x2, tie on every machine."""
    return int(np.flatnonzero(log_work <= log_work.min() + 1e-6)[0])


def choose_tile_and_partners(
    model: Model, times: Array, n_kicks: int, batch: int, tile: TileShape | None
) -> dict[str, Any]:
    """The tile, unless one is given, and the partners that suit it. `n_kicks` are those of a trajectory."""
    shapes, labels = _tilings_that_fit(model, [tile] if tile else candidate_tiles(model.lattice), batch)
    exponents = forecast_exponents(model, labels, times)
    # Beyond the time at which even the best tile is hopeless, no run has a result to tune for.
    aim = max(1, int(np.searchsorted(exponents.min(axis=1), HOPELESS, side="right")) - 1)

    spins = [np.bincount(tiling) for tiling in labels]
    kicks_per_output = 2 * n_kicks / (len(times) - 1)
    costs = np.array(
        [kicks_per_output * kick_nanoseconds(sizes) + output_nanoseconds(sizes) for sizes in spins]
    )
    best = _first_least(np.log(costs) + np.log(np.expm1(np.minimum(exponents[aim], 500)) + 1e-12))

    if exponents[aim, best] < _PARTNERS_PAY:
        return {"tile": shapes[best], "partners": 1, "partners_from": 0.0}
    start, per_output = int(aim * (1 - _FULL_PARTNERS_SHARE)), costs[best] / partner_nanoseconds(spins[best])
    # The way to an output costs as much as `per_output` partners there. With P partners the work
    # goes as (per_output + P) (1 + exp(exponent) / P), which is least at P^2 = per_output exp(exponent).
    wanted = np.log2(per_output * np.exp(min(exponents[aim, best], 20))) / 2
    # Building up to the full number costs about as much as that number over the same stretch again.
    affordable = np.log2(
        _PARTNERS_BUDGET * per_output * len(times) / (len(times) - start + _FULL_PARTNERS_SHARE * aim)
    )
    partners = np.clip(2 ** min(np.round(wanted), np.floor(affordable)), LANES, _MOST_PARTNERS)
    return {"tile": shapes[best], "partners": min(batch, int(partners)), "partners_from": float(times[start])}


def _is_long_range(model: Model) -> bool:
    return sum(len(term.bonds) for term in model.coupling_terms) > _MANY_BONDS * model.n_sites


def _step_nanoseconds(model: Model, shape: TileShape, labels: Array) -> float:
    """For one spin."""
    repeats = isinstance(shape, str) or not any(np.remainder(model.lattice.size, shape))
    has_waves = all(model.lattice.periodic) and model.n_sites == model.lattice.n_sites and repeats
    dense = _DENSE_NANOSECONDS * (min(model.n_sites, 100) if has_waves else model.n_sites)
    return paired_kick_nanoseconds(np.bincount(labels)) / model.n_sites + _is_long_range(model) * dense


def choose_paired_tile(
    model: Model, end: float, batch: int, spread: float, most_spins: int = _LARGEST_TILE
) -> TileShape:
    """For one draw of the bonds, whose `bond_spread` is given."""
    candidates = candidate_tiles(model.lattice, most_spins)
    shapes, labels = _tilings_that_fit(model, candidates, batch)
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
    return shapes[_first_least(work)]


def partners_do_better(model: Model, tile: TileShape, end: float) -> bool:
    """Than the paired field on this tile. Beyond a certain `end` the answer does not depend on it."""
    if model.n_sites > _MOST_SITES_FOR_PARTNERS or model.disorder:
        return False
    noise = noise_per_spin(model, [np.arange(model.n_sites)], end).sum()
    if noise * end < _LONG_RUN:
        return False
    times = np.array([0, min(end, _LATE_TIME / noise)])
    return bool(forecast_exponents(model, [tile_labels(tiles(model, tile))], times)[-1, 0] < _CALM_EXPONENT)
