"""Jobs with known answers. Those in `tuning` changed a constant, or gate a test."""

from pathlib import Path

import numpy as np

from benchmarks.wigner import models
from benchmarks.wigner.models import Case, Tables

_TUNED_FOR_WIGNER = [
    "chain-critical",
    "chain-ramp",
    "all-to-all-quench",
    "all-to-all-twisting",
    "dipolar-3x6",
    "ions-18",
    "rydberg-quench-3x6",
    "rydberg-sweep-chain-17",
]
_ALSO_TUNED = ("pairs-heisenberg-3x6", "all-to-all-ramp", "all-to-all-two-axes", "all-to-all-critical")
# The solver is exact for Ising couplings in no field, which would flatter it.
_LEFT_OUT = ("ising-triangular", "ising-random-bonds", "ising-decaying", "hot-xx-chain")


def sweep(size: int) -> Tables:
    """The sweep of an open square in the documentation of emu-mps, which has its result for 7x7."""
    times, turn = [0, 0.5, 2.9, 3.9], 2 * np.pi
    omega = {"times": times, "values": [0, 2 * turn, 2 * turn, 0]}
    detuning = {"times": times, "values": [-6 * turn, -6 * turn, 2 * turn, 2 * turn]}
    return {
        "lattice": {"kind": "square", "size": [size, size], "periodic": False},
        "rydberg": {"c6": turn, "spacing": 1.0, "omega": omega, "detuning": detuning},
        "time": {"end": 3.9, "output_every": 0.195},
        "observables": {"measure": ["density"]},
    }


def tuning(reference: Path | None) -> dict[str, Case]:
    cases = {name: models.TUNING[name] for name in _TUNED_FOR_WIGNER}
    cases |= {name: (models.HELD_OUT | models.TESTED)[name] for name in _ALSO_TUNED}
    if reference:
        final = np.loadtxt(reference / "sweep7x7" / "density.csv", delimiter=",", skiprows=1)[:, 2]
        densities = np.vstack([np.full((20, 49), np.nan), final])
        cases["sweep-7x7"] = Case(sweep(7), lambda *_: {"density_site": densities})
        cases["critical-6x6"] = models.critical_square(reference)
    return cases


def held_out(reference: Path | None) -> dict[str, Case]:
    cases = models.HELD_OUT | models.TESTED
    cases["all-to-all-strong-field"] = models.all_to_all(56, "up", 10.0, 0.7, zz=1.0)
    cases["all-to-all-xy"] = models.all_to_all(72, "+x", 10.0, 0.1, xx=1.0, yy=1.0)
    if reference:
        cases["anneal-7ns"] = models.anneal(reference, 7)
    return {name: case for name, case in cases.items() if name not in (*_LEFT_OUT, *_ALSO_TUNED)}
