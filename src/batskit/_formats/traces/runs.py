"""The runs of a measuring tool, of which those to one host are joined into a trace."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from batskit._formats.traces.recording import LOST, Recording, check_packets, of_counts, of_packets
from batskit._formats.traces.streams import Stream, only_stream


@dataclass(slots=True)
class Run:
    host: str = ""  # if it is not named, that of the run before, or of the first to name one
    lost: bytearray = field(default_factory=bytearray)  # the fate of each packet
    counted: int = 0  # further packets, of which only the count is known
    counted_losses: int = 0
    interval: float | None = None


def joined(
    runs: Iterable[Run], form: str, wanted: str | None, *, round_trip: bool = True
) -> Recording:
    """The runs to the only host, or to the one that `--stream` names, end to end."""
    by_host = {"": (total := Run())}
    spanned = 0
    for run in runs:
        if run.host:
            total = by_host.setdefault(run.host, by_host.pop("", Run()))
        check_packets(spanned := spanned + len(run.lost))
        total.lost += run.lost
        total.counted += run.counted
        total.counted_losses += run.counted_losses
        total.interval = total.interval or run.interval
    sizes: dict[Stream, int] = {
        (host,): len(one.lost) + one.counted for host, one in by_host.items()
    }
    total = by_host[only_stream(sizes, wanted)[0]]
    if not total.counted:
        return of_packets(total.lost, form, round_trip=round_trip, interval=total.interval)
    packets, losses = len(total.lost) + total.counted, total.lost.count(LOST) + total.counted_losses
    return of_counts(packets, losses, form, round_trip=round_trip, interval=total.interval)
