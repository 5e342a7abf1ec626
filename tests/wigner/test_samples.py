"""The Wigner samples themselves, where the truth or the approximation's own answer is known."""

from itertools import pairwise, product

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from benchmarks.sampler import plan_of
from hpcspin import Job
from hpcspin.parallel.accepting import accept
from hpcspin.solvers.wigner import motion
from tests.exact import solve_ising, solve_job
from tests.exact.system import System
from tests.physics import SPINS, assert_agrees, run

GENERAL = {
    "lattice": {"kind": "chain", "size": [4], "periodic": False},
    "couplings": [
        {"xx": 0.9, "yy": -0.6, "zz": 1.3, "xy": 0.5, "zx": -0.4, "power": 1.5},
        {"zz": 1.0, "schedule": {"times": [0, 2], "values": [1, -1]}},
    ],
    "field": {"x": {"times": [0, 2], "values": [0.2, 1.2]}, "z": [0.3, -0.5, 0.1, 0.8]},
    "pulses": [{"time": 0.8, "axis": "y", "angle": 2.6, "sites": [0, 2]}],
    "initial": {"state": [[0.7, 0.4], [2.1, -1.0], [1.5, 2.5], [2.8, 0.9]]},
    "time": {"end": 2, "output_every": 0.5, "step": 0.02},
    "observables": {"measure": ["site_magnetisation"]},
}
ISING = {
    "lattice": {"kind": "chain", "size": [7], "periodic": False},
    "couplings": [{"zz": 2.0, "power": 2}],
    "initial": {"state": "+x"},
    "time": {"end": 2, "output_every": 0.5, "step": 0.05},
}
SITES = ["mx_site", "my_site", "mz_site"]
DEPOLARISING = {"depolarising": 0.4}
LOPSIDED = {"decay": 0.6, "pumping": 0.1, "dephasing": 0.2}


def wigner(job, tile, samples=16384, **changes):
    return run(
        job | {"method": {"solver": "wigner", "tile": tile}}, sampling__trajectories=samples, **changes
    )


def truth(solve, job, result):
    return solve(job, result.time) | {"time": result.time}


def plain_dtwa(job, times):
    """The mean of the classical equations dS/dt = S x field over all 4^N starting points."""
    system = System(job)
    along = system.directions
    across = np.cross([0, 0, 1], along)
    across /= np.linalg.norm(across, axis=1, keepdims=True)
    signs = np.array(list(product([-1, 1], repeat=2 * len(along)))).reshape(-1, 2, len(along), 1)
    spins = (along + signs[:, 0] * across + signs[:, 1] * np.cross(along, across)) / 2

    def slope(time, flat):
        arrows = flat.reshape(spins.shape)
        field = sum(term.schedule.after(time) * term.vectors for term in system.fields)
        for factors, matrix, schedule in system.couplings:
            field = field + schedule.after(time) * (factors @ arrows @ matrix.T + factors.T @ arrows @ matrix)
        return np.cross(arrows, field).ravel()

    means = {0.0: spins.mean(axis=0)}
    for start, stop in pairwise(sorted({*times, *system.event_times})):
        spins = solve_ivp(slope, (start, stop), spins.ravel(), rtol=1e-6).y[:, -1].reshape(spins.shape)
        for pulse in (pulse for pulse in system.pulses if pulse.time == stop):
            spins = np.einsum("iab,sib->sia", Rotation.from_rotvec(pulse.vectors).as_matrix(), spins)
        means[stop] = spins.mean(axis=0)
    return dict(zip(SITES, np.moveaxis([means[time] for time in times], -1, 0), strict=True))


def test_single_spins_are_dtwa():
    result = wigner(GENERAL, 1, 65536)
    assert_agrees(result, truth(plain_dtwa, GENERAL, result), SITES, ceiling=0.003)
    assert np.abs(result["mx_site"] - solve_job(GENERAL, result.time)["mx_site"]).max() > 0.02


@pytest.mark.parametrize("decoherence", [None, {"dephasing": 0.3}, DEPOLARISING])
@pytest.mark.slow
def test_one_tile_over_the_whole_system_is_exact(decoherence):
    job = GENERAL | {"observables": {"measure": ["site_magnetisation", "energy"]}}
    job |= {"decoherence": decoherence} if decoherence else {}
    result = wigner(job, 4)
    assert_agrees(result, truth(solve_job, job, result), [*SITES, "energy"])


