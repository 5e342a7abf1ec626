import pytest

from hpcspin.model import Lattice
from hpcspin.model.initial_states import initial_spinors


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
