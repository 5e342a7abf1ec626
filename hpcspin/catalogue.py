"""Tables of what a job can name. An entry is imported when it is first needed.

That is how a job can be checked by its solver and its observables, though their code builds on the job's.
"""

from collections.abc import Iterator, MutableMapping
from pkgutil import resolve_name
from typing import Any


class Catalogue(MutableMapping[str, Any]):
    """By name: an object, or where to find it as "module:attribute"."""

    def __init__(self, **entries: Any) -> None:
        self._entries = entries

    def __getitem__(self, name: str) -> Any:
        entry = self._entries[name]
        return resolve_name(entry) if isinstance(entry, str) else entry

    def __setitem__(self, name: str, entry: Any) -> None:
        self._entries[name] = entry

    def __delitem__(self, name: str) -> None:
        del self._entries[name]

    def __contains__(self, name: object) -> bool:
        return name in self._entries

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)


SOLVERS = Catalogue(
    stochastic="hpcspin.solvers.stochastic.solver:STOCHASTIC",
    exact="hpcspin.solvers.exact.solver:EXACT",
    wigner="hpcspin.solvers.wigner.solver:WIGNER",
    variational="hpcspin.solvers.variational.solver:VARIATIONAL",
    mps="hpcspin.solvers.mps.solver:CHAIN",
)

# In the order of `observables.measure`. `hpcspin.observables.registry.register` adds those of users.
OBSERVABLES = Catalogue(
    magnetisation="hpcspin.observables.magnetisation:Magnetisation",
    site_magnetisation="hpcspin.observables.site_magnetisation:SiteMagnetisation",
    correlations="hpcspin.observables.correlations:Correlations",
    energy="hpcspin.observables.energy_per_site:Energy",
    loschmidt="hpcspin.observables.loschmidt:Loschmidt",
    squeezing="hpcspin.observables.squeezing:Squeezing",
    structure_factor="hpcspin.observables.structure_factor:StructureFactor",
    staggered_magnetisation="hpcspin.observables.staggered_magnetisation:StaggeredMagnetisation",
    density="hpcspin.observables.density:Density",
    pair_correlations="hpcspin.observables.pair_correlations:PairCorrelations",
    autocorrelation="hpcspin.observables.autocorrelation:Autocorrelation",
)
