"""A job names its solver, and a solver from outside the package runs, resumes and merges with its parts."""

import numpy as np
import pytest

import hpcspin
from hpcspin import InputError, Job
from hpcspin.catalogue import SOLVERS
from hpcspin.parallel.session import Reporter, Session
from hpcspin.parallel.simulation import simulate
from hpcspin.parallel.team import Team
from hpcspin.results.merging import merge
from hpcspin.results.reading import load_checkpoint
from hpcspin.solvers.exact.solver import ExactSolver
from tests.exact import solve_job
from tests.physics import SPINS, assert_agrees, ising

SMALL = ising([10], 0.5, trajectories=2048)
SAMPLING = {"trajectories": 64, "batch": 4}
DISORDERED = Job.from_dict(ising([4], 0.5) | {"disorder": {"field_z": 1.0}, "sampling": SAMPLING})


@pytest.mark.parametrize(
    ("method", "solver"),
    [
        ({}, "exact"),
        ({"tile": 2}, "stochastic"),
        *(({"solver": name}, name) for name in ("exact", "stochastic")),
    ],
)
def test_the_result_and_its_file_name_the_solver(method, solver, tmp_path):
    result = hpcspin.run(Job.from_dict(SMALL | {"method": method}), tmp_path / "run.h5")
    assert result.solver == hpcspin.load(tmp_path / "run.h5").solver == solver
    assert_agrees(result, solve_job(SMALL, result.time), SPINS)


def test_a_copy_of_a_results_job_with_another_tile_gets_the_solver_for_that():
    exact = hpcspin.run(Job.from_dict(SMALL))
    assert hpcspin.run(exact.job.updated({"method.tile": 2})).solver == "stochastic"


def test_a_key_of_another_solver_is_refused_unless_the_solver_is_what_changes():
    with pytest.raises(InputError, match=r'method.weiss has no meaning for method.solver = "exact"'):
        Job.from_dict(SMALL | {"method": {"solver": "exact", "weiss": "none"}})
    sweep = {"method": {"weiss": "none"}, "sweep": {"method.solver": ["exact", "stochastic"]}}
    assert [job.method.weiss for _, job in Job.from_dict(SMALL | sweep).points()] == [None, "none"]


def test_a_file_is_resumed_only_by_its_solver(tmp_path):
    job, path = Job.from_dict(SMALL), tmp_path / "run.h5"
    hpcspin.run(job, path)
    assert hpcspin.run(job.updated({"method.solver": "exact"}), path).complete
    with pytest.raises(InputError, match=r"differs in method\.solver"):
        hpcspin.run(job.updated({"method.solver": "stochastic"}), path)


class Compared(ExactSolver):
    """Also solves the job with twice the disorder and with none, and reports mz less that of the first."""

    name = "compared"

    def side_jobs(self, job, model):
        plain = job.updated({"method.solver": "exact"})
        return {
            "stronger": plain.updated({"disorder.field_z": 2.0}),
            "clean": plain.updated({"disorder": None}),
        }

    def report(self, part, sides, continued):
        report, stronger = super().report(part, {}, {}), super().report(sides["stronger"], {}, {})
        mz = report.datasets["mz"]
        report.datasets["mz"] = mz._replace(values=mz.values - stronger.datasets["mz"].values)
        return report


@pytest.fixture
def compared(monkeypatch):
    monkeypatch.setitem(SOLVERS, "compared", Compared())
    return DISORDERED.updated({"method.solver": "compared"})


def difference(changes):
    weak, strong = (hpcspin.run(DISORDERED.updated({"disorder.field_z": h, **changes})) for h in (1.0, 2.0))
    return weak["mz"] - strong["mz"]


def test_every_part_is_resumed_and_extended(compared, tmp_path):
    session, path = Session(Team(None)), tmp_path / "run.h5"

    class StopsAtOnce(Reporter):
        def stage(self, name, done, total):
            return lambda _done: session.stopper.end_within(0)

    session.reporter = StopsAtOnce()
    assert not simulate(compared, path, session).complete
    batches = {name: part.bins.batches for name, part in load_checkpoint(path).parts.items()}
    assert batches == {"main.stronger": 1, "main.clean": 0, "main": 0}
    np.testing.assert_allclose(hpcspin.run(compared, path)["mz"], difference({}), atol=1e-12)
    more = {"sampling.trajectories": 96}
    np.testing.assert_allclose(hpcspin.run(compared.updated(more), path)["mz"], difference(more), atol=1e-12)


def test_every_part_is_merged(compared, tmp_path):
    paths = [tmp_path / f"{seed}.h5" for seed in (1, 2)]
    runs = [hpcspin.run(compared.updated({"sampling.seed": int(path.stem)}), path) for path in paths]
    pooled = merge(paths, tmp_path / "all.h5")
    np.testing.assert_allclose(pooled["mz"], (runs[0]["mz"] + runs[1]["mz"]) / 2, atol=1e-12)
    batches = {name: part.bins.batches for name, part in load_checkpoint(tmp_path / "all.h5").parts.items()}
    assert pooled.complete and batches == {"main.stronger": 32, "main.clean": 1, "main": 32}
