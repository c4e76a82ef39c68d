"""The `batskit` command: every outcome becomes an exit status and at most one line."""

import contextlib
import importlib
import io
import os
import signal
import sys
import warnings
from typing import NoReturn

from batskit._base.errors import BatskitError, InputError, plain
from batskit._base.progress import show_progress
from batskit._cli.parser import parse
from batskit._cli.paths import check_paths

_INTERRUPTED = 130


def run(words: list[str]) -> int:
    """Returns the exit status."""
    try:
        with warnings.catch_warnings(), show_progress():
            warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
            arguments = parse(words)
            check_paths(arguments)
            commands = importlib.import_module(f"batskit._cli.{arguments.family}")
            getattr(commands, arguments.command)(arguments)
            sys.stdout.flush()
    except KeyboardInterrupt:
        _say("interrupted")
        return _INTERRUPTED
    except BrokenPipeError:  # the reader has what it wanted
        return 1
    except (BatskitError, OSError, MemoryError) as error:
        _say(f"error: {'out of memory' if isinstance(error, MemoryError) else error}")
        return 2 if isinstance(error, InputError) else 1
    return 0


def _say(message: str) -> None:
    print(f"batskit: {plain(message)}", file=sys.stderr)


def main() -> NoReturn:
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    for stop in signal.SIGINT, signal.SIGTERM:  # either way, drafts are cleared and counts saved
        signal.signal(stop, signal.default_int_handler)
    if status := run(sys.argv[1:]):
        with contextlib.suppress(OSError):
            sys.stderr.flush()
            sys.stdout.flush()
        os._exit(status)  # an ordinary exit would wait for the tasks that threads are still on
    sys.exit(0)
