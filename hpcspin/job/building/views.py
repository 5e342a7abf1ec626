"""A job seen across its tables, so that building, checking and describing it need not each know them all."""

from collections.abc import Iterable, Iterator
from typing import Any

from msgspec.structs import asdict

from hpcspin.job.schema import Coupling, JobTables

TABLES_WITH_RAMPS = ("couplings", "fields", "field", "rydberg")


def entries(job: JobTables, names: Iterable[str]) -> Iterator[tuple[str, Any]]:
    """Each value in the tables of these names, with its dotted key."""
    for name in names:
        found = getattr(job, name) or ()
        for index, table in enumerate(found) if isinstance(found, tuple) else [(None, found)]:
            prefix = name if index is None else f"{name}.{index}"
            yield from ((f"{prefix}.{key}", value) for key, value in asdict(table).items())


def interactions(job: JobTables) -> dict[str, Coupling]:
    """The [[couplings]] by their keys, and as "rydberg" the S^z S^z part of + c6 / r^6 n_i n_j."""
    tables = {f"couplings.{index}": table for index, table in enumerate(job.couplings)}
    return tables | ({"rydberg": Coupling(zz=-job.rydberg.c6, power=6, unit=1.0)} if job.rydberg else {})


def lattice_spacing(job: JobTables) -> float:
    """The job's lengths over those of `Lattice.coordinates`, where built-in neighbours are 1 apart."""
    return (job.rydberg and job.rydberg.spacing) or 1.0
