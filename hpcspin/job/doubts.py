"""Doubts about a valid job: input that is probably not what was meant."""

import math
from collections.abc import Iterator

import numpy as np

from hpcspin.errors import InputError
from hpcspin.job.build import pulse_times
from hpcspin.job.disorder_doubts import disorder_doubts, distribution_doubts
from hpcspin.job.formats.cells import Noted
from hpcspin.job.geometry_checks import remembered_closest_distance
from hpcspin.job.job import Job
from hpcspin.job.schema import JobTables, Spin
from hpcspin.job.unit_doubts import ramp_doubts, scale_doubts
from hpcspin.job.views import TABLES_WITH_RAMPS, interactions
from hpcspin.model.distances import periods_of
from hpcspin.model.lattice import Lattice
from hpcspin.model.position_shells import EQUAL_DISTANCES, shell_range
from hpcspin.model.timeline import are_same_time

_MOST_WARNINGS = 20
# Amplitudes are typed with few digits: [0.7, 0.7] has norm 0.99.
_NORM_TOLERANCE = 0.015


def input_warnings(job: Job) -> list[str]:
    """One message for each doubt about the job or any point of its sweep, naming the key and the cure."""
    found = dict.fromkeys(distribution_doubts(job))
    for doubts, tables in _DOUBTS:
        previous = None
        for _, point in job.points():
            # Most points of a sweep share most tables.
            if (relevant := [getattr(point, name) for name in tables]) != previous:
                found |= dict.fromkeys(doubts(point))
            previous = relevant
    return list(found)[:_MOST_WARNINGS]


def _file_doubts(job: JobTables) -> Iterator[str]:
    sources = {getattr(coupling.bonds, "file_key", ""): coupling.bonds for coupling in job.couplings}
    for key, values in {"lattice.positions": job.lattice.positions, **sources}.items():
        if isinstance(values, Noted):
            yield from (f"{key}: {warning}" for warning in values.warnings)


def _distance_doubts(job: JobTables) -> Iterator[str]:
    if job.lattice.positions is None:
        return
    lattice = job.lattice.build()
    for key, coupling in interactions(job).items():
        if coupling.shell:
            yield from _shell_doubts(lattice, coupling.shell, key)
        elif coupling.power and coupling.unit is None:
            closest = remembered_closest_distance(lattice)
            if not math.isclose(closest, 1, rel_tol=1e-4):
                yield (
                    f"{key}.power counts the closest pair, {closest:.6g} apart, as r = 1. "
                    f"If r is meant in the unit of the positions, set {key}.unit = 1. "
                    f"To keep it as it is, set unit = {closest:.6g}."
                )


def _shell_doubts(lattice: Lattice, shell: int, key: str) -> Iterator[str]:
    try:
        found = shell_range(lattice, shell)
    except InputError as error:  # only a stored job gets this far
        yield f"{key}: {error}"
        return
    if found.longest > found.shortest * (1 + EQUAL_DISTANCES):
        yield (
            f"{key} takes the distances from {found.shortest:.5g} to {found.longest:.5g} as one shell of "
            f"{found.n_pairs:,} bonds. If they are meant to differ, list the bonds."
        )
    elif shell == 1 and 0 < 4 * found.n_pairs < lattice.n_sites:
        yield (
            f"{key} couples only the {found.n_pairs:,} closest pair(s) of {lattice.n_sites:,} sites, "
            f"{found.shortest:.5g} apart. For irregular positions, use a power or list the bonds."
        )


def _state_doubts(job: JobTables) -> Iterator[str]:
    state = job.initial.state
    spins = state if isinstance(state, tuple) else (state,)
    pairs = [spin for spin in spins if isinstance(spin, tuple)]
    if pairs and all(abs(math.hypot(*pair) - 1) < _NORM_TOLERANCE for pair in pairs):
        first, second = pairs[0]
        yield (
            "initial.state: every pair has norm 1, like amplitudes, but pairs are read as [theta, phi]. "
            f"Write {{ up = {first:g}, down = {second:g} }} for amplitudes, "
            f"or {{ theta = {first:g}, phi = {second:g} }} for angles."
        )
    for spin in spins:
        if isinstance(spin, Spin) and spin.theta is None:
            norm = math.hypot(spin.up or 0, spin.down or 0)
            if abs(norm - 1) > _NORM_TOLERANCE:
                yield (
                    f"initial.state has amplitudes of norm {norm:.4g}, which are scaled to norm 1. "
                    "If they are probabilities, write their square roots."
                )
                return


def _pulse_doubts(job: JobTables) -> Iterator[str]:
    times, end = np.array([pulse_times(pulse, job.time.end)[-1] for pulse in job.pulses]), job.time.end
    if late := np.flatnonzero((times > end) & ~are_same_time(times, end, end)).tolist():
        if job.pulses[late[0]].count:
            yield f"pulses.{late[0]}.count takes its train past time.end. The later pulses have no effect."
            return
        yield f"{len(late)} pulse(s), from pulses.{late[0]} on, come after time.end and have no effect."


def _rydberg_doubts(job: JobTables) -> Iterator[str]:
    if job.rydberg is None or job.lattice.kind == "custom":
        return
    if job.rydberg.spacing is None:
        yield "rydberg.spacing is not set, so nearest neighbours are at r = 1. Set it in the unit of c6."
    if isinstance(job.lattice.periodic, Noted) and max(job.lattice.size) > 2:
        yield (
            "lattice.periodic is not set, so the atoms of [rydberg] interact across opposite edges. "
            "Set it to false for an array as in a laboratory, or to true to keep that."
        )


def _wavevector_doubts(job: JobTables) -> Iterator[str]:
    if not job.observables.wavevectors or not any(job.lattice.periodic):
        return
    turns = np.array(job.observables.wavevectors) @ periods_of(job.lattice.build()).T / (2 * np.pi)
    if (misfits := np.flatnonzero(np.abs(turns - np.rint(turns)).max(axis=1) > 0.02)).size:
        yield (
            f"observables.wavevectors[{misfits[0]}] does not fit the periodic lattice, so its structure "
            "factor depends on where the lattice is cut. Make k . L a multiple of 2 pi for each period L."
        )


# Each kind of doubt, with the tables that it looks at.
_DOUBTS = (
    (_file_doubts, ("lattice", "couplings")),
    (_distance_doubts, ("lattice", "couplings")),
    (_state_doubts, ("initial",)),
    (_pulse_doubts, ("pulses", "time")),
    (_rydberg_doubts, ("lattice", "rydberg")),
    (ramp_doubts, (*TABLES_WITH_RAMPS, "time")),
    (scale_doubts, ("lattice", "couplings", "rydberg", "time")),
    (disorder_doubts, JobTables.__struct_fields__),
    (_wavevector_doubts, ("lattice", "observables")),
)
