"""What Wireshark, tshark and tcpdump write about a capture: its packets, as text or a table.

The first number of a row is the frame's, which counts all that was captured. The packet's own
number is in the column Info.
"""

import re
from collections.abc import Iterator, Sequence
from itertools import chain

from batskit._base.errors import InputError
from batskit._formats.numerals import POINT
from batskit._formats.traces.adapters.captures import echo, rtp_stream
from batskit._formats.traces.events import DELIVERED, Events, Packet, Stream
from batskit._formats.traces.rows.headings import Names, is_sequence
from batskit._formats.traces.rows.records import Column, Records, records_of
from batskit._formats.traces.source import Source

_RTP = re.compile(r"SSRC=0x([\dA-Fa-f]{1,8}), Seq=(\d{1,5})")
_ECHO = re.compile(r"Echo \(ping\) (request|reply) +id=0x([\dA-Fa-f]{1,4}), seq=(\d{1,5})")
_TCPDUMP = re.compile(r" (\S+) > (\S+): ICMP6?,? echo (request|reply), id (\d{1,5}), seq (\d{1,5})")
#    7   0.020000   192.0.2.10 → 192.0.2.20   RTP 214 ...    (Wireshark's text has no arrow)
_SUMMARY = re.compile(r" *\d+ +(?:[\d-]{10} )?([\d.:,]+) +(\S+) +(?:[^\w\s]\S{0,2} +|â\S+ +)?(\S+)")
_PACKET_LIST = re.compile(
    r"(?m)^ *+\d++ ++(?:[\d-]{10} )?[\d.:,]++ ++\S++ ++(?:→|->) ++[\w.:-]++ ++[A-Z]\S* ++\d"
    r"|(?i:\bNo\.\W++Time\W++Source\W++Destination)"
)
# Such as a telephone's key, an RTP EVENT. The text of some payloads replaces that of RTP.
_OF_RTP = re.compile(r"\b(?:S?RTP|MPEG|MP2T|DVB)\b")
_IS_REPLY = {"0": True, "8": False, "129": True, "128": False}  # by the type, in ICMP and ICMPv6
_FRAME_FIELDS = "time|frametime[a-z]*", "(wscol)?source|ipv?src", "(wscol)?destination|ipv?dst"
_ECHO_FIELDS = (
    *(f"(icmpv?)+({name})" for name in ("type", "seq|echosequencenumber", "ident|echoidentifier")),
    *("(ipv?)+src", "(ipv?)+dst"),
)

Frame = tuple[float | None, str, str, str]  # its time, its source, its destination and all its row


def is_list(source: Source) -> bool:
    """Not if the numbers are in a column of their own, which is then read as that of any table."""
    has_numbers = any(pattern.search(source.sample) for pattern in (_RTP, _ECHO, _TCPDUMP))
    if not has_numbers and not _PACKET_LIST.search(source.sample):
        return False
    if source.column and (records := _records_in(source)):
        return not {*records.find(source.column)} - {*records.find("info")}
    return has_numbers or not any(map(is_sequence, source.table.headings))


def read(source: Source) -> Events:
    latest: dict[tuple[str, str], Stream] = {}  # of RTP, by its two ends
    has_echoes = False
    for time, sender, receiver, row in _frames(source):
        ends = sender, receiver
        if found := _RTP.search(row):
            latest[ends] = rtp_stream(int(found[1], 16), *ends)
            yield Packet(latest[ends], int(found[2]), DELIVERED, time)
        elif found := _ECHO.search(row):
            has_echoes = True
            yield echo(int(found[2], 16), ends, int(found[3]), time, is_reply=found[1] == "reply")
        elif found := _TCPDUMP.search(row):
            has_echoes, ends = True, (found[1], found[2])
            yield echo(int(found[4]), ends, int(found[5]), None, is_reply=found[3] == "reply")
        elif ends in latest and _OF_RTP.search(row):
            yield Packet(latest[ends], None, DELIVERED)
    if not latest and not has_echoes:
        raise InputError(
            "it is a list of frames from Wireshark, and frame numbers do not show loss; no row has "
            "the Seq= of RTP or the seq= of a ping, so decode the packets as RTP, give the capture "
            "itself, or add the sequence numbers as a column and name it with --column"
        )


def echoes_in(records: Records, source: Source) -> Events | None:
    """The pings in tshark's fields, which list requests and replies alike. None for other rows."""
    fields = [records.headed(Names(pattern)) for pattern in _ECHO_FIELDS]
    if not all(fields[:2]) or source.column is not None:
        return None
    rows = ([_filled(cells, columns) for columns in fields] for _, cells in records.lines())
    packets = (
        echo(records.number(pinger) or 0, (sender, to), number, None, is_reply=_IS_REPLY[kind])
        for kind, count, pinger, sender, to in rows
        if kind in _IS_REPLY and (number := records.number(count)) is not None
    )
    first = next(packets, None)
    return first and chain([first], packets)


def _filled(cells: Sequence[str], columns: list[Column]) -> str:
    """A field has a column for each version of IP, and a row fills one of them."""
    return next((cells[column.index] for column in columns if cells[column.index]), "")


def _records_in(source: Source) -> Records | None:
    table = source.table
    has_columns = table.separator and len(table.headings) > 1
    is_headed = has_columns and not any(re.search(r"\b\d", name) for name in table.headings)
    return records_of(table) if is_headed else None


def _frames(source: Source) -> Iterator[Frame]:
    if records := _records_in(source):
        fields = [records.headed(Names(pattern)) for pattern in _FRAME_FIELDS]
        for _, cells in records.lines():
            time, sender, receiver = (_filled(cells, columns) for columns in fields)
            yield records.notation.read(time), sender, receiver, ", ".join(cells)
        return
    for line in source.text.split("\n"):
        summary = _SUMMARY.match(line)
        time, sender, receiver = summary.groups() if summary else ("", "", "")
        yield POINT.read(time), sender, receiver, line
