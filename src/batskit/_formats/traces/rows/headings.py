"""The words of a table: what its headings and its flags say about the packets."""

import functools
import re

from batskit._formats.numerals import whole_number
from batskit._formats.tables.headings import Vocabulary
from batskit._formats.traces.events import DELIVERED, LOST

FLAGS = {"0": 0, "1": 1, "false": 0, "true": 1, "no": 0, "yes": 1, "n": 0, "y": 1}
OUTCOMES = {  # flags that need no heading
    **dict.fromkeys(("lost", "loss", "drop", "dropped", "missing", "missed"), LOST),
    **dict.fromkeys(("timeout", "timedout", "requesttimedout", "noreply", "noresponse"), LOST),
    **dict.fromkeys(("error", "err", "fail", "failed", "failure", "unreachable"), LOST),
    **dict.fromkeys(("ok", "received", "delivered", "reply"), DELIVERED),
    **dict.fromkeys(("success", "successful", "succeeded"), DELIVERED),
}

_LONGEST_HEADING = 60  # characters; anything longer is a title


class Names:
    """The headings of one meaning, whatever their case, punctuation or remark in brackets.

    >>> "RTT (ms)" in DELAY, "rtt_min" in DELAY
    (True, False)
    """

    def __init__(self, pattern: str) -> None:
        self._pattern = re.compile(pattern)

    def __contains__(self, heading: str) -> bool:
        return len(heading) <= _LONGEST_HEADING and bool(self._pattern.fullmatch(_letters(heading)))


@functools.lru_cache(maxsize=1024)
def _letters(heading: str) -> str:
    return re.sub(r"\(.*\)|[^a-z]", "", heading.lower())


# Words that add nothing to a heading such as "is_packet_lost".
_FILLERS = r"(?:is|was|packets?|pkts?|frames?|flag)*"
_LOST = r"(?:lost|loss|drop|dropped|missing|missed|erased|erasure|timeout|timedout|fail|failed)"
_DELIVERED = (
    r"(?:received?|recv|recvd|rcvd|rx|delivered|arrived|success|successful|(?:crc)?ok|ack|acked)"
)
_MEANS_LOST = Names(rf"{_FILLERS}(?:{_LOST}|(?:not|un){_DELIVERED}){_FILLERS}")
_MEANS_DELIVERED = Names(rf"{_FILLERS}(?:{_DELIVERED}|not{_LOST}){_FILLERS}")
ACK = Names(rf"{_FILLERS}ack(?:ed)?{_FILLERS}")

VAGUE = Names(r"id|packet|pkt")  # which may as well number the rows, or name a node
SEQUENCES = (  # by preference
    Names(r"(?:rtp|icmp)+seq"),  # tshark's, beside which it may give rtp.extseq
    # TCP's sequence numbers count bytes.
    Names(r"(?!tcp)[a-z]{0,12}(?:seq|sequence)(?:n|no|nr|num|number|id)?s?|sn|fcnt(?:up|down)?"),
    Names(
        r"(?:packet|pkt|msg|message)(?:id|no|nr|num|number|counter|index)"
        r"|frame(?:id|counter|index)|counter"
    ),
    VAGUE,
)
ROW_NUMBER = Names(r"(?:frame)+number|(?:wscol)?no|row|line")  # such as Wireshark's No.
TIME_STAMP = Names(
    r"[a-z]*(?:time|timestamp|stamp|epoch|date)(?:[mun]?s|sec|utc|relative)?"
    r"|t|ts|[mun]?s|[mu]?secs?|(?:milli|micro)?seconds?|millis|micros|ticks?|elapsed(?:ms)?"
)
DELAY = Names(  # or a time of arrival, which a lost packet cannot have either
    r"(?:(?:ping|icmp)?(?:rtt|owd|latency|delay|roundtrip|(?:response|reply)time)|ping)(?:time)?"
    r"(?:[mun]?s|[mu]?sec|seconds)?"
    r"|(?:rx|recv|received?|arrival)(?:time|timestamp|ts|at)(?:[mun]?s)?"
)
TIME = Names(r"time(?:ms)?")  # a delay, as ping calls it, or else the time of sending
SIGNAL = Names(r"[a-z]{0,12}(?:rssi|snr|lqi)(?:dbm?)?")
STREAM = Names(
    r"(?:ipv?|udp|rtp|icmp|end)*"
    r"(?:node|sender|source|src|from|dev|device|mote|link|flow|stream|ssrc|ident"
    r"|destination|dest|dst|target|host)(?:id|addr|address|eui|ip|name|port)?"
)
SESSION = Names(r"devaddr")  # a LoRaWAN device gets a new one each time that it joins
# Several receivers hear the one count of a sender, so they make no streams.
RECEIVER = Names(r"(?:gateway|gw|receiver|rx|antenna|radio|interface)[a-z]{0,8}")


def is_sequence(heading: str) -> bool:
    return any(heading in names for names in SEQUENCES)


def lost_flag(heading: str) -> int | None:
    """The flag that marks a lost packet under this heading, if the heading tells.

    >>> lost_flag("Packet lost"), lost_flag("is_received"), lost_flag("RSSI")
    (1, 0, None)
    """
    if heading in _MEANS_LOST:
        return 1
    return 0 if heading in _MEANS_DELIVERED else None


def flag_of(cell: str) -> int | None:
    flag = FLAGS.get(cell.lower())
    if flag is None:
        flag = whole_number(cell)  # NumPy writes 1 as 1.000000000000000000e+00
    return flag if flag in (0, 1) else None


def outcome_of(cell: str) -> int | None:
    """LOST or DELIVERED, if the cell says so in words.

    >>> outcome_of("Timed out"), outcome_of("DestinationHostUnreachable"), outcome_of("error 5")
    (1, 1, None)
    """
    word = re.sub(r"[ _.-]", "", cell.lower())
    return LOST if word.endswith("unreachable") else OUTCOMES.get(word)


def is_name(cell: str) -> bool:
    return cell[:1].isalpha() and flag_of(cell) is None and outcome_of(cell) is None


VOCABULARY = Vocabulary(
    is_heading=lambda cell: is_sequence(cell) or lost_flag(cell) is not None,
    values=[FLAGS.keys() - {"0", "1"}, OUTCOMES],
)
