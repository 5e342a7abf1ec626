"""Cuts out a few strongly coupled spins, as a job of their own that can also be solved exactly."""

from dataclasses import replace
from itertools import zip_longest
from typing import Any

import numpy as np

from hpcspin.arrays import Array
from hpcspin.job import Job, build_model
from hpcspin.job.schema import AXES, COMPONENTS, Observables
from hpcspin.model import Model, Schedule
from hpcspin.model.initial_states import PATTERNS
from hpcspin.observables.registry import observables_of
from hpcspin.sampling.bins import BinLayout
from hpcspin.scheme.close_pairs import BondCap
from hpcspin.scheme.settings import Settings
from hpcspin.solvers.interface import solver_named

Tables = dict[str, Any]

# A bond between spins that start differently counts this much more in the choice of the patch's centre.
_UNLIKE_BONUS = 4
# An idle spin counts as this share of the most driven one. A spin in a named product counts so many times.
_IDLE_SHARE, _NAMED_BONUS = 0.05, 2
# The spins of a patch: if there is time for it, and otherwise. A density matrix has twice the bits.
_PATCH_SPINS, _OPEN_PATCH_SPINS = (16, 12), (8, 6)
# Under disorder the patch has an island from each of so many realisations.
_ISLANDS = 6


def _first_best(merits: Array, distances: Array) -> int:
    """The site of the highest merit, and of equal ones the nearest. Rounding must not decide."""
    best = np.flatnonzero(merits >= merits.max() - 1e-6 * abs(merits.max()))
    return int(best[distances[best].round(6).argmin()])


def _interest(job: Job, model: Model) -> Array:
    """(spin,): where things happen, and where they are measured."""
    end, spins = job.time.end, np.arange(model.n_sites)
    turns = [term.schedule.largest(0, end) * end * term.field for term in model.field_terms]
    turns += [pulse.vectors_at(spins) for pulse in model.pulses if pulse.sites is not None]
    driven = sum((np.linalg.norm(np.cross(turn, model.bloch), axis=1) for turn in turns), 0.0 * spins).round(
        9
    )
    named = [site for sites, _ in job.observables.products.values() for site in sites]
    return np.asarray(
        (_IDLE_SHARE + driven / (driven.max() or 1)) * np.where(np.isin(model.sites, named), _NAMED_BONUS, 1)
    )


def choose_sites(
    model: Model, size: int, end: float, first: int | None = None, interest: Array | float = 1
) -> Array:
    """From the `first` spin, or the most strongly coupled of interest, it adds those most bound to it."""
    terms = model.coupling_terms
    ends = np.concatenate([np.zeros((0, 2), int), *(term.bonds for term in terms)])
    sizes = np.concatenate(
        [[], *(np.abs(t.factors) * np.linalg.norm(t.matrix) * t.schedule.largest(0, end) for t in terms)]
    )
    places = model.lattice.coordinates()[model.sites]
    if first is None:
        unlike = np.linalg.norm(model.bloch[ends[:, 0]] - model.bloch[ends[:, 1]], axis=1)
        totals = np.bincount(ends.ravel(), (sizes * (1 + _UNLIKE_BONUS * unlike)).repeat(2), model.n_sites)
        first = _first_best(totals * interest, np.linalg.norm(places - places.mean(axis=0), axis=1))
    chosen, pull, unreached = [first], np.zeros(model.n_sites), np.zeros(model.n_sites)
    has_places = model.lattice.kind != "custom" or model.lattice.positions is not None
    while len(chosen) < min(size, model.n_sites):
        bonds, near = np.nonzero(ends == chosen[-1])
        np.add.at(pull, ends[bonds, 1 - near], sizes[bonds])
        pull[chosen] = -np.inf
        # On a bare graph, the spins that were reached first are the nearest.
        unreached += pull == 0
        # The first spin's pull on the centre keeps a chain from growing to one side only.
        centre = 0.999 * places[chosen].mean(axis=0) + 0.001 * places[first]
        chosen.append(_first_best(pull, np.linalg.norm(places - centre, axis=1) if has_places else unreached))
    return np.array(chosen)


