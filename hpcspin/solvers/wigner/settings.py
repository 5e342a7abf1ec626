"""The choices of a Wigner job whose defaults are filled in, and the tiles that it cannot take."""

import numpy as np

from hpcspin.errors import InputError
from hpcspin.job import Job, limits
from hpcspin.job.building.build import decoherence_rates
from hpcspin.job.schema import JobTables
from hpcspin.model import Lattice, largest_tile
from hpcspin.model.tiling import TileShape
from hpcspin.scheme.settings import Settings


def settings_of(job: Job) -> Settings:
    time, tile = job.time, job.method.tile
    assert time.output_every and time.step and tile
    return Settings(
        end=time.end, output_every=time.output_every, step=time.step, tile=tile, paired=True, noise="none"
    )


def needs_single_spins(job: JobTables) -> bool:
    """Whether spins relax towards one pole. No rotation of a tile does that."""
    if job.decoherence is None:
        return False
    rates = decoherence_rates(job.decoherence)
    return bool(np.any(rates["decay"] != rates["pumping"]))


def check_tile(job: JobTables, lattice: Lattice, tile: TileShape | None, key: str) -> None:
    """`key` is the one that set the tile."""
    if tile is None or (spins := largest_tile(lattice, tile)) == 1:
        return
    if needs_single_spins(job):
        raise InputError(
            f"With decay or pumping the Wigner solver needs single spins, but {key} puts {spins} in a tile. "
            "Remove it, or set it to 1."
        )
    if spins > limits.MAX_TILE_SPINS:
        raise InputError(
            f"{key} counts unit cells along each axis, and so puts {spins:,} spins in a tile; "
            f"the limit is {limits.MAX_TILE_SPINS}. Use a smaller tile."
        )
