"""What Wireshark, tshark and tcpdump write about a capture: its packets, as text or a table.

The first number of a row is the frame's, which counts all that was captured. The packet's own
number is in the column Info.
"""

import re
from collections.abc import Iterator

from batskit._base.errors import InputError, counted, warn
from batskit._formats.numerals import POINT
from batskit._formats.tables.table import Table
from batskit._formats.traces.flows import Flows
from batskit._formats.traces.headings import letters_of, sequence_columns
from batskit._formats.traces.recording import Recording, Request
from batskit._formats.traces.records import Records, records_of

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

Packet = tuple[str, str, float | None, str]  # its source, its destination, its time and its Info


def is_packet_list(sample: str) -> bool:
    return any(pattern.search(sample) for pattern in (_RTP, _ECHO, _TCPDUMP, _PACKET_LIST))


def read_packet_list(text: str, table: Table, request: Request) -> Recording | None:
    """The trace, or None if the table has the numbers in a column that is to be read instead."""
    has_columns = table.separator and len(table.headings) > 1
    is_headed = has_columns and not any(re.search(r"\b\d", name) for name in table.headings)
    records = records_of(table) if is_headed else None
    if records and request.column and {*records.find(request.column)} - {*records.find("info")}:
        return None
    flows = Flows()
    unnumbered = 0
    for source, destination, time, info in _of_rows(records) if records else _of_lines(text):
        if rtp := _RTP.search(info):
            flows.add_rtp(int(rtp[1], 16), source, destination, int(rtp[2]), time)
        elif echo := _ECHO.search(info):
            identifier, number, is_reply = int(echo[2], 16), int(echo[3]), echo[1] == "reply"
            flows.add_echo(identifier, source, destination, number, time, is_reply=is_reply)
        elif echo := _TCPDUMP.search(info):
            identifier, number, is_reply = int(echo[4]), int(echo[5]), echo[3] == "reply"
            flows.add_echo(identifier, echo[1], echo[2], number, None, is_reply=is_reply)
        elif re.search(r"\bS?RTP\b", info):  # such as a telephone's key, an RTP EVENT
            unnumbered += 1
    if not flows:
        if sequence_columns(table.headings):
            return None
        raise InputError(
            "it is a list of frames from Wireshark, and frame numbers do not show loss; no row has "
            "the Seq= of RTP or the seq= of a ping, so decode the packets as RTP, give the capture "
            "itself, or add the sequence numbers as a column and name it with --column"
        )
    if unnumbered:
        warn(
            f"{request.name} has no Seq= in {counted(unnumbered, 'row')} of RTP, so those packets "
            "seem lost; give the capture itself"
        )
    return flows.recording(request)


def read_echo_fields(records: Records, request: Request) -> Recording | None:
    """The pings in tshark's fields, which list requests and replies alike. None for other rows."""
    types = _columns(records, r"(icmpv?)+type")
    numbers = _columns(records, r"(icmpv?)+(seq|echosequencenumber)")
    if not types or not numbers or request.column is not None:
        return None
    identifiers = _columns(records, r"(icmpv?)+(ident|echoidentifier)")
    sources, destinations = (_columns(records, rf"(ipv?)+{end}") for end in ("src", "dst"))
    flows = Flows()
    for _, cells in records.lines():
        kind, number, identifier, source, destination = (
            next((cells[column] for column in columns if cells[column]), "")
            for columns in (types, numbers, identifiers, sources, destinations)
        )
        if kind in _IS_REPLY and (count := records.number(number)) is not None:
            pinger = records.number(identifier) or 0
            flows.add_echo(pinger, source, destination, count, None, is_reply=_IS_REPLY[kind])
    return flows.recording(request) if flows else None


def _columns(records: Records, pattern: str) -> list[int]:
    return [c for c in records.columns if re.fullmatch(pattern, letters_of(records.headings[c]))]


def _of_rows(records: Records) -> Iterator[Packet]:
    patterns = "(wscol)?source|ipv?src", "(wscol)?destination|ipv?dst", "time|frametime[a-z]*"
    places = [_columns(records, pattern) for pattern in patterns]
    for _, cells in records.lines():
        source, destination, time = ("".join(cells[c] for c in place[:1]) for place in places)
        yield source, destination, records.notation.read(time), ", ".join(cells)


def _of_lines(text: str) -> Iterator[Packet]:
    for line in text.split("\n"):
        summary = _SUMMARY.match(line)
        time, source, destination = summary.groups() if summary else ("", "", "")
        yield source, destination, POINT.read(time), line
