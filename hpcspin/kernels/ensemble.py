"""The state of a batch of trajectories, and the bookkeeping of its weights."""

from typing import NamedTuple

import numpy as np

from hpcspin.arrays import Array
from hpcspin.kernels.vector.compile import routine
from hpcspin.kernels.vector.elementary import LN2, norm_exponent
from hpcspin.kernels.vector.simd import real_zero, simd
from hpcspin.kernels.vector.values import Complex, Real


class Ensemble(NamedTuple):
    """Trajectory = exp(log weight) times a product of tile states, each with a norm of order one.

    Bit k of an amplitude's index within its tile is set where the tile's k-th spin is up, so a
    single spin is the pair (down, up). A group of trajectories is contiguous, to stay in the cache.
    """

    amplitudes: Array  # (group, amplitude)
    log_weights: Array  # (group,), in double precision
    streams: Array  # (group, 4)


# One row of the table of tiles. Spins are numbered tile by tile; the kicked ones come last in each.
TILE = np.dtype([(name, np.int64) for name in ("first_amplitude", "first_spin", "spins", "kicked")])


# A sum over spins is moved into double precision after this many terms, so that its rounding stays small.
SHORT_SUM = 64


@simd
def weight_change(action: Complex, doublings: Real) -> Complex:
    """log(exp(-action) 2^doublings), in double precision."""
    return -action.widen() + doublings.widen() * LN2


@routine
def rescale_spins(psi: Array) -> Real:
    """Brings every single spin's norm near one; returns the power of two that was taken out."""
    doublings = real_zero()
    for spin in range(len(psi) // 2):
        down, up = psi[2 * spin], psi[2 * spin + 1]
        exponent, scale = norm_exponent(down.abs2() + up.abs2())
        psi[2 * spin], psi[2 * spin + 1] = down * scale, up * scale
        doublings += exponent
    return doublings
