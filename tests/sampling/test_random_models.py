"""Small random Hamiltonians, states and methods: every observable against the exact solver."""

import numpy as np
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st

from tests.exact import solve_job
from tests.physics import ERRORS, EVERYTHING, assert_agrees, run, worst_deviation

COMPONENTS = [a + b for a in "xyz" for b in "xyz"]
STRENGTHS = st.sampled_from([1.0, -1.0, 0.6, -0.4, 0.25])
END = 0.5


def make_job(n_sites, couplings, field=None, state="down", convention="spin", reference=0, **method):
    end = END / 4 if convention == "pauli" else END
    return {
        "convention": convention,
        "lattice": {"kind": "custom", "size": [n_sites]},
        "couplings": couplings,
        "field": {"x": 0.7, "z": -0.3} if field is None else field,
        "initial": {"state": state},
        "time": {"end": end, "output_every": end / 2, "step": end / 40},
        "sampling": {"trajectories": 8192, "batch": 1024},
        "method": {"tile": 1, **method},
        "observables": {"measure": EVERYTHING, "reference_site": reference},
    }


@st.composite
def jobs(draw):
    n_sites = draw(st.integers(2, 6))
    pairs = [[i, j] for i in range(n_sites) for j in range(i + 1, n_sites)]
    couplings = []
    for _ in range(draw(st.integers(1, 2))):
        bonds = draw(st.lists(st.sampled_from(pairs), min_size=1, max_size=4, unique_by=tuple))
        names = draw(st.lists(st.sampled_from(COMPONENTS), min_size=1, max_size=3, unique=True))
        oriented = [bond[:: draw(st.sampled_from([1, -1]))] for bond in bonds]
        couplings.append({"bonds": oriented, **{name: draw(STRENGTHS) for name in names}})
    per_site = st.lists(STRENGTHS, min_size=n_sites, max_size=n_sites)
    ramp = st.fixed_dictionaries({"times": st.just([0, 0.07, 0.4]), "values": st.tuples(*[STRENGTHS] * 3)})
    field = draw(st.dictionaries(st.sampled_from("xyz"), STRENGTHS | per_site | ramp))
    names = st.sampled_from(["up", "down", "+x", "-x", "+y", "-y"])
    angles = st.tuples(st.floats(0, 3.14), st.floats(-3, 3)).map(list)
    state = draw(names | st.lists(names | angles, min_size=n_sites, max_size=n_sites))
    scheme = draw(st.sampled_from(["split", "split", "heun"]))
    return make_job(
        *(n_sites, couplings, field, state),
        convention=draw(st.sampled_from(["spin", "pauli"])),
        reference=draw(st.integers(0, n_sites - 1)),
        scheme=scheme,
        weiss=draw(st.sampled_from(["none", "static", "iterated", "trajectory"])),
        noise=draw(st.sampled_from(["site", "bond"])),
        tile=1 if scheme == "heun" else draw(st.integers(1, 4)),
        partners=draw(st.sampled_from([1, 4, 16])),
    )


def ring(n_sites, **components):
    return [{"bonds": [[i, (i + 1) % n_sites] for i in range(n_sites)], **components}]


def compared(job):
    """The Pauli convention makes products of two spins, and so their bias, four times larger."""
    result = run(job)
    names = [name for name in result if name != "norm"]
    return result, names, 2e-4 * (4 if job["convention"] == "pauli" else 1)


@settings(
    max_examples=60, derandomize=True, deadline=None, database=None, phases=[Phase.explicit, Phase.generate]
)
@given(jobs())
@example(make_job(4, ring(4, zz=1.0))).via("singular J")
@example(make_job(3, [{"bonds": [[0, 1], [1, 2]], "zz": 1.0}], weiss="iterated")).via("singular, open")
@example(make_job(3, ring(3, zz=0.0), state="+y")).via("J = 0")
@example(make_job(3, ring(3, zz=0.0), state="+y", scheme="heun")).via("J = 0, Heun")
@example(make_job(1, [], {"y": 1.0})).via("a single spin")
@example(make_job(4, ring(4, xx=-1.0, yy=-1.0, zz=-1.0), state=["up", "down"] * 2, tile=2)).via(
    "antiferromagnet"
)
@example(make_job(3, ring(3, zz=-1.0), state="+x", noise="bond")).via("frustration")
@example(make_job(5, ring(5, xy=1.0, yx=-1.0), state=["up", "+x", "down", "+y", "up"])).via("antisymmetric")
@example(make_job(5, ring(5, xx=0.5, xz=0.5, zx=0.5, zz=0.5), tile=3)).via("one tilted axis")
def test_every_observable_agrees_with_the_exact_solver(job):
    result, names, allowance = compared(job)
    exact = solve_job(job, result.time)
    assert_agrees(result, exact, names, allowance=allowance)
    assert_agrees(result, {"time": result.time, "norm": np.ones(3)}, ["norm"])


@pytest.mark.parametrize("component", COMPONENTS)
def test_the_comparison_notices_one_flipped_sign(component):
    strengths = dict.fromkeys(COMPONENTS, 0.4)
    state = [[0.4, 1], [2, -1], [1.2, 2.5]]
    result, names, allowance = compared(make_job(3, ring(3, **strengths), state=state))
    right, wrong = (
        solve_job(make_job(3, ring(3, **strengths | {component: value}), state=state), result.time)
        for value in (0.4, -0.4)
    )
    assert_agrees(result, right, names, allowance=allowance)
    assert worst_deviation(result, wrong, names, allowance=allowance)[0] > 4 * ERRORS
