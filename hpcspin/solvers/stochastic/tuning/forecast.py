"""A forecast of how fast the variance of whole weights will grow.

A kick adds (noise of a spin) x (variance of that spin) x dt to the logarithm of the weights' variance.
Summed over the spins at the edges of tiles and over time, along the mean-field motion, that is the exponent
of the forecast.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hpcspin.arrays import Array
from hpcspin.model import Model
from hpcspin.model.timeline import pieces
from hpcspin.scheme.grid import usual_frequency
from hpcspin.scheme.layers import Layer, site_sums, split_into_layers
from hpcspin.scheme.layout import crosses_tiles
from hpcspin.scheme.noise.blocks import coupling_matrix
from hpcspin.scheme.rotations import schedule_integrals
from hpcspin.scheme.strengths import summed_fields

# Beyond this exponent no run has a result.
HOPELESS = 9.0
# The noise itself tips a spin away from its pole, up to a limit. Fitted to the growth of the norm's variance.
_UNTIPPED, _TIPPING, _SATURATION = 0.6, 0.3, 0.12
# A spin's squared distance from a static Weiss field counts so many times as much as its variance.
_MISMATCH = 1.8
_STRETCHES, _STEPS_PER_STRETCH, _STEP_ANGLE = 40, 10, 0.2
# A layer with more bonds for each site than this is of long range. Of a large one, so many are followed.
_LONG_RANGE, _LARGE_LAYER = 20, 100_000


@dataclass(frozen=True)
class _Couplings:
    """A layer's strong bonds one by one, and the sums over the rest for each site."""

    bonds: Array
    strengths: Array
    weak_sums: Array  # (site,), of J
    weak_squares: Array  # (site,), of J^2
    long_range: bool

    @staticmethod
    def of(layer: Layer) -> "_Couplings":
        n_sites, bonds, strengths = len(layer.axes), layer.bonds, layer.strengths
        most = _LONG_RANGE * n_sites
        if len(bonds) <= max(most, _LARGE_LAYER):
            return _Couplings(bonds, strengths, np.zeros(n_sites), np.zeros(n_sites), len(bonds) > most)
        sizes = np.abs(strengths)
        strong = sizes > np.partition(sizes, -most)[-most] * (1 + 1e-9)
        weak = np.where(strong, 0, strengths)
        sums, squares = (site_sums(bonds, values, n_sites) for values in (weak, weak**2))
        return _Couplings(bonds.compress(strong, axis=0), strengths[strong], sums, squares, long_range=True)

    def noise(self, labels: Array) -> Array:
        """(site,): the eigenmode noise is the diagonal of |J|, which is estimated from J^2 and J^4."""
        n_sites, crossing = len(labels), crosses_tiles(labels, self.bonds)
        bonds, strengths = self.bonds.compress(crossing, axis=0), self.strengths[crossing]
        second = site_sums(bonds, strengths**2, n_sites) + self.weak_squares
        if self.long_range:
            return np.sqrt(second)
        # The paths of four bonds that return the way they came. Loops are left out.
        excess = second[bonds] - strengths[:, None] ** 2
        fourth = second**2 + np.bincount(
            bonds.ravel(), (strengths[:, None] ** 2 * excess[:, ::-1]).ravel(), n_sites
        )
        flatness = np.divide(second**2, fourth, out=np.ones(n_sites), where=fourth > 0)
        return np.sqrt(second) * flatness**0.2


def _cross(first: Array, second: Array) -> Array:
    """Of vectors (3, site). For a small lattice this is several times quicker than np.cross."""
    following, last = [1, 2, 0], [2, 0, 1]
    return first[following] * second[last] - first[last] * second[following]


def _precessed(spins: Array, vectors: Array) -> Array:
    """Spins (3, site) after dS/dt = S x v for a unit of time, by Rodrigues' formula."""
    angles = np.sqrt((vectors * vectors).sum(axis=0)) + 1e-300
    axes = vectors / angles
    along = axes * (axes * spins).sum(axis=0)
    return along + (spins - along) * np.cos(angles) + _cross(spins, axes) * np.sin(angles)


