"""Jobs that are easy to misread give their right value, a warning, or a refusal."""

from itertools import product

import numpy as np
import pytest

import hpcspin
from hpcspin.errors import InputError
from hpcspin.job import Job, input_warnings, reading_changed
from hpcspin.model import Lattice
from hpcspin.model.shells import shell_bonds

HEXAGON = [[0, 0], [5, 0], [-5, 0], [2.5, 4.3], [-2.5, 4.3], [2.5, -4.3], [-2.5, -4.3]]
AMPLITUDES = [[1, 0], [0, 1], [0.70710678, 0.70710678]]


def custom(positions=None, size=None, state="+x", **coupling):
    return Job(
        lattice={"kind": "custom", "positions": positions, "size": size},
        couplings=coupling if "xx" in coupling else {"zz": 1, **coupling},
        initial={"state": state},
        time={"end": 2, "output_every": 1},
        observables={"measure": "site_magnetisation"},
    )


@pytest.mark.parametrize(
    ("size", "key", "content", "options", "mx"),
    [
        (4, "file", "bond,i,j\n0,0,1\n1,1,2\n2,2,3\n", {}, 0.208057),
        (5, "file", "5 4\n1 2 1.0\n2 3 -1.0\n3 4 0.5\n4 5 1.0\n", {"first_site": 1}, 0.232085),
        (3, "file", "0 0 0.8\n1 1 -0.3\n0 1 1.0\n1 2 -0.5\n", {"diagonal": "z"}, 0.208858),
        (4, "matrix", "0,1,0.4,0.2\n1,0,1,0.4\n0.4,1,0,1\n0.2,0.4,1,0\n", {}, 0.189153),
    ],
)
def test_ising_files_give_the_closed_form(tmp_path, size, key, content, options, mx):
    """mx(2) is the mean over i of cos(2 h_i) prod_j cos(J_ij) / 2."""
    (tmp_path / "data").write_text(content)
    job = custom(size=size, **{key: tmp_path / "data"}, **options)
    assert hpcspin.run(job)["mx"][-1] == pytest.approx(mx, abs=1e-6)


def test_a_rounded_hexagon_has_all_its_bonds():
    job = custom(HEXAGON)
    with pytest.warns(UserWarning, match="one shell of 12 bonds"):
        result = hpcspin.run(job)
    assert result["mx"][-1] == pytest.approx((6 * np.cos(1) ** 3 + np.cos(1) ** 6) / 14, abs=1e-6)


def test_a_power_law_warns_of_its_unit_until_that_is_set():
    job = custom([[0, 0], [10, 0]], state=["up", "down"], xx=-1000, yy=-1000, power=3)
    assert "set couplings.0.unit = 1" in input_warnings(job)[0]
    in_micrometres = job.updated({"couplings.unit": 1})
    assert input_warnings(in_micrometres) == input_warnings(custom([0, 1], power=3)) == []
    assert hpcspin.run(in_micrometres)["mz_site"][1, 0] == pytest.approx(np.cos(1) / 2, abs=1e-6)


def test_amplitudes_warn_unless_they_are_named():
    assert "read as [theta, phi]" in input_warnings(custom([0, 1, 2], state=AMPLITUDES))[0]
    assert input_warnings(custom([0, 1], state=[[1, 0], [2, 0]])) == []
    assert "scaled to norm 1" in input_warnings(custom([0, 1], state={"up": 0.3, "down": 0.7}))[0]
    named = [{"up": up, "down": down} for up, down in [*AMPLITUDES, (-0.6, 0.8)]]
    job = custom(range(5), state=[*named, {"theta": 1, "phi": 2}])
    assert input_warnings(job) == []
    result = hpcspin.run(job)
    np.testing.assert_allclose(result["mz_site"][0], [0.5, -0.5, 0, -0.14, np.cos(1) / 2], atol=1e-7)
    np.testing.assert_allclose(result["mx_site"][0], [0, 0, 0.5, -0.48, np.sin(1) * np.cos(2) / 2], atol=1e-7)


def test_other_doubts(ring):
    assert "after time.end" in input_warnings(ring(pulses={"time": 2, "axis": "x", "angle": 1}))[0]
    assert "rydberg.spacing" in input_warnings(ring(rydberg={"c6": 1}))[0]
    assert (
        "wavevectors[1] does not fit" in input_warnings(ring(observables={"wavevectors": [3.14159, 1.5]}))[0]
    )
    assert "only the 1 closest" in input_warnings(custom([0, 1, 2.2, 3.6, 5.2]))[0]


def pairs(lattice, shell):
    bonds = shell_bonds(lattice, shell, every_image=True)
    return {frozenset(pair) for pair in zip(bonds[0].tolist(), bonds[1].tolist(), strict=True)}


@pytest.mark.parametrize("kind", ["square", "triangular", "honeycomb", "kagome"])
def test_rounded_lattices_keep_their_shells_or_are_refused(kind):
    lattice = Lattice(kind, (4, 4), (False, False))
    for spacing, digits, angle in product([1, 1.42, 5.3], [1, 2, 3, 12], [0, 0.3]):
        turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        typed = np.round(spacing * lattice.coordinates() @ turn, digits)
        rounded = Lattice("custom", (len(typed),), (False,), tuple(map(tuple, typed)))
        for shell in (1, 2, 3):
            try:
                assert pairs(rounded, shell) == pairs(lattice, shell), (spacing, digits, angle, shell)
            except InputError:
                assert digits == 1


def test_distances_that_differ_on_purpose_stay_apart():
    rectangle = [[0, 0], [1, 0], [0, 1.1], [1, 1.1]]
    assert pairs(custom(rectangle).lattice.build(), 1) == {frozenset((0, 1)), frozenset((2, 3))}
    grid = Lattice("square", (12, 12), (False, False))
    assert pairs(custom(grid.coordinates()).lattice.build(), 50) == pairs(grid, 50)


def test_a_stored_job_opens_but_says_if_it_now_means_other_bonds():
    uneven = [0, 1, 2.03, 3.09]
    with pytest.raises(InputError, match=r"couplings\.0: it is unclear where shell 1 .* 1 and 1\.03"):
        custom(uneven)
    stored = Job.from_stored(custom(uneven, power=1).to_toml().replace("power = 1.0", ""))
    assert "unclear" in reading_changed(stored)
    assert "found 8 bond(s)" in reading_changed(custom(HEXAGON))
    assert reading_changed(custom(HEXAGON, power=3)) is None
    assert reading_changed(custom([[0, 0], [1, 0], [0.5, 0.866]])) is None
