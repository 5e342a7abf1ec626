"""The physical system as plain arrays: lattice, couplings, fields, initial state and tiling."""

from hpcspin.model.field import Field
from hpcspin.model.lattice import Lattice
from hpcspin.model.model import Model
from hpcspin.model.tiling import largest_tile, tiles

__all__ = ["Field", "Lattice", "Model", "largest_tile", "tiles"]
