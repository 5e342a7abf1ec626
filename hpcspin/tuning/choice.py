"""Chooses the tile and the partners from a forecast of how fast the variance will grow.

A kick adds (noise of a spin) x (variance of that spin) x dt to the logarithm of the weights'
variance. Summed over the spins at the edges of tiles and over time, along the mean-field motion, that
is the exponent of the forecast. The work for a given error is the cost of a trajectory times
exp(exponent) - 1, and the tile with the least work wins. `benchmarks.defaults` measures the rule.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hpcspin.arrays import Array
from hpcspin.kernels.vector.lanes import LANES
from hpcspin.model import Model, largest_tile, tiles
from hpcspin.scheme.layers import Layer, kick_order
from hpcspin.scheme.layout import crosses_tiles, tile_labels
from hpcspin.scheme.noise import coupling_matrix
from hpcspin.scheme.timeline import pieces
from hpcspin.tuning.effort import kick_nanoseconds, output_nanoseconds, partner_nanoseconds
from hpcspin.tuning.step import local_frequencies

# Up to this many sites the exact solution takes less time than sampling.
_EXACT_SITES = 16
# Larger tiles gain little, leave the processor's cache, and make a short run slow.
_LARGEST_TILE = 10
# The noise itself tips a spin away from its pole, up to a limit. Fitted to the growth of the norm's variance.
_UNTIPPED, _TIPPING, _SATURATION = 0.6, 0.3, 0.12
# Beyond the time at which even the best tile has this exponent, no run has a result to tune for.
_HOPELESS = 9.0
# Partners pay once products of two rare trajectories carry the variance.
_PARTNERS_PAY, _MOST_PARTNERS = 1.2, 256
# All partners are used over this last part of the time that is aimed at.
_FULL_PARTNERS = 0.1
# Partners may cost this much more than the rest of a run.
_PARTNERS_BUDGET = 2
_STRETCHES, _STEPS_PER_STRETCH, _FORECAST_ANGLE = 40, 10, 0.2


@dataclass(frozen=True)
class Choice:
    tile: tuple[int, ...]
    partners: int
    partners_from: float


def _candidate_tiles(model: Model) -> list[tuple[int, ...]]:
    """Each different way to cut the lattice, smallest tiles first."""
    lattice = model.lattice
    lengths = [
        sorted({-(-length // -(-length // t)) for t in range(1, _LARGEST_TILE + 1)})
        for length in lattice.size
    ]
    sizes = {shape: largest_tile(lattice, shape) for shape in itertools.product(*lengths)}
    return sorted((shape for shape, spins in sizes.items() if spins <= _LARGEST_TILE), key=sizes.__getitem__)


def _noise(model: Model, layers: list[Layer], labels: Array) -> Array:
    """(layer, site): the eigenmode noise is the diagonal of |J|; this estimates it from J^2 and J^4."""
    rows = []
    for layer in layers:
        crossing = crosses_tiles(labels, layer.bonds)
        matrix = coupling_matrix(model.n_sites, layer.bonds[crossing], layer.strengths[crossing])
        second = matrix.power(2).sum(axis=1)
        # With long-range couplings J^4 would take longer than the choice is worth.
        long_range = len(layer.bonds) > 20 * model.n_sites
        fourth = second**2 if long_range else (matrix @ matrix).power(2).sum(axis=1)
        flatness = np.divide(second**2, fourth, out=np.ones(model.n_sites), where=fourth > 0)
        rows.append(np.sqrt(second) * flatness**0.2)
    return np.array(rows)


def _mean_field_variances(model: Model, layers: list[Layer], end: float) -> Iterator[Array]:
    """The variance of each spin along each layer's axis, averaged over successive stretches of the run."""
    couplings = [coupling_matrix(model.n_sites, layer.bonds, layer.strengths) for layer in layers]
    axes = np.array([layer.axes for layer in layers])

    def torque(spins: Array, time: float) -> Array:
        along = (axes * spins).sum(axis=-1)
        mean_field = sum(
            axis * (matrix @ part)[:, None] for axis, matrix, part in zip(axes, couplings, along, strict=True)
        )
        return np.cross(spins, model.field.at([time])[0] + mean_field)

    stretch = end / _STRETCHES
    step = min(stretch, _FORECAST_ANGLE / sum(local_frequencies(model)))
    # A run too long to follow is forecast from the start of its motion.
    steps = min(pieces(stretch, step), _STEPS_PER_STRETCH)
    step, spins = min(step, stretch / steps), model.bloch
    for first in range(0, _STRETCHES * steps, steps):
        squares = np.zeros(axes.shape[:2])
        for time in step * np.arange(first, first + steps):
            middle = spins + step / 2 * torque(spins, time)
            spins = spins + step * torque(middle, time + step / 2)
            spins *= 0.5 / np.linalg.norm(spins, axis=1, keepdims=True)
            squares += (axes * spins).sum(axis=-1) ** 2
        yield np.maximum(0.25 - squares / steps, 0)


