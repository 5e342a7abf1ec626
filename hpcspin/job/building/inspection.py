"""What a job has been read as, in the few lines that reveal a slip in its input."""

import numpy as np

from hpcspin.arrays import Array
from hpcspin.job.building.build import typical_bond_factor
from hpcspin.job.building.describe import describe_distances, spread
from hpcspin.job.job import Job
from hpcspin.job.schema import COMPONENTS
from hpcspin.model import CouplingTerm, Model

_SITES_LISTED, _TABLES_LISTED = 4, 8
_DIRECTION_NAMES = {
    (0, 0, 1): "up",
    (0, 0, -1): "down",
    (1, 0, 0): "+x",
    (-1, 0, 0): "-x",
    (0, 1, 0): "+y",
    (0, -1, 0): "-y",
}


def revealing_lines(job: Job, model: Model) -> list[str]:
    """For the start of a run. The job has its defaults filled in."""
    return [*describe_distances(job), *model_lines(job, model)]


def model_lines(job: Job, model: Model) -> list[str]:
    """The lattice, couplings and initial spins before any disorder, in the job's convention."""
    edges = ", ".join("periodic" if periodic else "open" for periodic in dict.fromkeys(job.lattice.periodic))
    size = "x".join(map(str, job.lattice.size))
    counts = f"{model.n_sites} sites, {len(model.pairs)} bonds"
    if model.disorder and model.disorder.filling < 1:
        counts += f"; about {model.disorder.filling * model.n_sites:.0f} sites hold a spin"
    return [
        f"Lattice: {job.lattice.kind} {size}, {edges}; {counts}",
        *_bond_lines(job, model),
        _initial_line(job, model),
    ]


def _first_few(words: list[str], count: int) -> str:
    """`words` are the first of `count`."""
    return ", ".join([*words, "..."] if count > len(words) else words)


def _strengths(term: CouplingTerm, n_sites: int, unit: float) -> str:
    factors = term.pair_factors(n_sites)
    extremes = np.array([factors.min(), factors.max()]) / unit
    components: dict[float, list[str]] = {}
    for name, value in zip(COMPONENTS, term.matrix.flat, strict=True):
        if value:
            components.setdefault(value, []).append(name)
    ranges = ", ".join(
        f"{' = '.join(names)} = {spread(value * extremes)}" for value, names in components.items()
    )
    return ranges if term.schedule.is_constant else f"{ranges}, times its schedule"


def _bond_lines(job: Job, model: Model) -> list[str]:
    terms = [term for term in model.coupling_terms if len(term.bonds)]
    if not terms:
        return ["Couplings: none"]
    drawn = job.disorder if job.disorder and job.disorder.couplings else None
    unit = job.spin_unit**2 * (typical_bond_factor(job) if drawn else 1)
    strengths = [_strengths(term, model.n_sites, unit) for term in terms[:_TABLES_LISTED]]
    if left_out := len(terms) - len(strengths):
        strengths.append(f"{left_out} more tables")
    if drawn:
        strengths.append(
            f"each pair times {drawn.couplings_mean:g} + a random number of width {drawn.couplings:g}"
        )
    coordination = np.bincount(model.pairs.ravel(), minlength=model.n_sites)
    bonds = f"Bonds per site: {spread(coordination)}"
    if len(alone := np.flatnonzero(coordination == 0)):
        which = _first_few([str(site) for site in alone[:_SITES_LISTED]], len(alone))
        bonds += f"; no bond at {len(alone):,} site{'s' * (len(alone) > 1)}: {which}"
    return [f"Couplings: {'; '.join(strengths)}", bonds]


def _direction(unit_vector: Array) -> str:
    x, y, z = unit_vector
    return _DIRECTION_NAMES.get(tuple(unit_vector.round(9)), f"(x {x:z.3f}, y {y:z.3f}, z {z:z.3f})")


def _initial_line(job: Job, model: Model) -> str:
    directions = 2 * model.bloch
    if (directions == directions[0]).all():
        return f"Initial state: {_direction(directions[0])} on every site"
    pattern = job.initial.state if isinstance(job.initial.state, str) else "given site by site"
    first = _first_few([_direction(row) for row in directions[:_SITES_LISTED]], model.n_sites)
    return f"Initial state: {pattern}, from site 0: {first}"
