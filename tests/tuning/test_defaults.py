import numpy as np
import pytest

import hpcspin
from hpcspin import InputError, Job
from hpcspin.model.timeline import default_output_interval
from hpcspin.parallel.accepting import accept
from hpcspin.solvers.stochastic.kets.partners import partner_matrix
from hpcspin.solvers.stochastic.settings import StochasticSettings
from tests.physics import ising, run


def filled(job, **method):
    return accept(Job.from_dict({**job, "method": method}))[0]


def spins_per_tile(job):
    return np.prod(filled(job, lookahead=0).method.tile)


def test_the_choice_ignores_the_sample_count():
    few, many = (filled(ising([11, 11], 3, trajectories=count)) for count in (100, 10**12))
    assert few.differences(many) == ["sampling.trajectories"]


@pytest.mark.parametrize("size", [[101], [11, 11]])
def test_short_runs_do_not_pay_for_large_tiles_or_partners(size):
    short, long = (filled(ising(size, end), weiss="trajectory").method for end in (0.5, 6))
    assert np.prod(short.tile) <= 4 and np.prod(long.tile) >= 8
    assert short.partners == 1 < long.partners
    assert spins_per_tile(ising(size, 0.5)) < spins_per_tile(ising(size, 6))


@pytest.mark.parametrize(
    ("size", "end", "changes", "weiss", "weights"),
    [
        ([32, 32], 2, {}, "paired", "local"),
        ([5, 5], 1, {}, "paired", "local"),
        ([5, 5], 5.5, {}, "trajectory", "whole"),
        ([5, 5], 50, {}, "trajectory", "whole"),
        ([25], 50, {}, "paired", "local"),
        ([25], 50, {"method.lookahead": 0}, "trajectory", "whole"),
        ([5, 5], 5.5, {"observables.measure": "squeezing"}, "paired", "local"),
        ([5, 5], 5.5, {"decoherence.decay": 0.1}, "paired", "local"),
        ([32, 32], 2, {"observables.measure": "loschmidt"}, "trajectory", "whole"),
        ([32, 32], 2, {"method.partners": 1}, "trajectory", "whole"),
        ([32, 32], 2, {"method.weights": "whole"}, "paired", "whole"),
        ([32, 32], 2, {"decoherence.dephasing": 1.0}, "paired", "whole"),
    ],
)
@pytest.mark.slow
def test_the_method_follows_the_job(size, end, changes, weiss, weights):
    method = accept(Job.from_dict(ising(size, end)).updated(changes))[0].method
    assert (method.weiss, method.weights) == (weiss, weights)


@pytest.mark.parametrize(("size", "end", "lookahead"), [([11, 11], 1, 1), ([11, 11], 3, 0), ([5, 5], 4, 0)])
def test_calm_samples_give_way_only_to_strings_that_meet_the_target_alone(size, end, lookahead):
    job = Job.from_dict(ising(size, end)).updated({"sampling": {"target_error": 5e-4}})
    assert accept(job)[0].method.lookahead == lookahead


def test_tiles_grow_to_get_past_the_dephasing_threshold():
    """Single spins need a rate of 2, and tiles of 2x2 half of that."""
    strong, weaker = (
        spins_per_tile(ising([12, 12], 50) | {"decoherence": {"dephasing": rate}}) for rate in (2, 1)
    )
    assert strong < weaker == 4


def test_the_choice_does_not_depend_on_the_unit_of_energy():
    slow = {**ising([40], 40, 0.03), "couplings": [{"zz": 0.1}], "time": {"end": 40, "output_every": 0.5}}
    usual, scaled = filled(ising([40], 4)), filled(slow)
    assert (usual.method.tile, usual.method.partners) == (scaled.method.tile, scaled.method.partners)
    assert scaled.time.step == pytest.approx(10 * usual.time.step)


def test_keys_that_the_user_sets_win():
    job = ising([101], 6)
    assert filled(job, tile=[2]).method.tile == (2,)
    assert filled(job, weiss="none").method.weiss == "none"
    assert (filled(job, partners=3).method.partners, filled(job, partners=3).method.partners_from) == (3, 0)
    assert filled(job, scheme="heun").method.tile == (1,)
    assert filled(job, static_field={"z": -0.2}).method.weiss == "static"
    assert filled(job, iterations=2).method.weiss == "iterated"


