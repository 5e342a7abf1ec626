"""How often the truth lies within the deviation, how wide that is, and whether the verdict is fair."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from benchmarks.wigner.models import Case, Tables
from benchmarks.wigner.runs import Runner
from hpcspin.results.result import Result

_ROUNDING = 1e-6
# Of the largest curve of a dataset.
_NEGLIGIBLE = 0.05


class Score(NamedTuple):
    covered: float  # the share of points with the truth within the deviation plus two errors
    width: float  # the median of the deviation over the curve's worst error so far
    miss: float  # the worst error over the largest change of the truth, or a fifth of its largest value
    failed: bool  # by the run's verdict


def _curves(result: Result, name: str, truth: np.ndarray) -> np.ndarray:
    """(quantity, output, curve). Curves that vanish, as far correlations do, would flatter the scores."""
    stack = np.array([result[name], result.error(name), result.deviation(name), truth], float)
    stack = stack.reshape(4, len(truth), -1)
    stack = stack[..., np.arange(stack.shape[2]) != result.layouts[name].own_site]
    sizes = np.nan_to_num(np.abs(stack[3])).max(axis=0)
    return stack[..., sizes > max(_ROUNDING, _NEGLIGIBLE * sizes.max())]


@np.errstate(all="ignore")
def scores(result: Result, truth: Tables) -> dict[str, Score]:
    """By observable."""
    kinds, found = defaultdict(list), {}
    for name in result:
        if name in truth and name != "norm":
            kind = result.layouts[name].observable
            kinds[name if kind == "operators" else kind].append(name)
    for kind, names in kinds.items():
        values, errors, deviation, true = np.concatenate(
            [_curves(result, n, truth[n]) for n in names], axis=2
        )
        off = np.abs(values - true)
        known = np.isfinite(off + errors) & (result.time > 0)[:, None]
        if not known.any():
            continue
        covered = (off <= deviation + 2 * errors + _ROUNDING)[known].mean()
        width = np.median((deviation / np.maximum(np.fmax.accumulate(off), _ROUNDING))[known])
        signal = max(
            np.nanmax(np.nanmax(true, axis=0) - np.nanmin(true, axis=0)), np.nanmax(np.abs(true)) / 5
        )
        miss = np.max(np.maximum(off - 2 * errors, 0)[known]) / signal
        if kind == "squeezing":
            miss = np.nanmax(np.abs(np.log(values / true))) / np.ptp(np.log(true[np.isfinite(true)]))
        failed = names[0] in result.failure_times
        found[kind] = Score(float(covered), float(width), float(miss), failed)
    return found


def solved(cases: dict[str, Case], runner: Runner) -> Iterator[tuple[str, Result, Tables]]:
    for name, case in cases.items():
        yield name, runner.run(case.job()).result, case.truth(runner)


def calibrate(runs: Iterable[tuple[str, Result, Tables]]) -> None:
    by_kind = defaultdict(list)
    print("model: observable covered/width/miss, with ! where the verdict is that it has failed")
    for name, result, truth in runs:
        found = scores(result, truth)
        cells = [
            f"{k[:6]} {s.covered:.2f}/{s.width:.1f}/{s.miss:.2f}{'!' * s.failed}" for k, s in found.items()
        ]
        print(f"{name}:", "  ".join(cells), flush=True)
        for kind, score in found.items():
            by_kind["named products" if kind in result.job.observables.operators else kind].append(score)
    print("\n| Observable | Models | Covered | In the worst model | Median width | In the widest model |")
    for kind, rows in by_kind.items():
        covered, width, _, _ = np.array(rows).T
        print(
            f"| {kind} | {len(rows)} | {covered.mean():.0%} | {covered.min():.0%} "
            f"| {np.median(width):.1f} | {width.max():.1f} |"
        )
    _, _, miss, failed = np.concatenate(list(by_kind.values())).T
    print("\n| True error over the signal | Observables | Said to have failed |")
    for low, high in ((0, 0.1), (0.1, 0.25), (0.25, 0.5), (0.5, np.inf)):
        among = (low <= miss) & (miss < high)
        print(f"| {low} to {high} | {among.sum()} | {failed[among].sum():.0f} |")
