"""Rows of the benchmarks' tables. Timings move by up to a quarter between runs, so two digits are printed."""

from collections.abc import Callable

import numpy as np

# What was measured, our figure, the other's, and how they compare.
Row = tuple[str, str, str, str]


def two_digits(number: float) -> str:
    rounded = float(f"{number:.2g}")
    return f"{rounded:,.0f}" if rounded >= 10 else f"{rounded:#.2g}"


def verdict(ours: float, theirs: float) -> str:
    ratio = two_digits(max(ours / theirs, theirs / ours))
    return f"{ratio} times {'faster' if ours < theirs else 'slower'}"


def versus(what: str, ours: float, theirs: float, unit: str) -> Row:
    return what, f"{two_digits(ours)} {unit}", f"{two_digits(theirs)} {unit}", verdict(ours, theirs)


def ratio(what: str, first: float, second: float, unit: str) -> Row:
    return what, f"{two_digits(first)} {unit}", f"{two_digits(second)} {unit}", two_digits(first / second)


def in_turns(*timings: Callable[[], float], turns: int = 5) -> list[float]:
    """The best of each over several turns, so that a busy spell of the machine cannot hit one alone."""
    return np.min([[timing() for timing in timings] for _ in range(turns)], axis=0).tolist()
