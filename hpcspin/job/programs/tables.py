"""The tables that every converted job has."""

from typing import Any

from hpcspin.arrays import Array

Tables = dict[str, Any]


def ramp(times: Array, values: Array) -> Tables | float:
    """A plain number if it never changes."""
    if (values == values[0]).all():
        return float(values[0])
    return {"times": times.round(12).tolist(), "values": (values + 0.0).tolist()}


def local_detuning(pattern: Array, times: Array, values: Array) -> Tables:
    return {"pattern": pattern.tolist(), "times": times.round(12).tolist(), "values": values.tolist()}


def experiment(positions: Array, end: float, rydberg: Tables) -> Tables:
    return {
        "lattice": {"kind": "custom", "positions": (positions.round(9) + 0.0).tolist()},
        "rydberg": rydberg,
        "time": {"end": round(end, 12)},
        "observables": {"measure": ["density"]},
    }
