"""Which jobs are solved as state vectors by default, and what that takes."""

from typing import NamedTuple

from hpcspin.arrays import Array
from hpcspin.model import Model
from hpcspin.states.operators import Operators


class ExactCost(NamedTuple):
    seconds: float
    peak_bytes: float
    cure: str


def is_exact_by_default(model: Model, times: Array) -> bool:
    return model.n_sites <= (8 if model.decoherence else 16)


def exact_cost(model: Model, times: Array, operators: Operators, batch: int) -> ExactCost:
    entries = model.n_sites * 2.0 ** min(model.n_sites, 16)
    return ExactCost(1e-7 * entries * len(times) * batch, 70 * entries, "use a smaller method.tile")
