"""From the sequence numbers of one stream to the packets that they span.

A number that leaps may follow an outage or a wrap of the counter. It may also be late, or wrong, or
from a sender that started again. Only this module tells these apart.
"""

import heapq
import math
import re
from array import array
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, compress, pairwise

from batskit._base.errors import counted
from batskit._formats.traces.events import DELIVERED, SENT, check_packets
from batskit._formats.traces.evidence import NEAR, SEVERAL, check_stride, order_of, steps_of

_COUNTER_BITS = (8, 12, 16, 24, 32)  # the widths of counters in common protocols
_DROPOUT = 3000  # packets; a longer leap may be a new start, as in RFC 3550, appendix A.1
_LATEST = 2**13  # packets; within one run of a tool, a number that falls by more has wrapped
_NEAR_THE_END = 1 / 16  # of a counter's range, where few runs stop by chance
_FEW = 3  # numbers may stray together, or repeat by chance
_REPEATED_SHARE = 0.2  # of the packets; a link repeats a few, and a second sender most of them


@dataclass(slots=True)
class Listing:
    """Numbered packets in the order of the file. A capture has millions, so they are packed."""

    numbers: "array[int]"
    fates: bytearray = field(default_factory=bytearray)
    times: "array[float]" = field(default_factory=lambda: array("f"))  # NaN where there is none
    first: int | None = None  # the number at which a tool said that it began


@dataclass(slots=True)
class _Count:
    """An unbroken count, as a counter without an end would have made it."""

    low: int
    high: int
    start: int  # its place in the listing
    marks: bytearray = field(default_factory=lambda: bytearray(1))
    aside: list[tuple[int, int]] = field(default_factory=list)  # far numbers, with their places
    wrapped_gaps: list[tuple[int, int]] = field(default_factory=list)  # the numbers round each
    earliest: tuple[int, float] | None = None  # the lowest number with a time, and that time
    latest: tuple[int, float] | None = None

    @property
    def interval(self) -> float | None:
        if self.earliest is None or self.latest is None or self.latest[1] <= self.earliest[1]:
            return None
        return (self.latest[1] - self.earliest[1]) / (self.latest[0] - self.earliest[0])

    def has(self, number: int, fate: int) -> bool:
        return self.low <= number <= self.high and bool(self.marks[number - self.low] >> fate & 1)

    def mark(self, number: int, fate: int, time: float = math.nan) -> None:
        if number > self.high:
            check_packets(number - self.low + 1)
            self.marks += bytes(number - self.high)
            self.high = number
        elif number < self.low:
            check_packets(self.high - number + 1)
            self.marks[:0] = bytes(self.low - number)
            self.low = number
        self.marks[number - self.low] |= 1 << fate
        if not math.isnan(time) and (self.latest is None or number > self.latest[0]):
            self.latest = number, time
            self.earliest = self.earliest or self.latest


