"""What can be wrong between the keys of a job that is well typed. After these, its model can be built."""

from collections.abc import Collection
from typing import Any

import numpy as np

from hpcspin.catalogue import OBSERVABLES
from hpcspin.errors import InputError
from hpcspin.job import limits
from hpcspin.job.building.build import decoherence_rates
from hpcspin.job.building.views import TABLES_WITH_RAMPS, entries
from hpcspin.job.checks.geometry import check_couplings, check_direction, check_positions
from hpcspin.job.checks.method import check_method
from hpcspin.job.checks.named_operators import check_names_differ
from hpcspin.job.schema import ALWAYS_MEASURED, DecoherenceTable, JobTables, Ramp, Rydberg, Spin, Time
from hpcspin.model.timeline import are_same_time

# The tables in which every list has one entry per site.
_PER_SITE_TABLES = ("field", "fields", "rydberg", "decoherence", "initial")


def check_job(job: JobTables, changed: Collection[str], is_stored: bool = False) -> None:
    """Checks what depends on the `changed` tables; the others come from a valid job.

    A stored job was valid when it ran, so its shells are not surveyed again.
    """
    lattice = job.lattice.build()
    if "lattice" in changed:
        check_positions(lattice)
        changed = JobTables.__struct_fields__
    if any(name in changed for name in ("couplings", "rydberg", "disorder")):
        check_couplings(job, lattice, is_stored)
    for key, value in entries(job, (name for name in TABLES_WITH_RAMPS if name in changed)):
        if isinstance(value, Ramp):
            _check_ramp(value.scaled, key, job.time.end)
    if "time" in changed:
        _check_sampled_to_end(job)
    if job.rydberg and "rydberg" in changed:
        _check_laser(job.rydberg, lattice.n_sites)
    if job.disorder and isinstance(widths := job.disorder.positions, tuple):
        _check_axes(widths, lattice.dimensions)
    for key, value in entries(job, (name for name in _PER_SITE_TABLES if name in changed)):
        _check_one_per_site(value, key, lattice.n_sites)
    if "decoherence" in changed and job.decoherence:
        _check_lifetimes(job.decoherence)
    if "pulses" in changed or "time" in changed:
        _check_pulses(job, lattice.n_sites)
    if "initial" in changed:
        _check_state(job.initial.state)
    if "observables" in changed:
        _check_site(job.observables.reference_site, "observables.reference_site", lattice.n_sites)
        for name, (sites, _) in job.observables.products.items():
            _check_site(max(sites), f"observables.operators.{name}", lattice.n_sites)
    _check_time(job.time)
    observables = _checked_observables(job)
    if "observables" in changed or job.observables.operators:
        check_names_differ(job, observables)
    check_method(job, lattice)


def _check_site(site: int, key: str, n_sites: int) -> None:
    if site >= n_sites:
        raise InputError(
            f"{key}: there is no site {site}. The {n_sites} sites are numbered from 0 to {n_sites - 1}."
        )


def _check_one_per_site(value: object, key: str, n_sites: int) -> None:
    if isinstance(value, tuple) and len(value) != n_sites:
        raise InputError(
            f"{key} has {len(value)} entries, but the lattice has {n_sites} sites. Give one per site."
        )


def _check_ramp(ramp: Ramp, key: str, end: float) -> None:
    times = ramp.times
    if len(times) != len(ramp.values) or not times:
        raise InputError(
            f"{key} has {len(times)} times and {len(ramp.values)} values. "
            "Give at least one time, and one value for each."
        )
    gaps, values = np.diff(times), np.array(ramp.values)
    if max(np.abs(times).max(), np.abs(values).max()) > limits.MAX_MAGNITUDE:
        raise InputError(f"{key} exceeds {limits.MAX_MAGNITUDE:g} once it is scaled. Check its scales.")
    is_jump = are_same_time(times[:-1], times[1:], end)
    if (wrong := np.flatnonzero((gaps < 0) & ~is_jump)).size:
        raise InputError(
            f"{key}.times must increase, but {times[wrong[0] + 1]:.15g} follows {times[wrong[0]]:.15g}. "
            "For a jump, give one time twice."
        )
    # Three times may agree to rounding where two ramps were joined. That is one jump, unless the middle
    # value lies outside the other two.
    is_spike = (values[1:-1] - values[:-2]) * (values[1:-1] - values[2:]) > 0
    is_repeated = (gaps[:-1] == 0) & (gaps[1:] == 0)
    if (wrong := np.flatnonzero(is_repeated | (is_jump[:-1] & is_jump[1:] & is_spike))).size:
        raise InputError(
            f"{key}.times has {times[wrong[0]]:g} three times, so the middle value would last no time. "
            "Give it twice for a jump, or use [[pulses]] for a kick."
        )


def _check_sampled_to_end(job: JobTables) -> None:
    for key, ramp in entries(job, TABLES_WITH_RAMPS):
        if isinstance(ramp, Ramp) and job.time.end > (getattr(ramp.values, "sampled_to", None) or np.inf):
            raise InputError(
                f"{key} was sampled from a function only up to t = {ramp.times[-1]:g}. "
                "Set it again together with time.end; under a sweep, start from the longest time.end."
            )


