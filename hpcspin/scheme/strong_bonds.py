"""The sizes of bonds, and a limit on them: position noise can bring two spins arbitrarily close."""

from dataclasses import replace

import numpy as np

from hpcspin.arrays import Array
from hpcspin.model import Model
from hpcspin.model.terms import level_shift

# A bond that is this many times faster than everything else has locked its pair.
_LOCKING_RATIO = 4096


def strongest_bond(model: Model, end: float) -> float:
    """Summed over the terms. That is far quicker than `pair_sizes`."""
    return float(sum(term.bond_sizes(end).max(initial=0) for term in model.coupling_terms))


def pair_sizes(model: Model, end: float) -> Array:
    """|J| for each of `model.pairs`."""
    sizes = np.concatenate([term.bond_sizes(end) for term in model.coupling_terms])
    return np.bincount(np.concatenate(model.pair_of_bond), sizes, len(model.pairs))


def usual_bond(undrawn: Model, end: float) -> float:
    """The strongest |J| between unmoved spins, one width above its mean."""
    assert undrawn.disorder is not None
    return strongest_bond(undrawn, end) * (abs(undrawn.disorder.couplings_mean) + undrawn.disorder.couplings)


def locking_bond(undrawn: Model, end: float) -> float:
    """Beyond this |J|, a stronger bond changes only the fast phases of its pair."""
    disorder = undrawn.disorder
    assert disorder is not None
    others = usual_bond(undrawn, end) + disorder.total_widths.sum()
    others += sum(np.abs(term.field).max() * term.schedule.largest(0, end) for term in undrawn.field_terms)
    if rates := undrawn.decoherence:
        others += (rates.dephasing + rates.decay + rates.pumping).max()
    return _LOCKING_RATIO * max(float(others), 1 / end)


def with_bonds_below(model: Model, limit: float, end: float) -> Model:
    """A bond with |J| > limit is weakened to limit / 2 + (|J| mod limit / 2).

    Such bonds then still differ from each other, so their fast oscillations still average away.
    """
    if strongest_bond(model, end) <= limit:
        return model
    sizes = pair_sizes(model, end)
    shares = np.divide(limit / 2 + sizes % (limit / 2), sizes, out=np.ones(len(sizes)), where=sizes > limit)
    couplings = tuple(
        replace(term, factors=term.factors * shares[rows])
        for term, rows in zip(model.coupling_terms, model.pair_of_bond, strict=True)
    )
    fields = tuple(
        term if term.level_shift_of is None else level_shift(couplings, term.level_shift_of, model.n_sites)
        for term in model.field_terms
    )
    return replace(model, coupling_terms=couplings, field_terms=fields)
