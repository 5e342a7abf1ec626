"""What a plot draws: plain curves, whether they come from a run or from a reference table."""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from hpcspin.arrays import Array
from hpcspin.observables.datasets import DatasetLayout, Series, WeissHistory, in_decibels

# In decibels, a band that reaches zero has no lower edge. This one lies off every panel.
_LEAST_RATIO = 1e-12


class Band(NamedTuple):
    """Where the truth is expected: within the deviation plus two errors."""

    low: Array
    high: Array


@dataclass(frozen=True)
class Curve:
    """One observable, in the units in which it is drawn."""

    time: Array
    series: Series  # as it is stored
    values: Array  # by time, and then perhaps by site or wavevector
    errors: Array
    layout: DatasetLayout
    places: Array | None  # (site or wavevector, dimension): where the entries of one time lie
    local: Array | None  # by time, whether the weights were local; None where all are whole
    band: Band | None  # if some values are approximate

    @property
    def trusted(self) -> Array:
        return self.series.trusted

    @property
    def approximate(self) -> Array:
        return self.series.approximate

    @property
    def failed(self) -> Array:
        return self.series.failed

    @property
    def meaningful(self) -> Array:
        """For each time, whether the value is trusted or approximate, and so not mere noise."""
        return self.trusted | self.approximate

    @staticmethod
    def of(
        time: Array,
        series: Series,
        layout: DatasetLayout,
        places: Array | None = None,
        local: Array | None = None,
    ) -> "Curve":
        values, errors, width = series.value, series.error, series.deviation + 2 * series.error
        if "wavevector" in layout.dimensions and places is not None and len(places) == 1:
            values, errors, width = values[:, 0], errors[:, 0], width[:, 0]
            layout = _at_wavevector(layout, places[0])
        band = Band(values - width, values + width) if series.approximate.any() else None
        if layout.decibels:
            values, errors = in_decibels(values, errors)
            band = band and Band(*(10 * np.log10(np.maximum(edge, _LEAST_RATIO)) for edge in band))
        return Curve(time, series, values, errors, layout, places, local, band)


def _at_wavevector(layout: DatasetLayout, wavevector: Array) -> DatasetLayout:
    """With a single wavevector there is nothing to draw against but time."""
    where = f"k = {wavevector_text(wavevector)}"
    formula = layout.formula and rf"{layout.formula},\ {where}"
    return replace(layout, dimensions=("time",), label=f"{layout.label}, {where}", formula=formula)


def wavevector_text(wavevector: Array) -> str:
    """Such as "(π, 0)", with simple fractions of π written as such."""
    parts = []
    for component in wavevector:
        turns = Fraction(component / np.pi).limit_denominator(6)
        if turns and abs(component - np.pi * turns) < 1e-4:
            numerator = {1: "", -1: "-"}.get(turns.numerator, str(turns.numerator))
            parts.append(f"{numerator}π/{turns.denominator}" if turns.denominator > 1 else f"{numerator}π")
        else:
            parts.append(f"{component:z.3g}")
    return f"({', '.join(parts)})" if len(parts) > 1 else parts[0]


@dataclass(frozen=True)
class Curves:
    """All that one run or reference has."""

    label: str
    by_name: dict[str, Curve]
    weiss: WeissHistory | None = None
    reference: bool = False
    shows_norm: bool = False  # even if it is not asked for
    pauli: bool = False
    coupled_axes: tuple[int, ...] = ()  # only along these does a Weiss field act
    failure: str = ""  # a sentence, if its approximation has failed
