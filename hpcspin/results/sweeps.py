"""The folder of a sweep: its job, one ordinary result for each point, and a summary."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hpcspin.errors import InputError
from hpcspin.job import Job, read_text
from hpcspin.job.matching import BEYOND, BEYOND_COUNT, STOPPING_KEYS, conflicting_keys, real_differences
from hpcspin.results.files import check_output, write_atomically
from hpcspin.results.lock import output_lock
from hpcspin.results.result import Result, load

JOB_FILE, SUMMARY_FILE = "sweep.toml", "summary.csv"

_JOB_MARK = "# The sweep in this folder, as recorded by hpcspin.\n"
_LONGEST_HEADER = 2**16

Point = tuple[dict[str, Any], Job]


def point_path(folder: Path, index: int) -> Path:
    return folder / f"point-{index:04d}.h5"


@dataclass(frozen=True)
class Sweep:
    folder: Path
    job: Job
    points: list[Point]

    @staticmethod
    def read(folder: Path) -> "Sweep":
        if not os.path.isfile(folder / JOB_FILE):
            raise InputError(f"{folder} is a folder, but not a sweep's: it has no {JOB_FILE}. Name a result.")
        text = read_text(folder / JOB_FILE, limit=None)
        try:
            job = Job.from_stored(text)
        except InputError as error:
            raise InputError(f"In {folder / JOB_FILE}: {error}") from error
        if not job.sweep:
            raise InputError(f"{folder} is not the folder of a sweep: its {JOB_FILE} has no [sweep].")
        return Sweep(folder, job, job.points())

    @property
    def keys(self) -> list[str]:
        return list(self.job.sweep or ())

    def result(self, index: int) -> Result | None:
        """None if the point has not begun, or its file is damaged or is of another job."""
        try:
            result = load(point_path(self.folder, index))
            return None if conflicting_keys(result.job, self.points[index][1]) else result
        except InputError:
            return None

    def sampled(self) -> Iterator[tuple[int, Result]]:
        """The points that have something to show, read one at a time."""
        for index in range(len(self.points)):
            if (result := self.result(index)) is not None and result.has_samples:
                yield index, result


def _first_line(path: Path) -> str:
    if not os.path.isfile(path):
        return ""
    try:
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            return file.readline(_LONGEST_HEADER)
    except OSError:
        return ""


def check_summary_is_ours(folder: Path) -> None:
    if os.path.lexists(path := folder / SUMMARY_FILE):
        header = _first_line(path)
        if not (header.startswith("point,") and ",complete,trajectories,breakdown_time," in header):
            raise InputError(f"{path} is not the summary of a sweep.", "Move it, or choose another {output}.")


def _conflict(old: Sweep, new: Sweep) -> str | None:
    """Why the points that the folder may hold would change their meaning, if they would."""
    may_change = {*STOPPING_KEYS, BEYOND, BEYOND_COUNT} - set(old.keys)
    for index, ((_, before), (_, now)) in enumerate(zip(old.points, new.points, strict=False)):
        if keys := [key for key in real_differences(before, now) if key not in may_change]:
            return f"its point {index} differs in {', '.join(keys)}"
    return f"it has {len(old.points)} points" if len(old.points) > len(new.points) else None


def check_folder(sweep: Sweep, afresh: bool) -> None:
    """Refuses a folder in which the sweep would harm or mislabel what is there. Writes nothing."""
    folder, recorded = sweep.folder, sweep.folder / JOB_FILE
    check_summary_is_ours(folder)
    if not os.path.lexists(recorded):
        return
    if _first_line(recorded) != _JOB_MARK:
        raise InputError(f"{recorded} was not written by a sweep.", "Move it, or choose another {output}.")
    if not afresh and (conflict := _conflict(Sweep.read(folder), sweep)):
        raise InputError(
            f"{folder} holds a different sweep: {conflict}. New values go at the end of the first swept key.",
            "Choose another {output}, or replace the whole sweep with {overwrite}, for all points.",
        )


def _clear(folder: Path) -> None:
    """Removes the results of the recorded sweep, so that none can pass for a point of the next."""
    (folder / SUMMARY_FILE).unlink(missing_ok=True)
    for path in sorted(folder.glob("point-*.h5")):
        number = path.stem.removeprefix("point-")
        if number.isdecimal() and path == point_path(folder, int(number)):
            with output_lock(path):
                path.unlink(missing_ok=True)


def prepare_folder(sweep: Sweep, afresh: bool) -> None:
    """Records the sweep in a folder that has passed `check_folder`. Other runs may be doing the same."""
    folder, recorded = sweep.folder, sweep.folder / JOB_FILE
    content = (_JOB_MARK + sweep.job.to_toml()).encode()
    try:
        folder.mkdir(exist_ok=True)
        if not recorded.exists():
            check_output(recorded)
            write_atomically(recorded, content, replace=False)
        elif afresh:
            _clear(folder)
        if recorded.read_bytes() != content:
            # Another sweep may have claimed the folder since it was checked.
            check_folder(sweep, afresh)
            write_atomically(recorded, content)
    except OSError as error:
        raise InputError(
            f"Cannot use {folder} as the folder of a sweep: {error.strerror}.", "Choose another {output}."
        ) from error
