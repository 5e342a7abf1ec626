"""An observable from outside the package, and the names that it takes."""

import numpy as np
import pytest

import hpcspin
from hpcspin import InputError, Job
from hpcspin.catalogue import OBSERVABLES, SOLVERS
from hpcspin.cli.main import main
from hpcspin.observables.datasets import DatasetLayout
from hpcspin.observables.observable import Observable
from hpcspin.observables.products import NamedProduct
from hpcspin.observables.registry import observables_of, register
from hpcspin.states.operators import SpinSums
from tests.exact import solve_job
from tests.physics import assert_agrees

SIGNS = np.array([1.0, 1, 1, -1, -1, -1])
WALL = {
    "lattice": {"kind": "chain", "size": 6, "periodic": False},
    "couplings": [{"xx": 1.0, "yy": 1.0}],
    "field": {"x": 0.7},
    "initial": {"state": ["up"] * 3 + ["down"] * 3},
    "time": {"end": 0.6, "output_every": 0.2},
    "sampling": {"trajectories": 2048},
}


class Imbalance(Observable):
    name = "imbalance"

    def check(self):
        if self.lattice.n_sites != len(SIGNS):
            raise InputError("imbalance needs six sites.")

    def operators(self):
        return {"signed_spin": SpinSums(SIGNS[None])}

    def datasets(self):
        return {"wall": DatasetLayout(self.name, "height of the wall")}

    def estimate(self, sums):
        return {"wall": self.spin_unit * sums["signed_spin"].mean[..., 0, 2]}


@pytest.fixture(autouse=True)
def registered():
    before = set(OBSERVABLES)
    register(Imbalance)
    yield
    for name in set(OBSERVABLES) - before:
        del OBSERVABLES[name]


def wall(**observables):
    return Job.from_dict(WALL | {"observables": observables})


def test_it_runs_with_the_exact_and_the_stochastic_solver():
    job = wall(measure="imbalance")
    exact, sampled = hpcspin.run(job), hpcspin.run(job.updated({"method.tile": 3}))
    truth = solve_job(WALL | {"observables": {"measure": ["site_magnetisation"]}}, exact.time)
    height = truth["mz_site"] @ SIGNS / 6
    assert exact.exact and not sampled.exact and sampled.trusted_until("wall") == 0.6
    np.testing.assert_allclose(exact["wall"], height, atol=1e-6)
    assert_agrees(sampled, truth | {"wall": height}, ["wall"])


def test_its_result_opens_without_it(tmp_path):
    path = tmp_path / "out.h5"
    result = hpcspin.run(wall(measure="imbalance"), path)
    del OBSERVABLES["imbalance"]
    stored = hpcspin.load(path)
    np.testing.assert_array_equal(stored["wall"], result["wall"])
    assert stored.job.observables.measure == ("magnetisation", "imbalance")
    assert main(["show", str(path)]) == main(["export", str(path)]) == 0
    assert main(["plot", str(path), "-o", str(tmp_path / "out.svg")]) == 0
    with pytest.raises(InputError, match="registers it first"):
        observables_of(stored.job)
    with pytest.raises(InputError, match='cannot be "imbalance"'):
        wall(measure="imbalance")


def test_it_checks_the_job_as_that_is_read():
    with pytest.raises(InputError, match="needs six sites"):
        wall(measure="imbalance").updated({"lattice.size": 8, "initial.state": "up"})
    with pytest.raises(InputError, match='Did you mean "imbalance"'):
        wall(measure="imbalanse")


@pytest.mark.parametrize("name", ["imbalance", "wall", "Wall"])
def test_its_names_are_refused_to_an_operator_only_where_it_is_measured(name):
    job = wall(operators={name: "z0"})
    with pytest.raises(InputError, match=f'"imbalance", results already use the name "{name}"'):
        job.updated({"observables.measure": "imbalance"})


@pytest.mark.parametrize("name", ["density", "approximate", "beyond", "solver", "deviation", "gzz"])
def test_an_operator_keeps_a_name_that_a_release_allowed(name):
    assert list(wall(operators={name: "z0"}).observables.operators) == [name]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"name": "energy"}, 'already use the name "energy"'),
        ({"datasets": lambda _: {"mz": DatasetLayout("other", "")}}, 'already use the name "mz"'),
        ({"datasets": Imbalance.datasets}, 'both give "wall"'),
        ({"operators": lambda _: {"total_spin": SpinSums(SIGNS[None])}}, 'calls an operator "total_spin"'),
    ],
)
def test_it_cannot_displace_what_else_is_measured(changes, message):
    distinct = {"name": "other", "datasets": lambda _: {"other": DatasetLayout("other", "")}}
    with pytest.raises(InputError, match=message):
        register(type("Other", (Imbalance,), distinct | changes))
        hpcspin.run(wall(measure=["imbalance", "other"]))


def test_the_solvers_are_named_by_their_catalogue():
    assert wall().method.solver is None
    assert wall().updated({"method.solver": "Exact"}).method.solver == "exact"
    with pytest.raises(InputError, match=f"The choices are: {', '.join(SOLVERS)}"):
        wall().updated({"method.solver": "tensor"})


class Stripes(Imbalance):
    name = "stripes"

    def check(self):
        pass

    def operators(self):
        return {"striped_spin": SpinSums((-1.0) ** np.indices(self.lattice.size)[1].ravel()[None])}

    def datasets(self):
        return {"stripes": DatasetLayout(self.name, f"stripes along {self.lattice.size[1]} sites")}

    def estimate(self, sums):
        return {"stripes": sums["striped_spin"].mean[..., 0, 2]}


def test_one_that_needs_a_plane_suits_wigner_and_leaves_tables_readable(tmp_path):
    register(Stripes)
    plane = {"lattice": {"kind": "square", "size": 4}, "initial": {"state": "10" * 8}}
    job = Job.from_dict(WALL | plane | {"observables": {"measure": "stripes"}})
    exact, wigner = hpcspin.run(job), hpcspin.run(job.updated({"method.solver": "wigner"}))
    band = wigner.deviation("stripes") + 3 * wigner.error("stripes")
    assert exact["stripes"][0] == pytest.approx(0.5) and 0 < band[-1] < 0.1
    np.testing.assert_array_less(np.abs(wigner["stripes"] - exact["stripes"]), band + 1e-6)
    (tmp_path / "curve.csv").write_text("time,mz\n0,0\n1,0.1\n")
    assert main(["plot", str(tmp_path / "curve.csv"), "-o", str(tmp_path / "out.svg")]) == 0


def test_judging_asks_each_observable_for_its_datasets_a_fixed_number_of_times(monkeypatch):
    calls, datasets, counts = [], NamedProduct.datasets, []
    monkeypatch.setattr(NamedProduct, "datasets", lambda self: calls.append(1) or datasets(self))
    for count in (5, 20):
        products = {f"p{index}": f"z{index % 5} {'xyz'[index % 3]}5" for index in range(count)}
        calls.clear()
        hpcspin.run(wall(operators=products).updated({"method": {"solver": "wigner", "tile": 1}}))
        counts.append(len(calls))
    assert 0 < counts[1] < 5 * counts[0]
