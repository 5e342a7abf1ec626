"""What a result needs to know about a dataset to store, tabulate and draw it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class DatasetLayout:
    observable: str
    """Its name in `observables.measure`, or "norm", or "operators" for a named product."""
    label: str
    """Plain text, which may be the user's."""
    dimensions: tuple[str, ...] = ("time",)
    """Time, and then "site" or "wavevector" if it has a second."""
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