class Counting:
    """The counts in a listing, which are several if the sender started again.

    Attributes:
        marks: For each packet in the order sent, a bit for each fate with which it is listed.
        interval: The seconds between packets, if the listing has times.
        doubts: A warning for each reading that could be wrong.
    """

    def __init__(self, listing: Listing, counter: int | None) -> None:
        self._size = counter or _counter_size(listing.numbers)
        if listing.first is None:  # else the tool vouches for the order
            listing = _in_order(listing, self._size, is_counter=counter is not None)
        self._listing, self._numbers = listing, listing.numbers
        self._follow()
        if self._strays and counter is None:  # which may have hidden the counter's size
            self._size = _counter_size({*self._numbers} - {*self._strays})
            self._follow()
        self.marks = bytearray().join(count.marks for count in self._counts)
        self.interval = next((count.interval for count in self._counts if count.interval), None)
        self.doubts = self._doubts()

    def _follow(self) -> None:
        numbers, fates, times = self._numbers, self._listing.fates, self._listing.times
        self._usual_gap = _usual_gap(numbers, self._size)
        self._reach = max(self._usual_gap, min(_DROPOUT, _NEAR_THE_END * (self._size or 0)))
        first = numbers[0] if self._listing.first is None else self._listing.first
        self._counts = [count := _Count(first, first, 0)]
        spanned = 0
        for place, number in enumerate(numbers):
            step = self._step(count, number)
            # A short fall is reordering, unless it goes back to the start.
            if 0 <= step <= NEAR or (
                -NEAR <= step < 0 and min(number, count.high + step - count.low) >= SEVERAL
            ):
                count.mark(count.high + step, fates[place], times[place])
            elif self._settle_leap(count, place, step):
                check_packets(spanned := spanned + len(count.marks))
                self._counts.append(count := _Count(number, number, place))
                count.mark(number, fates[place], times[place])
        self._strays = [numbers[place] for count in self._counts for place in self._take_in(count)]

    def _step(self, count: _Count, number: int) -> int:
        """From the highest number so far. It goes round the counter only if that is near."""
        size = self._size
        if size is None or number >= size:
            return number - count.high
        step = number - count.high % size
        if step <= self._usual_gap - size:
            return step + size
        return step - size if step >= size - self._reach else step

    def _settle_leap(self, count: _Count, place: int, step: int) -> bool:
        """Put the packet into the count or aside, or return True if it starts another count."""
        number = self._numbers[place]
        following = self._numbers[place + 1 : place + 1 + _FEW]
        size = self._size if number < (self._size or 0) else None
        nearest = count.high + shortest(step, size)
        goes_on = all(  # from this number, rather than from those before it
            abs(shortest(coming - number, size)) <= abs(shortest(coming - count.high, size))
            for coming in following
        )
        if step > 0:
            is_late = not following and count.low <= nearest < count.high
            is_too_soon = step > _DROPOUT and self._lasted(count, place, step) is False
            is_in_count = goes_on and not is_late and not is_too_soon
        elif goes_on and size and self._has_wrapped(count, place, step, step + size):
            step, is_in_count = step + size, True
            count.wrapped_gaps.append((count.high, count.high + step))
        elif self._goes_over_again(count, place):
            return True
        else:
            is_in_count = count.high + step >= count.low - NEAR
        if is_in_count:
            count.mark(count.high + step, self._listing.fates[place], self._listing.times[place])
        elif goes_on and following:
            return True
        else:
            count.aside.append((nearest, place))
        return False

    def _lasted(self, count: _Count, place: int, packets: int) -> bool | None:
        """Whether the stream was silent for about as long as so many packets take, if known."""
        interval, time = count.interval, self._listing.times[place]
        if interval is None or count.latest is None or math.isnan(time):
            return None
        return time - count.latest[1] > packets * interval / 2

    def _has_wrapped(self, count: _Count, place: int, fall: int, gap: int) -> bool:
        """Whether a fall is a wrap within an outage. Of three signs, two must say so."""
        if self._listing.first is not None:
            return -fall > _LATEST or count.high + fall < count.low - NEAR
        is_past_the_start = self._numbers[place] >= SEVERAL
        return is_past_the_start + (gap <= self._reach) + bool(self._lasted(count, place, gap)) >= 2

    def _goes_over_again(self, count: _Count, place: int) -> bool:
        """Duplicates are soon followed by higher numbers, and a new count takes its time."""
        low: list[tuple[int, int]] = []
        for coming in range(place, min(place + NEAR, len(self._numbers))):
            step = self._step(count, self._numbers[coming])
            if step > 0:
                break
            low.append((count.high + step, self._listing.fates[coming]))
        if low[0][1] == SENT and self._numbers[place] <= 1 and count.has(*low[0]):
            return True  # another ping with the same identifier, however short
        is_rerun = place + len(low) == len(self._numbers) and low[0][0] < count.low + SEVERAL
        stays_low = is_rerun or len(low) >= min(SEVERAL, place - count.start)
        return stays_low and sum(count.has(*packet) for packet in set(low)) >= _FEW

    def _take_in(self, count: _Count) -> list[int]:
        """Mark the far numbers that the count has reached after all, and give the others."""
        strays = []
        for number, place in sorted(count.aside, key=lambda one: abs(one[0] - count.high)):
            if count.low - NEAR <= number <= count.high + NEAR:
                count.mark(number, self._listing.fates[place])
            else:
                strays.append(place)
        return sorted(strays)

    def _doubts(self) -> list[str]:
        doubts = []
        if self._strays:
            doubts.append(
                f"{counted(len(self._strays), 'stray sequence number')} left out, such as "
                f"{self._strays[0]}, which is out of order and far from the rest; sort the file to "
                "keep them"
            )
        if len(self._counts) > 1:
            doubts.append(
                f"the sequence numbers start again {counted(len(self._counts) - 1, 'time')}; the "
                "runs are joined, and no outage is counted between them"
            )
        arrived = sum(mark >> DELIVERED & 1 for mark in self.marks)
        repeats = self._listing.fates.count(DELIVERED) - len(self._strays) - arrived
        if repeats > max(SEVERAL, _REPEATED_SHARE * arrived):
            doubts.append(
                f"{repeats:,} of its {len(self._numbers):,} sequence numbers are repeats, and each "
                "packet counts once; if it logs several senders or receivers, keep the rows of one"
            )
        gaps = [gap for count in self._counts for gap in count.wrapped_gaps + _odd_gaps(count)]
        if gaps and self._listing.first is None:
            below, above = max(gaps, key=lambda gap: gap[1] - gap[0])
            ends = [number % self._size if self._size else number for number in (below, above)]
            doubts.append(
                f"the {above - below - 1:,} packets between {ends[0]} and {ends[1]} count as lost, "
                "in an outage; if the sender started again there, or one of the two is wrong, "
                "read each side on its own"
            )
        return doubts


