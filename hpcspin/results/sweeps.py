"""The folder of a sweep: its job, one ordinary result for each point, and a summary."""

from pathlib import Path

from hpcspin.errors import InputError
from hpcspin.job import Job
from hpcspin.results.files import write_atomically

JOB_FILE = "sweep.toml"


def point_path(folder: Path, index: int) -> Path:
    return folder / f"point-{index:04d}.h5"


def prepare_folder(folder: Path, job: Job, overwrite: bool, point: int | None) -> None:
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot use {folder} as the folder of a sweep: {error.strerror}.") from error
    write_atomically(folder / JOB_FILE, job.to_toml().encode())


def write_summary(folder: Path) -> None:
    pass
