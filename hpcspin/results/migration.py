"""What files of earlier formats leave unsaid, and the numbered columns of format 1 as named sums."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from hpcspin.arrays import Array
from hpcspin.job import Job
from hpcspin.observables.registry import coordinates_of, layouts_of, observables_of
from hpcspin.sampling.trust import Reason
from hpcspin.states.operators import Sums

# Format 1 starts with the count, the norm, the magnetisation per site, and two powers of the norm.
_COUNT, _NORM, _MAGNETISATION, _NORM_POWERS, _FIRST_OPTIONAL = 0, 1, slice(2, 5), [1, 5, 6], 7
# Format 1 summed over sites in single precision: a mean over 100,000 of them could be 1e-4 off.
_ROUNDING_PER_SITE, _MOST_SITES_WITHOUT_NOTE = 1e-9, 1000


def rounding_notes(job: Job) -> list[str]:
    """What to tell the reader of a result that holds samples from a file of format 1."""
    n_sites = job.lattice.build().n_sites
    if n_sites <= _MOST_SITES_WITHOUT_NOTE:
        return []
    return [
        "Samples from an earlier hpcspin were summed over the sites in single precision. That can move "
        f"the magnetisation by about {job.spin_unit * _ROUNDING_PER_SITE * n_sites:.0e}, and likewise the "
        "energy, which the errors leave out. If that matters, run the job afresh."
    ]


def fields_missing_from_format_1(job_text: str, exact: bool) -> dict[str, Any]:
    """Of a `Result`. Its datasets carry no description, so that is taken from the job."""
    job = Job.from_stored(job_text)
    observables = observables_of(job)
    return {
        "layouts": layouts_of(observables),
        "coordinates": coordinates_of(observables),
        "weights": "none" if exact else "whole",
        "notes": [] if exact else rounding_notes(job),
    }


def fields_missing_from_format_2(weights: str) -> dict[str, Any]:
    """There were two solvers, and only the exact one had no weights."""
    return {"solver": "exact" if weights == "none" else "stochastic"}


def facts_from_notes(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Up to format 3, only the notes said why trust ended, and when an approximation failed."""
    reasons, failure_times, times = dict[str, Reason](), {}, fields["time"]
    for note in fields["notes"]:
        if found := re.fullmatch(r"Trust in (.*) (?:ends at t = \S+|never begins): (.*)\.", note):
            reasons |= {name: each for name in found[1].split(", ") for each in Reason if each == found[2]}
        failed = dict(re.findall(r" (\S+) from t = (\d+(?:\.\d+)?(?:e[-+]\d+)?)", note))
        for name, layout in (
            fields["layouts"].items() if note.startswith("The approximation has failed") else ()
        ):
            if text := failed.get(name if layout.observable == "operators" else layout.observable):
                # The note has six digits.
                failure_times[name] = float(times[np.abs(times - float(text)).argmin()])
    return {"reasons": reasons, "failure_times": failure_times}


def job_from_format_1(text: str) -> Job:
    """Format 1 knew only whole weights, and so had no key for them."""
    return Job.from_stored(text.replace("\n[method]\n", '\n[method]\nweights = "whole"\n', 1))


def fill_from_format_1(bins: Mapping[str, Sums], columns: Array, n_sites: int) -> None:
    """Copies the `columns` (bin, output, column) into the named `bins` of the same job."""
    count, norm = columns[..., _COUNT], columns[..., _NORM]
    # Each with its weight. Format 1 had already divided the sums over all spins by their number.
    found = {
        "norm": (columns[..., _NORM_POWERS], count),
        "total_spin": (n_sites * columns[..., _MAGNETISATION], n_sites * norm),
    }
    start = _FIRST_OPTIONAL
    for name, width, factor, weight in (
        ("hamiltonian", 1, n_sites, norm),
        ("return_amplitude", 5, 1, count),
        ("site_spins", 3 * n_sites, 1, norm),
        ("reference_products", 3 * n_sites, 1, norm),
    ):
        if name in bins:
            found[name] = factor * columns[..., start : start + width], factor * weight
            start += width
    if start != columns.shape[2] or columns.shape[:2] != bins["norm"].values.shape[:2]:
        raise ValueError("the bins do not belong to the job")
    for name, (values, weights) in bins.items():
        values[...] = found[name][0].reshape(values.shape)
        weights[...] = np.expand_dims(found[name][1], tuple(range(2, weights.ndim)))