def _exponents(model: Model, layers: list[Layer], noise: Array, times: Array) -> Array:
    """The forecast (time, tile) for noises (tile, layer, site)."""
    edges, total_noise = np.linspace(0, times[-1], _STRETCHES + 1), noise.sum(axis=1, keepdims=True)
    sums = [np.zeros(len(noise))]
    for k, variances in enumerate(_mean_field_variances(model, layers, times[-1])):
        tipped = variances * (_UNTIPPED + _TIPPING * (total_noise * (edges[k] + edges[1] / 2)) ** 2)
        sums.append(sums[-1] + edges[1] * (noise * tipped / (1 + tipped / _SATURATION)).sum(axis=(1, 2)))
    return np.stack([np.interp(times, edges, own) for own in np.transpose(sums)], axis=1)


def choose(
    model: Model, layers: list[Layer], times: Array, n_steps: int, batch: int, tile: tuple[int, ...] | None
) -> Choice:
    """The tile, unless one is given, and the partners that suit it."""
    if tile is None and model.n_sites <= _EXACT_SITES:
        return Choice(model.lattice.size, 1, 0.0)
    shapes = [tile] if tile else _candidate_tiles(model)
    if not layers:
        return Choice(shapes[0], 1, 0.0)
    labels = [tile_labels(tiles(model.lattice, shape)) for shape in shapes]
    exponents = _exponents(model, layers, np.array([_noise(model, layers, own) for own in labels]), times)
    aim = max(1, int(np.searchsorted(exponents.min(axis=1), _HOPELESS, side="right")) - 1)

    spins = [np.bincount(own) for own in labels]
    kicks_per_output = 2 * len(kick_order(len(layers))) * n_steps / (len(times) - 1)
    costs = np.array([kicks_per_output * kick_nanoseconds(own) + output_nanoseconds(own) for own in spins])
    # The rounding makes equal tilings, such as 2x3 and 3x2, tie on every machine; the first wins.
    work = np.log(costs) + np.log(np.expm1(np.minimum(exponents[aim], 500)) + 1e-12)
    best = int(np.flatnonzero(work <= work.min() + 1e-6)[0])

    if exponents[aim, best] < _PARTNERS_PAY:
        return Choice(shapes[best], 1, 0.0)
    start, per_output = int(aim * (1 - _FULL_PARTNERS)), costs[best] / partner_nanoseconds(spins[best])
    # The variance that partners remove, against the share that they do not, and their cost.
    wanted = np.log2(per_output * np.exp(min(exponents[aim, best], 20))) / 2
    # Building up to the full number costs about as much as that number over the same stretch again.
    affordable = np.log2(
        _PARTNERS_BUDGET * per_output * len(times) / (len(times) - start + _FULL_PARTNERS * aim)
    )
    partners = np.clip(2 ** min(np.round(wanted), np.floor(affordable)), LANES, _MOST_PARTNERS)
    return Choice(shapes[best], min(batch, int(partners)), float(times[start]))