@pytest.mark.parametrize("method", [{}, {"weiss": "iterated"}, {"weiss": "static"}, {"scheme": "heun"}])
def test_a_filled_job_is_final(method):
    job = filled(ising([5, 5], 3), **method)
    assert accept(Job.from_toml(job.to_toml()))[0] == job


@pytest.mark.parametrize(
    ("end", "interval"), [(3, 0.025), (5, 0.05), (6, 0.05), (1, 0.01), (3.5, 0.035), (2e-7, 2e-9)]
)
def test_about_a_hundred_outputs(end, interval):
    assert default_output_interval(end) == pytest.approx(interval)


@pytest.mark.parametrize(("batch", "partners"), [(256, 1), (256, 64), (100, 7), (5, 5)])
def test_every_ket_has_just_as_many_partners_as_asked(batch, partners):
    assert (partner_matrix(batch, partners).sum(axis=1) == partners).all()


def test_partners_build_up_towards_their_time():
    settings = StochasticSettings.of(filled(ising([101], 6), partners=128, partners_from=5))
    by_time = dict(zip(settings.times, settings.partners_by_output, strict=True))
    assert [by_time[t] for t in (0, 3, 3.5, 4, 4.5, 4.95, 5, 6)] == [1, 1, 16, 16, 32, 64, 128, 128]


@pytest.mark.slow
def test_partners_and_tiles_lower_the_late_error():
    methods = ({"weiss": "trajectory"}, {"partners": 64}, {"partners": 64, "tile": [6]})
    plain, paired, tiled = (
        run(ising([24], 2, 1, 4096, **method)).error("mz")[-8:].mean() for method in methods
    )
    assert plain > 2 * paired and paired > 2 * tiled


def test_a_job_beyond_the_memory_is_refused_at_once():
    job = {**ising([100_000], 1, tile=[16]), "sampling": {"batch": 4096}}
    with pytest.raises(InputError, match=r"memory.*method\.tile"):
        accept(Job.from_dict(job))


@pytest.mark.parametrize("kind", ["honeycomb", "kagome"])
def test_a_single_cell_is_solved_exactly(kind):
    lattice = {"kind": kind, "size": [1, 1], "periodic": False}
    assert run(
        Job.from_dict({"lattice": lattice, "couplings": [{"zz": 1.0}], "time": {"end": 1}}).to_dict()
    ).exact


def test_the_default_tile_of_a_huge_lattice_leaves_room_for_a_batch():
    job = Job.from_dict({**ising([20_000], 6), "method": {}, "sampling": {"batch": 1024}})
    assert accept(job)[2].rank_bytes < 2.5e9


DILUTE = {
    **ising([16, 16], 2),
    "couplings": [{"zz": 1.0, "power": 3}],
    "disorder": {"filling": 0.01},
    "sampling": {"trajectories": 32},
}


@pytest.mark.parametrize(
    ("changes", "batch"),
    [
        ({}, 16),
        ({"disorder.filling": 0.2}, 32),
        ({"disorder.filling": 0.99}, 256),
        ({"disorder": {"couplings": 1.0, "couplings_mean": 0, "distribution": "binary"}}, 64),
        ({"disorder": {"field_z": 5.0}}, 256),
        ({"sampling.batch": 256}, 256),
        ({"method.partners": 64}, 64),
        ({"method.partners": 24}, 256),
        ({"lattice.size": [3, 3]}, 256),
    ],
    ids=str,
)
def test_bonds_are_drawn_more_often_the_more_they_vary(changes, batch):
    assert accept(Job.from_dict(DILUTE).updated(changes))[0].sampling.batch == batch


def test_a_run_resumes_with_its_stored_batch(tmp_path):
    job, path = Job.from_dict(DILUTE).updated({"time.end": 0.1}), tmp_path / "run.h5"
    hpcspin.run(job.updated({"sampling.batch": 256}), path)
    result = hpcspin.run(job.updated({"sampling.trajectories": 512}), path)
    assert (result.job.sampling.batch, result.trajectories) == (256, 512)
