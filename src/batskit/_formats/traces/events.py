"""What an adapter says of a file, and how large a trace may be."""

from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

from batskit._base.errors import InputError

MOST_BYTES = 256 * 2**20  # a million lines of ping with time stamps, even in UTF-16
MOST_PACKETS = 5_000_000  # bounds the memory that one gap in the sequence numbers can ask for
MOST_LINES = 2 * MOST_PACKETS  # ping may print a timeout, and then the late reply

DELIVERED, LOST, SENT = 0, 1, 2  # a packet that was only seen to be sent awaits its reply

Name: TypeAlias = tuple[str, ...]  # such as an SSRC and two addresses


class Stream(NamedTuple):
    """The packets of one sender. Without a name, it is the stream of the event before."""

    form: str  # the tool or protocol, such as "ping" or "RTP", or "sequence numbers" or "flags"
    name: Name = ()
    reading: str = ""  # what in the file is read, if the form does not say it all
    round_trip: bool = False  # whether a packet also counts as lost when only its reply was
    counter: int | None = None  # how many numbers there are before they wrap, if that is known

    def named(self, *name: str) -> "Stream":
        return Stream(self.form, name if any(name) else (), *self[2:])


class Packet(NamedTuple):
    stream: Stream
    number: int | None  # if no packet of the stream has one, they are in the order sent
    fate: int
    time: float | None = None  # in seconds


class Start(NamedTuple):
    """A tool began a run, and gave its first packet this number."""

    stream: Stream
    number: int


class Total(NamedTuple):
    """A tool ended a run, with its own count of it."""

    stream: Stream
    packets: int
    losses: int
    interval: float | None = None  # the seconds between packets


class PassedOver(NamedTuple):
    """Rows of a table or log that tell of no packet."""

    rows: int


Events: TypeAlias = Iterator[Packet | Start | Total | PassedOver]


def check_packets(count: int) -> None:
    """Refuse a trace that is too long, before memory is taken for it."""
    if count > MOST_PACKETS:
        raise InputError(
            f"it spans at least {count:,} packets, past the limit of {MOST_PACKETS:,}; use a part "
            "of it, or look for a wrong sequence number"
        )
