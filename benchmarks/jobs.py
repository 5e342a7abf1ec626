"""Jobs for the benchmarks, as dictionaries."""

from collections.abc import Sequence
from typing import Any

Tables = dict[str, Any]

XXZ = {"xx": -1.0, "yy": -1.0, "zz": -0.5}

_KINDS = {1: "chain", 2: "square", 3: "cubic"}


def quench(
    size: Sequence[int],
    end: float,
    couplings: Tables | None = None,
    field: Tables | None = None,
    state: Any = "down",
    **lattice: Any,
) -> Tables:
    """By default the paper's: periodic Ising, from all down to h^x = 0.3."""
    return {
        "lattice": {"kind": _KINDS[len(size)], "size": list(size), **lattice},
        "couplings": [couplings or {"zz": 1.0}],
        "field": {"x": 0.3} if field is None else field,
        "initial": {"state": state},
        "time": {"end": end},
    }


def papers_method(weiss: str = "iterated") -> Tables:
    """As changes for `Job.updated`."""
    return {"method.weiss": weiss, "method.tile": 1, "method.partners": 1}
