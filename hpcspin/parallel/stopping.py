"""When to stop early: at a signal, or shortly before the time runs out."""

import contextlib
import math
import os
import re
import signal
import subprocess
import threading
import time
from collections.abc import Iterator
from types import FrameType

from hpcspin.errors import InputError

_UNITS = {"d": 86400, "h": 3600, "m": 60, "s": 1}
_NUMBER = r"(\d+(?:\.\d*)?|\.\d+)"
_WITH_UNIT = rf"{_NUMBER}\s*(days?|d|hours?|hrs?|h|minutes?|mins?|m|seconds?|secs?|s)\s*"


def parse_duration(text: str, name: str = "walltime") -> float:
    """Seconds from "90s", "20m" or "1h30m", or from SLURM's M, M:S, H:M:S, D-H, D-H:M and D-H:M:S."""
    word = text.strip().lower()
    if word in ("unlimited", "infinite"):
        return math.inf
    seconds = 0.0
    if re.fullmatch(f"(?:{_WITH_UNIT})+", word):
        seconds = sum(float(number) * _UNITS[unit[0]] for number, unit in re.findall(_WITH_UNIT, word))
    elif re.fullmatch(r"(\d+-)?\d+(:\d+){0,2}", word):
        numbers = re.split("[-:]", word)
        units = "dhms" if "-" in word else "hms" if len(numbers) == 3 else "ms"
        seconds = sum(float(number) * _UNITS[unit] for number, unit in zip(numbers, units, strict=False))
    if seconds <= 0:
        raise InputError(f"{name} {text!r} is not a length of time. Write 90s, 20m, 12h or 1-12:00:00.")
    return seconds


def slurm_seconds_left() -> float:
    """Until SLURM ends this allocation; infinity outside one, or if it will not say."""
    if os.environ.get("SLURM_JOB_END_TIME", "").isdigit():
        return int(os.environ["SLURM_JOB_END_TIME"]) - time.time()
    if os.environ.get("SLURM_JOB_ID", "").isdigit():
        # SLURM before 23.02 sets no end time. An array's last task shares its number with the whole array.
        job = os.environ["SLURM_JOB_ID"]
        with contextlib.suppress(OSError, subprocess.SubprocessError, InputError):
            command = ["squeue", "--noheader", "--format=%A %L", f"--jobs={job}"]
            listing = subprocess.run(command, capture_output=True, text=True, timeout=10, check=True).stdout
            for left in re.findall(rf"^{job} (\S+)", listing, re.MULTILINE):
                return 0 if left == "0:00" else parse_duration(left)
    return math.inf


class Stopped(Exception):
    """Raised on every rank when work is abandoned because the run must stop."""


class Stopper:
    """Call it to ask whether this rank should stop now."""

    def __init__(self) -> None:
        self.signal: signal.Signals | None = None
        self._deadline = math.inf
        self._reserve = 0.0

    def end_within(self, seconds: float) -> None:
        """Keeps a margin of 2% for the last save and the exit: at least half a second, at most a minute."""
        margin = min(max(0.02 * seconds, 0.5), 60)
        self._deadline = min(self._deadline, time.monotonic() + seconds - margin)

    def reserve(self, seconds: float) -> None:
        """Stops this much earlier still, for a result that is slow to save."""
        self._reserve = max(self._reserve, seconds)

    def seconds_left(self) -> float:
        return self._deadline - self._reserve - time.monotonic()

    def __call__(self) -> bool:
        return self.signal is not None or self.seconds_left() <= 0

    def _note(self, number: int, _frame: FrameType | None) -> None:
        self.signal = signal.Signals(number)

    def catch(self, *signals: signal.Signals) -> None:
        for number in signals:
            signal.signal(number, self._note)

    @contextlib.contextmanager
    def catching_interrupts(self) -> Iterator[None]:
        """For use as a library: Ctrl-C stops the run, and the caller's handler is put back afterwards."""
        previous = signal.getsignal(signal.SIGINT)
        if threading.current_thread() is not threading.main_thread() or previous in (None, signal.SIG_IGN):
            yield
            return
        self.catch(signal.SIGINT)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, previous)


def duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.1f} {unit}"
    return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"
