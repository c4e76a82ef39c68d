"""The JSON of irtt.

It has a kilobyte for each packet, so msgspec is told what is needed, and builds nothing else.
"""

import re
from dataclasses import dataclass, field
from typing import Literal

from batskit._base.errors import InputError, plain, warn
from batskit._formats.json_text import without_remarks
from batskit._formats.traces.events import DELIVERED, LOST, Events, Packet, Stream, Total
from batskit._formats.traces.source import Source

_NANOSECONDS = 10**9  # in a second
_UNDIRECTED_SHARE = 0.1  # of the losses; a few at the end of a run never have a direction


@dataclass(slots=True)
class _RoundTrip:
    seqno: int
    lost: Literal["false", "true", "true_up", "true_down"] | bool


@dataclass
class _Parameters:
    interval: float = 0  # nanoseconds


@dataclass
class _Configuration:
    params: _Parameters = field(default_factory=_Parameters)


@dataclass
class _Report:
    round_trips: list[_RoundTrip]
    config: _Configuration = field(default_factory=_Configuration)


def is_text(sample: str) -> bool:
    return bool(re.search(r"\bseq=\d+ rtt=\S+ rd=|^\[Connecting\]", sample, re.MULTILINE))


def read(source: Source) -> Events:
    """The losses on the way to the server if irtt could tell, and else those of the round trip."""
    report = _report_in(source)
    fates = [str(trip.lost).lower() for trip in sorted(report.round_trips, key=lambda t: t.seqno)]
    upstream, undirected = fates.count("true_up"), fates.count("true")
    if upstream and undirected > max(1, _UNDIRECTED_SHARE * upstream):
        warn(
            f"{source.name}: irtt could not tell the direction of {undirected:,} losses, and they "
            "count as lost on the way to the server"
        )
    if "true_down" in fates and not upstream:
        warn(f"{source.name}: irtt saw no loss on the way to the server, so the round trip is used")
    stream = Stream("irtt", round_trip=not upstream)
    delivered = ("false", "true_down") if upstream else ("false",)
    yield from (Packet(stream, None, DELIVERED if fate in delivered else LOST) for fate in fates)
    losses = sum(fate not in delivered for fate in fates)
    yield Total(stream, len(fates), losses, max(report.config.params.interval, 0) / _NANOSECONDS)


def _report_in(source: Source) -> _Report:
    import msgspec  # which is slow to import

    if is_text(source.sample):
        raise InputError("this is irtt's text; give the JSON that `irtt client -o FILE` writes")
    try:
        return msgspec.json.decode(without_remarks(source.text), type=_Report, strict=False)
    except msgspec.ValidationError as error:
        raise InputError(f"it is not the JSON that irtt writes: {plain(error)[:200]}") from None
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"it is not one whole JSON document: {plain(error)[:200]}") from None
