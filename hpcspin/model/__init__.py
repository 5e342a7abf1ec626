"""The physical system as plain arrays: lattice, terms of H, pulses, decoherence, disorder and tiling."""

from hpcspin.model.disorder import Disorder
from hpcspin.model.lattice import Lattice
from hpcspin.model.model import Model
from hpcspin.model.schedule import CONSTANT, Schedule
from hpcspin.model.terms import CouplingTerm, Decoherence, FieldTerm, Pulse
from hpcspin.model.tiling import largest_tile, tiles

__all__ = [
    "CONSTANT",
    "CouplingTerm",
    "Decoherence",
    "Disorder",
    "FieldTerm",
    "Lattice",
    "Model",
    "Pulse",
    "Schedule",
    "largest_tile",
    "tiles",
]
