"""What a result needs to know about a dataset to store, tabulate and draw it."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from hpcspin.arrays import Array, by_output
from hpcspin.errors import InputError

# Asked for like an observable, though it has its own times and no error.
WEISS = "weiss"


@dataclass(frozen=True)
class DatasetLayout:
    observable: str
    """Its name in `observables.measure`, or "norm", or "operators" for a named product."""
    label: str
    """Plain text, which may be the user's."""
    dimensions: tuple[str, ...] = ("time",)
    """Time, and then "site", "wavevector" or "displacement" if it has a second."""
    trust: str = "norm"
    """Which rule ends its trusted time: "norm", or "return" for the return probability."""
    formula: str = ""
    """The label in TeX without its dollars, if it has one; never the user's text."""
    decibels: bool = False
    """Whether it is best drawn as 10 log10 of the value."""
    own_site: int | None = None
    """Of a correlation: the site whose value is a variance, and dwarfs the others."""
    signed: bool = True
    """Whether the values spread to both sides of zero."""


class Status(StrEnum):
    TRUSTED = "trusted"
    APPROXIMATE = "approximate"
    FAILED = "failed"  # approximate, and of no use
    UNTRUSTED = "untrusted"


@dataclass(frozen=True, eq=False)
class Series:
    """One dataset by time, with all that is known of how far it can be believed."""

    value: np.ndarray
    """By time, and then by site, pair, wavevector or displacement if it has those."""
    error: np.ndarray
    """One standard error, in the same shape."""
    deviation: np.ndarray
    """How far an approximate value may be off besides. It is zero at other times."""
    status: np.ndarray
    """For each time: "trusted", "approximate", "failed" or "untrusted"."""

    @staticmethod
    def flagged(
        value: Array, error: Array, deviation: Array, trusted: Array, approximate: Array, failed: Array
    ) -> "Series":
        """From flags by time."""
        flags = {
            Status.FAILED: failed & approximate,
            Status.APPROXIMATE: approximate,
            Status.TRUSTED: trusted,
        }
        status = np.select(list(flags.values()), list(map(str, flags)), str(Status.UNTRUSTED))
        return Series(value, error, deviation, status)

    @property
    def trusted(self) -> Array:
        return np.asarray(self.status == Status.TRUSTED)

    @property
    def failed(self) -> Array:
        return np.asarray(self.status == Status.FAILED)

    @property
    def approximate(self) -> Array:
        """Whether failed or not."""
        return np.asarray(self.failed | (self.status == Status.APPROXIMATE))

    def continued_by(self, other: "Series", times: Array) -> "Series":
        """With the other's entries where the flags `times` are set."""
        pairs = zip(vars(other).values(), vars(self).values(), strict=True)
        return Series(*(np.where(by_output(times, own.ndim), theirs, own) for theirs, own in pairs))


@dataclass(frozen=True)
class WeissHistory:
    """The Weiss field after each iteration, in the job's convention."""

    time: np.ndarray
    """The times at which the field is tabulated."""
    field: np.ndarray
    """(iteration, time, site, axis). One site stands for all where the field is uniform."""

    @property
    def changes(self) -> np.ndarray:
        """The largest change that each iteration made; the first starts from zero."""
        return np.abs(np.diff(self.field, axis=0, prepend=0)).max(axis=(1, 2, 3), initial=0)


def resolve_names(names: Sequence[str], available: Sequence[str]) -> list[str]:
    """The observables that are meant, each once. Case matters only where it tells two apart."""
    resolved = []
    for name in names:
        matches = [known for known in available if known.lower() == name.lower()]
        if name in available:
            matches = [name]
        if len(matches) != 1:
            raise InputError(f"There is no observable {name!r} here. Choose from {', '.join(available)}.")
        resolved += matches
    return list(dict.fromkeys(resolved))


def in_decibels(values: Array, errors: Array) -> tuple[Array, Array]:
    """10 log10(value), and its error 10 error / (value ln 10). NaN where the value is not positive."""
    positive = np.where(values > 0, values, np.nan)
    with np.errstate(all="ignore"):
        return 10 * np.log10(positive), 10 / np.log(10) * errors / positive
