"""The couplings as strings of spin operators on the bits of a tile."""

import numpy as np

from hpcspin.arrays import Array
from hpcspin.kernels.elements import Strings

# What S^x, S^y and S^z do to a down spin; on an up spin the last two change sign.
_ON_DOWN = np.array([0.5, -0.5j, -0.5])


def spin_strings(bits: Array, axes: Array, coefficients: Array) -> Strings:
    """coefficient times the product of S^axis on each bit, for rows of distinct bits."""
    masks = 1 << bits.astype(np.int64)
    return Strings(
        flips=(masks * (axes != 2)).sum(axis=1),
        signs=(masks * (axes != 0)).sum(axis=1),
        factors=coefficients * _ON_DOWN[axes].prod(axis=1),
    )
