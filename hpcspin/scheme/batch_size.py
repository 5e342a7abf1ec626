"""Chooses how many samples share one draw of the bonds.

With b samples for each draw, the time for a given error goes as (setup + b sample) (between + within / b),
in the costs of a draw and a sample and the variances between and within draws. It is least at
b = sqrt(setup / sample x within / between). `benchmarks.defaults --batches` measures the rule.
"""

from dataclasses import replace

import numpy as np

from hpcspin.kernels.vector.lanes import LANES
from hpcspin.model import Model
from hpcspin.model.model import typical_model

# A draw costs some 150 samples, and within / between is about 6 / spread^2.
_BATCH_TIMES_SPREAD = 32


def bond_spread(model: Model) -> float:
    """How much a spin's sum_j J_ij varies between draws, over its mean sum_j |J_ij|, in the worst term.

    The filling enters by its formula, since a draw of a very dilute lattice may hold no bond at all.
    """
    if not (model.disorder and model.disorder.changes_bonds):
        return 0.0
    filling, spreads = model.disorder.filling, [0.0]
    full = typical_model(replace(model, disorder=replace(model.disorder, filling=1.0)))
    for clean, drawn in zip(model.coupling_terms, full.coupling_terms, strict=True):
        deviations = drawn.factors - model.disorder.couplings_mean * clean.factors
        variance = filling * ((1 - filling) * drawn.factors**2 + filling * deviations**2).sum()
        if total := filling * np.abs(drawn.factors).sum():
            spreads.append(np.sqrt(variance * model.n_sites / 2) / total)
    return float(max(spreads))


def choose_batch(model: Model, usual: int, partners: int) -> int:
    """For a sampled job: `usual`, halved while that is too many. It holds whole vectors and the partners."""
    batch, spread = usual, bond_spread(model)
    if model.disorder and model.disorder.shared_drive:
        # It does not average out over the sites, however small it is.
        spread = max(spread, 1.0)
    while batch * spread > _BATCH_TIMES_SPREAD and batch // 2 >= LANES and batch // 2 % partners == 0:
        batch //= 2
    return batch
