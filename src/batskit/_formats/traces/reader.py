"""The way in to the trace readers: tell the form of a file by its content, and check the result."""

import re

from batskit._base.arguments import one_of, whole
from batskit._base.errors import InputError, counted, errors_in, shown, warn
from batskit._base.files import FilePath, name_of
from batskit._formats.containers import is_capture, open_unpacked, read_rest
from batskit._formats.json_text import without_remarks
from batskit._formats.tables.table import Table
from batskit._formats.tables.text import text_of
from batskit._formats.traces import exports, fping, iperf, logs, mtr, ping, powershell, windows_ping
from batskit._formats.traces.evidence import packet_columns
from batskit._formats.traces.json_records import is_json, json_records
from batskit._formats.traces.lists import table_of
from batskit._formats.traces.recording import MOST_BYTES, MOST_LINES, Recording, Request
from batskit._formats.traces.records import records_of
from batskit._formats.traces.tables import read_columns, read_table

_SAMPLE = 100_000  # characters at each end of a file, which are enough to tell its form
_FORMS = (
    "a packet capture, the output of ping, fping, irtt (JSON), iperf or mtr, or a list, table or "
    "log with sequence numbers or flags"
)
_JSON_REPORT = re.compile(r'"round_trips"\s*:|"hubs"\s*:|"end"\s*:\s*\{')  # irtt, mtr, iperf3
# How each tool's text is told, and read. The first that fits holds.
_TOOLS = {
    "iperf": (iperf.is_iperf, iperf.read_iperf),
    "mtr": (mtr.is_mtr, mtr.read_mtr),
    "fping": (fping.is_fping, fping.read_fping),
    "powershell": (powershell.is_powershell, powershell.read_powershell),
    "ping": (ping.is_ping, ping.read_ping),
    "windows-ping": (windows_ping.is_windows_ping, windows_ping.read_windows_ping),
}
FORMATS = (*_TOOLS, "irtt", "capture", "packet-list", "json", "table", "log")


def read_trace(
    path: FilePath,
    lost: int | None = None,
    column: str | int | None = None,
    stream: str | int | None = None,
    format: str | None = None,
) -> Recording:
    r"""Read which packets a link lost. docs/inputs.md describes the forms.

    Args:
        path: The file, plain or gzipped.
        lost: The flag, 0 or 1, that marks a lost packet in a file that does not say.
        column: The column or JSON key with the sequence numbers or the flags, by its name or by
            its number from 1.
        stream: Of several senders, SSRCs or flows in the file, the one to read.
        format: One of `FORMATS`, in place of detection.

    Returns:
        The losses. Some packets were lost, and some were delivered.

    Raises:
        InputError: The file cannot be read, is past a limit, or has no loss or no delivery.

    Example:
        >>> import pathlib
        >>> _ = pathlib.Path("received.txt").write_text("7\n8\n11\n")
        >>> list(read_trace("received.txt").lost)
        [0, 0, 1, 1, 0]
    """
    if lost is not None:
        lost = whole("lost", lost, 0, 1)
    if format is not None:
        one_of("format", format, FORMATS)
    request = Request(name_of(path), lost, _as_text("column", column), _as_text("stream", stream))
    with open_unpacked(path) as (file, start):
        if format == "capture" or (format is None and is_capture(start)):
            from batskit._formats.traces.captures import read_capture  # dpkt is slow to import

            with errors_in(request.name):
                return _checked(read_capture(file, request), request)
        text = text_of(read_rest(file, request.name, MOST_BYTES))
    with errors_in(request.name):
        if text is None:
            raise InputError(f"it is neither text nor pcap nor pcapng; a trace is {_FORMS}")
        if format is not None:
            recording = _read_as(format, text, request)
        else:
            recording = _read_json(text, request) if is_json(text) else _read_text(text, request)
        if recording is None:
            raise InputError(f"no packets were found in it; a trace is {_FORMS}")
        return _checked(recording, request)


def _as_text(name: str, value: object) -> str | None:
    if isinstance(value, bool) or not isinstance(value, str | int | None) or value == "":
        raise InputError(f"{name} must be a name or a number, not {shown(value)}")
    return None if value is None else str(value)


def _read_as(format: str, text: str, request: Request) -> Recording | None:
    if format in ("json", "irtt") or (format in ("iperf", "mtr") and is_json(text)):
        return _read_json(text, request)
    if format in _TOOLS:
        return _TOOLS[format][1](text, request)
    if format == "log":
        return logs.read_log(text, request)
    if format == "packet-list":
        return exports.read_packet_list(text, table_of(text), request)
    return read_table(table_of(text), request)


def _read_json(text: str, request: Request) -> Recording | None:
    if _JSON_REPORT.search(text):
        from batskit._formats.traces.json_reports import read_report  # msgspec is slow to import

        return read_report(without_remarks(text), request)
    records = json_records(text, request.name)
    return exports.read_echo_fields(records, request) or read_columns(
        records, *packet_columns(records, request), request
    )


def _read_text(text: str, request: Request) -> Recording | None:
    if text.count("\n") > MOST_LINES:
        raise InputError(f"it is longer than the limit of {MOST_LINES:,} lines; use a part of it")
    sample = text if len(text) <= 2 * _SAMPLE else f"{text[:_SAMPLE]}\n{text[-_SAMPLE:]}"
    if re.search(r"\bseq=\d+ rtt=\S+ rd=|^\[Connecting\]", sample, re.MULTILINE):
        raise InputError("this is irtt's text; give the JSON that `irtt client -o FILE` writes")
    for is_form, read in _TOOLS.values():
        if is_form(sample):
            return read(text, request)
    table = table_of(text)
    listed = exports.is_packet_list(sample) and exports.read_packet_list(text, table, request)
    return listed or _read_rows(text, table, request)


def _read_rows(text: str, table: Table, request: Request) -> Recording | None:
    """As a table or as a log. Lines that could be either are a log if the table shows no loss."""
    may_be_log = logs.has_named_numbers(table)
    if (may_be_log and not logs.is_table(table, request)) or logs.is_console(table):
        return logs.read_log(text, request)
    recording = exports.read_echo_fields(records_of(table), request) or read_table(table, request)
    if may_be_log and (recording is None or recording.losses == 0):
        return logs.read_log(text, request) or recording
    return recording


def _checked(recording: Recording, request: Request) -> Recording:
    if recording.packets == 0:
        raise InputError(f"it records no packets (read as {recording.reading})")
    packets = f"{counted(recording.packets, 'packet')} (read as {recording.reading})"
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
    if request.column is not None and recording.form not in ("sequence numbers", "flags"):
        warn(f"{request.name} was read as {recording.reading}, so --column is not used")
    if request.stream is not None and recording.form == "irtt":
        warn(f"{request.name} was read as {recording.reading}, so --stream is not used")
    if recording.lost is None:
        warn(
            f"{request.name} holds only {recording.reading}, so the loss is known and its bursts "
            "are not; to measure them, record each packet with ping or irtt"
        )
    return recording
