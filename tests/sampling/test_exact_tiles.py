"""Jobs in which no bond crosses between tiles."""

import numpy as np

from tests.exact import reference, solve_job
from tests.physics import EVERYTHING, ising, run


def assert_exact(result, exact, names):
    assert result.exact and result.complete and result.trusted_time == result.time[-1]
    for name in names:
        np.testing.assert_allclose(result[name], exact[name], atol=1e-7, err_msg=name)
        assert not result.error(name).any()


def test_a_small_lattice_is_solved_at_once_whatever_the_sample_count():
    result = run(ising([10], 10, 0.4, trajectories=10**12), observables__measure="loschmidt")
    assert_exact(result, reference("chain10_gamma0.4"), ["mx", "my", "mz", "loschmidt"])


def test_one_tile_of_sixteen_sites():
    job = ising([4, 4], 0.3, 1.0, tile=[4, 4])
    result = run(job)
    assert_exact(result, solve_job(job, result.time), ["mx", "my", "mz"])


def test_separate_clusters_with_general_couplings_and_a_pulse():
    job = {
        "convention": "pauli",
        "lattice": {"kind": "custom", "size": [5]},
        "couplings": [{"bonds": [[0, 1], [2, 1, -0.5], [3, 4]], "xy": 0.4, "zx": -0.3, "yy": 0.8}],
        "field": {"x": {"times": [0.3, 0.31, 0.33], "values": [0, 20, 0]}, "y": [0.1, 0.2, 0.3, 0.4, 0.5]},
        "initial": {"state": ["up", "+x", [1, 2], "-y", "down"]},
        "time": {"end": 1, "output_every": 0.25},
        "method": {"tile": [3]},
        "observables": {"measure": EVERYTHING, "reference_site": 1},
    }
    result = run(job)
    assert_exact(result, solve_job(job, result.time), [name for name in result if name != "norm"])


def test_the_loschmidt_rate_of_free_spins_survives_the_underflow_of_the_probability():
    result = run(ising([2000], 2, 1), couplings=[], observables__measure="loschmidt")
    assert_exact(result, {"loschmidt_rate": -2 * np.log(np.cos(result.time / 2))}, ["loschmidt_rate"])
