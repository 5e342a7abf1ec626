"""Jobs with known answers. The rules were tuned on `TUNING` alone."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.special import j0

from benchmarks.wigner.runs import Runner
from hpcspin.job import Job
from hpcspin.model.timeline import output_times
from hpcspin.solvers.approximation.solver import usual_samples
from tests.exact import solve_dicke, solve_fermions, solve_ising

Tables = dict[str, Any]
PI, OMEGA, C6 = np.pi, 12.57, 5420158.53


class Case(NamedTuple):
    tables: Tables
    solve: Callable[[Tables, np.ndarray], Tables] | None = None  # by default, the exact solver

    def job(self, **changes: Any) -> Job:
        job = Job.from_dict(self.tables)
        samples = min(usual_samples(job.lattice.build().n_sites), 4096)
        return job.updated({"method.solver": "wigner", "sampling.trajectories": samples} | changes)

    def truth(self, runner: Runner) -> Tables:
        """NaN where it is not known."""
        if (solve := self.solve) is None:
            datasets, _ = runner.without_checks(
                Job.from_dict(self.tables).updated({"method.solver": "exact"})
            )
            return {name: dataset.values for name, dataset in datasets.items()}
        times = output_times(self.tables["time"]["end"], self.tables["time"]["output_every"])
        return runner.remembered(repr(self.tables), lambda: solve(self.tables, times))


def tables(kind: str, size: Any, state: Any, end: float, periodic: bool = False, **more: Any) -> Tables:
    """With 20 outputs of every kind of observable."""
    cells = np.broadcast_to(size, {"chain": 1, "cubic": 3}.get(kind, 2))
    middle = int(np.ravel_multi_index(tuple(cells // 2), tuple(cells)))
    kinds = ["site_magnetisation", "staggered_magnetisation", "correlations", "squeezing", "energy"]
    return {
        "lattice": {"kind": kind, "size": size, "periodic": periodic},
        "initial": {"state": state},
        "time": {"end": end, "output_every": end / 20},
        "observables": {
            "measure": kinds,
            "reference_site": middle,
            "wavevectors": [[0.0] * len(cells), [PI] * len(cells)],
            "operators": {"pair": f"z{middle - 1} z{middle}", "triple": "x0 x1 x2"},
        },
    } | more


def ramp(end: float, *values: float) -> Tables:
    return {"times": np.linspace(0, end, len(values)).tolist(), "values": list(values)}


def measuring(job: Tables, *names: str) -> Tables:
    return job | {
        "observables": {"measure": list(names), "reference_site": job["observables"]["reference_site"]}
    }


def ising_chain(size: int, state: str, end: float, field: Any, periodic: bool = True) -> Case:
    job = tables("chain", size, state, end, periodic, couplings=[{"zz": 1.0}], field={"x": field})
    return Case(measuring(job, "site_magnetisation", "correlations", "energy"), solve_fermions)


def all_to_all(size: int, state: str, end: float, field: Any, **couplings: float) -> Case:
    terms = [{name: value / size for name, value in couplings.items()} | {"power": 0}]
    job = tables("chain", size, state, end, couplings=terms, field={"x": field})
    return Case(measuring(job, "correlations", "squeezing", "energy"), solve_dicke)


def ising(kind: str, size: Any, state: Any, end: float, power: float, **more: Any) -> Case:
    return Case(tables(kind, size, state, end, couplings=[{"zz": 1.0, "power": power}], **more), solve_ising)


def rydberg_quench(kind: str, size: Any, spacing: float, end: float = 1.2, detuning: float = 0.0) -> Tables:
    """Neighbours at 9.5, 8 and 7 micrometres interact with 0.6, 1.6 and 3.7 omega."""
    rydberg = {"c6": C6, "spacing": spacing, "omega": OMEGA, "detuning": detuning}
    return tables(kind, size, "down", end, rydberg=rydberg)


def rydberg_sweep(kind: str, size: Any) -> Tables:
    times = [0, 0.2, 1.3, 1.6]
    omega = {"times": times, "values": [0, OMEGA, OMEGA, 0]}
    detuning = {"times": times, "values": [-2 * OMEGA, -2 * OMEGA, 2.5 * OMEGA, 2.5 * OMEGA]}
    rydberg = {"c6": C6, "spacing": 7.0, "omega": omega, "detuning": detuning}
    return tables(kind, size, "down", 1.6, rydberg=rydberg)


def heisenberg(size: Any) -> Tables:
    return tables("square", size, "neel", 4.0, couplings=[{"xx": 1.0, "yy": 1.0, "zz": 1.0}])


def dipolar(size: Any, end: float = 3.2) -> Tables:
    return tables("square", size, "+x", end, couplings=[{"xx": 1.0, "yy": 1.0, "power": 3}])


def ions(size: int, end: float = 16.0, power: float = 1.0, field: float = 0.5) -> Tables:
    return tables("chain", size, "down", end, couplings=[{"zz": 1.0, "power": power}], field={"x": field})


def dilute_dipoles(count: int, seed: int) -> Tables:
    """On random sites of a cubic lattice, of which a tenth is filled."""
    length = round((10 * count) ** (1 / 3))
    chosen = np.random.default_rng(seed).choice(length**3, count, replace=False)
    positions = np.column_stack(np.unravel_index(chosen, (length,) * 3)).tolist()
    couplings = [{"xx": 0.5, "yy": 0.5, "zz": -1.0, "power": 3, "unit": 1.0, "dipole": [0, 0, 1]}]
    job = tables("chain", count, "+x", 12.0, couplings=couplings)
    job = measuring(job, "site_magnetisation", "correlations", "energy")
    return job | {"lattice": {"kind": "custom", "positions": positions}}


def xx_wall(size: int) -> Tables:
    return tables("chain", size, "domain-wall", 8.0, couplings=[{"xx": 1.0, "yy": 1.0}])


def critical_square(reference: Path) -> Case:
    job = tables("square", 6, "+x", 8.0, True, couplings=[{"zz": 1.0}], field={"x": 1.522})
    values = np.loadtxt(reference / "square6x6_critical.csv", delimiter=",", skiprows=1)[:, 1]
    return Case(measuring(job, "magnetisation"), lambda *_: {"mx": values})


def anneal(reference: Path, duration: int) -> Case:
    """At its end the field is switched off, so the last energy is 2 pi J(s) sum J_ij Z_i Z_j / N."""
    bonds = np.loadtxt(reference / "anneal" / "square64.csv", delimiter=",", skiprows=1).tolist()
    rows = np.loadtxt(reference / "anneal" / "schedule.csv", delimiter=",", skiprows=1)[:601:10]
    times = [*(duration * rows[:, 0]).tolist(), duration * rows[-1, 0].item()]
    schedule = {"times": times, "values": (2 * PI * np.append(rows[:, 2], rows[-1, 2])).tolist()}
    job = {
        "convention": "pauli",
        "lattice": {"kind": "custom", "size": 64},
        "couplings": [
            {"zz": -1.0, "bonds": [[int(i), int(j), J] for i, j, J in bonds], "schedule": schedule}
        ],
        "field": {"x": {"times": times, "values": [*(2 * PI * rows[:, 1]).tolist(), 0.0]}},
        "initial": {"state": "+x"},
        "time": {"end": times[-1], "output_every": times[-1] / 20},
        "observables": {"measure": ["energy"]},
    }
    published = {7: -0.603, 20: -0.695}[duration]  # King and others, arXiv:2403.00910
    return Case(job, lambda *_: {"energy": np.append(np.full(20, np.nan), 2 * PI * rows[-1, 2] * published)})


_TILTED = {"theta": 1.0, "phi": 0.0}
_XXZ = [{"xx": 1.0, "yy": 1.0, "zz": -0.5}]
_LABORATORY = ("density", "pair_correlations", "autocorrelation")

TUNING = {
    "chain-critical": ising_chain(64, "+x", 10.0, 0.5),
    "chain-ramp": ising_chain(48, "+x", 10.0, ramp(10.0, 1.5, 0.0)),
    "all-to-all-quench": all_to_all(64, "up", 20.0, 0.2, zz=1.0),
    "all-to-all-twisting": all_to_all(48, "+x", 16.0, 0.0, zz=1.0),
    "ising-dipolar": ising("square", 6, "+x", 4.0, 3),
    "ising-dilute": ising("square", 6, "+x", 6.0, 3, disorder={"filling": 0.5, "field_z": 0.2}),
    "ising-dephased": ising("chain", 24, _TILTED, 4.0, 1.5, decoherence={"dephasing": 0.2}),
    "heisenberg-4x5": Case(heisenberg([4, 5])),
    "dipolar-3x6": Case(dipolar([3, 6])),
    "ions-18": Case(ions(18, 8.0)),
    "rydberg-quench-3x6": Case(rydberg_quench("square", [3, 6], 8.0, 0.8)),
    "rydberg-sweep-chain-17": Case(rydberg_sweep("chain", 17)),
}

# A model that gates a test is no longer held out.
TESTED = {
    "chain-there-and-back": ising_chain(60, "+x", 12.0, ramp(12.0, 1.0, 0.2, 1.0)),
    "all-to-all-critical": all_to_all(100, "+x", 16.0, 0.25, zz=1.0),
    "ising-decaying": ising("square", 5, "+x", 4.0, 3, decoherence={"decay": 0.3, "dephasing": 0.05}),
}

_SITES = ("site_magnetisation", "density")
_HALF_DRIVEN = {"c6": 20.0, "spacing": 1.0, "omega": [0.0] * 12 + [8.0] * 6}

HELD_OUT = {
    "half-driven-3x6": Case(measuring(tables("square", [6, 3], "down", 1.5, rydberg=_HALF_DRIVEN), *_SITES)),
    "field-step-chain": ising_chain(50, "+x", 16.0, [1.2] * 25 + [0.3] * 25, periodic=False),
    "xxz-wall-ladder": Case(
        measuring(tables("square", [9, 2], "domain-wall", 10.0, couplings=_XXZ), "site_magnetisation")
    ),
    "chain-strong-field": ising_chain(100, "+x", 12.0, 1.2),
    "chain-from-up": ising_chain(40, "up", 12.0, 0.3, periodic=False),
    "all-to-all-ramp": all_to_all(40, "+x", 20.0, ramp(20.0, 1.0, 0.0), zz=1.0),
    "all-to-all-two-axes": all_to_all(80, "up", 6.0, 0.0, xx=1.0, yy=-1.0),
    "ising-triangular": ising("triangular", 6, _TILTED, 5.0, 6),
    "ising-random-bonds": ising("chain", 24, "+x", 5.0, 2, disorder={"couplings": 0.5, "flips": 0.05}),
    "xxz-triangular-4x5": Case(tables("triangular", [4, 5], "+x", 3.0, couplings=_XXZ)),
    "ising-ramp-3x6": Case(
        tables("square", [3, 6], "+x", 4.0, couplings=[{"zz": 1.0}], field={"x": ramp(4.0, 3, 0)})
    ),
    "xx-wall-20": Case(xx_wall(20)),
    "dilute-dipoles-18": Case(dilute_dipoles(18, 2)),
    "rydberg-blockade-chain-18": Case(rydberg_quench("chain", 18, 6.2, 0.8)),
    "rydberg-sweep-3x6": Case(rydberg_sweep("square", [3, 6])),
    "pairs-rydberg-3x6": Case(measuring(rydberg_quench("square", [3, 6], 9.0), *_LABORATORY)),
    "pairs-dipolar-3x6": Case(measuring(dipolar([3, 6]), *_LABORATORY)),
    "pairs-heisenberg-3x6": Case(measuring(heisenberg([3, 6]), *_LABORATORY)),
    "hot-xx-chain": Case(
        measuring(xx_wall(64), "autocorrelation")
        | {"disorder": {"flips": 0.5}, "lattice": {"kind": "chain", "size": 64}},
        lambda _, times: {"autocorrelation": j0(times) ** 2, "total_autocorrelation": np.ones(len(times))},
    ),
}


def from_reference(folder: Path | None) -> dict[str, Case]:
    """More models that are held out, if there is a folder with their published answers."""
    if folder is None:
        return {}
    return {"critical-6x6": critical_square(folder)} | {
        f"anneal-{ns}ns": anneal(folder, ns) for ns in (7, 20)
    }
