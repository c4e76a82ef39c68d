"""The output of PowerShell's Test-Connection, which has a row or an error for each packet."""

import re
from collections.abc import Iterator

from batskit._formats.tables.headings import Vocabulary
from batskit._formats.tables.table import Table
from batskit._formats.traces.events import DELIVERED, LOST, Events, Packet, Stream
from batskit._formats.traces.source import Source

# From version 7 on, each packet has a row with a status, below a line that names the destination.
#    3 DESKTOP   192.0.2.1    12   32 Success
_HEADING = re.compile(r"Ping +Source +Address +Latency")
_DESTINATION = re.compile(r"Destination: (\S+)$")
_ROW = re.compile(r"\d+ +\S.* (?:\d+|\*) +([A-Za-z]{3}\S*|11\d{3})$")
# Version 5 has rows for the replies alone, and an error for each loss.
_OLD_HEADING = re.compile(r"Source +Destination +IPV4Address")
_OLD_ROW = re.compile(r"[^\s+]\S* +(\S+) .* \d+ +\d+$")
_OLD_ERROR = re.compile(r"(?i)Test-Connection ?: [^'\"]*['\"]([^'\"]+)")
_EXPORTED = {"ping", "destination", "status", "latency", "address"}  # headings of Export-Csv
_TEST = Stream("Test-Connection", round_trip=True)


def is_text(sample: str) -> bool:
    return bool(_HEADING.search(sample) or _OLD_HEADING.search(sample)) or any(
        {*re.findall(r"\w+", line.lower())} >= _EXPORTED for line in sample.split("\n", 5)[:5]
    )


def read(source: Source) -> Events:
    text = source.text
    if _OLD_HEADING.search(text):
        packets = _of_version_5(text)
    else:
        packets = _of_version_7(text) if _HEADING.search(text) else _of_export(text)
    for host, is_lost in packets:
        yield Packet(_TEST.named(host.lower().rstrip(".")), None, LOST if is_lost else DELIVERED)


def _of_version_7(text: str) -> Iterator[tuple[str, bool]]:
    destination = ""
    for line in map(str.strip, text.split("\n")):
        if named := _DESTINATION.match(line):
            destination = named[1]
        elif row := _ROW.match(line):
            yield destination, not row[1].lower().startswith("suc")  # a narrow console cuts it


def _of_version_5(text: str) -> Iterator[tuple[str, bool]]:
    shortened: dict[str, str] = {}  # a row cuts a long name, and an error gives it whole
    for name in set(_OLD_ERROR.findall(text)):
        shortened |= {name[:length] + "...": name for length in range(len(name))}
    for line in map(str.strip, text.split("\n")):
        if error := _OLD_ERROR.match(line):
            yield error[1], True
        elif row := _OLD_ROW.match(line):
            yield shortened.get(row[1]) or row[1], False


def _of_export(text: str) -> Iterator[tuple[str, bool]]:
    table = Table(text, Vocabulary(lambda cell: cell.lower() in _EXPORTED), joins=True)
    for row in table.named_cells():
        if "status" in row:
            yield row.get("destination", ""), row["status"].lower() != "success"
