"""Doubts about a valid job: input that is probably not what was meant."""

import math
import re
from collections.abc import Iterator

import numpy as np

from hpcspin.errors import InputError
from hpcspin.job.building.build import field_parts, pulse_direction, pulse_times
from hpcspin.job.building.views import TABLES_WITH_RAMPS, entries, interactions, lattice_spacing
from hpcspin.job.checks.geometry import remembered_closest_distance
from hpcspin.job.formats.cells import Noted, named_axes
from hpcspin.job.job import Job
from hpcspin.job.schema import AXES, Coupling, DisorderTable, JobTables, Ramp, Spin
from hpcspin.model.distances import periods_of
from hpcspin.model.initial_states import initial_spinors
from hpcspin.model.lattice import Lattice
from hpcspin.model.model import bloch_vectors
from hpcspin.model.position_shells import EQUAL_DISTANCES, shell_range
from hpcspin.model.timeline import are_same_time

_MOST_WARNINGS = 20
# Amplitudes are typed with few digits: [0.7, 0.7] has norm 0.99.
_NORM_TOLERANCE = 0.015

_TIME_OF_FREQUENCY = {"hz": "s", "khz": "ms", "mhz": "us", "ghz": "ns", "thz": "ps"}
# The usual range of a ramp's duration over time.end. A wrong prefix, a factor of 1,000, falls outside it.
_SHORTEST_RAMP, _LONGEST_RAMP = 1 / 500, 100
# The usual range of a term's strength times time.end, in radians. Atoms deep in the blockade reach 10^7.
_WEAKEST_BOND, _STRONGEST_BOND, _STRONGEST_DRIVE = 1e-4, 1e9, 1e6

_FIELD_WIDTHS = ("field_x", "field_y", "field_z", "shared_field_z")
_WIDTHS = (*_FIELD_WIDTHS, "couplings", "positions", "shared_drive")
_CURE = "For bonds of mean 0, give them a strength such as zz = 1, with couplings_mean = 0 and couplings = 1."


def distribution_doubts(job: JobTables) -> Iterator[str]:
    """Asked of the whole job and not of each point, since a sweep of the width may well start from 0."""
    table = job.disorder
    if table is None or table.distribution == "normal" or any("disorder" in key for key in job.sweep or ()):
        return
    if not any(np.any(getattr(table, name)) for name in _WIDTHS):
        yield f"disorder.distribution has no effect without a width. Set one of {', '.join(_WIDTHS)}."


def disorder_doubts(job: JobTables) -> Iterator[str]:
    if (table := job.disorder) is None:
        return
    lattice = job.lattice.build()
    acting = [coupling for coupling in interactions(job).values() if _acts(coupling) and lattice.n_sites > 1]
    if not table.couplings and not table.couplings_mean:
        yield f"disorder.couplings_mean = 0 with no width in disorder.couplings removes every bond. {_CURE}"
    elif (table.couplings or table.couplings_mean != 1) and (
        not acting or any(not coupling.components and not coupling.diagonal for coupling in job.couplings)
    ):
        yield f"disorder.couplings multiplies the bonds, so it has no effect on those that are zero. {_CURE}"
    # Along a line, moving the sites turns no bond.
    can_turn = max(lattice.dimensions, np.size(table.positions)) > 1
    if table.positions and not any(term.power or (term.dipole and can_turn) for term in acting):
        yield "disorder.positions has no effect, since no bond changes when the sites move."
    elif isinstance(table.positions, float) and table.positions and named_axes(lattice.positions):
        yield (
            f"disorder.positions moves the sites along {', '.join(AXES[: lattice.dimensions])}, though "
            "lattice.positions names fewer axes. To move them along its own alone, name those x, or x and y."
        )
    if table.shared_drive and not _has_field_across("z", job):
        yield "disorder.shared_drive has no effect, with no field along x or y. It leaves pulses alone."
    if table.filling < 1 and not acting:
        yield "disorder.filling has no effect on any spin that is there, since the spins are not coupled."
    widths = _WIDTHS if acting else _FIELD_WIDTHS  # with no bonds, the others have been warned of
    if idle := [f"disorder.{name}" for name in widths if np.any(getattr(table, name))]:
        for axis in AXES:
            if _stays_along(axis, job, table, acting):
                yield (
                    f"{' and '.join(idle)} can have no effect on the spins: they start along {axis}, and "
                    "nothing turns them away from it. Check initial.state and the fields."
                )


def _is_on(ramp: Ramp | None) -> bool:
    return ramp is None or any(ramp.scaled.values)


