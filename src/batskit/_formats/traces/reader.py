"""The way in to traces: tell a file's format, have its adapter read it, and check the result."""

import re
from collections.abc import Callable, Iterable

from batskit._base.arguments import one_of, whole
from batskit._base.errors import InputError, counted, errors_in, shown, warn
from batskit._base.files import FilePath, name_of
from batskit._formats.containers import is_capture, open_unpacked
from batskit._formats.traces.adapters import (
    captures,
    fping,
    iperf,
    irtt,
    json_records,
    logs,
    mtr,
    packet_lists,
    ping,
    powershell,
    tables,
    windows_ping,
)
from batskit._formats.traces.assembler import Recording, assemble
from batskit._formats.traces.events import DELIVERED, Events, Packet, Stream
from batskit._formats.traces.source import Source

ADAPTERS: dict[str, Callable[[Source], Events]] = {
    "ping": ping.read,
    "windows-ping": windows_ping.read,
    "fping": fping.read,
    "powershell": powershell.read,
    "irtt": irtt.read,
    "iperf": iperf.read,
    "mtr": mtr.read,
    "capture": captures.read,
    "packet-list": packet_lists.read,
    "json": json_records.read,
    "table": tables.read,
    "log": logs.read,
}
# What tells each tool's text, and its JSON. The first that fits holds.
_TEXTS = {
    "irtt": irtt.is_text,
    "iperf": iperf.is_text,
    "mtr": mtr.is_text,
    "fping": fping.is_text,
    "powershell": powershell.is_text,
    "ping": ping.is_text,
    "windows-ping": windows_ping.is_text,
}
_KEYS = {
    "irtt": r'"round_trips"\s*:',
    "mtr": r'"hubs"\s*:',
    "iperf": r'"end"\s*:\s*\{|"test_start"',
}


def read_trace(
    path: FilePath,
    lost: int | None = None,
    column: str | int | None = None,
    stream: str | int | None = None,
    format: str | None = None,
) -> Recording:
    r"""Which packets a link lost, of which some were delivered. `Trace` explains the arguments.

    >>> import pathlib
    >>> _ = pathlib.Path("received.txt").write_text("7\n8\n11\n")
    >>> list(read_trace("received.txt").lost)
    [0, 0, 1, 1, 0]
    """
    if lost is not None:
        lost = whole("lost", lost, 0, 1)
    if format is not None:
        one_of("format", format, tuple(ADAPTERS))
    name, column, stream = name_of(path), _as_text("column", column), _as_text("stream", stream)
    with open_unpacked(path) as (file, start), errors_in(name):
        source = Source(file, name, lost, column, stream)
        recording = None
        for one in [format] if format else ["capture"] if is_capture(start) else _formats(source):
            if column is not None and one not in ("table", "log", "json"):
                warn(f"{name} was read as {one}, so --column is not used")
            if stream is not None and one == "irtt":
                warn(f"{name} was read as {one}, so --stream is not used")
                stream = None
            recording = assemble(ADAPTERS[one](source), name, stream) or recording
            if recording and recording.losses:
                break
        if recording is None:
            raise InputError(
                f"no packets were found in it, as {one}; name its format with --format, of "
                f"{', '.join(ADAPTERS)}, or hand its numbers to Trace.from_numbers"
            )
        return _checked(recording, name)


def read_numbers(numbers: Iterable[int], name: str) -> Recording:
    """From the sequence numbers of the packets that arrived."""
    if not isinstance(numbers, Iterable) or isinstance(numbers, str | bytes):
        raise InputError(f"the sequence numbers must be a list of them, not {shown(numbers)}")
    stream = Stream("sequence numbers", reading="numbers")
    packets = (Packet(stream, whole("a number", n, 0, 2**64 - 1), DELIVERED) for n in numbers)
    with errors_in(name):
        recording = assemble(packets, name, None)
        if recording is None:
            raise InputError("it has no numbers")
        return _checked(recording, name)


def _checked(recording: Recording, name: str) -> Recording:
    """Refuse a recording to which no model can be fitted."""
    packets = f"{counted(recording.packets, 'packet')} (read as {recording.reading})"
    if recording.packets == 0:
        raise InputError(f"it records no packets (read as {recording.reading})")
    if recording.losses == 0:
        raise InputError(
            f"there is no loss among its {packets}, so it cannot show how the link loses them; "
            "record for longer, or give --loss in place of --trace"
        )
    if recording.losses == recording.packets:
        raise InputError(
            f"there is no delivery among its {packets}; check that the far end was up and "
            "answering, and record again"
        )
    if recording.lost is None:
        warn(
            f"{name} holds only {recording.reading}, so the loss is known and its bursts are not; "
            "to measure them, record each packet with ping or irtt"
        )
    return recording


def _as_text(name: str, value: object) -> str | None:
    if isinstance(value, bool) or not isinstance(value, str | int | None) or value == "":
        raise InputError(f"{name} must be a name or a number, not {shown(value)}")
    return None if value is None else str(value)


def _formats(source: Source) -> list[str]:
    """The format of a text. Lines that could be a table or a log are the first that shows loss."""
    if source.is_json:
        return [next((one for one, key in _KEYS.items() if re.search(key, source.text)), "json")]
    for one, is_text in _TEXTS.items():
        if is_text(source.sample):
            return [one]
    if packet_lists.is_list(source):
        return ["packet-list"]
    may_be_log = logs.has_named_numbers(source.table)
    if (may_be_log and not logs.is_table(source)) or logs.is_console(source.table):
        return ["log"]
    return ["table", "log"] if may_be_log else ["table"]
