"""What `hpcspin.run` tells its caller: warnings in Python's terms, and a progress bar."""

import inspect
import sys
import warnings
from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpcspin.errors import PYTHON, TrustWarning
from hpcspin.parallel.session import Reporter
from hpcspin.results.result import Result, approximation_of
from hpcspin.results.tables import describe_point
from hpcspin.results.wording import falls_short, next_step, standing, target_lines

if TYPE_CHECKING:
    from hpcspin.sampling.target import Outlook


def _in_notebook() -> bool:
    return "ipykernel" in sys.modules


def _new_bar(**settings: Any) -> Any:
    # Without its widgets, tqdm's bar for notebooks only warns.
    has_widgets = _in_notebook() and find_spec("ipywidgets")
    return import_module("tqdm.auto" if has_widgets else "tqdm").tqdm(**settings)


class PythonReporter(Reporter):
    def __init__(self, progress: bool | None) -> None:
        if progress is None:
            progress = _in_notebook() or bool(sys.stderr and sys.stderr.isatty())
        self._progress, self._point, self._number = progress, "", ""
        self._bar: Any = None
        self._is_counting = False

    def warn(self, message: str, category: type[Warning] = UserWarning) -> None:
        # Blames the first caller outside this package, so that the user sees their own line.
        level, frame = 1, inspect.currentframe()
        while frame is not None and frame.f_globals.get("__name__", "").startswith("hpcspin."):
            level, frame = level + 1, frame.f_back
        warnings.warn(message, category, stacklevel=level)

    def point(self, index: int, count: int, values: dict[str, object]) -> None:
        self._point = f"At point {index} of the sweep, {describe_point(values)}: "
        self._number = f"Point {index + 1} of {count}. "

    def _show(self, name: str, done: int, total: int | None) -> None:
        """One bar serves the whole call, so that a notebook gets one line."""
        if not self._progress:
            return
        if self._bar is None:
            self._bar = _new_bar(desc=name, miniters=0)
        layout = "{desc}: {percentage:3.0f}%|{bar}| {n:,}/{total:,}, {remaining} left"
        self._bar.bar_format, self._bar.total = layout if total else "{desc}: {elapsed}", total
        self._bar.set_description_str(self._number + name, refresh=False)
        self._bar.reset(total)
        self._bar.update(done)

    def working(self, activity: str, seconds: float) -> None:
        if self._bar is None or not (self._is_counting or self._bar.desc == self._number + activity):
            self._show(activity, 0, None)
        else:
            self._bar.refresh()

    def stage(self, name: str, done: int, total: int) -> Callable[[int], None]:
        self._show(name, done, total)
        self._is_counting = True
        return self.advanced

    def stage_done(self, remark: str) -> None:
        self._is_counting = False

    def advanced(self, done: int) -> None:
        if self._bar is not None:
            self._bar.update(done - self._bar.n)

    def checked(self, outlook: "Outlook") -> None:
        if self._bar is not None:
            self._bar.total = outlook.expected_trajectories

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None

    def finished(self, result: Result, output: Path | None) -> None:
        if falls_short(result):
            lines = [*standing(result), *result.notes, *target_lines(result)]
            if approximation_of(result):
                lines.append("result.series(name) has the approximate values, with their deviation.")
            lines += [step] if (step := next_step(result, PYTHON)) and step not in lines else []
            self.close()
            self.warn(self._point + "\n".join(["Not all values are as asked for.", *lines]), TrustWarning)
