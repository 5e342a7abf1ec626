"""Amazon Braket's analog programs, which are in metres, seconds and radians per second.

They are read as Braket's local simulator reads them. Its drive is omega / 2 exp(i phase) |r><g| + h.c., which
is ours; AWS's guide gives the phase the other sign. The phase is constant from each of its times to the next.
"""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from hpcspin.arrays import Array
from hpcspin.errors import InputError
from hpcspin.job.programs.documents import BRAKET_KEY, program_in, read_json
from hpcspin.job.programs.tables import Tables, experiment, local_detuning, ramp

_MICRO = 1e6
# The local simulator's default, in radians per microsecond times micrometres^6.
_C6 = 5.42e6
_LOCAL_KEYS = ("localDetuning", "shiftingFields")


def _entries(table: Any, key: str, needed: Collection[str], allowed: Collection[str] = ()) -> list[Any]:
    if not isinstance(table, Mapping) or any(name not in table for name in needed):
        raise InputError(
            f"{key} must be a JSON object with {', '.join(needed)}, as in a Braket analog program."
        )
    if unknown := [name for name in table if name not in (*needed, *allowed) and table[name] is not None]:
        raise InputError(f"{key} has {str(unknown[0])[:60]}, which hpcspin cannot convert and will not drop.")
    return [table[name] for name in needed]


def _numbers(given: Any, key: str, dimensions: int = 1) -> Array:
    try:
        numbers = np.array(given, dtype=float)
    except (TypeError, ValueError):
        numbers = np.array(np.nan)
    if numbers.ndim != dimensions or not numbers.size or not np.isfinite(numbers).all():
        raise InputError(f"{key} must be a list of {'finite numbers' if dimensions == 1 else 'coordinates'}.")
    return numbers


def _series(field: Any, key: str, is_global: bool = True) -> tuple[Array, Array]:
    """The times in microseconds, and the values as they are."""
    series, pattern = _entries(field, key, ["time_series", "pattern"])
    if is_global and pattern != "uniform":
        raise InputError(f'{key}.pattern must be "uniform": Braket has no drive that differs by site.')
    times, values = _entries(series, f"{key}.time_series", ["times", "values"])
    times, values = _numbers(times, f"{key}.time_series.times"), _numbers(values, f"{key}.time_series.values")
    if len(times) != len(values) or times[0] != 0 or (np.diff(times) <= 0).any():
        raise InputError(f"{key}.time_series needs one value for each time, and times that rise from 0.")
    return times * _MICRO, values


def _only(fields: Any, key: str) -> Any:
    if not isinstance(fields, list) or len(fields) > 1:
        raise InputError(f"{key} must list at most one field, as for Braket's own simulator.")
    return fields[0] if fields else None


def _steps(times: Array, values: Array) -> Tables | float:
    """Each value holds until the next time. The last would last no time at all."""
    jumps = np.flatnonzero(np.diff(values[:-1])) + 1
    if not len(jumps):
        return float(values[0])
    return ramp(times[jumps].repeat(2), np.column_stack([values[jumps - 1], values[jumps]]).ravel())


def _atoms(setup: Any) -> tuple[Array, Array]:
    """The sites in micrometres, and which of them hold an atom."""
    key = "setup.ahs_register"
    sites, filling = _entries(_entries(setup, "setup", ["ahs_register"])[0], key, ["sites", "filling"])
    sites, filling = _numbers(sites, f"{key}.sites", 2), _numbers(filling, f"{key}.filling")
    if len(filling) != len(sites) or not np.isin(filling, [0, 1]).all() or not filling.any():
        raise InputError(f"{key}.filling must be 0 or 1 for each site, and 1 for at least one.")
    return sites * _MICRO, filling == 1


def braket_tables(program: Any) -> Tables:
    """Empty sites are left out, so the atoms are numbered in the order of the filled ones."""
    if hasattr(program, "to_ir"):
        program = program.to_ir()
    document = read_json(program.json() if hasattr(program, "json") else program, "program")
    program = program_in(document, "program", BRAKET_KEY)
    setup, hamiltonian = _entries(program, "The program", ["setup", "hamiltonian"], ["braketSchemaHeader"])
    sites, filled = _atoms(setup)
    (drives,) = _entries(hamiltonian, "hamiltonian", ["drivingFields"], _LOCAL_KEYS)
    rydberg: Tables = {"c6": _C6}
    ends = []
    if drive := _only(drives, key := "hamiltonian.drivingFields"):
        names = {"amplitude": "omega", "phase": "phase", "detuning": "detuning"}
        for (theirs, ours), field in zip(names.items(), _entries(drive, key, names), strict=True):
            times, values = _series(field, f"{key}.{theirs}")
            rydberg[ours] = _steps(times, values) if ours == "phase" else ramp(times, values / _MICRO)
            ends.append(times[-1])
    shifts = [_only(hamiltonian.get(name) or [], f"hamiltonian.{name}") for name in _LOCAL_KEYS]
    if shift := _only(list(filter(None, shifts)), key := "hamiltonian.localDetuning"):
        (field,) = _entries(shift, key, ["magnitude"])
        times, values = _series(field, f"{key}.magnitude", is_global=False)
        if len(pattern := _numbers(field["pattern"], f"{key}.magnitude.pattern")) != len(sites):
            raise InputError(
                f"{key}.magnitude.pattern must have a number for each of the {len(sites)} sites."
            )
        if pattern[filled].any() and values.any():
            rydberg["local_detuning"] = local_detuning(pattern[filled], times, values / _MICRO)
        ends.append(times[-1])
    if not ends or not np.allclose(ends, ends[0], rtol=1e-9, atol=0) or not ends[0]:
        raise InputError(
            "The time series of hamiltonian must all end at one time after 0, and there must be some."
        )
    return experiment(sites[filled], float(ends[0]), rydberg)
