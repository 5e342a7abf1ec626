"""The failures that a user is meant to read, as opposed to bugs."""

import json
from collections.abc import Callable, Mapping
from importlib import import_module
from types import ModuleType
from typing import NamedTuple


class Terms(NamedTuple):
    """What a user can do, in the words of the command or of Python."""

    call: str
    output: str
    overwrite: str
    change: Callable[[Mapping[str, object]], str]


COMMAND = Terms(
    "command",
    "-o",
    "--overwrite",
    lambda keys: "run it again with " + " ".join(f"--set {key}={value}" for key, value in keys.items()),
)
PYTHON = Terms("call", "output", "overwrite=True", lambda keys: f"run job.updated({json.dumps(keys)})")


class HpcspinError(Exception):
    """A failure whose message is complete without a traceback. Its `cure` may hold fields of the `Terms`."""

    def __init__(self, fault: str = "", cure: str = "") -> None:
        self.fault, self.cure = fault, cure
        super().__init__(self.worded(PYTHON))

    def worded(self, terms: Terms) -> str:
        return f"{self.fault} {self.cure.format_map(terms._asdict())}".rstrip()


class InputError(HpcspinError, ValueError):
    """A job, argument or file that cannot be used. The message names the key and the cure."""


class TrustWarning(UserWarning):
    """Trust in some observable ends before `time.end`, or `sampling.target_error` is not met."""


class MissingPackage(HpcspinError, ImportError):
    """An optional package is not installed."""


def optional_module(name: str, purpose: str, cure: str) -> ModuleType:
    """A package that hpcspin does not install by itself."""
    try:
        return import_module(name)
    except ImportError as error:
        missing = MissingPackage(f"{purpose} needs {name}, which cannot be imported. Run {cure}.")
        missing.name = name
        raise missing from error
