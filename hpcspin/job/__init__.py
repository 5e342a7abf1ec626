"""The job: its schema, reading and checking it, and the model that it describes."""

from hpcspin.job.building.build import build_model
from hpcspin.job.building.describe import describe_hamiltonian
from hpcspin.job.checks.doubts import input_warnings
from hpcspin.job.checks.earlier_readings import reading_changed
from hpcspin.job.formats.table import read_table
from hpcspin.job.formats.text import read_text
from hpcspin.job.job import Job

__all__ = [
    "Job",
    "build_model",
    "describe_hamiltonian",
    "input_warnings",
    "read_table",
    "read_text",
    "reading_changed",
]
