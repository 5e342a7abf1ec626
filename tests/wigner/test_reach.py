"""The forecast of the trusted time, and what [beyond] saves by it."""

import numpy as np
import pytest

import hpcspin
from hpcspin import Job
from hpcspin.parallel.accepting import accept
from hpcspin.solvers.stochastic.kets.trajectories import Trajectories
from tests.physics import ising

PAPER = Job.from_dict(ising([30], 12, 0.5, 1024, weiss="trajectory")).updated({"time.output_every": 0.25})
EXCHANGE = PAPER.updated(
    {"couplings": [{"xx": 1, "yy": 1, "zz": 0.3}], "initial.state": "neel", "method": {}, "time.end": 6}
)


@pytest.mark.parametrize("job", [PAPER, EXCHANGE], ids=["kets", "pairs"])
def test_the_forecast_is_within_half_as_much_again(job):
    filled, model, _, solver, _ = accept(job)
    assert 1 / 1.5 < solver.expected_reach(filled, model) / hpcspin.run(job).trusted_time < 1.5


def test_beyond_spares_the_hopeless_outputs_and_loses_no_trusted_one(monkeypatch):
    job, steps, advance = (
        PAPER.updated({"time.end": 40, "sampling.trajectories": 2048}),
        [],
        Trajectories.advance,
    )
    monkeypatch.setattr(Trajectories, "advance", lambda *given: steps.append(1) or advance(*given))
    plain, all_steps = hpcspin.run(job), len(steps)
    result = hpcspin.run(job.updated({"beyond.trajectories": 256}))
    assert len(steps) - all_steps < all_steps / 2
    assert result.trusted_time == plain.trusted_time > 1
    np.testing.assert_allclose(result["mz"][result.trusted()], plain["mz"][plain.trusted()], atol=1e-12)
