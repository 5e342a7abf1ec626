import numpy as np
import pytest

from hpcspin.model import Field, Lattice
from hpcspin.model.states import initial_spinors


def test_ramps_are_linear_between_their_times_and_constant_outside():
    ramps = (
        (2, np.array([1.0, 2.0]), np.array([1.0, -3.0])),
        (1, np.array([0.5, 1.0]), np.array([0.0, 2.0])),
    )
    field = Field(np.array([[0.1, 0, 0], [-0.2, 0, 0]]), ramps)
    np.testing.assert_allclose(field.at([0, 1.25, 9])[:, 1], [[-0.2, 0, 1], [-0.2, 2, 0], [-0.2, 2, -3]])
    np.testing.assert_allclose(field.largest(), [[0.1, 2, 3], [0.2, 2, 3]])
    assert field.knots.tolist() == [0.5, 1, 2]
    assert not field.is_constant


def test_a_constant_field_has_no_knots():
    field = Field(np.ones((4, 3)))
    assert field.is_constant
    assert field.knots.size == 0
    np.testing.assert_array_equal(field.at([0, 1]), np.ones((2, 4, 3)))


@pytest.mark.parametrize(
    ("kind", "size", "state", "pattern"),
    [
        ("chain", (5,), "neel", "ududu"),
        ("square", (2, 4), "neel", "udud" + "dudu"),
        ("honeycomb", (1, 3), "neel", "ududud"),
        ("kagome", (1, 2), "neel", "uddudd"),
        ("chain", (5,), "domain-wall", "uuddd"),
        ("square", (2, 3), "domain-wall", "uuu" + "ddd"),
        ("chain", (2,), "down", "dd"),
    ],
)
def test_patterns_are_exactly_up_or_down(kind, size, state, pattern):
    spinors = initial_spinors(Lattice(kind, size, (True,) * len(size)), state)
    assert spinors.tolist() == [[1, 0] if spin == "u" else [0, 1] for spin in pattern]
