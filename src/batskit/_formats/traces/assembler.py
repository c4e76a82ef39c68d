"""From the events of any adapter to the losses of one stream."""

import math
from array import array
from dataclasses import dataclass, field

from batskit._base.errors import InputError, counted, shown, warn
from batskit._formats.traces import streams
from batskit._formats.traces.counting import Counting, Listing
from batskit._formats.traces.events import (
    DELIVERED,
    LOST,
    MOST_BYTES,
    SENT,
    Events,
    Packet,
    PassedOver,
    Start,
    Stream,
    Total,
    check_packets,
)

_MOST_STREAMS = 10_000  # bounds the memory, where a scan of a network pings every address
_LONGEST_OF_ONE_FATE = 10_000  # packets; a longer run that a tool only counts stays a count
_MISSING_SHARE = 0.1  # of the losses: more missing lines than this would distort the bursts


@dataclass(frozen=True)
class Recording:
    """The losses that a file records. `Stream` explains `form`, `round_trip` and `reading`."""

    lost: bytes | None = field(repr=False)  # 1 for each lost packet; None for counts alone
    packets: int
    losses: int
    form: str
    round_trip: bool
    interval: float | None  # the seconds between packets, if the file shows them
    reading: str
    passed_over: int = 0  # rows that told of no packet


@dataclass(slots=True)
class _Run:
    """What a stream's events say from one `Start` or `Total` to the next."""

    listing: Listing
    unnumbered: bytearray = field(default_factory=bytearray)  # the fates of such packets
    before: int = 0  # how many of them stand before the last numbered one
    leading: int = 0  # and before the first
    origin: float | None = None  # of the times, which are too large for four bytes as they are
    total: Total | None = None

    def add(self, number: int | None, fate: int, time: float | None) -> None:
        if number is None:
            self.unnumbered.append(fate)
            self.leading += not self.listing.fates
            return
        if self.origin is None:
            self.origin = time
        self.before = len(self.unnumbered)
        self.listing.numbers.append(number)
        self.listing.fates.append(fate)
        self.listing.times.append(math.nan if time is None else time - (self.origin or 0))

    @property
    def size(self) -> int:
        listed = self.listing.fates.count(SENT) or len(self.listing.fates) or len(self.unnumbered)
        return self.total.packets if self.total else listed


def assemble(events: Events, name: str, wanted: str | None) -> Recording | None:
    """The only stream, or the one that `--stream` names. None if there are no packets."""
    runs, passed_over = _gathered(events)
    if not runs:
        return None
    by_name = {stream.name: stream for stream in runs}
    sizes = {stream.name: sum(run.size for run in runs[stream]) for stream in runs}
    found = streams.matching(sizes, wanted)
    if not found:
        others = f"it has {streams.listed(sizes)}" if any(sizes) else "nothing in it names one"
        raise InputError(f"it has no stream {shown(wanted)}; {others}")
    if len(found) > 1:
        sizes = {name: sizes[name] for name in found}
        losses = [_loss(by_name[one], runs[by_name[one]]) for one in streams.largest(sizes)]
        raise InputError(
            f"it holds {len(sizes):,} streams: {streams.listed(sizes)}, with losses of "
            f"{', '.join(losses)}; choose one, as in --stream {streams.example(sizes)}"
        )
    doubts: list[str] = []
    recording = _joined(by_name[found[0]], runs[by_name[found[0]]], doubts, passed_over)
    for doubt in dict.fromkeys(doubts):
        warn(f"{name}: {doubt}")
    return recording


def _gathered(events: Events) -> tuple[dict[Stream, list[_Run]], int]:
    """The runs of each stream, and the number of rows that were passed over."""
    by_stream: dict[Stream, list[_Run]] = {}
    runs: list[_Run] = []
    passed_over = 0
    for count, event in enumerate(events):
        if isinstance(event, PassedOver):
            passed_over += event.rows
            continue
        stream = event.stream
        if stream.name or not by_stream:
            runs = by_stream.get(stream) or by_stream.setdefault(
                stream,
                by_stream.pop(stream.named(), []),  # with what came before any name
            )
        if count > MOST_BYTES or len(by_stream) > _MOST_STREAMS:
            raise InputError(
                f"it is past the limit of {_MOST_STREAMS:,} streams or {MOST_BYTES:,} packets in "
                "all of them; filter it first"
            )
        if isinstance(event, Start) or not runs or runs[-1].total:
            numbers = array("H" if stream.counter == 2**16 else "Q")
            first = event.number if isinstance(event, Start) else None
            runs.append(_Run(Listing(numbers, first=first)))
        if isinstance(event, Packet):
            _, number, fate, time = event
            if number is not None and stream.counter:
                number %= stream.counter
            runs[-1].add(number, fate, time)
        elif isinstance(event, Total):
            runs[-1].total = event
    with_packets = {one: runs for one, runs in by_stream.items() if any(r.size for r in runs)}
    return with_packets or by_stream, passed_over


