"""The RTP streams and the pings among captured packets.

Each flow is followed as its packets come, and keeps one byte for each. So a capture of any size
needs little memory.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

from batskit._base.errors import InputError, counted, warn
from batskit._formats.traces.recording import (
    DELIVERED,
    LOST,
    MOST_BYTES,
    Recording,
    Request,
    of_packets,
)
from batskit._formats.traces.streams import Stream, only_stream

Packet = tuple[Stream, int, int, float | None]  # with its number, its fate and its time

_COUNTER_SIZE = 2**16  # of both RTP and ICMP
# RFC 3550, appendix A.1: a number that is further from the highest one so far has jumped.
MAX_DROPOUT, MAX_MISORDER = 3000, 100

_REQUESTED = 2  # a third fate: an echo request was seen, and no reply so far
_UNANSWERED_IS_LOST = bytes.maketrans(bytes([_REQUESTED]), bytes([LOST]))
_REQUESTED_IS_DELIVERED = bytes.maketrans(bytes([_REQUESTED]), bytes([DELIVERED]))
_MOST_FLOWS = 10_000  # bounds the memory, where a scan of a network pings every address


@dataclass(slots=True)
class _Flow:
    """The fate of each packet, from the first number seen to the highest."""

    highest: int  # the number, as in the packet
    first_time: float | None
    last_time: float | None  # when the highest number came
    fates: bytearray = field(default_factory=lambda: bytearray([LOST]))
    run_start: int = 0  # the place at which the sender last started to count
    jump: tuple[int, int, float | None] | None = None  # a packet that the next must confirm
    restarts: int = 0
    strays: int = 0

    def add(self, number: int, fate: int, time: float | None) -> None:
        if self.jump is not None:
            self._settle_jump(number, fate)
        step = counter_step(self.highest, number)
        place = len(self.fates) - 1 + step
        is_near = -MAX_MISORDER <= step <= MAX_DROPOUT
        if not is_near and self._had_time_for(step % _COUNTER_SIZE, time):
            self._mark(step % _COUNTER_SIZE, number, fate, time)
        elif fate == _REQUESTED and number <= 1 and step < 0 and self._fate_at(place) != LOST:
            self.jump = number, fate, time  # another ping, with the same identifier
        elif is_near or (step < 0 and self._fate_at(place) not in (DELIVERED, None)):
            self._mark(step, number, fate, time)
        else:
            self.jump = number, fate, time

    @property
    def interval(self) -> float | None:
        if self.first_time is None or self.last_time is None or self.last_time <= self.first_time:
            return None
        return (self.last_time - self.first_time) / (len(self.fates) - 1)

    def _fate_at(self, place: int) -> int | None:
        return self.fates[place] if place >= self.run_start else None

    def _had_time_for(self, packets: int, time: float | None) -> bool:
        """Whether the flow was silent for about as long as so many packets take: an outage."""
        interval = self.interval
        if interval is None or time is None or self.last_time is None:
            return False
        return time - self.last_time > packets * interval / 2

    def _settle_jump(self, number: int, fate: int) -> None:
        """If the count goes on from the jump, the sender has started again. Else it was a stray."""
        assert self.jump is not None
        jumped_to, its_fate, time = self.jump
        self.jump = None
        step = counter_step(self.highest, jumped_to)
        is_repeat = (jumped_to, its_fate) == (number, fate)
        if is_repeat or not 0 <= counter_step(jumped_to, number) <= MAX_MISORDER:
            is_duplicate = step < 0 and self._fate_at(len(self.fates) - 1 + step) is not None
            self.strays += not is_duplicate
        elif step > 0 and time is None:  # without times, a jump ahead can only be taken for loss
            self._mark(step, jumped_to, its_fate, time)
        else:
            self.restarts += 1
            self.run_start = len(self.fates)
            self._mark(1, jumped_to, its_fate, time)

    def _mark(self, step: int, number: int, fate: int, time: float | None) -> None:
        place = len(self.fates) - 1 + step
        if step > 0:
            self.fates += bytes([LOST]) * step
            self.highest, self.last_time = number, time
        elif place < self.run_start:  # it was overtaken by the first packet that was seen
            self.fates[self.run_start : self.run_start] = bytes([LOST]) * (self.run_start - place)
            place = self.run_start
        if self.fates[place] != DELIVERED:
            self.fates[place] = fate


def counter_step(before: int, after: int) -> int:
    """The shorter way round the counter."""
    return (after - before + _COUNTER_SIZE // 2) % _COUNTER_SIZE - _COUNTER_SIZE // 2


def rtp(ssrc: int, source: str, destination: str, number: int, time: float | None) -> Packet:
    return ("RTP", f"0x{ssrc:08X}", source, destination), number, DELIVERED, time


def echo(
    identifier: int, ends: tuple[str, str], number: int, time: float | None, *, is_reply: bool
) -> Packet:
    """A request and its reply are of one stream. `ends` are the source and the destination."""
    stream = "ping", f"0x{identifier:04X}", *(ends[::-1] if is_reply else ends)
    return stream, number, DELIVERED if is_reply else _REQUESTED, time


def read_flows(packets: Iterable[Packet], request: Request) -> Recording | None:
    """The losses of the only flow, or of the one that was asked for. None without packets."""
    flows: dict[Stream, _Flow] = {}
    spanned = 0
    for stream, number, fate, time in packets:
        number %= _COUNTER_SIZE
        flow = flows.get(stream) or flows.setdefault(stream, _Flow(number, time, time))
        spanned -= len(flow.fates)
        flow.add(number, fate, time)
        spanned += len(flow.fates)
        if spanned > MOST_BYTES or len(flows) > _MOST_FLOWS:
            raise InputError(
                f"it is past the limit of {_MOST_FLOWS:,} streams or {MOST_BYTES:,} packets in all "
                "of them; filter it first"
            )
    if not flows:
        return None
    sizes = {name: len(one.fates) - one.fates.count(LOST) for name, one in flows.items()}
    protocol, identifier, *_ = stream = only_stream(sizes, request.stream)
    flow = flows[stream]
    _warn_of_jumps(flow, request.name)
    # Requests alone, with gaps, were captured where they arrived.
    is_one_way = protocol == "RTP" or (DELIVERED not in flow.fates and LOST in flow.fates)
    lost = flow.fates.translate(_REQUESTED_IS_DELIVERED if is_one_way else _UNANSWERED_IS_LOST)
    if protocol == "RTP":
        reading = f"RTP stream {identifier}"
    else:
        reading = f"ICMP echo {'requests' if is_one_way else 'replies'} {identifier}"
    return of_packets(
        lost, protocol, round_trip=not is_one_way, interval=flow.interval, reading=reading
    )


def _warn_of_jumps(flow: _Flow, name: str) -> None:
    strays = flow.strays + (flow.jump is not None)
    if strays:
        warn(f"{name}: {counted(strays, 'stray sequence number')} left out, far from the rest")
    if flow.restarts:
        warn(
            f"{name}: the sequence numbers start again {counted(flow.restarts, 'time')}; the runs "
            "are joined, and no loss is counted between them"
        )
    if bytes([LOST]) * MAX_DROPOUT in flow.fates:
        warn(f"{name}: a gap of over {MAX_DROPOUT:,} packets was taken for an outage")
