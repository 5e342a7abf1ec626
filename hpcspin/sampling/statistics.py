"""Observables and their jackknife errors, from the bins."""

from collections.abc import Iterator

import numpy as np

from hpcspin.arrays import Array
from hpcspin.sampling.columns import (
    COUNT,
    MAGNETISATION,
    NORM,
    RETURN_IMAGINARY,
    RETURN_LOG_FACTOR,
    RETURN_REAL,
    Columns,
)

BREAKDOWN_DEVIATION = 0.01


def _by_axis(pattern: str, vectors: Array) -> Iterator[tuple[str, Array]]:
    return ((pattern.format(axis), vectors[..., k]) for k, axis in enumerate("xyz"))


def observables(sums: Array, columns: Columns, pauli: bool) -> dict[str, Array]:
    """Everything that is measured, from sums (output, column)."""
    unit = 2 if pauli else 1
    count, norm = sums[:, COUNT, None], sums[:, NORM, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        values = dict(_by_axis("m{}", unit * sums[:, MAGNETISATION] / norm))
        values["norm"] = (norm / count)[:, 0]
        spins = (unit * sums[:, columns["sites"]] / norm).reshape(len(sums), -1, 3)
        if "site_magnetisation" in columns.measure:
            values.update(_by_axis("m{}_site", spins))
        if columns.has("correlations"):
            products = (unit**2 * sums[:, columns["correlations"]] / norm).reshape(spins.shape)
            values.update(_by_axis("c{0}{0}", products - spins * spins[:, columns.reference_site, None]))
        if columns.has("energy"):
            values["energy"] = (sums[:, columns["energy"]] / norm)[:, 0]
        if columns.has("loschmidt"):
            means = sums[:, columns["loschmidt"]] / count
            amplitude = np.hypot(means[:, RETURN_REAL], means[:, RETURN_IMAGINARY])
            logarithm = 2 * (np.log(amplitude) + means[:, RETURN_LOG_FACTOR])
            values["loschmidt"], values["loschmidt_rate"] = np.exp(logarithm), 0 - logarithm / columns.n_sites
    return values


def filled(bins: Array) -> Array:
    """How many bins hold samples, at each output."""
    return np.count_nonzero(bins[..., COUNT], axis=0)


def jackknife(bins: Array, columns: Columns, pauli: bool) -> tuple[dict[str, Array], dict[str, Array]]:
    """Values and standard errors. Without samples the values are NaN, and with one bin the errors."""
    counts, total = filled(bins), bins.sum(axis=0)
    used = np.flatnonzero(bins[..., COUNT].any(axis=1))
    values = observables(total, columns, pauli)
    if len(used) < 2:
        return values, {name: np.full_like(value, np.nan) for name, value in values.items()}
    shifts = {name: np.zeros_like(value) for name, value in values.items()}
    squares = {name: np.zeros_like(value) for name, value in values.items()}
    for left_out in used:
        rest = total - bins[left_out]
        # After breakdown one bin can outweigh the others, which the subtraction would then lose.
        swamped = np.abs(bins[left_out]).max(axis=1) > 0.9 * np.abs(total).max(axis=1)
        rest[swamped] = bins[:, swamped][used[used != left_out]].sum(axis=0)
        with np.errstate(over="ignore", invalid="ignore"):
            for name, value in observables(rest, columns, pauli).items():
                shifts[name] += value - values[name]
                squares[name] += (value - values[name]) ** 2
    with np.errstate(over="ignore", invalid="ignore"):
        # A bin that is empty at an output has added nothing there.
        variances = {
            name: ((squares[name].T - shifts[name].T ** 2 / counts) * (counts - 1) / counts).T
            for name in values
        }
    return values, {name: np.sqrt(np.maximum(variance, 0)) for name, variance in variances.items()}


def breakdown_time(times: Array, norm: Array) -> float:
    """The paper's: the first output time at which the norm is 1% off; infinity if there is none."""
    off = np.flatnonzero(np.abs(norm - 1) >= BREAKDOWN_DEVIATION)
    return float(times[off[0]]) if len(off) else np.inf