def _loss(stream: Stream, runs: list[_Run]) -> str:
    try:
        recording = _joined(stream, runs, [], 0)
    except InputError:
        return "?"
    return f"{recording.losses / max(recording.packets, 1):.3g}"


def _joined(stream: Stream, runs: list[_Run], doubts: list[str], passed_over: int) -> Recording:
    """The runs end to end. If one of them has counts alone, so has the whole."""
    record, packets, losses, interval = bytearray(), 0, 0, None
    for run in runs:
        lost: bytearray | None = run.unnumbered
        if run.listing.fates:
            counting = Counting(run.listing, stream.counter)
            doubts += counting.doubts
            interval = interval or counting.interval
            arrival = DELIVERED
            if {*counting.marks} == {
                0,
                1 << SENT,
            }:  # requests with gaps, so seen where they arrived
                stream = stream._replace(reading=f"{stream.reading}'s requests", round_trip=False)
                arrival = SENT
            lost = counting.marks.translate(bytes(not mark >> arrival & 1 for mark in range(256)))
            lost = _with_unnumbered(lost, run, stream, doubts)
        is_excerpt = run.listing.fates and run.listing.first is None  # which the total exceeds
        if run.total and not is_excerpt:
            interval = interval or run.total.interval
            lost = _with_total(lost or bytearray(), run.total, doubts)
            if lost is None:
                packets, losses = packets + run.total.packets, losses + run.total.losses
        record += lost or b""
        check_packets(len(record))
    reading = (stream.reading or stream.form) + "'s counts" * bool(packets)
    return Recording(
        lost=None if packets else bytes(record),
        packets=packets + len(record),
        losses=losses + record.count(LOST),
        form=stream.form,
        round_trip=stream.round_trip,
        interval=float(f"{interval:.6g}") if interval else None,  # all that four bytes hold
        reading=reading,
        passed_over=passed_over,
    )


def _with_unnumbered(lost: bytearray, run: _Run, stream: Stream, doubts: list[str]) -> bytearray:
    """Account for the packets without a number, in a stream whose other packets have one."""
    rows, numbered = counted(len(run.unnumbered), "row"), len(run.listing.fates)
    if DELIVERED in run.unnumbered:
        cause = f"it has no Seq= in {rows} of {stream.form}"
        if len(run.unnumbered) > numbered:
            raise InputError(f"{cause}, which are most of its packets; give the capture itself")
        doubts.append(f"{cause}, so those packets seem lost; give the capture itself")
    elif 0 < run.before - run.leading == len(lost) - numbered:
        # They are just the gaps, so those at the two ends are losses too.
        return run.unnumbered[: run.leading] + lost + run.unnumbered[run.before :]
    elif run.unnumbered:
        doubts.append(
            f"{rows} without a sequence number left out; only the numbers that are missing count "
            "as lost"
        )
    return lost


def _with_total(lost: bytearray, total: Total, doubts: list[str]) -> bytearray | None:
    """The fates with the losses at their end, or None if only the tool's count can be trusted."""
    _, packets, losses, _ = total
    if not 0 <= losses <= packets:
        raise InputError(f"it counts {losses:,} lost of {packets:,} packets, which cannot be")
    if not lost:
        have_one_fate = losses in (0, packets) and packets <= _LONGEST_OF_ONE_FATE
        return bytearray([LOST if losses else DELIVERED]) * packets if have_one_fate else None
    check_packets(packets)
    lost = lost.ljust(packets, bytes([LOST]))
    replies = lost.count(DELIVERED)
    disagreement = abs(replies - (packets - losses)) + len(lost) - packets
    if disagreement:
        doubts.append(
            f"{total.stream.form}'s summary says that {packets - losses:,} of "
            f"{counted(packets, 'packet')} came back, but the lines above it show {replies:,} of "
            f"{len(lost):,}"
        )
    return lost if disagreement <= _MISSING_SHARE * lost.count(LOST) else None
