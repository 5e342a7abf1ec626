"""Chooses the tile and the partners of independent kets, from the forecast of their variance.

The work for a given error is the cost of a trajectory times exp(exponent) - 1, and the tile with the least
work wins. `benchmarks.defaults` measures the rule.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from hpcspin.arrays import Array
from hpcspin.kernels.vector.lanes import LANES
from hpcspin.model import Model, tiles
from hpcspin.model.tiling import TileShape, candidate_tiles
from hpcspin.scheme.layout import tile_labels
from hpcspin.solvers.stochastic.tuning.effort import kick_nanoseconds, output_nanoseconds, partner_nanoseconds
from hpcspin.solvers.stochastic.tuning.forecast import HOPELESS, forecast_exponents

# For a batch's amplitudes: about what a cluster has for each core.
_MOST_BYTES = 1.7e9
# One complex number in the ket, and one in the bra.
_BYTES_PER_AMPLITUDE = 2 * np.dtype(np.complex64).itemsize
# Partners pay once products of two rare trajectories carry the variance.
_PARTNERS_PAY, _MOST_PARTNERS = 1.2, 256
# All partners are used over this last part of the time that is aimed at.
_FULL_PARTNERS = 0.1
# Partners may cost this much more than the rest of a run.
_PARTNERS_BUDGET = 2


@dataclass(frozen=True)
class Choice:
    tile: TileShape
    partners: int
    partners_from: float


def tilings_that_fit(
    model: Model, shapes: list[TileShape], batch: int
) -> tuple[list[TileShape], list[Array]]:
    """The shapes whose batch has room in memory, and for each the tile of every site."""
    labels = [tile_labels(tiles(model, shape)) for shape in shapes]
    amplitudes = np.array([(2.0 ** np.bincount(tiling)).sum() for tiling in labels])
    fits = batch * amplitudes * _BYTES_PER_AMPLITUDE <= _MOST_BYTES
    fits[0] = True  # the smallest tile stays in any case
    return list(itertools.compress(shapes, fits)), list(itertools.compress(labels, fits))


def first_least(log_work: Array) -> int:
    """Allows for rounding, so that equal tilings, such as 2x3 and 3x2, tie on every machine."""
    return int(np.flatnonzero(log_work <= log_work.min() + 1e-6)[0])


def choose(model: Model, times: Array, n_kicks: int, batch: int, tile: TileShape | None) -> Choice:
    """The tile, unless one is given, and the partners that suit it. `n_kicks` are those of a trajectory."""
    shapes, labels = tilings_that_fit(model, [tile] if tile else candidate_tiles(model.lattice), batch)
    exponents = forecast_exponents(model, labels, times)
    # Beyond the time at which even the best tile is hopeless, no run has a result to tune for.
    aim = max(1, int(np.searchsorted(exponents.min(axis=1), HOPELESS, side="right")) - 1)

    spins = [np.bincount(tiling) for tiling in labels]
    kicks_per_output = 2 * n_kicks / (len(times) - 1)
    costs = np.array(
        [kicks_per_output * kick_nanoseconds(sizes) + output_nanoseconds(sizes) for sizes in spins]
    )
    best = first_least(np.log(costs) + np.log(np.expm1(np.minimum(exponents[aim], 500)) + 1e-12))

    if exponents[aim, best] < _PARTNERS_PAY:
        return Choice(shapes[best], 1, 0.0)
    start, per_output = int(aim * (1 - _FULL_PARTNERS)), costs[best] / partner_nanoseconds(spins[best])
    # The way to an output costs as much as `per_output` partners there. With P partners the work
    # goes as (per_output + P) (1 + exp(exponent) / P), which is least at P^2 = per_output exp(exponent).
    wanted = np.log2(per_output * np.exp(min(exponents[aim, best], 20))) / 2
    # Building up to the full number costs about as much as that number over the same stretch again.
    affordable = np.log2(
        _PARTNERS_BUDGET * per_output * len(times) / (len(times) - start + _FULL_PARTNERS * aim)
    )
    partners = np.clip(2 ** min(np.round(wanted), np.floor(affordable)), LANES, _MOST_PARTNERS)
    return Choice(shapes[best], min(batch, int(partners)), float(times[start]))
