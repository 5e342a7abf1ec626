"""Exit statuses, and the one message that goes with a failure."""

import os
import sys
import traceback
from typing import TextIO

from hpcspin.errors import COMMAND, HpcspinError, InputError
from hpcspin.parallel.machine import explained

FINISHED, FAILED, BAD_INPUT, STOPPED = 0, 1, 2, 75


def say(line: str, stream: TextIO) -> None:
    """A closed pipe or a full log must cost neither the run nor its exit status."""
    try:
        print(line, file=stream, flush=True)
    except OSError:
        # Python would try the unwritten text again on exit, and turn the failure into status 120.
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())


def report(error: Exception, speak: bool) -> int:
    error = explained(error)
    if speak and isinstance(error, HpcspinError):
        say(f"hpcspin: error: {error.worded(COMMAND)}", sys.stderr)
    elif speak:
        say("".join(traceback.format_exception(error)).rstrip(), sys.stderr)
    return BAD_INPUT if isinstance(error, InputError) else FAILED
