"""What a result needs to know about a dataset to store, tabulate and draw it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class DatasetLayout:
    observable: str  # its name in observables.measure, or "norm", or "operators" for a named product
    label: str  # plain text, which may be the user's
    dimensions: tuple[str, ...] = ("time",)  # then "site" or "wavevector"
    trust: str = "norm"  # which rule ends its trusted time: "norm", or "return" for the return probability
    formula: str = ""  # the label in TeX without its dollars, if it has one; never the user's text
    decibels: bool = False  # best drawn as 10 log10 of the value
    own_site: int | None = None  # of a correlation: the site whose value is a variance, and dwarfs the others
    signed: bool = True  # whether the values spread to both sides of zero
