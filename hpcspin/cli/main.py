"""The entry point: picks the command, and turns its outcome into a message and an exit status."""

import argparse
import os
import sys
from importlib import import_module
from typing import NoReturn

from hpcspin.cli import COMMANDS
from hpcspin.cli.status import FAILED, FINISHED, report
from hpcspin.errors import HpcspinError, InputError
from hpcspin.parallel.machine import check_address_space, explained, limit_threads
from hpcspin.parallel.world import abort_at_exit, launched, reports_launch_errors
from hpcspin.version import VERSION

_PURPOSE = "Real-time dynamics of quantum spins by the stochastic approach."


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def _overview() -> str:
    commands = "\n".join(f"  {name:9}{purpose}" for name, purpose in COMMANDS.items())
    return (
        f"commands (each takes --help; `run` may be left out):\n{commands}\n\n"
        "exit status: 0 finished, 2 bad input, 75 stopped early and can be resumed, 1 anything else"
    )


def _dispatch(words: list[str]) -> int:
    named = bool(words) and words[0] in COMMANDS
    command = words[0] if named else "run"
    only_asking = bool({"-h", "--help", "--version"} & set(words))
    # Only a run is shared out; under a launcher any other command speaks once.
    _, rank = launched()
    if rank > 0 and (command != "run" or only_asking):
        return FINISHED
    if command in ("run", "bench") and not only_asking:
        check_address_space()
    module = import_module(f"hpcspin.cli.{command}")
    parser = _Parser(
        prog=f"hpcspin {command}" if named else "hpcspin",
        description=COMMANDS[command] if named else _PURPOSE,
        epilog=None if named else _overview(),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    if not named:
        parser.add_argument("--version", action="version", version=f"hpcspin {VERSION}")
    module.add_arguments(parser)
    try:
        arguments = parser.parse_intermixed_args(words[1:] if named else words)
    except InputError as error:
        if command == "run":
            return module.refuse(error)
        raise
    return module.execute(arguments) or FINISHED


def main(words: list[str] | None = None) -> int:
    limit_threads()
    try:
        return _dispatch(sys.argv[1:] if words is None else words)
    except KeyboardInterrupt:
        return FAILED
    except BrokenPipeError:
        # The reader, such as `head`, has seen enough. Python must not try to flush to it on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FINISHED
    except Exception as error:
        abort_at_exit(FAILED)
        if not isinstance(explained(error), HpcspinError):
            raise
        return report(error, speak=reports_launch_errors())
