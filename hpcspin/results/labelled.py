"""A `Result` as xarray and pandas objects. Neither library is needed for anything else."""

from typing import Any

import numpy as np

from hpcspin.arrays import Array, by_output
from hpcspin.errors import optional_module
from hpcspin.results.references import APPROXIMATE, DEVIATION, TRUSTED

# By name: the dimensions, and the values on them.
Variables = dict[str, tuple[tuple[str, ...], Array]]


def _coordinates(result: Any) -> Variables:
    found: Variables = {"time": (("time",), result.time)}
    for dimension, values in result.coordinates.items():
        found[dimension] = (dimension,), values if values.ndim == 1 else np.arange(len(values))
        vectors, prefix = values.reshape(len(values), -1)[:, : 3 * (values.ndim > 1)], f"{dimension}_"
        if dimension == "site" and (result.job.lattice.positions or result.job.lattice.kind != "custom"):
            # An operator may be called x.
            vectors, prefix = (
                result.job.lattice.build().coordinates(),
                prefix * bool(set("xyz") & set(result)),
            )
        found |= {prefix + axis: ((dimension,), along) for axis, along in zip("xyz", vectors.T, strict=False)}
    return found


def _variables(result: Any, approximation: Any, untrusted: bool) -> Variables:
    found: Variables = {}
    for name in result:
        dimensions, trusted = result.layout(name).dimensions, result.series(name).trusted
        shown = by_output(trusted | untrusted, len(dimensions))
        found[name] = dimensions, np.where(shown, result[name], np.nan)
        found[f"{name}_error"] = dimensions, np.where(shown, result.error(name), np.nan)
        if untrusted:
            found[f"{name}_{TRUSTED}"] = ("time",), trusted
    for name in approximation or ():
        dimensions, label = approximation.layout(name).dimensions, f"{APPROXIMATE}_{name}"
        series = approximation.series(name)
        for suffix, array in {
            "": series.value,
            "_error": series.error,
            f"_{DEVIATION}": series.deviation,
        }.items():
            found[label + suffix] = dimensions, array.copy()
    return found


def as_dataset(result: Any, approximation: Any, untrusted: bool) -> Any:
    xarray = optional_module("xarray", "to_xarray", "pip install xarray")
    attributes = {"solver": result.solver, "trusted_time": result.trusted_time, "job": result.job_text}
    attributes["notes"] = "\n".join(
        [*result.notes, *(result.approximate.notes if result.approximate else ())]
    )
    dataset = xarray.Dataset(_variables(result, approximation, untrusted), _coordinates(result), attributes)
    for name in result:
        dataset[name].attrs.update(
            long_name=result.layout(name).label, trusted_time=result.trusted_until(name)
        )
    return dataset


def as_frame(result: Any, approximation: Any, untrusted: bool) -> Any:
    """Each second dimension has a block of rows, in which the datasets by time alone are repeated."""
    pandas = optional_module("pandas", "to_dataframe", "pip install pandas")
    variables, blocks = _coordinates(result) | _variables(result, approximation, untrusted), []
    for second in list(result.coordinates) or [None]:
        columns = {
            name: values.reshape(
                -1 if "time" in dimensions else 1, values.shape[-1] if second in dimensions else 1
            )
            for name, (dimensions, values) in variables.items()
            if set(dimensions) <= {"time", second}
        }
        grids = np.broadcast_arrays(*columns.values())
        blocks.append(
            pandas.DataFrame({name: grid.ravel() for name, grid in zip(columns, grids, strict=True)})
        )
    return pandas.concat(blocks, ignore_index=True)
