"""Chooses how the couplings between tiles become noise, and lays that out for the kernels."""

from typing import NamedTuple

from hpcspin.kernels.mixing import Mixing, Monitoring
from hpcspin.model import Model
from hpcspin.scheme.layout import Layout
from hpcspin.scheme.mixing_tables import build_mixing
from hpcspin.scheme.noise import Matrix, bond_root, site_factor
from hpcspin.scheme.settings import Settings


class Decoupling(NamedTuple):
    mixing: Mixing
    work_rows: int
    monitoring: Monitoring | None


def decouple(
    couplings: list[Matrix],
    model: Model,
    layout: Layout,
    settings: Settings,
    dissipative_layer: int = -1,
    largest_factor: float = 1.0,
) -> Decoupling:
    """The noise for each layer's symmetric J between tiles, whose rows are in the layout's order of spins.

    `largest_factor` is the largest |schedule| of the layer in which decoherence acts, if there is one.
    """
    whole = model.n_sites == model.lattice.n_sites
    lattice = model.lattice if whole and set(settings.tile) == {1} else None
    factors = [
        [bond_root(coupling)] if settings.noise == "bond" else site_factor(coupling, lattice)
        for coupling in couplings
    ]
    return Decoupling(
        *build_mixing(couplings[0].shape[0], couplings, factors, settings.weiss == "paired"), None
    )
