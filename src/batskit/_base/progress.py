"""Progress of long work: silent by default, and on standard error inside `show_progress`."""

import contextlib
import os
import sys
import time
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

_QUIET_SECONDS = 0.5  # shorter work shows nothing, and does not pay for importing Rich
_REDRAW_SECONDS = 0.1
_LOG_SECONDS = 5.0


class Step:
    """One piece of work, which reports how far it is."""

    def __init__(self, label: str, total: float | None, display: "_Display | None") -> None:
        self.label, self.total, self.done, self.note = label, total, 0.0, ""
        self._display = display

    def advance(self, amount: float = 1, note: str | None = None) -> None:
        self.done += amount
        if note is not None:
            self.note = note
        if self._display:
            self._display.refresh()


class _Display:
    """Bars on a terminal; elsewhere, a plain line now and then."""

    def __init__(self) -> None:
        self.steps: list[Step] = []
        self.tells_the_time = False
        self._on_terminal = sys.stderr is not None and sys.stderr.isatty()
        self._due = time.monotonic() + (_QUIET_SECONDS if self._on_terminal else _LOG_SECONDS)
        self._bars: Any = None
        self._rows: dict[Step, Any] = {}

    def refresh(self) -> None:
        now = time.monotonic()
        if now < self._due or not self.steps:
            return
        self._due = now + (_REDRAW_SECONDS if self._on_terminal else _LOG_SECONDS)
        if self._on_terminal:
            self._draw()
        else:
            say("; ".join(map(_in_words, self.steps)))

    def end(self, step: Step) -> None:
        self.steps.remove(step)
        if step in self._rows:
            self._bars.remove_task(self._rows.pop(step))
        if self._bars and not self.steps:
            self._bars.stop()
            self._bars = None

    def _draw(self) -> None:
        if not self._bars:
            from rich import console, progress

            self._bars = progress.Progress(
                progress.TextColumn("{task.description}", markup=False),
                progress.BarColumn(bar_width=24),
                progress.TaskProgressColumn(),
                progress.TextColumn("{task.fields[note]}", markup=False),
                console=console.Console(stderr=True, soft_wrap=True),
                transient=True,
                redirect_stdout=False,
            )
            self._bars.start()
        for step in self.steps:
            if step not in self._rows:
                self._rows[step] = self._bars.add_task(step.label, total=step.total, note="")
            self._bars.update(
                self._rows[step], total=step.total, completed=step.done, note=step.note
            )


def _in_words(step: Step) -> str:
    share = f" {min(step.done / step.total, 1):.0%}" if step.total else ""
    return f"{step.label}{share}" + (f": {step.note}" if step.note else "")


_display: ContextVar[_Display | None] = ContextVar("display", default=None)


@contextlib.contextmanager
def show_progress() -> Iterator[None]:
    """Show the progress of the batskit calls in a `with` block on standard error.

    Yields:
        Nothing. A terminal gets bars, and a log gets a line every five seconds.

    >>> with batskit.show_progress():
    ...     result = batskit.simulate(code, network, trials=1000)
    """
    token = _display.set(_Display())
    try:
        yield
    finally:
        _display.reset(token)


def remark(text: str) -> None:
    """A line for the user that is no warning. It shows where progress does."""
    if _display.get():
        say(text)


def say(text: str) -> None:
    """A line on standard error."""
    display = _display.get()
    if display and display.tells_the_time:
        text = f"{time.strftime('%Y-%m-%dT%H:%M:%S%z')} {text}"
    with contextlib.suppress(OSError):  # the work must outlive the reader of its log
        sys.stderr.write(f"{text}\n")  # at once, since threads may share it
        sys.stderr.flush()


def start_log() -> None:
    """From here on the lines carry the time, unless a terminal or systemd's journal gets them."""
    if display := _display.get():
        display.tells_the_time = not sys.stderr.isatty() and not _is_journal()


def _is_journal() -> bool:
    """As systemd.exec(5) says, the variable counts only if it names this very stream."""
    try:
        status = os.fstat(sys.stderr.fileno())
    except (OSError, ValueError):
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{status.st_dev}:{status.st_ino}"


@contextlib.contextmanager
def working(label: str, total: float | None = None) -> Iterator[Step]:
    display = _display.get()
    step = Step(label, total, display)
    if display:
        display.steps.append(step)
    try:
        yield step
    finally:
        if display:
            display.end(step)