@pytest.mark.parametrize("decoherence", [{"dephasing": 0.3}, DEPOLARISING, LOPSIDED])
def test_driven_spins_without_couplings_obey_the_lindblad_equation(decoherence):
    job = GENERAL | {"couplings": [], "decoherence": decoherence}
    result = wigner(job, 1)
    assert_agrees(result, truth(solve_job, job, result), SITES, ceiling=0.006)


@pytest.mark.parametrize(
    ("tile", "decoherence"), [(1, None), (1, LOPSIDED), (2, None), (3, None), (3, DEPOLARISING)]
)
def test_the_ising_magnetisation_is_exact_with_tiles_of_uneven_sizes(tile, decoherence):
    job = ISING | ({"decoherence": decoherence} if decoherence else {})
    result = wigner(job, tile)
    assert_agrees(result, truth(solve_ising, job, result), SPINS, ceiling=0.004)


def test_reversals_inside_a_tile_leave_no_bias_of_first_order_in_the_step():
    job = ISING | {"lattice": {"kind": "chain", "size": [2], "periodic": False}}
    job |= {"initial": {"state": ["+x", "up"]}, "decoherence": {"depolarising": [0, 2.0]}}
    job |= {"time": {"end": 2, "output_every": 0.5, "step": 0.125}}
    result = wigner(job, 2, 131072)
    assert_agrees(result, truth(solve_job, job, result), SPINS, allowance=2e-3, ceiling=0.002)


@pytest.mark.parametrize("tile", [1, 2])
def test_random_fields_and_flips(tile):
    job = ISING | {"disorder": {"field_z": 0.8, "flips": 0.2}}
    result = wigner(job, tile)
    assert_agrees(result, truth(solve_ising, job, result), SPINS, ceiling=0.004)


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("tile", [1, [2, 2], [2, 3]])
def test_a_power_law_keeps_its_energy_and_total_spin_along_z(tile, periodic):
    """The mean field is found through the lattice's symmetries, and the energy bond by bond."""
    job = {
        "lattice": {"kind": "square", "size": [8, 8], "periodic": periodic},
        "couplings": [{"xx": 1.0, "yy": 1.0, "power": 3}],
        "initial": {"state": {"theta": 1.2}},
        "time": {"end": 1, "output_every": 0.5, "step": 0.01},
        "method": {"solver": "wigner", "tile": tile},
        "observables": {"measure": "energy"},
    }
    accepted = accept(Job.from_dict(job | {"sampling": {"trajectories": 16, "batch": 16}}))
    part = accepted.part()
    next(accepted.solver.work(part)).plan.sampler().add_batch(0, part.bins.sums, lambda: False)
    part.bins.batches = 1
    datasets = accepted.solver.evaluation(part).report_all()
    assert np.ptp(datasets["mx"][0]) > 0.1
    assert np.ptp(datasets["energy"][0]) < 2e-4 and np.ptp(datasets["mz"][0]) < 2e-4


@pytest.mark.parametrize(
    ("lattice", "tile"), [({"kind": "chain", "size": [36]}, 2), ({"kind": "square", "size": [6, 6]}, [2, 2])]
)
@pytest.mark.parametrize(
    "disorder", [{"filling": 0.4}, {"positions": 0.15}, {"couplings": 1, "couplings_mean": 0}]
)
def test_tiles_follow_the_strongest_bonds_of_each_realisation(lattice, tile, disorder, monkeypatch):
    job = ISING | {"lattice": lattice, "couplings": [{"zz": 1.0, "power": 3}], "disorder": disorder}
    job |= {"method": {"solver": "wigner", "tile": tile}, "time": {"end": 0.05}}
    original, cuts, shares = motion.prepare_wigner, set(), []

    def watched(model, *rest):
        prepared = original(model, *rest)
        labels, term = prepared.motion.dynamics.layout.tile_of_site, model.coupling_terms[0]
        regular = np.zeros(model.lattice.n_sites, int)
        for number, sites in enumerate(motion.tiles(model.lattice, rest[0].tile)):
            regular[sites] = number
        assert np.bincount(labels).max() <= np.prod(tile)
        cuts.add(labels.tobytes())
        ends = [cut[term.bonds] for cut in (labels, regular[model.sites])]
        shares.append([term.factors**2 @ (e[:, 0] == e[:, 1]) / (term.factors**2).sum() for e in ends])
        return prepared

    monkeypatch.setattr(motion, "prepare_wigner", watched)
    state = plan_of(Job.from_dict(job)).state.start()
    for batch in range(8):
        state.reset(1, 0, batch)
    followed, regular = np.mean(shares, axis=0)
    assert len(cuts) > 1 and followed > regular + 0.1