def unwrapped(numbers: Sequence[int]) -> list[int]:
    """The numbers of one count, as a counter without an end would have given them.

    >>> unwrapped([254, 0, 255, 1])
    [254, 256, 255, 257]
    """
    size = _counter_size(numbers)
    steps = (shortest(after - before, size) for before, after in pairwise(numbers))
    return list(accumulate(steps, initial=numbers[0]))


def _in_order(listing: Listing, size: int | None, *, is_counter: bool) -> Listing:
    """The listing roughly in the order sent, once its numbers are seen to count."""
    numbers = judged = listing.numbers
    if SENT in listing.fates:  # the replies may lag far behind
        judged = array("Q", compress(numbers, (fate == SENT for fate in listing.fates)))
    order = order_of(judged)
    if not is_counter:
        check_stride(judged)
    if order == "rising":
        return listing
    places: Sequence[int] = range(len(numbers))[::-1]
    if order == "shuffled":  # those at both ends of a counter's range are joined by its wrap
        gap, below = max((after - before, before) for before, after in pairwise(sorted({*numbers})))
        wraps = size is not None and gap > size / 2
        places = sorted(places, key=lambda p: (wraps and numbers[p] <= below, numbers[p]))
    fates, times = bytearray(listing.fates[p] for p in places), array("f", [math.nan]) * len(places)
    return Listing(array("Q", [numbers[place] for place in places]), fates, times)


def _odd_gaps(count: _Count) -> list[tuple[int, int]]:
    """The longest gap, if it is very long, or is unlike the others and has only a few beyond it."""
    gaps = (gap.span() for gap in re.finditer(b"\0+", count.marks))
    (start, end), second, *_ = *heapq.nlargest(2, gaps, lambda g: g[1] - g[0]), (0, 0), (0, 0)
    beyond = min(len(side) - side.count(0) for side in (count.marks[:start], count.marks[end:]))
    is_outlying = beyond <= _FEW and end - start > _FEW * (second[1] - second[0])
    is_odd = is_outlying or end - start > min(_DROPOUT, len(count.marks) / 2)
    return [(count.low + start - 1, count.low + end)] if is_odd and end - start > NEAR else []


def _counter_size(numbers: Collection[int]) -> int | None:
    """How many values the counter has, if the numbers come near the end of a common one."""
    bits = max(numbers, default=0).bit_length()
    return 2**bits if bits in _COUNTER_BITS else None


def _usual_gap(numbers: Sequence[int], size: int | None) -> int:
    """The longest step round the counter that is still like the trace's other gaps."""
    longest = min(_DROPOUT, (size or 0) // 4)
    return 2 * max((step for step in steps_of(numbers) if 0 < step < longest), default=0) + _FEW + 1


def shortest(step: int, size: int | None) -> int:
    """The shorter way round the counter."""
    return step if size is None else (step + size // 2) % size - size // 2
