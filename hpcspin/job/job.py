"""`Job`, the checked and immutable description of a run."""

import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

from msgspec.structs import asdict, force_setattr

from hpcspin.job import serialising
from hpcspin.job.formats.cells import noted
from hpcspin.job.formats.text import read_text
from hpcspin.job.formats.toml_text import parse_toml
from hpcspin.job.programs.braket import braket_tables
from hpcspin.job.programs.pulser import pulser_tables
from hpcspin.job.programs.pulser_reading import Caller
from hpcspin.job.reading.dotted import differing_keys, parse_override
from hpcspin.job.reading.parsing import read_job, sweep_points
from hpcspin.job.schema import JobTables


class _Checked(NamedTuple):
    """Passed to `Job` in place of its sweep, to say that the tables need no checking."""

    sweep: Any


class Job(JobTables, frozen=True, kw_only=True, dict=True):
    """The tables of a job file, as attributes: `job.lattice.size`, `job.time.end`.

    Make one with `from_file`, `from_toml` or `from_dict`, or as `Job(lattice={...}, time={...})`. All raise
    `InputError` for anything that is wrong, and write out abbreviations, so that `==` compares meaning.
    """

    def __post_init__(self) -> None:
        if isinstance(self.sweep, _Checked):
            force_setattr(self, "sweep", self.sweep.sweep)
            return
        checked = self.from_dict(asdict(self))
        for name, table in asdict(checked).items():
            force_setattr(self, name, table)
        vars(self).update(vars(checked))

    def __reduce__(self) -> tuple[Any, ...]:
        return self._of_checked, (JobTables(**asdict(self)),)

    @classmethod
    def from_file(cls, path: str | os.PathLike[str], overrides: Sequence[str] = ()) -> Self:
        """Read a TOML file. Each override is "table.key=value", as for `--set`."""
        tables = parse_toml(read_text(path), os.fspath(path))
        return cls._read(tables, dict(map(parse_override, overrides)), Path(path).parent)

    @classmethod
    def from_toml(cls, text: str) -> Self:
        """Read the text of a job file. The files that it names are relative to the current folder."""
        return cls.from_dict(parse_toml(text, "The job"))

    @classmethod
    def from_dict(cls, tables: Mapping[str, Any]) -> Self:
        """Read nested dictionaries with the keys of a job file. NumPy arrays and scalars are allowed."""
        return cls._read(tables, {}, Path())

    @classmethod
    def from_pulser(
        cls,
        sequence: Any,
        noise_model: Any = None,
        modulation: bool = False,
        variables: Mapping[str, Any] | None = None,
    ) -> Self:
        """Convert a `pulser.Sequence` or its JSON, with a `pulser.NoiseModel`. It needs pulser-core.

        `modulation` smooths the pulses to their channels' bandwidths. `variables` are values by name.
        """
        caller = Caller()
        job = cls.from_dict(pulser_tables(sequence, noise_model, modulation, variables, caller))
        for warning in caller.warnings:
            warnings.warn(warning, stacklevel=2)
        return job

    @classmethod
    def from_braket(cls, program: Any) -> Self:
        """Convert a Braket analog program: JSON text, a dictionary, or an object of Braket's own."""
        return cls.from_dict(braket_tables(program))

    @classmethod
    def from_stored(cls, text: str) -> Self:
        """Read a job that hpcspin stored.

        This works even if the shells of its positions are now found unclear, or if it measures an observable
        that has not been registered.
        """
        tables = parse_toml(text, "The stored job")
        match tables:
            case {"observables": {"measure": [*names]}} if all(isinstance(name, str) for name in names):
                tables["observables"]["measure"] = noted(names, "measure")
        return cls._read(tables, {}, Path(), is_stored=True)

    @classmethod
    def _read(
        cls,
        raw: Mapping[str, Any] | JobTables,
        changes: Mapping[str, Any],
        folder: Path,
        is_stored: bool = False,
    ) -> Self:
        job = cls._of_checked(read_job(raw, changes, folder, is_stored))
        job._checked_points(is_stored)
        return job

    @classmethod
    def _of_checked(cls, tables: JobTables) -> Self:
        return cls(**{**asdict(tables), "sweep": _Checked(tables.sweep)})

    def _checked_points(self, is_stored: bool = False) -> list[tuple[dict[str, object], Self]]:
        if not self.sweep:
            return [({}, self)]
        remembered = vars(self)
        if "_points" not in remembered:
            points = sweep_points(self, is_stored)
            remembered["_points"] = [(values, self._of_checked(tables)) for values, tables in points]
        return [(dict(values), job) for values, job in remembered["_points"]]

    def to_dict(self) -> dict[str, Any]:
        """The tables as nested dictionaries, which `from_dict` reads back."""
        return serialising.to_builtins(self)

    def to_toml(self) -> str:
        """A job file that reads back as this job, and needs no other file."""
        return serialising.to_toml(self)

    def updated(self, changes: Mapping[str, Any]) -> Self:
        """A checked copy with values set by dotted key, such as {"field.x": 0.5}. None unsets a key."""
        return self._read(self, changes, Path())

    def differences(self, other: "Job") -> list[str]:
        """The dotted keys whose values differ."""
        return list(differing_keys(self, other))

    def points(self) -> list[tuple[dict[str, object], Self]]:
        """Each combination of the sweep, last key fastest, with its job. Without a sweep, the job itself."""
        return self._checked_points()
