"""The `batskit` command: every outcome becomes an exit status and at most one line."""

import contextlib
import importlib
import io
import math
import os
import signal
import sys
import time
import warnings
from typing import NoReturn, TextIO

from batskit._base.errors import BatskitError, InputError, plain
from batskit._base.pipes import PatientWriter
from batskit._base.progress import say, show_progress
from batskit._cli.parser import parse
from batskit._cli.paths import check_paths

_INTERRUPTED = 130
_ECHO_SECONDS = 0.1  # `timeout` signals twice, which must not cut the report short


def run(words: list[str]) -> int:
    """Returns the exit status."""
    with show_progress():
        try:
            with warnings.catch_warnings():
                warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
                arguments = parse(words)
                check_paths(arguments)
                commands = importlib.import_module(f"batskit._cli.{arguments.command.family}")
                getattr(commands, arguments.command.name)(arguments)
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
    say(f"batskit: {plain(message)}")


def _stop_on_signals() -> None:
    """Each acts as Ctrl-C, so that drafts are cleared and counts saved."""
    last = -math.inf

    def interrupt(*_: object) -> None:
        nonlocal last
        previous, last = last, time.monotonic()
        if last - previous > _ECHO_SECONDS:
            raise KeyboardInterrupt

    signal.signal(signal.SIGINT, interrupt)
    signal.signal(signal.SIGTERM, interrupt)
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup
        signal.signal(signal.SIGHUP, interrupt)


def _dependable(stream: TextIO | None) -> TextIO:
    """A standard stream that takes any text, and all of it."""
    if stream is None:  # closed by the caller
        return open(os.devnull, "w", encoding="utf-8")
    if not isinstance(stream, io.TextIOWrapper):
        return stream
    if os.name == "posix" and not os.get_blocking(stream.fileno()):
        patient = io.BufferedWriter(PatientWriter(stream.fileno(), "wb", closefd=False))
        stream = io.TextIOWrapper(patient, stream.encoding, line_buffering=stream.line_buffering)
    stream.reconfigure(errors="backslashreplace")
    return stream


def main() -> NoReturn:
    for name in "stdout", "stderr":
        setattr(sys, name, _dependable(getattr(sys, name)))
    _stop_on_signals()
    status = run(sys.argv[1:])
    if status:
        with contextlib.suppress(OSError):
            sys.stderr.flush()
            sys.stdout.flush()
        os._exit(status)  # an ordinary exit would wait for the tasks that threads are still on
    try:
        sys.stderr.flush()
    except OSError:  # the reader of the log has gone, which an ordinary exit would call a failure
        os._exit(0)
    sys.exit(0)
