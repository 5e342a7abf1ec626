"""The bond, time and memory that a run is likely to need."""

from typing import NamedTuple

import numpy as np

from hpcspin.arrays import Array
from hpcspin.model import Model
from hpcspin.solvers.mps.row import GATE_COSTS, Row, gates_per_block, lay_out, pair_strengths
from hpcspin.solvers.mps.settings import ChainSettings
from hpcspin.solvers.mps.state import is_ramped, step_for

# The logarithm of the bond grows by this, times the rate at which spins flip and the bonds across a cut.
_GROWTH, _FIRST_BOND = 0.26, 6
# A sweep is meant to stay near a ground state. Its bond grows as if for this times the root of that angle.
_SWEEP_GROWTH = 1.2
# Many weak bonds across a cut entangle less than their sum.
_SUM_POWER = 1.6
# The seconds of a gate between single spins: for its calls, and for each cube of the bond.
_CALL_SECONDS, _CUBE_SECONDS = 8e-5, 1.6e-8
# The twin and a restart add so much.
_OVERHEAD = 1.8


class Forecast(NamedTuple):
    reach: float  # the time at which the bond runs out
    seconds: float
    state_bytes: float


def _entangling_rate(row: Row, times: Array) -> float:
    """Summed over the bonds across the worst cut."""
    model = row.model
    rates = pair_strengths(model, times[-1])
    if not any(term.matrix.ravel()[:-1].any() for term in model.coupling_terms):
        # Couplings along z entangle no faster than the field across turns the spins. A blockade does less.
        turning = np.linalg.norm(model.field_at(np.linspace(0, times[-1], 21))[..., :2], axis=-1).mean()
        rates = np.minimum(rates, turning * np.sqrt(turning / np.maximum(rates, turning + 1e-300)))
    first, last = (np.bincount(ends, rates**_SUM_POWER, model.n_sites) for ends in model.pairs.T)
    return float(np.cumsum(first - last).max(initial=0) ** (1 / _SUM_POWER))


def forecast(model: Model, settings: ChainSettings, times: Array) -> Forecast:
    row = lay_out(model, settings, settings.target)
    n_blocks, states, angles = (
        row.model.n_sites // row.block,
        2**row.block,
        _entangling_rate(row, times) * times,
    )
    if is_ramped(model):
        angles = np.minimum(angles, _SWEEP_GROWTH * np.sqrt(angles))
    logarithms = np.log(_FIRST_BOND) + _GROWTH * angles * (np.log(settings.target) / np.log(1e-3))
    unlimited = np.exp(np.minimum(logarithms, min(row.model.n_sites // 2, 50) * np.log(2)))
    bonds = np.minimum(unlimited, settings.most_bond)
    steps = max(settings.end / step_for(model, settings, settings.target), 2 * len(times))
    gates = n_blocks * gates_per_block(row.reach, row.stride) * (3 if model.decoherence else 1)
    each = (_CALL_SECONDS + _CUBE_SECONDS * np.mean(bonds**3)) * GATE_COSTS[row.block]
    state_bytes = (24.0 * n_blocks * states + 200.0 * states**2) * bonds[-1] ** 2
    reach = times[unlimited <= settings.most_bond].max(initial=0)
    return Forecast(float(reach), float(_OVERHEAD * steps * gates * each), float(state_bytes))
