"""The JSON of irtt, iperf3 and mtr.

The shapes below name only what is needed. msgspec passes over the rest without building it, which
matters because irtt writes a kilobyte for each packet.
"""

from typing import Annotated, Literal

import msgspec

from batskit._base.errors import InputError, plain, warn
from batskit._formats.traces.iperf import NOT_UDP
from batskit._formats.traces.mtr import of_last_hops
from batskit._formats.traces.recording import Recording, Request, of_counts, of_packets

_Count = Annotated[int, msgspec.Meta(ge=0, le=10**18)]
_NANOSECOND = 1e-9
_UNDIRECTED_SHARE = 0.1  # of the losses; a few at the end of a run never have a direction


class _RoundTrip(msgspec.Struct):
    seqno: _Count
    lost: Literal["false", "true", "true_up", "true_down"] | bool


class _Parameters(msgspec.Struct):
    interval: _Count = 0  # nanoseconds


class _Configuration(msgspec.Struct):
    params: _Parameters = msgspec.field(default_factory=_Parameters)


class _Totals(msgspec.Struct):
    packets: _Count = 0
    lost_packets: _Count | None = None
    seconds: float = 0.0


class _End(msgspec.Struct):
    sum: _Totals | None = None
    sum_received: _Totals | None = None  # older versions have only the sum


class _Hop(msgspec.Struct):
    percent: float = msgspec.field(name="Loss%")
    sent: _Count = msgspec.field(name="Snt")
    host: str = ""


class _Report(msgspec.Struct):
    hubs: list[_Hop]


class _Document(msgspec.Struct):
    round_trips: list[_RoundTrip] | None = None  # irtt
    config: _Configuration = msgspec.field(default_factory=_Configuration)  # irtt
    end: _End | None = None  # iperf3
    report: _Report | None = None  # mtr


def read_report(text: str, request: Request) -> Recording:
    try:
        document = msgspec.json.decode(text, type=_Document, strict=False)
    except msgspec.ValidationError as error:
        cause = plain(error)[:200]
        raise InputError(f"it is not the JSON that irtt, iperf3 or mtr writes: {cause}") from None
    except msgspec.DecodeError as error:
        raise InputError(f"it is not one whole JSON document: {plain(error)[:200]}") from None
    except RecursionError:
        raise InputError("its JSON is nested too deeply") from None
    if document.round_trips is not None:
        interval = document.config.params.interval * _NANOSECOND
        return _of_irtt(document.round_trips, interval or None, request.name)
    if document.end is not None:
        return _of_iperf3(document.end)
    if document.report is not None:
        hops = [(hop.host, hop.percent, hop.sent) for hop in document.report.hubs]
        return of_last_hops(hops[-1:], request)
    raise InputError(
        'it is JSON, but has no "round_trips" from irtt, "end" from iperf3 or "report" from mtr'
    )


def _of_irtt(trips: list[_RoundTrip], interval: float | None, name: str) -> Recording:
    """The losses on the way to the server if irtt could tell, and else those of the round trip."""
    fates = [str(trip.lost).lower() for trip in sorted(trips, key=lambda trip: trip.seqno)]
    upstream, downstream = fates.count("true_up"), fates.count("true_down")
    undirected = fates.count("true")
    one_way = upstream > 0
    if one_way and undirected > max(1, _UNDIRECTED_SHARE * upstream):
        warn(
            f"{name}: irtt could not tell the direction of {undirected:,} losses, and they count "
            "as lost on the way to the server"
        )
    if downstream > 0 and not one_way:
        warn(f"{name}: irtt saw no loss on the way to the server, so the round trip's are used")
    delivered = ("false", "true_down") if one_way else ("false",)
    lost = bytes(fate not in delivered for fate in fates)
    return of_packets(lost, "irtt", round_trip=not one_way, interval=interval)


def _of_iperf3(end: _End) -> Recording:
    for totals in end.sum_received, end.sum:
        if totals is not None and totals.lost_packets is not None and totals.packets > 0:
            interval = totals.seconds / totals.packets if totals.seconds > 0 else None
            return of_counts(
                totals.packets, totals.lost_packets, "iperf3", round_trip=False, interval=interval
            )
    raise InputError(NOT_UDP)
