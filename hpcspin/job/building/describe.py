"""The Hamiltonian in plain text, with every sign and factor written out."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from hpcspin.arrays import Array
from hpcspin.job.building.build import coupling_term, decoherence_rates, pulse_direction, pulse_times
from hpcspin.job.building.views import interactions, lattice_spacing
from hpcspin.job.schema import Coupling, DisorderTable, JobTables, PulseTable, Ramp, Rydberg
from hpcspin.model.distances import closest_distance
from hpcspin.model.terms import level_shift

_MOST_PULSES = 8
_LINDBLAD_OPERATORS = {
    "dephasing": "sqrt(2 rate) S^z",
    "decay": "sqrt(rate) S^-",
    "pumping": "sqrt(rate) S^+",
    "depolarising": "sqrt(rate) S^x, S^y and S^z",
}

Strength = float | tuple[float, ...] | Ramp


def describe_hamiltonian(job: JobTables) -> str:
    """One line for each sum in H and one for the convention; then pulses, disorder and decoherence."""
    pauli = job.convention == "pauli"
    spin = "sigma" if pauli else "S"
    terms = [_coupling_term(coupling, spin) for coupling in job.couplings if coupling.components]
    fields: list[tuple[Mapping[str, Strength], Ramp | None]] = [(job.field.components, None)]
    fields += [(table.components, table.schedule) for table in job.all_fields]
    for components, schedule in fields:
        for axis, value in components.items():
            terms += [_site_term("-", "h", value, f"{spin}_i^{axis}", schedule)] if value else []
    terms += _rydberg_terms(job.rydberg) if job.rydberg else []
    lines = [f"{'    ' if index else 'H = '}{term}" for index, term in enumerate(terms)] or ["H = 0"]
    operators = "Pauli matrices sigma (eigenvalues +1 and -1)" if pauli else "S = sigma/2"
    repeats = "once for each way round" if job.lattice.wrapped_bonds == "twice" else "once"
    lines.append(f"with {operators}, hbar = 1, and each bond counted {repeats}")
    lines += describe_distances(job)
    lines += _rydberg_expansion(job, job.rydberg) if job.rydberg else []
    lines += _pulse_lines(job.pulses, job.time.end)
    lines += _disorder_lines(job.disorder, spin) if job.disorder else []
    for name, rate in decoherence_rates(job.decoherence).items() if job.decoherence else ():
        if rate.any():
            lines.append(f"Decoherence: {name} at rate {spread(rate)}, L = {_LINDBLAD_OPERATORS[name]}")
    return "\n".join(lines)


def describe_distances(job: JobTables) -> list[str]:
    """What r = 1 means, for each table that depends on r."""
    units = {key: table.unit for key, table in interactions(job).items() if table.power}
    if job.rydberg and not job.rydberg.c6:
        del units["rydberg"]
    if not units:
        return []
    closest = closest_distance(job.lattice.build()) * lattice_spacing(job)
    in_spacings = job.lattice.positions is None and lattice_spacing(job) == 1
    lines = []
    for unit in dict.fromkeys(units.values()):
        if in_spacings and unit in (None, 1):
            meaning = "the distance of nearest neighbours"
        elif unit is None:
            meaning = f"the distance of the closest pair, {closest:.6g}"
        else:
            meaning = f"a distance of {unit:.6g}; the closest pair is at r = {closest / unit:.6g}"
        keys = ", ".join(key for key in units if units[key] == unit)
        lines.append(f"Unit of r in {keys}: {meaning}")
    return lines


def spread(values: ArrayLike) -> str:
    """Numbers in a few words: "0.5" if they look the same, else "0.25 to 1"."""
    low, high = f"{np.min(values):z.6g}", f"{np.max(values):z.6g}"
    return low if low == high else f"{low} to {high}"


def _sum_of(products: dict[str, float]) -> str:
    terms = " + ".join(f"{value:.10g} {operators}" for operators, value in products.items())
    return f"({terms.replace('+ -', '- ')})"


def _ramp(symbol: str, ramp: Ramp) -> str:
    ramp = ramp.scaled
    jumps = len(ramp.times) - len(set(ramp.times))
    text = (
        f"{symbol} piecewise linear through {len(ramp.times):,} points "
        f"from {symbol}({ramp.times[0]:g}) = {ramp.values[0]:g} "
        f"to {symbol}({ramp.times[-1]:g}) = {ramp.values[-1]:g}"
    )
    if [min(ramp.values), max(ramp.values)] != sorted([ramp.values[0], ramp.values[-1]]):
        text += f", ranging over {spread(ramp.values)}"
    if jumps:
        text += f", with {jumps:,} {'jumps' if jumps > 1 else 'jump'}"
    return text


def _coupling_term(coupling: Coupling, spin: str) -> str:
    terms = _sum_of(
        {f"{spin}_i^{name[0]} {spin}_j^{name[1]}": value for name, value in coupling.components.items()}
    )
    remarks = ""
    if coupling.dipole:
        terms += " (1 - 3 cos^2 theta_ij)"
        remarks += f", theta measured from [{', '.join(f'{part:g}' for part in coupling.dipole)}]"
    if (bonds := coupling.pair_bonds) is not None:
        pairs = f"{len(bonds):,} listed bond(s) (i, j)"
        terms = f"factor_ij {terms}" if any(bond[2] != 1 for bond in bonds) else terms
    elif coupling.power is not None:
        pairs, terms = "all pairs (i, j)", f"{terms} / r_ij^{coupling.power:.10g}"
    elif coupling.neighbour:
        pairs = f"neighbours (i, j) in shell {coupling.neighbour}"
    else:
        pairs = "nearest neighbours (i, j)"
    if coupling.schedule:
        return f"- f(t) sum over {pairs} of {terms}{remarks}, {_ramp('f', coupling.schedule)}"
    return f"- sum over {pairs} of {terms}{remarks}"


def _site_term(sign: str, symbol: str, value: Strength, operator: str, schedule: Ramp | None = None) -> str:
    if isinstance(value, Ramp):
        term = f"{symbol}(t) {operator}, {_ramp(symbol, value)}"
    elif isinstance(value, tuple):
        term = f"{symbol}_i {operator}, {symbol}_i between {min(value):g} and {max(value):g}"
    else:
        term = _sum_of({operator: value})
    if schedule:
        return f"{sign} f(t) sum over sites i of {term}, {_ramp('f', schedule)}"
    return f"{sign} sum over sites i of {term}"


def _rydberg_terms(rydberg: Rydberg) -> list[str]:
    drive = "(cos(phase) S_i^x - sin(phase) S_i^y)" if rydberg.phase else "S_i^x"
    terms = [_site_term("+", "omega", rydberg.omega, drive)] if rydberg.omega else []
    if terms and (phase := rydberg.phase):
        terms[0] += f", {_ramp('phase', phase) if isinstance(phase, Ramp) else f'phase = {phase:g}'}"
    terms += [_site_term("-", "detuning", rydberg.detuning, "n_i")] if rydberg.detuning else []
    if local := rydberg.local_detuning:
        terms.append(_site_term("-", "pattern", local.pattern, "n_i", local))
    terms += [f"+ sum over all pairs (i, j) of ({rydberg.c6:.10g} n_i n_j) / r_ij^6"] if rydberg.c6 else []
    return terms


def _rydberg_expansion(job: JobTables, rydberg: Rydberg) -> list[str]:
    def values(strength: Strength) -> Array:
        return np.array(strength.scaled.values if isinstance(strength, Ramp) else strength)

    lattice = job.lattice.build()
    drive = "h^x - i h^y = -omega exp(i phase), of size" if rydberg.phase else "h^x = -omega"
    lines = [
        "[rydberg] has n = S^z + 1/2 and S = sigma/2. "
        "As - sum J_ij S_i^z S_j^z - sum h_i . S_i + constant, it is",
        f"    {drive}: {spread(values(rydberg.omega) * (1 if rydberg.phase else -1))}",
        f"    h^z = detuning: {spread(values(rydberg.detuning))}",
    ]
    interaction = coupling_term(job, lattice, interactions(job)["rydberg"])
    if interaction is None or not len(interaction.factors):
        return lines
    shifts = level_shift((interaction,), 0, lattice.n_sites).field[:, 2]
    lines[-1] += f"; plus the level shift sum_j J_ij / 2: {spread(shifts)}"
    lines.append(f"    J_ij = -c6 / r_ij^6: {spread(-rydberg.c6 * interaction.factors)}")
    if omega := np.abs(values(rydberg.omega)).max():
        radius = (abs(rydberg.c6) / omega) ** (1 / 6)
        lines.append(f"    blockade radius (|c6| / largest omega)^(1/6): {radius:.4g}")
    return lines


def _pulse_lines(pulses: tuple[PulseTable, ...], end: float) -> list[str]:
    lines, ordered = [], sorted(pulses, key=lambda pulse: pulse.time)
    for pulse in ordered[:_MOST_PULSES]:
        sites = "every site" if pulse.sites is None else f"{len(pulse.sites):,} sites"
        if pulse.sites and len(pulse.sites) <= _MOST_PULSES:
            sites = f"{'sites' if len(pulse.sites) > 1 else 'site'} {', '.join(map(str, pulse.sites))}"
        spin = _sum_of(
            {f"S^{axis}": part for axis, part in zip("xyz", pulse_direction(pulse), strict=True) if part}
        )
        spin = f"S^{pulse.axis}" if pulse.axis in ("x", "y", "z") else spin
        lines.append(
            f"Pulse at t = {pulse.time:g}: exp(-i angle {spin}) on {sites}, "
            f"angle = {pulse.angle:g} = {pulse.angle / np.pi:.4g} pi"
        )
        if len(times := pulse_times(pulse, end)) > 1:
            lines[-1] += f"; again every {pulse.every:g}, {len(times):,} times in all, to t = {times[-1]:g}"
    if len(ordered) > _MOST_PULSES:
        lines.append(f"    and {len(ordered) - _MOST_PULSES:,} more, the last at t = {ordered[-1].time:g}")
    return lines


def _disorder_lines(table: DisorderTable, spin: str) -> list[str]:
    def random(width: float) -> str:
        if table.distribution == "uniform":
            return f"uniform from -{width:g} to {width:g}"
        if table.distribution == "binary":
            return f"-{width:g} or {width:g} with equal chance"
        return f"normal with standard deviation {width:g}"

    widths = {"x": table.field_x, "y": table.field_y, "z": table.field_z}
    parts = [
        (width, f"- sum over sites i of b_i {spin}_i^{axis}, b_i {random(width)}")
        for axis, width in widths.items()
    ]
    if isinstance(table.positions, tuple):
        moves = {f"each site's {axis}": width for axis, width in zip("xyz", table.positions, strict=False)}
    else:
        moves = {"each coordinate": table.positions}
    scaled = f"each pair's couplings times {table.couplings_mean:g}"
    parts += [
        (table.couplings, f"{scaled} + e_ij, e_ij {random(table.couplings)}"),
        (not table.couplings and table.couplings_mean != 1, scaled),
        *((width, f"{which} moved by d, {random(width)}") for which, width in moves.items()),
        (table.shared_field_z, f"- b sum over sites i of {spin}_i^z, b {random(table.shared_field_z)}"),
        (table.shared_drive, f"all fields along x and y times 1 + e, e {random(table.shared_drive)}"),
        (1 - table.filling, f"each site holds a spin with probability {table.filling:g}"),
        (table.flips, f"each spin starts reversed with probability {table.flips:g}"),
    ]
    return [f"Disorder: {text}" for amount, text in parts if amount]
