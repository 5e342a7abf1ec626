"""`Job`, the checked and immutable description of a run."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from msgspec.structs import asdict

from hpcspin.job import writing
from hpcspin.job.dotted import differing_keys, parse_override
from hpcspin.job.reading import read_job, sweep_points
from hpcspin.job.schema import JobTables
from hpcspin.job.text import parse_toml, read_text


class Job(JobTables, frozen=True, kw_only=True):
    """The tables of a job file, as attributes: `job.lattice.size`, `job.time.end`.

    Make one with `from_file`, `from_toml` or `from_dict`. They raise `InputError` for anything that is
    wrong, and write out abbreviations, so that `==` compares meaning.
    """

    @classmethod
    def from_file(cls, path: str | os.PathLike[str], overrides: Sequence[str] = ()) -> Self:
        """Read a TOML file. Each override is "table.key=value", as for `--set`."""
        tables = parse_toml(read_text(path), os.fspath(path))
        return cls._from_tables(read_job(tables, dict(map(parse_override, overrides)), Path(path).parent))

    @classmethod
    def from_toml(cls, text: str) -> Self:
        """Read the text of a job file. Bond files are relative to the current folder."""
        return cls.from_dict(parse_toml(text, "The job"))

    @classmethod
    def from_dict(cls, tables: Mapping[str, Any]) -> Self:
        """Read nested dictionaries with the keys of a job file. NumPy arrays and scalars are allowed."""
        return cls._from_tables(read_job(tables, {}, Path()))

    @classmethod
    def _from_tables(cls, tables: JobTables) -> Self:
        return cls(**asdict(tables))

    def to_dict(self) -> dict[str, Any]:
        return writing.to_builtins(self)

    def to_toml(self) -> str:
        """A job file that reads back as this job, and needs no other file."""
        return writing.to_toml(self.to_dict())

    def updated(self, changes: Mapping[str, Any]) -> Self:
        """A checked copy with values set by dotted key, such as {"field.x": 0.5}. None unsets a key."""
        return self._from_tables(read_job(self, changes, Path()))

    def differences(self, other: "Job") -> list[str]:
        """The dotted keys whose values differ."""
        return list(differing_keys(self, other))

    def points(self) -> list[tuple[dict[str, object], Self]]:
        """Each combination of the sweep, last key fastest, with its job. Without a sweep, the job itself."""
        if not self.sweep:
            return [({}, self)]
        return [(values, self._from_tables(tables)) for values, tables in sweep_points(self)]
