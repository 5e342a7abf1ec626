"""The model that a job describes."""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from hpcspin.arrays import Array
from hpcspin.job.building.views import interactions, lattice_spacing
from hpcspin.job.schema import (
    AXES,
    COMPONENTS,
    Coupling,
    DecoherenceTable,
    JobTables,
    PulseTable,
    Ramp,
    Rydberg,
)
from hpcspin.model import (
    CONSTANT,
    CouplingTerm,
    Decoherence,
    Disorder,
    FieldTerm,
    Lattice,
    Model,
    Pulse,
    Schedule,
)
from hpcspin.model.bonds import WeightedBonds
from hpcspin.model.distances import closest_distance, with_displacements
from hpcspin.model.geometry import BondGeometry, DistanceLaw
from hpcspin.model.initial_states import initial_spinors
from hpcspin.model.knots import quadratures
from hpcspin.model.power_law import all_pairs, power_law_bonds
from hpcspin.model.shells import shell_bonds
from hpcspin.model.terms import level_shift
from hpcspin.model.timeline import default_output_interval, output_times

Values = float | tuple[float, ...]  # one for all sites, or one for each


def build_model(job: JobTables, size: tuple[int, ...] | None = None) -> Model:
    """The job's model in the spin convention; with `size`, on the smaller `iteration_size` lattice."""
    lattice = job.lattice.build(size)
    n_sites = lattice.n_sites
    # sigma = 2 S, so each spin operator in a term of the Pauli convention brings a factor of 2.
    bond_factor = typical_bond_factor(job)
    terms = (coupling_term(job, lattice, table, bond_factor * job.spin_unit**2) for table in job.couplings)
    couplings = tuple(term for term in terms if term is not None)
    fields = _field_terms(job, n_sites)
    spinors = initial_spinors(lattice, job.initial.state)
    pulses = tuple(pulse for table in job.pulses for pulse in _pulses(table, n_sites, job.time.end))
    decoherence = _decoherence(job, n_sites)

    by_site = [spinors, *(term.field for term in fields)]
    by_site += [decoherence.dephasing, decoherence.decay, decoherence.pumping] if decoherence else []
    invariant = (
        not job.has_disorder
        and lattice.sites_are_equivalent
        and all((rows == rows[0]).all() for rows in by_site)
        and all(pulse.is_uniform for pulse in pulses)
        and all(_keeps_symmetry(job, lattice, table) for table in job.couplings)
    )

    # A power law keeps the symmetry of any lattice, and so do the level shifts that it brings.
    rydberg = interactions(job).get("rydberg")
    if rydberg and (interaction := coupling_term(job, lattice, rydberg, bond_factor)):
        couplings += (interaction,)
        fields += (level_shift(couplings, len(couplings) - 1, n_sites),)
    model = Model(lattice, couplings, fields, spinors, invariant, pulses, decoherence, _disorder(job))
    time = job.time
    return model.aligned_with(output_times(time.end, time.output_every or default_output_interval(time.end)))


def typical_bond_factor(job: JobTables) -> float:
    """What stands in for the random factor of a bond, `couplings_mean` + e, until e is drawn.

    It is sign(mean) sqrt(mean^2 + Var e), so that the step and the method are chosen for bonds of a typical
    strength even if their mean is 0. With the default mean of 1, the bonds stay as written.
    """
    if (table := job.disorder) is None or table.couplings_mean == 1:
        return 1.0
    deviation = table.couplings * Disorder(distribution=table.distribution).deviation_per_width
    return math.copysign(math.hypot(table.couplings_mean, deviation), table.couplings_mean)


def coupling_term(job: JobTables, lattice: Lattice, table: Coupling, scale: float = 1) -> CouplingTerm | None:
    """One [[couplings]] table times `scale`, or None if it is zero at all times."""
    factor, schedule = _factor_and_schedule(table.schedule)
    if not table.components or not factor or not scale:
        return None
    unit = 1.0
    if table.power:
        unit = table.unit / lattice_spacing(job) if table.unit else closest_distance(lattice)
    law = DistanceLaw(table.power or 0.0, unit, table.dipole)
    bonds, geometry = _weighted_bonds(job, lattice, table, law)
    ends, factors = np.column_stack([bonds.source, bonds.target]), bonds.weight
    # A bond at the magic angle is no bond, unless its sites move.
    if geometry is None and not factors.all():
        ends, factors = ends[factors != 0], factors[factors != 0]
    return CouplingTerm(ends, factors, scale * factor * _matrix(table), schedule, geometry)


