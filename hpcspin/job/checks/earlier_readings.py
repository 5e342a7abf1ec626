"""Stored jobs from which an earlier release built another Hamiltonian.

Such a result can be read, but its samples must not be pooled with new ones. Files that a job named need no
such test: the job stores what was read from them, so a corrected reading is a different job.
"""

import numpy as np

from hpcspin.errors import InputError
from hpcspin.job.building.build import build_model
from hpcspin.job.building.views import interactions
from hpcspin.job.schema import JobTables
from hpcspin.model.position_shells import format_1_shell_range, shell_range

# In widths: how far two sites can move against each other. Normal ones go further once in 10^9 draws.
_LONGEST_STRETCH = {"normal": 6 * np.sqrt(2), "uniform": 2, "binary": 2}


def _other_shells(job: JobTables) -> str | None:
    if job.lattice.positions is None:
        return None
    lattice = job.lattice.build()
    for key, coupling in interactions(job).items():
        if coupling.shell is None or not coupling.components:
            continue
        before = format_1_shell_range(lattice, coupling.shell)
        earlier = f"an earlier hpcspin found {before.n_pairs:,} bond(s) for {key} in lattice.positions"
        try:
            now = shell_range(lattice, coupling.shell)
        except InputError:
            return f"{earlier}, whose shells this one finds unclear"
        if now != before:
            return f"{earlier}, where this one, which allows for rounded coordinates, finds {now.n_pairs:,}"
    return None


def _other_images(job: JobTables) -> str | None:
    if not (job.disorder and job.disorder.positions and any(job.lattice.periodic)):
        return None
    model = build_model(job)
    disorder, dimensions = model.disorder, model.lattice.dimensions
    assert disorder is not None
    widths = disorder.positions * np.array(disorder.axis_shares or [1.0] * dimensions)[:dimensions]
    stretches = _LONGEST_STRETCH[disorder.distribution] * widths
    if any(term.geometry and term.geometry.can_change_image(stretches) for term in model.coupling_terms):
        return (
            "an earlier hpcspin chose the nearest periodic images before disorder.positions moved the sites"
        )
    return None


def reading_changed(job: JobTables, format_version: int = 1) -> str | None:
    """Why the release that wrote this result format built another Hamiltonian from the job, if it did."""
    shells = _other_shells(job) if format_version < 2 else None
    return shells or (_other_images(job) if format_version < 4 else None)
