"""Jobs with known answers. Those in `TUNING` changed a constant."""

from benchmarks.wigner import models
from benchmarks.wigner.models import Case, Tables, ising, ising_chain, measuring, ramp, tables

_TILTED = {"theta": 1.0, "phi": 0.4}
_HEISENBERG = [{"xx": 1.0, "yy": 1.0, "zz": 1.0}]


def scars(size: int, end: float = 0.75) -> Tables:
    """A Neel state under a strong blockade, which revives at t = 0.75."""
    job = tables("chain", [size], "neel", end, rydberg={"c6": 150.8, "spacing": 1.0, "omega": 12.566})
    return measuring(job, "density")


def sweep_into_z2(size: int) -> Tables:
    times = [0, 0.3, 2.7, 3.0]
    omega = {"times": times, "values": [0, 12.566, 12.566, 0]}
    detuning = {"times": times, "values": [-40, -40, 40, 40]}
    rydberg = {"c6": 150.8, "spacing": 1.0, "omega": omega, "detuning": detuning}
    return measuring(tables("chain", [size], "down", 3.0, rydberg=rydberg), "density")


def paper_chain(size: int, end: float) -> Tables:
    """With open ends, which TeNPy's finite TEBD needs."""
    job = tables("chain", size, "down", end, couplings=[{"zz": 1.0}], field={"x": 0.3})
    return job | {"time": {"end": end, "output_every": 0.5}, "observables": {}}


def _returning(job: Tables) -> Tables:
    return measuring(job, "loschmidt", "site_magnetisation")


TUNING = {
    "ring-critical": ising_chain(64, "+x", 8.0, 0.5),
    "chain-ramp": ising_chain(40, "+x", 10.0, ramp(10.0, 1.5, 0.0), periodic=False),
    "scars-17": Case(scars(17)),
    "sweep-17": Case(sweep_into_z2(17)),
    "rydberg-sweep-17": Case(models.rydberg_sweep("chain", 17)),
    "ions-16": Case(models.ions(16, 4.0, 1.5)),
    "heisenberg-ladder-2x8": Case(tables("square", [2, 8], "neel", 2.0, couplings=_HEISENBERG)),
    "ising-dipolar-30": ising("chain", 30, "+x", 6.0, 3),
    "return-16": Case(
        _returning(tables("chain", 16, "down", 4.0, couplings=[{"zz": 1.0}], field={"x": 2.0}))
    ),
    "return-xxz-20": Case(
        _returning(tables("chain", 20, "neel", 5.0, couplings=[{"xx": 1.0, "yy": 1.0, "zz": 0.3}]))
    ),
}

HELD_OUT = {
    "ring-strong-field": ising_chain(100, "+x", 8.0, 1.2),
    "ring-there-and-back": ising_chain(30, "+x", 6.0, ramp(6.0, 1.0, 0.2, 1.0)),
    "chain-from-up": ising_chain(60, "up", 12.0, 0.3, periodic=False),
    "ising-squared-24": ising("chain", 24, _TILTED, 4.0, 2),
    "ising-ladder-2x20": ising("square", [2, 20], _TILTED, 4.0, 6),
    "xx-wall-20": Case(models.xx_wall(20)),
    "xxz-ring-18": Case(
        tables("chain", 18, "neel", 3.0, True, couplings=[{"xx": 1.0, "yy": 1.0, "zz": 0.5}])
    ),
    "dipolar-chain-20": Case(tables("chain", 20, "+x", 4.0, couplings=[{"xx": 1.0, "yy": 1.0, "power": 3}])),
    "blockade-chain-18": Case(models.rydberg_quench("chain", 18, 6.2, 0.8)),
    "rydberg-ladder-2x9": Case(models.rydberg_sweep("square", [2, 9])),
    "ising-ramp-3x6": models.HELD_OUT["ising-ramp-3x6"],
    "dilute-dipoles-18": models.HELD_OUT["dilute-dipoles-18"],
    "pairs-rydberg-2x9": Case(
        measuring(
            models.rydberg_quench("square", [2, 9], 9.0), "density", "pair_correlations", "autocorrelation"
        )
    ),
    "return-xy-18": Case(_returning(tables("chain", 18, "up", 6.0, couplings=[{"xx": 1.0, "yy": 0.4}]))),
}
