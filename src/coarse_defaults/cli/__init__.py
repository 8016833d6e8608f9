"""The `coarse-defaults` command. `parser` reads the call, and `commands` runs it."""

import os
import sys
from collections.abc import Sequence
from contextlib import suppress

from coarse_defaults.base import InputError

from .commands import run
from .parser import make_parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. Gives 0 on success, 2 if the input or the call is refused, and 1 otherwise."""
    try:
        given = vars(make_parser().parse_args(arguments))
        run(given.pop("command"), given)
        sys.stdout.flush()
    except InputError as error:
        print(error, file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        with suppress(OSError):  # the terminal may be gone
            print("Interrupted. A build resumes from its saved fits when run again.", file=sys.stderr)
        return 1
    except BrokenPipeError:  # as after `| head`
        _drop_output()
        return 1
    except OSError as error:
        place = error.filename or "the output or the temporary folder"
        print(f"Cannot use {place}: {error.strerror or error}.", file=sys.stderr)
        _drop_output()
        return 1
    return 0


def _drop_output() -> None:
    """Or Python would try to write it again as it exits, and complain."""
    with suppress(OSError):  # it may be no file
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
