"""What Wireshark, tshark and tcpdump write about a capture: its packets, as text or a table.

The first number of a row is the frame's, which counts all that was captured. The packet's own
number is in the column Info.
"""

import re
from collections.abc import Iterable, Iterator, Sequence

from batskit._base.errors import InputError, counted, warn
from batskit._formats.numerals import POINT, Notation
from batskit._formats.tables.table import Table
from batskit._formats.traces.flows import Packet, echo, read_flows, rtp
from batskit._formats.traces.headings import Names, is_sequence
from batskit._formats.traces.recording import Recording, Request
from batskit._formats.traces.records import Column, Records, records_of

_RTP = re.compile(r"SSRC=0x([\dA-Fa-f]{1,8}), Seq=(\d{1,5})")
_ECHO = re.compile(r"Echo \(ping\) (request|reply) +id=0x([\dA-Fa-f]{1,4}), seq=(\d{1,5})")
_TCPDUMP = re.compile(r" (\S+) > (\S+): ICMP6?,? echo (request|reply), id (\d{1,5}), seq (\d{1,5})")
#    7   0.020000   192.0.2.10 → 192.0.2.20   RTP 214 ...    (Wireshark's text has no arrow)
_SUMMARY = re.compile(r" *\d+ +(?:[\d-]{10} )?([\d.:,]+) +(\S+) +(?:[^\w\s]\S{0,2} +|â\S+ +)?(\S+)")
_PACKET_LIST = re.compile(
    r"(?m)^ *+\d++ ++(?:[\d-]{10} )?[\d.:,]++ ++\S++ ++(?:→|->) ++[\w.:-]++ ++[A-Z]\S* ++\d"
    r"|(?i:\bNo\.\W++Time\W++Source\W++Destination)"
)
_IS_REPLY = {"0": True, "8": False, "129": True, "128": False}  # by the type, in ICMP and ICMPv6
_FRAME_FIELDS = "time|frametime[a-z]*", "(wscol)?source|ipv?src", "(wscol)?destination|ipv?dst"
_ECHO_FIELDS = (
    *(f"(icmpv?)+({name})" for name in ("type", "seq|echosequencenumber", "ident|echoidentifier")),
    *("(ipv?)+src", "(ipv?)+dst"),
)

Frame = tuple[str, str, str, str]  # its time, its source, its destination and all its row


def is_packet_list(sample: str) -> bool:
    return any(pattern.search(sample) for pattern in (_RTP, _ECHO, _TCPDUMP, _PACKET_LIST))


def read_packet_list(text: str, table: Table, request: Request) -> Recording | None:
    """The trace, or None if the table has the numbers in a column that is to be read instead."""
    has_columns = table.separator and len(table.headings) > 1
    is_headed = has_columns and not any(re.search(r"\b\d", name) for name in table.headings)
    records = records_of(table) if is_headed else None
    if records and request.column and {*records.find(request.column)} - {*records.find("info")}:
        return None
    frames = _of_rows(records) if records else _of_lines(text)
    notation = records.notation if records else POINT
    recording = read_flows(_packets(frames, notation, request.name), request)
    if recording is None and not any(map(is_sequence, table.headings)):
        raise InputError(
            "it is a list of frames from Wireshark, and frame numbers do not show loss; no row has "
            "the Seq= of RTP or the seq= of a ping, so decode the packets as RTP, give the capture "
            "itself, or add the sequence numbers as a column and name it with --column"
        )
    return recording


def read_echo_fields(records: Records, request: Request) -> Recording | None:
    """The pings in tshark's fields, which list requests and replies alike. None for other rows."""
    fields = [records.headed(Names(pattern)) for pattern in _ECHO_FIELDS]
    if not all(fields[:2]) or request.column is not None:
        return None
    rows = ([_filled(cells, columns) for columns in fields] for _, cells in records.lines())
    packets = (
        echo(records.number(pinger) or 0, (source, to), number, None, is_reply=_IS_REPLY[kind])
        for kind, count, pinger, source, to in rows
        if kind in _IS_REPLY and (number := records.number(count)) is not None
    )
    return read_flows(packets, request)


def _packets(frames: Iterable[Frame], notation: Notation, name: str) -> Iterator[Packet]:
    has_rtp, unnumbered = False, 0
    for stamp, source, destination, row in frames:
        time = notation.read(stamp)
        if found := _RTP.search(row):
            has_rtp = True
            yield rtp(int(found[1], 16), source, destination, int(found[2]), time)
        elif found := _ECHO.search(row):
            ends, is_reply = (source, destination), found[1] == "reply"
            yield echo(int(found[2], 16), ends, int(found[3]), time, is_reply=is_reply)
        elif found := _TCPDUMP.search(row):
            ends, is_reply = (found[1], found[2]), found[3] == "reply"
            yield echo(int(found[4]), ends, int(found[5]), None, is_reply=is_reply)
        elif re.search(r"\bS?RTP\b", row):  # such as a telephone's key, an RTP EVENT
            unnumbered += 1
    if has_rtp and unnumbered:
        warn(
            f"{name} has no Seq= in {counted(unnumbered, 'row')} of RTP, so those packets seem "
            "lost; give the capture itself"
        )


def _filled(cells: Sequence[str], columns: list[Column]) -> str:
    """A field has a column for each version of IP, and a row fills one of them."""
    return next((cells[column.index] for column in columns if cells[column.index]), "")


def _of_rows(records: Records) -> Iterator[Frame]:
    fields = [records.headed(Names(pattern)) for pattern in _FRAME_FIELDS]
    for _, cells in records.lines():
        time, source, destination = (_filled(cells, columns) for columns in fields)
        yield time, source, destination, ", ".join(cells)


def _of_lines(text: str) -> Iterator[Frame]:
    for line in text.split("\n"):
        summary = _SUMMARY.match(line)
        yield (summary[1], summary[2], summary[3], line) if summary else ("", "", "", line)