def _cut(model: Model, spins: Array) -> Model:
    """Those spins alone, in that order."""
    number = np.full(model.n_sites, -1)
    number[spins] = np.arange(len(spins))
    inside = [(number[term.bonds] >= 0).all(axis=1) for term in model.coupling_terms]
    couplings = tuple(
        replace(term, bonds=number[term.bonds[kept]], factors=term.factors[kept], geometry=None)
        for term, kept in zip(model.coupling_terms, inside, strict=True)
    )
    return model.on_spins(spins, couplings)


def _alternating(model: Model, spins: Array) -> Array:
    """The two sublattices in turn, since the patch's own Neel pattern goes by even and odd numbers."""
    is_up = PATTERNS["neel"](model.lattice)[model.sites[spins]]
    in_turn = zip_longest(spins[is_up == is_up[0]], spins[is_up != is_up[0]])
    return np.array([spin for pair in in_turn for spin in pair if spin is not None])


def _ramp(schedule: Schedule) -> Tables | None:
    return None if schedule.is_constant else {"times": schedule.times, "values": schedule.values}


def _coupling(bonds: Array, factors: Array, matrix: Array, schedule: Schedule) -> list[Tables]:
    """A table lists each pair once, so the periodic images of a bond are added up."""
    pairs, row = np.unique(bonds, axis=0, return_inverse=True)
    listed = [[*pair, total] for pair, total in zip(pairs.tolist(), np.bincount(row, factors), strict=True)]
    components = dict(zip(COMPONENTS, matrix.ravel(), strict=True))
    return [components | {"bonds": listed, "schedule": _ramp(schedule)}] if listed else []


def _hamiltonian(islands: list[Model], starts: Array, unit: int) -> Tables:
    """Draws of one model keep the order of its terms."""
    couplings, fields = [], []
    for terms in zip(*(island.coupling_terms for island in islands), strict=True):
        bonds = np.concatenate([term.bonds + start for term, start in zip(terms, starts, strict=False)])
        factors, matrix = np.concatenate([term.factors for term in terms]), terms[0].matrix / unit**2
        if (matrix == matrix.T).all():
            bonds.sort(axis=1)
        for kept in (bonds[:, 0] < bonds[:, 1], bonds[:, 0] > bonds[:, 1]):
            couplings += _coupling(bonds[kept], factors[kept], matrix, terms[0].schedule)
    for parts in zip(*(island.field_terms for island in islands), strict=True):
        components = dict(zip(AXES, np.concatenate([part.field for part in parts]).T / unit, strict=True))
        fields.append(components | {"schedule": _ramp(parts[0].schedule)})
    return {"couplings": couplings, "fields": fields}


def _pulses(islands: list[Model], starts: Array) -> list[Tables]:
    tables = []
    for pulses in zip(*(island.pulses for island in islands), strict=True):
        vector, sites = pulses[0].vector, None
        if pulses[0].sites is not None:
            sites = np.concatenate(
                [start + pulse.sites for pulse, start in zip(pulses, starts, strict=False)]
            )
        if vector.any() and (sites is None or len(sites)):
            tables.append(
                {"time": pulses[0].time, "axis": vector, "angle": np.linalg.norm(vector), "sites": sites}
            )
    return tables


def _products(job: Job, sites: Array, first_island: int) -> Tables:
    """A product whose sites are not all in the patch gets the patch's first sites instead."""
    number = {site: index for index, site in enumerate(sites[:first_island].tolist())}
    operators = {}
    for name, (factors, axes) in job.observables.products.items():
        places = [number[site] for site in factors] if set(factors) <= set(number) else range(first_island)
        operators[name] = " ".join(f"{AXES[axis]}{place}" for axis, place in zip(axes, places, strict=False))
    return operators


