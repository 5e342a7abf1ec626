"""Which jobs can look ahead, and by how many outputs. Reading a job needs these, so they load no kernel."""

import numpy as np

from hpcspin.errors import InputError
from hpcspin.job.building.views import TABLES_WITH_RAMPS, entries
from hpcspin.job.schema import JobTables, Ramp
from hpcspin.model.initial_states import PATTERNS
from hpcspin.model.timeline import are_same_time, output_times
from hpcspin.solvers.stochastic.refusals import first_present

# Further shells reach over more cells than the strings allow for, and make far too many of them.
_FURTHEST_SHELL = 4


def obstacle(job: JobTables) -> str | None:
    """Why the job cannot look ahead, if it cannot."""
    lattice, state, method = job.lattice, job.initial.state, job.method
    needs_kets = method.partners_from or (method.partners or 1) > 1 or method.scheme == "heun"
    obstacles = {
        "a custom lattice": lattice.kind == "custom",
        "open edges": not all(
            wraps for wraps, length in zip(lattice.periodic, lattice.size, strict=True) if length > 1
        ),
        'lattice.wrapped_bonds = "once"': lattice.wrapped_bonds == "once",
        "long-range couplings": job.rydberg or any(table.power is not None for table in job.couplings),
        "listed bonds": any(table.bonds is not None for table in job.couplings),
        f"shells beyond the {_FURTHEST_SHELL}th": any(
            (table.shell or 0) > _FURTHEST_SHELL for table in job.couplings
        ),
        **{
            f"{key}, which changes in time": len(set(value.values)) > 1
            for key, value in entries(job, TABLES_WITH_RAMPS)
            if isinstance(value, Ramp)
        },
        **{
            f"{key}, which differs by site": len(set(value)) > 1
            for key, value in entries(job, ["field", "fields"])
            if isinstance(value, tuple)
        },
        "an initial.state that differs by site": len(set(state)) > 1
        if isinstance(state, tuple)
        else state in PATTERNS,
        "[[pulses]]": job.pulses,
        "[disorder]": job.has_disorder or (job.disorder and job.disorder.couplings_mean != 1),
        "[decoherence]": job.decoherence,
        'any method.weiss but "paired"': method.weiss not in (None, "paired") or needs_kets,
        '"loschmidt", which needs another Weiss field': "loschmidt" in job.observables.measure,
    }
    return first_present(obstacles)


def check_lookahead(job: JobTables) -> None:
    if not (time := job.method.lookahead):
        return
    if found := obstacle(job):
        raise InputError(
            f"method.lookahead does not go with {found}. It needs the paired field, and a closed system with "
            "short-range terms that are the same in every cell and at all times. Set it to 0."
        )
    if job.time.output_every and not outputs_ahead(job):
        raise InputError(
            f"method.lookahead = {time:g} is rounded down to a multiple of time.output_every, which leaves "
            "nothing. Lengthen it, or shorten that."
        )


def outputs_ahead(job: JobTables) -> int:
    """How many outputs come after the first and within the lookahead."""
    if not (time := job.method.lookahead) or not job.time.output_every:
        return 0
    times = output_times(job.time.end, job.time.output_every)[1:]
    return int(((times <= time) | are_same_time(times, time, job.time.end)).sum())


def sample_outputs(job: JobTables) -> np.ndarray:
    """(output,): from which output of the samples each is looked ahead to; 0 where none are needed.

    A last output that is nearer than the others has none, which is -1.
    """
    assert job.time.output_every
    times, ahead = output_times(job.time.end, job.time.output_every), outputs_ahead(job)
    sources = np.maximum(np.arange(len(times)) - ahead, 0)
    if sources[-1] and not are_same_time(times[sources[-1]] + times[ahead], times[-1], job.time.end):
        sources[-1] = -1
    return sources


def measures_only_magnetisation(job: JobTables) -> bool:
    return len(job.observables.measure) == 1 and not job.observables.operators


def stops_early(job: JobTables) -> bool:
    """Whether the samples are needed only for the lookahead. Where that reaches the end, they check it."""
    return measures_only_magnetisation(job) and bool(sample_outputs(job)[-1] > 0)
