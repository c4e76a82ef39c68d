"""The words of a table: what its headings and its flags say about the packets."""

import functools
import re

from batskit._formats.tables.headings import Vocabulary
from batskit._formats.traces.recording import DELIVERED, LOST

FLAGS = {"0": 0, "1": 1, "false": 0, "true": 1, "no": 0, "yes": 1, "n": 0, "y": 1}
OUTCOMES = {  # flags that need no heading
    **dict.fromkeys(("lost", "loss", "drop", "dropped", "missing", "missed"), LOST),
    **dict.fromkeys(("timeout", "timedout", "requesttimedout", "noreply", "noresponse"), LOST),
    **dict.fromkeys(("error", "err", "fail", "failed", "failure", "unreachable"), LOST),
    **dict.fromkeys(("ok", "received", "delivered", "reply"), DELIVERED),
    **dict.fromkeys(("success", "successful", "succeeded"), DELIVERED),
}

# Words that add nothing to a heading such as "is_packet_lost".
_FILLERS = r"(?:is|was|packets?|pkts?|frames?|flag)*"
_LOST = r"(?:lost|loss|drop|dropped|missing|missed|erased|erasure|timeout|timedout|fail|failed)"
_DELIVERED = (
    r"(?:received?|recv|recvd|rcvd|rx|delivered|arrived|success|successful|(?:crc)?ok|ack|acked)"
)
_MEANS_LOST = re.compile(rf"{_FILLERS}(?:{_LOST}|(?:not|un){_DELIVERED}){_FILLERS}")
_MEANS_DELIVERED = re.compile(rf"{_FILLERS}(?:{_DELIVERED}|not{_LOST}){_FILLERS}")

# By preference: where a table has both "id" and "seq", the id is probably the row's own.
_VAGUE = re.compile(r"id|packet|pkt")
_SEQUENCE_HEADINGS = (
    re.compile(r"(?:rtp|icmp)+seq"),  # tshark's, beside which it may give rtp.extseq
    # TCP's sequence numbers count bytes.
    re.compile(
        r"(?!tcp)[a-z]{0,12}(?:seq|sequence)(?:n|no|nr|num|number|id)?s?|sn|fcnt(?:up|down)?"
    ),
    re.compile(
        r"(?:packet|pkt|msg|message)(?:id|no|nr|num|number|counter|index)"
        r"|frame(?:id|counter|index)|counter"
    ),
    _VAGUE,
)
_ROW_NUMBER = re.compile(r"(?:frame)+number|(?:wscol)?no|row|line")
_TIME_STAMP = re.compile(
    r"[a-z]*(?:time|timestamp|stamp|epoch|date)(?:[mun]?s|sec|utc|relative)?"
    r"|t|ts|[mun]?s|[mu]?secs?|(?:milli|micro)?seconds?|millis|micros|ticks?|elapsed(?:ms)?"
)
_ACK = re.compile(rf"{_FILLERS}ack(?:ed)?{_FILLERS}")
_DELAY = re.compile(
    r"(?:(?:ping|icmp)?(?:rtt|owd|latency|delay|roundtrip|(?:response|reply)time)|ping)(?:time)?"
    r"(?:[mun]?s|[mu]?sec|seconds)?"
    r"|(?:rx|recv|received?|arrival)(?:time|timestamp|ts|at)(?:[mun]?s)?"
)
_SIGNAL = re.compile(r"[a-z]{0,12}(?:rssi|snr|lqi)(?:dbm?)?")
_STREAM = re.compile(
    r"(?:ipv?|udp|rtp|icmp|end)*"
    r"(?:node|sender|source|src|from|dev|device|mote|link|flow|stream|ssrc|ident"
    r"|destination|dest|dst|target|host)(?:id|addr|address|eui|ip|name|port)?"
)
_RECEIVER = re.compile(r"(?:gateway|gw|receiver|rx|antenna|radio|interface)[a-z]{0,8}")
_LONGEST_HEADING = 60  # characters; anything longer is a title


@functools.lru_cache(maxsize=1024)
def letters_of(heading: str) -> str:
    """The heading without its case, its punctuation, and a remark in brackets."""
    if len(heading) > _LONGEST_HEADING:
        return ""
    return re.sub(r"\(.*\)|[^a-z]", "", heading.lower())


def outcome_of(cell: str) -> int | None:
    """LOST or DELIVERED, if the cell says so in words.

    >>> outcome_of("Timed out"), outcome_of("DestinationHostUnreachable"), outcome_of("error 5")
    (1, 1, None)
    """
    word = re.sub(r"[ _.-]", "", cell.lower())
    return LOST if word.endswith("unreachable") else OUTCOMES.get(word)


def lost_flag(heading: str) -> int | None:
    """The flag that marks a lost packet under this heading, if the heading tells.

    >>> lost_flag("Packet lost"), lost_flag("is_received"), lost_flag("RSSI")
    (1, 0, None)
    """
    if _MEANS_LOST.fullmatch(letters_of(heading)):
        return 1
    if _MEANS_DELIVERED.fullmatch(letters_of(heading)):
        return 0
    return None


def is_ack(heading: str) -> bool:
    return bool(_ACK.fullmatch(letters_of(heading)))


def is_delay(heading: str) -> bool:
    """Whether the column has a delay or a time of arrival, which a lost packet cannot have."""
    return bool(_DELAY.fullmatch(letters_of(heading)))


def is_time(heading: str) -> bool:
    """Whether the column has a time, which may be a delay, as ping calls it, or that of sending."""
    return letters_of(heading) in ("time", "timems")


def is_signal(heading: str) -> bool:
    return bool(_SIGNAL.fullmatch(letters_of(heading)))


def is_time_stamp(heading: str) -> bool:
    return bool(_TIME_STAMP.fullmatch(letters_of(heading)))


def is_row_number(heading: str) -> bool:
    """Whether the column counts rows, or all the frames of a capture, as Wireshark's No. does."""
    return bool(_ROW_NUMBER.fullmatch(letters_of(heading)))


def is_vague(heading: str) -> bool:
    return bool(_VAGUE.fullmatch(letters_of(heading)))


def is_stream(heading: str) -> bool:
    return bool(_STREAM.fullmatch(letters_of(heading)))


def is_session(heading: str) -> bool:
    return letters_of(heading) == "devaddr"


def is_receiver(heading: str) -> bool:
    """Several receivers hear the one count of a sender, so they make no streams."""
    return bool(_RECEIVER.fullmatch(letters_of(heading)))


def sequence_columns(headings: list[str]) -> list[int]:
    """The columns whose headings best say that they hold sequence numbers."""
    for pattern in _SEQUENCE_HEADINGS:
        columns = [
            c for c, heading in enumerate(headings) if pattern.fullmatch(letters_of(heading))
        ]
        if columns:
            return columns
    return []


VOCABULARY = Vocabulary(
    is_heading=lambda cell: sequence_columns([cell]) or lost_flag(cell) is not None,
    values=[FLAGS.keys() - {"0", "1"}, OUTCOMES],
)
