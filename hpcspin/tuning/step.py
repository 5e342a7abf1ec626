"""The time step: the default that keeps the bias small, and the limit on what a job may ask for."""

import math

import numpy as np

from hpcspin.arrays import Array
from hpcspin.errors import InputError
from hpcspin.model import Model
from hpcspin.scheme.layers import Layer

STEP_BIAS = 1e-4

# In radians per step. Beyond it no result means anything, and the kernels' ranges are not guaranteed.
_LARGEST_ANGLE = 2.0


def _site_sums(model: Model, per_bond: Array) -> Array:
    return np.bincount(model.bonds.ravel(), np.repeat(per_bond, 2), model.n_sites)


def _bond_strengths(model: Model) -> Array:
    """A cheap bound on each coupling matrix's largest singular value; exact where it is diagonal."""
    sizes = np.abs(model.couplings)
    return np.sqrt(sizes.sum(axis=1).max(axis=1, initial=0) * sizes.sum(axis=2).max(axis=1, initial=0))


def local_frequencies(model: Model) -> tuple[float, float]:
    """The fastest precession that the field can cause, and that a spin's neighbours can."""
    field = np.linalg.norm(model.field.largest(), axis=1).max()
    return float(field), float(_site_sums(model, _bond_strengths(model)).max() / 2)


def check_step(model: Model, step: float) -> None:
    frequency = sum(local_frequencies(model))
    if step * frequency > _LARGEST_ANGLE:
        raise InputError(
            f"time.step = {step:g} is too large for this Hamiltonian, in which a spin turns by up to "
            f"{step * frequency:.3g} radians per step. Use at most {_LARGEST_ANGLE / frequency:.2g}, "
            "or remove the key to get an accurate step."
        )


def longest_accurate_step(model: Model, layers: list[Layer], scheme: str, end: float, bias: float) -> float:
    """The step at which the bias of the magnetisation is at most about `bias`.

    Each term is a commutator of the splitting: one part comes and goes, the other grows with time.
    The factors bound what `benchmarks.step_bias` finds.
    """
    field, exchange = local_frequencies(model)
    transverse = field
    if len(layers) == 1:
        axes = layers[0].axes
        times = np.append(model.field.knots, 0)
        transverse = max(np.linalg.norm(np.cross(model.field.at([t])[0], axes), axis=1).max() for t in times)
    curvature = transverse * exchange * (0.08 + 0.02 * min(field, exchange) * end)
    if len(layers) > 1:
        curvature += exchange**2 * (0.03 + 0.015 * exchange * end)
    if not model.field.is_constant:
        swing = sum(np.abs(np.diff(values)).sum() for _, _, values in model.field.ramps)
        curvature += 0.02 * swing * (field + exchange)
    limits = [0.5 / max(field + exchange, 0.5 / end)]
    if scheme == "heun":
        curvature += 0.1 * (field + exchange) ** 3 * end
        if len(layers) > 1:
            # Noise on axes that do not commute leaves Heun's scheme with an error of first order.
            limits.append(bias / (0.05 * end * _site_sums(model, _bond_strengths(model) ** 2).max()))
    return min(*limits, math.sqrt(bias / curvature) if curvature else math.inf)