def _check_laser(rydberg: Rydberg, n_sites: int) -> None:
    if rydberg.local_detuning:
        _check_one_per_site(rydberg.local_detuning.pattern, "rydberg.local_detuning.pattern", n_sites)
    if isinstance(rydberg.phase, Ramp):
        phase = rydberg.phase.scaled
        if (turned := np.abs(np.diff(phase.values)) @ (np.diff(phase.times) > 0)) > limits.MAX_PHASE_TURNED:
            raise InputError(
                f"rydberg.phase turns by {turned:.3g} radians between its jumps; the limit is "
                f"{limits.MAX_PHASE_TURNED:,}. Check that it is in radians."
            )


def _check_axes(widths: tuple[float, ...], dimensions: int) -> None:
    if not dimensions <= len(widths) <= 3:
        raise InputError(
            f"disorder.positions has {len(widths)} width(s), but the sites have {dimensions} coordinate(s). "
            "Give one number for them all, or a width for each of x, y and z."
        )


def _check_lifetimes(table: DecoherenceTable) -> None:
    for time, rate in (("t1", "decay"), ("t2", "dephasing")):
        if getattr(table, time) is None:
            continue
        if np.any(getattr(table, rate)):
            raise InputError(f"decoherence.{time} sets decoherence.{rate}, which is given too. Keep one.")
        if np.min(getattr(table, time)) < 1 / limits.MAX_MAGNITUDE:
            raise InputError(f"decoherence.{time} must be at least {1 / limits.MAX_MAGNITUDE:g}.")
    if (decoherence_rates(table)["dephasing"] < 0).any():
        raise InputError(
            "decoherence.t2 is longer than the other channels allow: it is at most 2 t1, and less with "
            "pumping or depolarising. Check that they are in one unit."
        )


def _check_pulses(job: JobTables, n_sites: int) -> None:
    repeats = 0.0
    for index, pulse in enumerate(job.pulses):
        if pulse.count and not pulse.every:
            raise InputError(
                f"pulses.{index}.count needs pulses.{index}.every, the time between them. Set it."
            )
        repeats += pulse.count or (max(job.time.end - pulse.time, 0) / pulse.every if pulse.every else 0)
        if repeats > limits.MAX_PULSES + 0.5:
            raise InputError(
                f"pulses.{index}.every brings the pulses to {repeats:.3g}; the limit is "
                f"{limits.MAX_PULSES:,}. Check that it is in the unit of time.end."
            )
        if isinstance(pulse.axis, tuple):
            check_direction(pulse.axis, f"pulses.{index}.axis", "[1, 1, 0]")
        key = f"pulses.{index}.sites"
        if pulse.sites is None:
            continue
        if not pulse.sites:
            raise InputError(f"{key} is empty. List the sites, or remove it to turn them all.")
        _check_site(max(pulse.sites), key, n_sites)
        if len(set(pulse.sites)) < len(pulse.sites):
            raise InputError(f"{key} lists a site twice. List each once.")


def _check_state(state: object) -> None:
    for site, spin in enumerate(state if isinstance(state, tuple) else [state]):
        if not isinstance(spin, Spin):
            continue
        by_angles = spin.theta is not None and spin.up is None and spin.down is None
        by_amplitudes = spin.theta is None and spin.phi is None and (spin.up or spin.down)
        if not (by_angles or by_amplitudes):
            key = "initial.state" if spin is state else f"initial.state[{site}]"
            raise InputError(
                f"{key} must have either angles, as in {{ theta = 1.2, phi = 0 }}, "
                "or amplitudes that are not both 0, as in { up = 0.6, down = 0.8 }."
            )


def _checked_observables(job: JobTables) -> list[Any]:
    """Each observable says what it needs. Most jobs name none, and so are read without loading their code."""
    # Only a stored job can have names that are not in the catalogue.
    names = [name for name in job.observables.measure if name != ALWAYS_MEASURED and name in OBSERVABLES]
    observables = [OBSERVABLES[name](job) for name in names]
    for observable in observables:
        observable.check()
    return [each for observable in observables for each in (observable, *observable.companions())]


def _check_time(time: Time) -> None:
    if (every := time.output_every or 0) > time.end and not are_same_time(every, time.end, time.end):
        raise InputError(
            f"time.output_every = {time.output_every:g} is longer than time.end = {time.end:g}. Shorten it."
        )
    for key, interval, noun, limit in (
        ("output_every", time.output_every, "outputs", limits.MAX_OUTPUTS),
        ("step", time.step, "steps", limits.MAX_STEPS),
    ):
        if interval is not None and time.end / interval > limit + 0.5:
            raise InputError(
                f"time.{key} = {interval:g} gives {time.end / interval:.3g} {noun}; the limit is {limit:,}. "
                "Lengthen it, or shorten time.end."
            )