def _can_measure(patch: Job, changes: Tables) -> bool:
    """An observable of the user's own may need a plane, say, and then fail in any way."""
    try:
        trial = patch.updated({"observables.operators": {}} | changes)
        layout = BinLayout.of(trial)
        sums = layout.named(np.ones((1, layout.width)))
        with np.errstate(all="ignore"):
            return all(observable.estimate(sums) for observable in observables_of(trial))
    except Exception:
        return False


def _measuring(patch: Job, listed: Observables) -> Job:
    """With the job's observables. Single spins stand in for any that it cannot measure, or that is one."""
    waves = {"observables.wavevectors": listed.wavevectors}
    measure = [
        name if _can_measure(patch, waves | {"observables.measure": [name]}) else "site_magnetisation"
        for name in listed.measure
    ]
    measure += ["site_magnetisation"] * any(len(sites) == 1 for sites, _ in listed.products.values())
    return patch.updated(waves | {"observables.measure": list(dict.fromkeys(measure))})


def patch_job(job: Job, realisations: list[tuple[Model, Array]]) -> Job:
    """The chosen spins of each realisation, side by side with no bond between them and nothing random."""
    islands = [_cut(model, _alternating(model, spins)) for model, spins in realisations]
    starts = np.cumsum([0, *(island.n_sites for island in islands)])
    sites = np.concatenate([island.sites for island in islands])
    places = job.lattice.build().coordinates()[sites]
    # Moving a whole island changes none of its correlations. No pair of two islands may be within range.
    places[:, 0] += (4 * np.ptp(places, axis=0).sum() + 1) * np.repeat(
        np.arange(len(islands)), np.diff(starts)
    )
    up, down = np.concatenate([island.spinors for island in islands]).T
    angles = np.column_stack([2 * np.arctan2(np.abs(down), np.abs(up)), np.angle(down * up.conj())])
    tables = {
        "convention": job.convention,
        "lattice": {"kind": "custom", "positions": places},
        **_hamiltonian(islands, starts, job.spin_unit),
        "pulses": _pulses(islands, starts),
        "initial": {"state": angles},
        "time": {"end": job.time.end, "output_every": job.time.output_every},
        "sampling": {"seed": job.sampling.seed},
        "observables": {"operators": _products(job, sites, islands[0].n_sites)},
    }
    if job.decoherence:
        tables["decoherence"] = {
            name: np.concatenate([getattr(island.decoherence, name) for island in islands])
            for name in ("dephasing", "decay", "pumping")
        }
    return _measuring(Job.from_dict(tables), job.observables)


def _disordered_patch(job: Job, model: Model, size: int) -> Job:
    """Each island grows from a spin taken at random. Close pairs are capped as in a run with its step."""
    assert model.disorder is not None and job.time.output_every
    rng, cap = np.random.Generator(np.random.PCG64(0)), None
    islands: list[tuple[Model, Array]] = []
    if model.disorder.positions and job.time.step and job.method.tile:
        cap = BondCap.of(
            model,
            Settings(
                end=job.time.end,
                output_every=job.time.output_every,
                step=job.time.step,
                tile=job.method.tile,
                paired=True,
                noise="none",
            ),
        )
    while len(islands) < _ISLANDS:
        if (drawn := model.realisation(rng)).n_sites:
            drawn = cap.fit(drawn)[0] if cap else drawn
            islands.append((drawn, choose_sites(drawn, size, job.time.end, int(rng.integers(drawn.n_sites)))))
    return patch_job(job, islands)


def choose_patch(job: Job, model: Model, seconds: float, is_odd: bool) -> Job:
    """The larger one, if its exact solution takes no more than so many seconds."""
    larger, smaller = (size - is_odd for size in (_OPEN_PATCH_SPINS if model.decoherence else _PATCH_SPINS))
    if model.disorder:
        return _disordered_patch(job, model, smaller)
    spins = choose_sites(model, larger, job.time.end, interest=_interest(job, model))
    patch = patch_job(job, [(model, spins)])
    if solver_named("exact").cost(patch, build_model(patch)).core_seconds <= seconds:
        return patch
    return patch_job(job, [(model, spins[:smaller])])