def _weighted_bonds(
    job: JobTables, lattice: Lattice, table: Coupling, law: DistanceLaw
) -> tuple[WeightedBonds, BondGeometry | None]:
    """A table's bonds with `law` in their weights, and their geometry if moving the sites changes that."""
    # Where the job had no need to choose, counting every image keeps the full coordination number.
    every_image = job.lattice.wrapped_bonds != "once"
    is_geometric = bool(law.power or law.dipole)
    moves = is_geometric and bool(job.disorder and job.disorder.positions)
    if (listed := table.pair_bonds) is not None:
        rows = np.array(listed, dtype=float).reshape(-1, 3)
        bonds = WeightedBonds(rows[:, 0].astype(np.int64), rows[:, 1].astype(np.int64), rows[:, 2])
    elif table.power is None:
        bonds = shell_bonds(lattice, table.neighbour or 1, every_image=every_image)
    elif moves:
        bonds = all_pairs(lattice, every_image=every_image)
    else:
        return power_law_bonds(lattice, law, every_image=every_image, directed=_is_directed(table)), None
    if not is_geometric:
        return bonds, None
    source, target, weights, displacements = with_displacements(lattice, bonds)
    assert displacements is not None
    box = lattice if any(lattice.periodic) and table.shell is None else None
    geometry = BondGeometry(law, weights, displacements, box, every_image and not listed) if moves else None
    return WeightedBonds(source, target, weights * law(displacements)), geometry


def _matrix(table: Coupling) -> Array:
    return np.array([getattr(table, name) for name in COMPONENTS], dtype=float).reshape(3, 3)


def _is_directed(table: Coupling) -> bool:
    """Whether it matters which end of a bond is its first."""
    return bool((_matrix(table) != _matrix(table).T).any())


def _keeps_symmetry(job: JobTables, lattice: Lattice, table: Coupling) -> bool:
    """Whether the table is sure to be unchanged by the symmetries that make the sites equivalent."""
    if table.bonds is not None:
        return False
    # Once one of two images is dropped, a translation can take a bond to its other image.
    drops_images = job.lattice.wrapped_bonds == "once"
    turns_bonds = drops_images or lattice.unit_cell.symmetry_needs_equal_axes
    if turns_bonds and table.dipole and lattice.dimensions > 1 and any(table.dipole[: lattice.dimensions]):
        return False
    reverses_bonds = drops_images or lattice.sites_per_cell > 1
    return not reverses_bonds or not _is_directed(table)


def _schedule(ramp: Ramp | None) -> Schedule:
    return CONSTANT if ramp is None else Schedule(ramp.scaled.times, ramp.scaled.values)


def _factor_and_schedule(ramp: Ramp | None) -> tuple[float, Schedule]:
    """A ramp that never changes is a plain factor."""
    schedule = _schedule(ramp)
    return (schedule.values[0], CONSTANT) if schedule.is_constant else (1.0, schedule)


def _laser_parts(rydberg: Rydberg) -> list[tuple[str, Values, Ramp | None, float]]:
    """Each (axis, values, schedule, factor)."""
    omega, phase = rydberg.omega, rydberg.phase
    values, ramp = (1.0, omega) if isinstance(omega, Ramp) else (omega, None)
    if not isinstance(phase, Ramp):
        factors = {"x": round(math.cos(phase), 15), "y": -round(math.sin(phase), 15)}
        return [(axis, values, ramp, factor) for axis, factor in factors.items() if factor]
    parts = quadratures(_schedule(ramp), _schedule(phase))
    cosine, sine = (Ramp(times=part.times, values=part.values) for part in parts)
    return [("x", values, cosine, 1), ("y", values, sine, -1)]


def field_parts(job: JobTables) -> Iterator[tuple[str, Values, Ramp | None, float, float]]:
    """Each (axis, values, schedule, scale, offset).

    It adds schedule(t) sum_i values[i] (offset - scale S_i^axis) to H.
    """
    for table in job.all_fields:
        for axis, values in table.components.items():
            yield axis, values, table.schedule, job.spin_unit, 0
    values_or_ramps = [(axis, value, job.spin_unit, 0.0) for axis, value in job.field.components.items()]
    if job.rydberg:
        # + omega (cos(phase) S^x - sin(phase) S^y) - detuning (S^z + 1/2)
        for axis, values, ramp, sign in _laser_parts(job.rydberg):
            yield axis, values, ramp, -sign, 0
        if local := job.rydberg.local_detuning:
            yield "z", local.pattern, local, 1, -0.5
        values_or_ramps.append(("z", job.rydberg.detuning, 1, -0.5))
    for axis, value, scale, offset in values_or_ramps:
        if isinstance(value, Ramp):
            yield axis, 1.0, value, scale, offset
        else:
            yield axis, value, None, scale, offset


