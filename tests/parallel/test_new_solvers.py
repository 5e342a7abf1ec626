"""Solvers of new kinds, registered from here with no change to the package."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import hpcspin
from hpcspin import InputError, Job
from hpcspin.catalogue import SOLVERS
from hpcspin.cli.main import main
from hpcspin.cli.summary import last_words
from hpcspin.results.merging import merge
from hpcspin.results.reading import load_checkpoint
from hpcspin.results.tables import result_table
from hpcspin.sampling import single_run
from hpcspin.solvers.approximation.solver import Approximation
from hpcspin.solvers.interface import RANK_BYTES, ROOT_BYTES, Cost
from hpcspin.solvers.one_state.solver import OneStateSolver
from hpcspin.solvers.one_state.state import OneState
from tests.exact import solve_job
from tests.launch import stopped_at
from tests.physics import assert_agrees

WEAK = {
    "lattice": {"kind": "chain", "size": 6},
    "couplings": [{"zz": 0.0045}],
    "field": {"x": 1.0, "z": [0.1, 0.2, 0.3, 0.4, 0.5, 0.6]},
    "pulses": [{"time": 1.0, "axis": "y", "angle": 0.7}],
    "time": {"end": 4.0, "output_every": 0.5},
    "observables": {
        "measure": ["site_magnetisation", "correlations", "energy", "squeezing"],
        "operators": {"probe": "z0 y3"},
    },
}
STEPS = []


class Arrows(OneState):
    """Mean-field theory for zz couplings. All that it truncates is bounded by the couplings."""

    def __init__(self, model):
        super().__init__(model)
        self.arrows, self.lost = model.bloch, np.zeros(1)

    def advance(self, start, end, poll):
        STEPS.append(start)
        reached, field = min(start + 0.125, end), self.model.field_at(start)[0]
        for term in self.model.coupling_terms:
            for own, other in (term.bonds.T, term.bonds.T[::-1]):
                np.add.at(field[:, 2], own, term.matrix[2, 2] * term.factors * self.arrows[other, 2])
            self.lost = self.lost + (reached - start) * abs(term.matrix[2, 2])
        self.arrows = Rotation.from_rotvec(-field * (reached - start)).apply(self.arrows)
        return reached

    def turn(self, pulse):
        self.arrows = Rotation.from_rotvec(pulse.vectors_at(np.arange(len(self.arrows)))).apply(self.arrows)

    def spins(self):
        return self.arrows.T[..., None]

    def pairs(self, i, j, a, c):
        return (self.arrows[i, a] * self.arrows[j, c])[:, None]

    def string(self, sites, axes):
        return self.arrows[sites, axes].prod(keepdims=True)

    def diagnostics(self):
        return self.lost

    def saved(self):
        return {"arrows": self.arrows, "lost": self.lost}

    def restore(self, saved):
        self.arrows, self.lost = saved["arrows"], saved["lost"]


class Truncating(OneStateSolver):
    name, offers = "arrows", frozenset()

    def with_defaults(self, job, model):
        return job.updated({"sampling.batch": int(job.sampling.batch)})

    def cost(self, job, model):
        return Cost(1.0, RANK_BYTES, ROOT_BYTES, 1e5, "")

    def describe(self, job):
        return "arrows"

    def new_state(self, job, model, rng, crew):
        return Arrows(model)


class Approximating(Approximation, Truncating):
    name = "mean-field"


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    for solver in (Truncating(), Approximating()):
        monkeypatch.setitem(SOLVERS, solver.name, solver)


def job_with(**changes):
    return Job.from_dict(WEAK | {"method": {"solver": "arrows"}} | changes)


def test_one_state_is_trusted_while_its_truncation_is_small(tmp_path, capsys):
    result = hpcspin.run(job_with(), path := tmp_path / "run.h5")
    assert (result.exact, result.trajectories, result.trusted_time) == (False, 0, 2.0)
    np.testing.assert_allclose(result.error("mz"), 0.0045 * result.time)
    assert_agrees(result, solve_job(WEAK, result.time), set(result) - {"squeezing"}, allowance=0, ceiling=0.1)
    effort, _, trusted, untrusted, *_ = last_words(result)
    assert effort.startswith("Solved with no samples") and " trusted " in trusted and "untrusted" in untrusted
    table = result_table(hpcspin.load(path), ["mz"])
    assert table["trusted"] == list(result.time <= result.trusted_time) and table["mz"] == list(result["mz"])
    solid, dotted = result.plot("mz").axes[0].lines
    np.testing.assert_array_equal(solid.get_ydata(), np.where(table["trusted"], result["mz"], np.nan))
    assert dotted.get_xdata()[-1] == 4
    assert main(["show", str(path)]) == 0 and "truncated too much" in capsys.readouterr().out
    with pytest.raises(InputError, match="no samples to pool"):
        merge([path], tmp_path / "all.h5")


@pytest.mark.parametrize(("solver", "stop"), [("arrows", 1.0), ("arrows", 1.25), ("exact", 1.0)])
def test_a_stopped_state_resumes_where_it_was(solver, stop, tmp_path, monkeypatch):
    monkeypatch.setattr("hpcspin.solvers.exact.propagator.MOST_OUTPUTS", 1)
    job, path = job_with(method={"solver": solver}), tmp_path / "run.h5"
    whole = hpcspin.run(job)
    with stopped_at(stop):
        partial = hpcspin.run(job, path)
    done = partial.time <= partial.stopped_at
    assert not partial.complete and 1 <= partial.stopped_at < 4
    np.testing.assert_array_equal(partial.series("mz").trusted, done)
    np.testing.assert_allclose(partial["czz"][done], whole["czz"][done])
    reached, times, go_on = load_checkpoint(path).main.progress["time"][0], [], single_run.SingleRun.go_on
    monkeypatch.setattr(single_run.SingleRun, "go_on", lambda run, _: times.append(run.time) or go_on(run, 0))
    STEPS.clear()
    resumed = hpcspin.run(job, path)
    assert min(times + STEPS) == reached and not load_checkpoint(path).main.progress
    for name in whole:
        np.testing.assert_allclose(resumed[name], whole[name], atol=1e-9)


def test_realisations_of_one_state_merge(tmp_path):
    changes = {"disorder": {"flips": 0.2, "filling": 0.8}, "time": {"end": 1.0, "output_every": 0.5}}
    changes |= {"lattice": {"kind": "chain", "size": 3}, "field": {"x": 1.0}, "observables": {}}
    paths = [tmp_path / f"{seed}.h5" for seed in (1, 2)]
    for seed, path in enumerate(paths):
        hpcspin.run(job_with(**changes, sampling={"trajectories": 128, "batch": 8, "seed": seed}), path)
    pooled = merge(paths, tmp_path / "all.h5")
    assert (pooled.trajectories, pooled.trusted_time) == (256, 1)
    assert_agrees(pooled, solve_job(WEAK | changes, pooled.time), ["my", "mz"], ceiling=0.03)


def test_what_a_solver_does_not_offer_is_refused_with_those_that_do():
    with pytest.raises(InputError, match=r'\[decoherence\] cannot go with method.solver = "arrows".*"exact"'):
        job_with(decoherence={"decay": 0.1})
    with pytest.raises(InputError, match=r'beyond.solver cannot be "arrows".*mean-field'):
        job_with(beyond={"solver": "arrows"})


def test_another_approximation_continues_the_stochastic_solver(tmp_path):
    tables = WEAK | {"couplings": [{"zz": 2.0}], "observables": {"measure": ["loschmidt"]}}
    sampled = {"method": {"tile": 1}, "sampling": {"trajectories": 1024}, "beyond": {"solver": "mean-field"}}
    job, paths = Job.from_dict(tables | sampled), [tmp_path / f"{seed}.h5" for seed in (1, 2)]
    with stopped_at(2.0):
        assert not hpcspin.run(job, paths[0]).complete
    result = hpcspin.run(job, paths[0])
    series, true = result.series("mz"), solve_job(tables, result.time)["mz"]
    assert result.approximate.solver == "mean-field" and "loschmidt" not in result.approximate
    assert series.status[0] == "trusted" and series.status[-1] == "failed"
    assert (np.abs(series.value - true) <= series.deviation + 5 * series.error + 1e-6).all()
    assert result_table(result, ["mz"])["approximation_failed"] == list(series.failed)
    assert any(" failed " in line for line in last_words(result))
    assert "approximation failed" in [text.get_text() for text in result.plot("mz").legends[0].get_texts()]
    hpcspin.run(job.updated({"sampling.seed": 2}), paths[1])
    pooled = merge(paths, tmp_path / "all.h5")
    assert pooled.trajectories == 2048
    np.testing.assert_array_equal(pooled.approximate["mz"], result.approximate["mz"])
