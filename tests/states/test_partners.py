import numpy as np
import pytest

from hpcspin.solvers.stochastic.kets.partners import independent_units, partner_matrix
from hpcspin.states.streams import block_size


@pytest.mark.parametrize("batch", [7, 32, 96, 100, 256])
def test_no_ket_has_a_partner_in_another_unit(batch):
    for partners in {*range(1, min(batch, 21)), batch // 3, batch // 2, batch - 1, batch}:
        block = block_size(batch, partners)
        units = independent_units(batch, block, partners)
        kets, bras = np.nonzero(partner_matrix(batch, partners))
        assert (units[kets // block] == units[bras // block]).all()
        assert set(units) == set(range(units.max() + 1))