def _has_field_across(axis: str, job: JobTables) -> bool:
    return any(a != axis and np.any(values) and _is_on(ramp) for a, values, ramp, *_ in field_parts(job))


def _acts(coupling: Coupling) -> bool:
    bonds = coupling.pair_bonds
    has_bonds = bonds is None or any(factor for _, _, factor in bonds)
    return bool(coupling.components) and has_bonds and _is_on(coupling.schedule)


def _stays_along(axis: str, job: JobTables, table: DisorderTable, couplings: list[Coupling]) -> bool:
    """Whether every spin points along or against the axis at all times, in every realisation."""
    a, b = (other for other in AXES if other != axis)
    if (
        getattr(table, f"field_{a}")
        or getattr(table, f"field_{b}")
        or (table.shared_field_z and axis != "z")
        or (job.decoherence and axis != "z")
        or _has_field_across(axis, job)
        or any(pulse.angle and abs(pulse_direction(pulse)[AXES.index(axis)]) < 1 for pulse in job.pulses)
    ):
        return False
    along = 2 * bloch_vectors(initial_spinors(job.lattice.build(), job.initial.state))[:, AXES.index(axis)]
    # Exchange, with equal aa and bb, does nothing to spins that are all alike.
    are_alike = np.ptp(along) < 1 and not table.flips and not job.decoherence
    allowed = {axis * 2, a * 2, b * 2} if are_alike else {axis * 2}
    return bool(abs(along).min() > 1 - 1e-12) and all(
        term.components.keys() <= allowed and getattr(term, a * 2) == getattr(term, b * 2)
        for term in couplings
    )


def ramp_doubts(job: JobTables) -> Iterator[str]:
    unscaled_times = {}
    for key, ramp in entries(job, TABLES_WITH_RAMPS):
        if not isinstance(ramp, Ramp):
            continue
        time_unit, unit = getattr(ramp.values, "units", None) or ("", "")
        time_unit = time_unit.lower()
        cycles = re.search(r"[kmgt]?hz", unit.lower())
        if cycles and "rad" not in unit.lower() and ramp.scale is None:
            yield (
                f"{key} has values in {unit}, but a job takes angular frequencies and converts no units. "
                f"Set {key}.scale: to 6.283185 for 2 pi, or to 1 if the factor is there already."
            )
        if time_unit in _TIME_OF_FREQUENCY.values() and ramp.time_scale is None:
            unscaled_times[time_unit] = key
            inverse = _TIME_OF_FREQUENCY[cycles[0]] if cycles else unit.lower().partition("/")[2]
            if inverse in _TIME_OF_FREQUENCY.values() and inverse != time_unit:
                yield (
                    f"{key} has times in {time_unit}, but its values in {unit} go with {inverse}. "
                    f"Set {key}.time_scale to what turns its times into the unit of time.end."
                )
        changes = np.flatnonzero(np.diff(ramp.scaled.values))
        last = ramp.scaled.times[changes[-1] + 1] if changes.size else 0
        if last > 0 and not _SHORTEST_RAMP < last / job.time.end < _LONGEST_RAMP:
            yield (
                f"{key} changes until t = {last:g}, but time.end is {job.time.end:g}. "
                f"If they are in different units, set {key}.time_scale."
            )
    if len(unscaled_times) > 1:
        listed = " and ".join(f"{key} in {unit}" for unit, key in unscaled_times.items())
        yield f"Units are not converted, but the times are those of {listed}. Set a time_scale."


def scale_doubts(job: JobTables) -> Iterator[str]:
    end, lattice = job.time.end, job.lattice.build()
    for key, value in entries(job, ["rydberg"]):
        if key in ("rydberg.omega", "rydberg.detuning"):
            angle = end * np.abs(value.scaled.values if isinstance(value, Ramp) else value).max()
            if angle > _STRONGEST_DRIVE:
                yield f"{key} times time.end is {angle:.2g}. Check that they use one unit of time."
    for key, table in interactions(job).items():
        if not (table.unit and table.power and table.components) or table.schedule or lattice.n_sites == 1:
            continue
        closest = remembered_closest_distance(lattice) * lattice_spacing(job)
        angle = end * max(map(abs, table.components.values())) * (table.unit / closest) ** table.power
        if not _WEAKEST_BOND < angle < _STRONGEST_BOND:
            subject = "rydberg.c6" if key == "rydberg" else key
            effect = ", so the spins are all but free" if angle < 1 else ""
            yield (
                f"{subject} turns the closest pair, {closest:.4g} apart, by {angle:.2g} radians by time.end"
                f"{effect}. Check that it uses the same units as the distances and the times."
            )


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
