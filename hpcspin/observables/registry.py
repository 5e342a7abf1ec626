"""Every kind of observable, in the order of a result's datasets."""

from collections.abc import Iterable

from hpcspin.arrays import Array
from hpcspin.job import Job
from hpcspin.observables.correlations import Correlations
from hpcspin.observables.datasets import DatasetLayout
from hpcspin.observables.energy_per_site import Energy
from hpcspin.observables.loschmidt import Loschmidt
from hpcspin.observables.magnetisation import Magnetisation
from hpcspin.observables.norm import StateNorm
from hpcspin.observables.observable import Observable
from hpcspin.observables.products import NamedProduct
from hpcspin.observables.site_magnetisation import SiteMagnetisation
from hpcspin.observables.squeezing import Squeezing
from hpcspin.observables.staggered_magnetisation import StaggeredMagnetisation
from hpcspin.observables.structure_factor import StructureFactor
from hpcspin.states.operators import Operator

KINDS: tuple[type[Observable], ...] = (
    Magnetisation,
    StateNorm,
    SiteMagnetisation,
    Correlations,
    Energy,
    Loschmidt,
    StaggeredMagnetisation,
    Squeezing,
    StructureFactor,
    NamedProduct,
)


def observables_of(job: Job) -> list[Observable]:
    return [observable for kind in KINDS for observable in kind.requested(job)]


def operators_of(observables: Iterable[Observable]) -> dict[str, Operator]:
    """All that a state must measure for these observables, by the names of their sums."""
    return {name: operator for observable in observables for name, operator in observable.operators().items()}


def layouts_of(observables: Iterable[Observable]) -> dict[str, DatasetLayout]:
    return {name: layout for observable in observables for name, layout in observable.datasets().items()}


def coordinates_of(observables: Iterable[Observable]) -> dict[str, Array]:
    return {name: values for observable in observables for name, values in observable.coordinates().items()}
