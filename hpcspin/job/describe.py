"""The Hamiltonian in plain text, with every sign and factor written out."""

from hpcspin.job.schema import Coupling, JobTables, Ramp


def describe_hamiltonian(job: JobTables) -> str:
    """One line for each sum in H, then one for the convention."""
    pauli = job.convention == "pauli"
    spin = "sigma" if pauli else "S"
    terms = [_coupling_term(coupling, spin) for coupling in job.couplings if coupling.components]
    terms += [_field_term(value, axis, spin) for axis, value in job.field.components.items() if value]
    lines = [f"{'    ' if index else 'H = '}{term}" for index, term in enumerate(terms)] or ["H = 0"]
    operators = "Pauli matrices sigma (eigenvalues +1 and -1)" if pauli else "S = sigma/2"
    repeats = "once for each way round" if job.lattice.wrapped_bonds == "twice" else "once"
    return "\n".join([*lines, f"with {operators}, hbar = 1, and each bond counted {repeats}"])


def _sum_of(products: dict[str, float]) -> str:
    terms = " + ".join(f"{value:.10g} {operators}" for operators, value in products.items())
    return f"({terms.replace('+ -', '- ')})"


def _coupling_term(coupling: Coupling, spin: str) -> str:
    terms = _sum_of(
        {f"{spin}_i^{name[0]} {spin}_j^{name[1]}": value for name, value in coupling.components.items()}
    )
    if coupling.bonds is not None:
        factor = "factor_ij " if any(bond[2] != 1 for bond in coupling.bonds) else ""
        return f"- sum over {len(coupling.bonds):,} listed bond(s) (i, j) of {factor}{terms}"
    if coupling.power is not None:
        return f"- sum over all pairs (i, j) of {terms} / r_ij^{coupling.power:.10g}"
    pairs = f"neighbours (i, j) in shell {coupling.neighbour}" if coupling.neighbour else None
    return f"- sum over {pairs or 'nearest neighbours (i, j)'} of {terms}"


def _field_term(value: float | tuple[float, ...] | Ramp, axis: str, spin: str) -> str:
    operator = f"{spin}_i^{axis}"
    if isinstance(value, Ramp):
        return (
            f"- sum over sites i of h(t) {operator}, h piecewise linear through {len(value.times)} points "
            f"from h({value.times[0]:g}) = {value.values[0]:g} "
            f"to h({value.times[-1]:g}) = {value.values[-1]:g}"
        )
    if isinstance(value, tuple):
        return f"- sum over sites i of h_i {operator}, h_i between {min(value):g} and {max(value):g}"
    return f"- sum over sites i of {_sum_of({operator: value})}"