def _mean_field_moments(model: Model, couplings: Sequence[_Couplings], end: float) -> Iterator[Array]:
    """(2, layer, site): each spin along each layer's axis, and its square, averaged over each stretch."""
    layers = split_into_layers(model)
    matrices = [coupling_matrix(model.n_sites, layer.bonds, layer.strengths) for layer in couplings]
    axes = np.array([layer.axes.T for layer in layers])

    def mean_field(spins: Array, durations: Array) -> Array:
        total = np.zeros_like(spins)
        for axis, matrix, layer, duration in zip(axes, matrices, couplings, durations, strict=True):
            along = (axis * spins).sum(axis=0)
            total += axis * (duration * (matrix @ along + layer.weak_sums * (along.sum() / len(along))))
        return total

    stretch = end / _STRETCHES
    step = _STEP_ANGLE / max(usual_frequency(model, end), _STEP_ANGLE / stretch)
    # A run too long to follow is forecast from the start of its motion.
    steps = min(pieces(stretch, step), _STEPS_PER_STRETCH)
    edges = min(step, stretch / steps) * (np.arange(_STRETCHES * steps)[:, None] + [0, 1])
    schedules, fields = summed_fields(model)
    by_schedule = fields.swapaxes(1, 2).reshape(len(fields), 3 * model.n_sites)
    field_times = schedule_integrals(schedules, edges)
    layer_times = schedule_integrals([layer.schedule for layer in layers], edges)
    spins, pulses = np.ascontiguousarray(model.bloch.T), list(model.pulses[::-1])
    for first in range(0, len(edges), steps):
        moments = np.zeros((2, len(layers), model.n_sites))
        for k in range(first, first + steps):
            # Global pulses are multiplied together first, as a train may have thousands.
            turned = np.eye(3)
            while pulses and pulses[-1].time < edges[k].mean():
                if (pulse := pulses.pop()).sites is None:
                    turned = _precessed(turned, -pulse.vector[:, None])
                else:
                    spins, turned = turned @ spins, np.eye(3)
                    spins[:, pulse.sites] = _precessed(spins[:, pulse.sites], -pulse.vector[:, None])
            spins = turned @ spins
            applied = (field_times[k] @ by_schedule).reshape(spins.shape)
            middle = _precessed(spins, (applied + mean_field(spins, layer_times[k])) / 2)
            spins = _precessed(spins, applied + mean_field(middle, layer_times[k]))
            along = (axes * spins).sum(axis=1)
            moments += along, along**2
        yield moments / steps


def noise_per_spin(model: Model, labels: Sequence[Array], end: float) -> Array:
    """(tiling, layer): the mean noise of a spin where its layer is strongest, for each tiling's `labels`."""
    layers = split_into_layers(model)
    couplings = [_Couplings.of(layer) for layer in layers]
    factors = [layer.schedule.largest(0, end) for layer in layers]
    return np.array([[layer.noise(tiling).mean() for layer in couplings] for tiling in labels]) * factors


def growing_exponents(
    model: Model, labels: Sequence[Array], end: float, static_field: Array | None = None
) -> Iterator[tuple[float, Array]]:
    """After each stretch of the run: the time, and each spin's part (tiling, site) of the exponent.

    A `static_field` (3,) is the spin that the Weiss field takes all to be, if it does not follow them.
    """
    layers, edges = split_into_layers(model), np.linspace(0, end, _STRETCHES + 1)
    couplings = [_Couplings.of(layer) for layer in layers]
    noise = np.array([[layer.noise(tiling) for layer in couplings] for tiling in labels])
    factors = np.abs([layer.schedule.at((edges[:-1] + edges[1:]) / 2) for layer in layers]).T
    exponents, noise_so_far = np.zeros((2, len(labels), model.n_sites))
    motion = _mean_field_moments(model, couplings, end)
    for time, factor, (means, squares) in zip(edges[1:], factors, motion, strict=True):
        added = noise * (edges[1] * factor[:, None])
        half = added.sum(axis=1) / 2
        tipping = _UNTIPPED + _TIPPING * (noise_so_far + half)[:, None] ** 2
        tipped = np.maximum(0.25 - squares, 0) * tipping
        variances = tipped / (1 + tipped / _SATURATION)
        if static_field is not None:
            assumed = np.array([layer.axes @ static_field for layer in layers])
            variances += _MISMATCH * np.maximum(squares - 2 * means * assumed + assumed**2, 0)
        exponents = exponents + (added * variances).sum(axis=1)
        noise_so_far += 2 * half
        yield time, exponents


def forecast_exponents(model: Model, labels: Sequence[Array], times: Array) -> Array:
    """(time, tiling), for tilings that give each site's tile. They stop growing once all are HOPELESS."""
    edges, sums = [0.0], [np.zeros(len(labels))]
    for time, exponents in growing_exponents(model, labels, times[-1]):
        edges.append(time)
        sums.append(exponents.sum(axis=1))
        # The first output is always aimed at, however hopeless it is.
        if sums[-1].min() > HOPELESS and time >= times[1]:
            break
    return np.column_stack([np.interp(times, edges, exponents) for exponents in np.transpose(sums)])