def _field_terms(job: JobTables, n_sites: int) -> tuple[FieldTerm, ...]:
    """One term for each distinct schedule."""
    fields: dict[Schedule, Array] = defaultdict(lambda: np.zeros((n_sites, 3)))
    offsets: dict[Schedule, Array] = defaultdict(lambda: np.zeros(n_sites))
    for axis, values, ramp, scale, offset in field_parts(job):
        factor, schedule = _factor_and_schedule(ramp)
        if (strengths := factor * np.array(values)).any():
            fields[schedule][:, AXES.index(axis)] += scale * strengths
            if offset:
                offsets[schedule] += offset * strengths
    return tuple(FieldTerm(field, schedule, offsets.get(schedule)) for schedule, field in fields.items())


def pulse_direction(table: PulseTable) -> Array:
    """The unit vector along `axis`."""
    if isinstance(table.axis, str):
        sign = -1.0 if table.axis.startswith("-") else 1.0
        return np.array([sign if table.axis.endswith(axis) else 0.0 for axis in AXES])
    return np.array(table.axis) / math.hypot(*table.axis)


def pulse_times(table: PulseTable, end: float) -> list[float]:
    """A train without a count goes on up to `end`, to within rounding."""
    if table.every is None:
        return [table.time]
    count = table.count or max(math.floor((end * (1 + 1e-14) - table.time) / table.every), 0) + 1
    return [table.time + number * table.every for number in range(count)]


def _pulses(table: PulseTable, n_sites: int, end: float) -> Iterator[Pulse]:
    vector = table.angle * pulse_direction(table)
    sites = None if table.sites is None else np.array(table.sites, int)
    return (Pulse(time, vector, sites, n_sites) for time in pulse_times(table, end))


def decoherence_rates(table: DecoherenceTable) -> dict[str, Array]:
    """The four rates, with those that `t1` and `t2` set. Dephasing is negative if `t2` is too long."""
    decay = np.array(table.decay) if table.t1 is None else 1 / np.array(table.t1)
    dephasing, pumping, depolarising = map(np.array, (table.dephasing, table.pumping, table.depolarising))
    if table.t2 is not None:
        # The other channels destroy coherence too, so dephasing is only what they leave of 1 / T2.
        total, others = 1 / np.array(table.t2), (decay + pumping) / 2 + depolarising
        dephasing = np.where(np.isclose(total, others, rtol=1e-9, atol=0), 0.0, total - others)
    return {"dephasing": dephasing, "decay": decay, "pumping": pumping, "depolarising": depolarising}


def _decoherence(job: JobTables, n_sites: int) -> Decoherence | None:
    """Depolarising at the rate r is dephasing, decay and pumping at r/2 each.

    For the dissipator D[L], D[S^x] + D[S^y] = (D[S^-] + D[S^+]) / 2, and dephasing's L holds twice its rate.
    """
    if (table := job.decoherence) is None:
        return None
    rates = decoherence_rates(table)
    shared = np.full(n_sites, rates["depolarising"]) / 2
    return Decoherence(shared + rates["dephasing"], shared + rates["decay"], shared + rates["pumping"])


def _disorder(job: JobTables) -> Disorder | None:
    if (table := job.disorder) is None or table.is_clean:
        return None
    typical = typical_bond_factor(job)
    widest = float(np.max(table.positions))
    return Disorder(
        field_widths=job.spin_unit * np.array([table.field_x, table.field_y, table.field_z]),
        couplings=table.couplings / abs(typical) if typical else 0.0,
        couplings_mean=table.couplings_mean / typical if typical else 1.0,
        positions=widest / lattice_spacing(job),
        axis_shares=tuple(w / widest for w in table.positions)
        if isinstance(table.positions, tuple)
        else None,
        shared_field=job.spin_unit * table.shared_field_z,
        shared_drive=table.shared_drive,
        filling=table.filling,
        flips=table.flips,
        distribution=table.distribution,
    )
