"""What rank 0 alone does in a sweep: it checks the points, and keeps their folder in order."""

from pathlib import Path

from hpcspin.errors import InputError
from hpcspin.job import Job
from hpcspin.parallel.accepting import accept_point, resume
from hpcspin.parallel.session import Session
from hpcspin.results.sweep_summary import write_summary
from hpcspin.results.sweeps import Sweep, check_folder, point_path, prepare_folder


class Points:
    """All points of the job's sweep, or `only` one."""

    def __init__(self, job: Job, folder: Path | None, only: int | None, session: Session) -> None:
        self._job, self._folder, self._only, self._session = job, folder, only, session
        # One task of an array must never clear away the work of the others.
        self._afresh = session.overwrite and only is None
        self.activity = "Reading the sweep"

    def _path(self, index: int) -> Path | None:
        return self._folder and point_path(self._folder, index)

    def check(self) -> None:
        """Checks every chosen point, and what its file holds, before the first one runs. Writes nothing."""
        self._points = points = self._job.points()
        only = self._only
        if only is not None and not 0 <= only < len(points):
            raise InputError(
                f"--point {only} is not in this job. Its points are numbered from 0 to {len(points) - 1}."
            )
        self._chosen = range(len(points)) if only is None else range(only, only + 1)
        if self._folder is not None:
            check_folder(Sweep(self._folder, self._job, points), self._afresh)
        for index in self._chosen:
            self.activity = f"Checking point {index:,} of {len(points):,}"
            values, job = points[index]
            job, stored = resume(job, None if self._session.overwrite else self._path(index))
            # A point that has a file has been accepted before.
            if stored is None:
                accept_point(index, values, job)

    def prepare(self) -> range:
        """Makes the folder ready, and returns the numbers of the chosen points."""
        if self._folder is not None:
            prepare_folder(Sweep(self._folder, self._job, self._points), self._afresh)
        return self._chosen

    def begin(self, index: int) -> tuple[Job, Path | None]:
        values, job = self._points[index]
        self._session.reporter.point(index, len(self._points), values)
        return job, self._path(index)

    def summarise(self) -> None:
        if self._folder is not None:
            write_summary(self._folder)
