"""Exit statuses, and the one message that goes with a failure."""

import sys
import traceback

from hpcspin.errors import HpcspinError, InputError

FINISHED, FAILED, BAD_INPUT, STOPPED = 0, 1, 2, 75


def report(error: BaseException, speak: bool) -> int:
    if speak and isinstance(error, HpcspinError):
        print(f"hpcspin: error: {error}", file=sys.stderr, flush=True)
    elif speak:
        print("".join(traceback.format_exception(error)), end="", file=sys.stderr, flush=True)
    return BAD_INPUT if isinstance(error, InputError) else FAILED
