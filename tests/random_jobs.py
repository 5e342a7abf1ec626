"""Seeded random jobs of a few spins: a general Hamiltonian, with some features of the job file on top."""

import zlib
from functools import cache

import numpy as np

from tests.exact import solve_job

COMPONENTS = [a + b for a in "xyz" for b in "xyz"]
DIRECTIONS = ["up", "down", "+x", "-x", "+y", "-y"]
END = 0.5


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def strengths(rng, *shape):
    return rng.choice([1.0, -1.0, 0.6, -0.4, 0.25], shape).tolist()


def _components(rng):
    return {str(name): strengths(rng) for name in rng.choice(COMPONENTS, rng.integers(1, 4), replace=False)}


def _schedule(rng, end):
    """Through zero, with a knot between steps, and a jump either there too or on an output."""
    jump = end * pick(rng, [0.42, 0.5])
    values = [1.3, -0.6, -0.9, 1.1, 0.2] * rng.uniform(0.7, 1.3, 5) * rng.choice([-1, 1])
    return {"times": [0.0, 0.14 * end, jump, jump, 1.4 * end], "values": values.tolist()}


def _plain(rng, n_sites, ramps):
    """A random tree of bonds, so that every tiling cuts one, and some more with other components."""
    tree = [[int(rng.integers(j)), j][:: rng.choice([1, -1])] for j in range(1, n_sites)]
    pairs = [[i, j] for j in range(n_sites) for i in range(j)]
    more = [[*pairs[index], strengths(rng)] for index in rng.permutation(len(pairs))[: rng.integers(3)]]
    kinds = [lambda: strengths(rng), lambda: strengths(rng, n_sites), lambda: 0.0]
    if ramps:
        kinds.append(lambda: {"times": [0, 0.07, 0.4], "values": strengths(rng, 3)})
    angles = rng.uniform([0, -3], [3.14, 3], (n_sites, 2)).tolist()
    sites = rng.permutation(n_sites)[:3]
    return {
        "lattice": {"kind": "custom", "size": [n_sites]},
        "couplings": [{"bonds": bonds, **_components(rng)} for bonds in (tree, more) if bonds],
        "field": {axis: pick(rng, kinds)() for axis in "xyz"},
        "initial": {"state": [pick(rng, [site, site, pick(rng, DIRECTIONS)]) for site in angles]},
        "time": {"end": END, "output_every": END / 2, "step": END / 16},
        "sampling": {"trajectories": 4096, "batch": 256},
        "observables": {
            "measure": [
                "site_magnetisation",
                "correlations",
                "energy",
                "staggered_magnetisation",
                "squeezing",
            ],
            "reference_site": int(rng.integers(n_sites)),
            "operators": {"probe": " ".join(f"{pick(rng, 'xyz')}{site}" for site in sites)},
        },
    }


def _with_positions(rng, job, n_sites):
    positions = np.arange(n_sites)[:, None] * [1.4, 0.5] + rng.uniform(-0.3, 0.3, (n_sites, 2))
    job["lattice"] = {"kind": "custom", "positions": positions.tolist()}
    job["observables"]["measure"].append("structure_factor")
    job["observables"]["wavevectors"] = [[0.0, 0.0], rng.uniform(-3, 3, 2).tolist()]
    job["couplings"].append({"power": pick(rng, [1.0, 3.0]), "unit": 1.3, **_components(rng)})


def _add_feature(rng, job, n_sites, feature):
    end = job["time"]["end"]
    match feature:
        case "pauli":
            job["convention"] = "pauli"
            job["time"] = {key: value / 4 for key, value in job["time"].items()}
        case "schedule":
            job["couplings"][0]["schedule"] = _schedule(rng, end)
        case "fields":
            job["fields"] = [
                {pick(rng, "xyz"): strengths(rng, n_sites), "schedule": _schedule(rng, end)} for _ in "ab"
            ]
        case "pulses":
            job["pulses"] = [
                {"time": time, "axis": pick(rng, "xyz"), "angle": pick(rng, [np.pi, 1.1, -4.5])}
                | pick(rng, [{}, {"sites": [0, n_sites - 1]}])
                for time in (0.0, 0.22 * end, 0.22 * end, end / 2)
            ]
        case "dipole":
            _with_positions(rng, job, n_sites)
            job["couplings"][-1]["dipole"] = rng.normal(size=3).tolist()
        case "rydberg":
            _with_positions(rng, job, n_sites)
            ramp = {"times": [0.1, 0.4], "values": strengths(rng, 2)}
            omega, detuning = [ramp, strengths(rng, n_sites)][:: rng.choice([1, -1])]
            job["rydberg"] = {"c6": 8.0, "omega": omega, "detuning": detuning}
        case "uniform ring":
            # The only kind of job that can look ahead.
            job["lattice"] = {"kind": "chain", "size": [n_sites + 4]}
            job["couplings"] = [_components(rng)]
            job["field"] = {axis: strengths(rng) for axis in "xyz"}
            job["initial"] = {"state": pick(rng, DIRECTIONS)}
            job["observables"] = {}
        case "random field":
            width, distribution = pick(rng, [(1.0, "normal"), (1.7, "uniform")])
            job["disorder"] = {f"field_{pick(rng, 'xyz')}": width, "distribution": distribution}
        case "random bonds":
            job["couplings"] = job["couplings"][:1]
            job["disorder"] = {"couplings": 1.5}
        case "random positions":
            job["lattice"] = {"kind": "custom", "positions": [[0.0], [2.0], [4.4]]}
            job["couplings"] = [{"power": 3.0, "unit": 2.6, **_components(rng)}]
            job["disorder"] = {"positions": 0.35, "distribution": "uniform"}
        case "filling":
            job["disorder"] = job.get("disorder", {}) | {"filling": 0.7}
        case "flips":
            job["disorder"] = job.get("disorder", {}) | {"flips": 0.15}
        case "dephasing" | "decay" | "pumping" | "depolarising":
            rates = pick(rng, [0.7, rng.uniform(0, 1.4, n_sites).tolist()])
            job["decoherence"] = job.get("decoherence", {}) | {feature: rates}
        case _:
            assert feature == "plain"


@cache
def random_job(features, seed):
    """`features` is a name, or several joined by "+". Do not change the dictionary that comes back."""
    rng = np.random.default_rng([seed, zlib.crc32(features.encode())])
    names = features.split("+")
    # The true answer with disorder or decoherence is dear, and more so with ramps.
    simple = set(names) <= {
        "plain",
        "pauli",
        "schedule",
        "fields",
        "pulses",
        "dipole",
        "rydberg",
        "uniform ring",
    }
    n_sites = int(rng.integers(3, 7)) if simple else 3
    job = _plain(rng, n_sites, ramps=simple)
    for feature in names:
        _add_feature(rng, job, n_sites, feature)
    return job


def output_times(job):
    return np.linspace(0, job["time"]["end"], 3)


@cache
def true_answer(features, seed):
    job = random_job(features, seed)
    return solve_job(job, output_times(job), nodes=4)
