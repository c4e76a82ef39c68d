"""What every form of trace is read into, and how large it may be."""

from dataclasses import dataclass, field

from batskit._base.errors import InputError

MOST_BYTES = 256 * 2**20  # a million lines of ping with time stamps, even in UTF-16
MOST_PACKETS = 5_000_000  # bounds the memory that one gap in the sequence numbers can ask for
MOST_LINES = 2 * MOST_PACKETS  # ping may print a timeout, and then the late reply

DELIVERED, LOST = 0, 1


@dataclass(frozen=True)
class Request:
    """The file's name for messages, and the keywords of `read_trace`."""

    name: str
    lost: int | None = None
    column: str | None = None
    stream: str | None = None


@dataclass(frozen=True)
class Recording:
    """The losses that a file records.

    Attributes:
        lost: One byte for each packet in the order sent: 1 if it was lost, and 0 if it was
            delivered. None if the file has counts alone.
        packets: How many packets were sent.
        losses: How many of them were lost.
        form: The tool or protocol, such as "ping" or "RTP", or "sequence numbers" or "flags".
        round_trip: Whether a packet also counts as lost when only its reply was.
        interval: The seconds between packets, if the file shows them.
        reading: What in the file was read, such as "column 'seq'".
    """

    lost: bytes | None = field(repr=False)
    packets: int
    losses: int
    form: str
    round_trip: bool
    interval: float | None
    reading: str


def of_packets(
    lost: bytes | bytearray,
    form: str,
    *,
    round_trip: bool = False,
    interval: float | None = None,
    reading: str | None = None,
) -> Recording:
    """A recording that knows the fate of each packet."""
    check_packets(len(lost))
    return Recording(
        bytes(lost), len(lost), lost.count(LOST), form, round_trip, interval, reading or form
    )


def of_counts(
    packets: int, losses: int, form: str, *, round_trip: bool, interval: float | None = None
) -> Recording:
    """A recording that knows only how many packets were lost."""
    if not 0 <= losses <= packets:
        raise InputError(f"it counts {losses:,} lost of {packets:,} packets, which cannot be")
    return Recording(None, packets, losses, form, round_trip, interval, f"{form}'s counts")


def check_packets(count: int) -> None:
    """Refuse a trace that is too long, before memory is taken for it."""
    if count > MOST_PACKETS:
        raise InputError(
            f"it spans at least {count:,} packets, past the limit of {MOST_PACKETS:,}; use a part "
            "of it, or look for a wrong sequence number"
        )
