"""The chain solver against answers that share no code with it, within its own errors."""

import numpy as np
import pytest

import hpcspin
from hpcspin import Job
from hpcspin.job import build_model
from hpcspin.solvers.mps import gates
from hpcspin.solvers.mps.row import lay_out
from hpcspin.solvers.mps.settings import ChainSettings
from hpcspin.solvers.mps.state import Twins
from tests.exact import solve_fermions, solve_ising, solve_job
from tests.physics import ERRORS, assert_agrees, worst_deviation

pytestmark = pytest.mark.filterwarnings("ignore::hpcspin.TrustWarning")

SITES = ["mx_site", "my_site", "mz_site"]
TILTED = {"theta": 1.0, "phi": 0.4}


def chain(size, end, state, periodic=False, measure=("site_magnetisation", "correlations"), **more):
    return {
        "lattice": {"kind": "chain", "size": size, "periodic": periodic},
        "initial": {"state": state},
        "time": {"end": end, "output_every": end / 8},
        "observables": {"measure": list(measure)},
    } | more


def solved(tables, **changes):
    dotted = {key.replace("__", "."): value for key, value in changes.items()}
    return hpcspin.run(Job.from_dict(tables).updated({"method.solver": "mps"} | dotted))


def row_of(tables):
    settings = ChainSettings(tables["time"]["end"], 1e-3, 128, 1.0, False, 3)
    return lay_out(build_model(Job.from_dict(tables)), settings, settings.target)


@pytest.mark.parametrize(("size", "is_unrolled"), [(12, False), (48, True)])
def test_a_ring_follows_free_fermions(size, is_unrolled):
    tables = chain(size, 3.0, "+x", True, couplings=[{"zz": 1.0}], field={"x": 0.5})
    result = solved(tables)
    assert bool(row_of(tables).turn) == is_unrolled and result.trusted("cxx").all()
    assert_agrees(result, solve_fermions(tables, result.time), ["mx_site", "cxx"], allowance=0, ceiling=1e-3)


def test_it_refines_itself_to_the_target():
    ramp = {"times": [0, 3], "values": [1.5, 0]}
    tables = chain(20, 3.0, "+x", couplings=[{"zz": 1.0}], field={"x": ramp})
    result = solved(tables, sampling__target_error=2e-5)
    assert_agrees(result, solve_fermions(tables, result.time), ["mx_site"], allowance=0, ceiling=2.1e-5)


def test_far_bonds_act_as_a_weiss_field(monkeypatch):
    tables = chain(16, 2.0, TILTED, couplings=[{"zz": 1.0, "power": 3}])
    result, true = solved(tables), solve_ising(tables, np.linspace(0, 2, 9))
    assert row_of(tables).strongest_far_bond > 0
    assert_agrees(result, true, [*SITES, "cxx"], allowance=0, ceiling=3e-3)
    rotations = gates.rotations
    # Left to itself, it would refine until no bond is far.
    monkeypatch.setattr(Twins, "starts_again", lambda *_: False)
    monkeypatch.setattr(gates, "rotations", lambda angles: rotations(-angles))
    wrong = solved(tables)
    assert np.abs(wrong["mx_site"] - true["mx_site"]).max() > ERRORS * result.error("mx_site").max()


def test_shuffled_sites_keep_the_jobs_numbering():
    order = np.random.default_rng(3).permutation(10).tolist()
    bonds = [[order[k], order[k + 1], 1 + k / 10] for k in range(9)] + [[order[7], order[2], 0.4]]
    tables = chain(
        10,
        2.0,
        "neel",
        measure=["site_magnetisation", "correlations", "energy", "loschmidt"],
        couplings=[{"xx": 1.0, "yz": 0.5, "bonds": bonds}],
        field={"y": np.linspace(-1, 1, 10).tolist()},
        pulses=[{"time": 0.6, "axis": "x", "angle": 1.0, "sites": [1, 4]}],
    ) | {"lattice": {"kind": "custom", "size": 10}}
    tables["observables"]["operators"] = {"probe": "x0 z3 y9"}
    result = solved(tables)
    assert row_of(tables).places.tolist() != list(range(10))
    names = [*SITES, "czz", "energy", "loschmidt", "probe"]
    assert_agrees(result, solve_job(tables, result.time), names, allowance=0, ceiling=3e-3)


def test_a_bond_that_is_far_too_small_ends_the_trust_and_says_so():
    tables = chain(12, 4.0, "neel", couplings=[{"xx": 1.0, "yy": 1.0, "zz": 0.5}])
    result = solved(tables, method__bond_dimension=4)
    true, until = solve_job(tables, result.time), result.trusted_until("mz_site")
    assert 0 < until < 4 and np.abs(result["mz_site"] - true["mz_site"]).max() > 0.03
    for name in ("mz_site", "czz"):
        assert worst_deviation(result, true, [name], result.trusted_until(name), allowance=0)[0] < 3
    assert result.outgrown.limit == 4 and result.outgrown.time <= until + 0.5
    assert any("method.bond_dimension = 4 ran out" in note for note in result.notes)


@pytest.mark.parametrize(
    "random",
    [
        {"decoherence": {"decay": 0.5, "pumping": 0.1, "dephasing": 0.2}},
        {"disorder": {"flips": 0.2}},
    ],
)
def test_trajectories_average_to_the_true_mixture(random):
    tables = chain(5, 1.0, TILTED, couplings=[{"xx": 1.0, "zz": 0.5}], field={"y": 1.0}, **random)
    tables["time"]["output_every"] = 0.5
    result, true = solved(tables), solve_job(tables, np.linspace(0, 1, 3))
    assert result.trajectories == 256 and result.trusted("mz").all()
    assert_agrees(result, true, [*SITES, "czz"], allowance=0, ceiling=0.03)
    closed = solve_job({key: table for key, table in tables.items() if key not in random}, result.time)
    assert worst_deviation(result, closed, ["mx", "mz"])[0] > ERRORS
