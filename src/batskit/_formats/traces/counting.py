"""From the sequence numbers of one stream to the packets that they span.

A number that leaps may follow an outage or a wrap of the counter. It may also be late, or wrong, or
from a sender that started again. Only this module tells these apart.
"""

import heapq
import math
import re
import statistics
from array import array
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import accumulate, compress, islice, pairwise
from operator import sub

from batskit._base.errors import InputError, counted
from batskit._formats.traces.events import DELIVERED, SENT, check_packets

NEAR = 32  # a step up to this long is a burst, or reordering, and needs no explaining
COUNTING_SHARE = 0.3  # of a counter's steps are exactly 1, unless the loss is above 70%

_BACKWARD_SHARE = 0.1  # of a counter's steps at most go back; half of a signal level's do
_COUNTER_BITS = (8, 12, 16, 24, 32)  # the widths of counters in common protocols
_DROPOUT = 3000  # packets; a longer leap may be a new start, as in RFC 3550, appendix A.1
_LATEST = 2**13  # packets; within one run of a tool, a number that falls by more has wrapped
_NEAR_THE_END = 1 / 16  # of a counter's range, where few runs stop by chance
_FEW = 3  # numbers may stray together, or repeat by chance
_SEVERAL = 8  # numbers in a row show a pattern
_FEWEST_TO_JUDGE = 12  # distinct numbers; fewer may fail to count by chance
_STRETCH = 200  # numbers that are examined together for counts that take turns
_ORDERLY_STEP = 1 / 8  # of the span; the median step of shuffled numbers is 0.29 of it
_REPEATED_SHARE = 0.2  # of the packets; a link repeats a few, and a second sender most of them


@dataclass(slots=True)
class Listing:
    """Numbered packets in the order of the file. A capture has millions, so they are packed."""

    numbers: "array[int]"
    fates: bytearray = field(default_factory=bytearray)
    times: "array[float]" = field(default_factory=lambda: array("f"))  # NaN where there is none
    first: int | None = None  # the number at which a tool said that it began


@dataclass(slots=True)
class Count:
    """An unbroken count, as a counter without an end would have made it."""

    low: int
    high: int
    start: int  # its place in the listing
    marks: bytearray = field(default_factory=lambda: bytearray(1))  # a bit for each fate listed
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
        counts: In the order sent.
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
        self.doubts = self._doubts()

    def _follow(self) -> None:
        numbers, fates, times = self._numbers, self._listing.fates, self._listing.times
        self._usual_gap = _usual_gap(numbers, self._size)
        self._reach = max(self._usual_gap, min(_DROPOUT, _NEAR_THE_END * (self._size or 0)))
        first = numbers[0] if self._listing.first is None else self._listing.first
        self.counts = [count := Count(first, first, 0)]
        spanned = 0
        for place, number in enumerate(numbers):
            step = self._step(count, number)
            is_plain = (
                0 <= step <= NEAR or max(-NEAR, count.low + _SEVERAL - count.high) <= step < 0
            )
            if is_plain:
                count.mark(count.high + step, fates[place], times[place])
            elif self._settle_leap(count, place, step):
                check_packets(spanned := spanned + len(count.marks))
                self.counts.append(count := Count(number, number, place))
                count.mark(number, fates[place], times[place])
        self._strays = [numbers[place] for count in self.counts for place in self._take_in(count)]

    def _step(self, count: Count, number: int) -> int:
        """From the highest number so far. It goes round the counter only if that is near."""
        size = self._size
        if size is None or number >= size:
            return number - count.high
        step = number - count.high % size
        if step <= self._usual_gap - size:
            return step + size
        return step - size if step >= size - self._reach else step

    def _settle_leap(self, count: Count, place: int, step: int) -> bool:
        """Put the packet into the count or aside, or return True if it starts another count."""
        number = self._numbers[place]
        following = self._numbers[place + 1 : place + 1 + _FEW]
        goes_on = all(
            abs(shortest(coming - number, self._size))
            <= abs(shortest(coming - count.high, self._size))
            for coming in following
        )
        if step > 0:
            is_in_count = goes_on and (step <= _DROPOUT or self._lasted(count, place, step) != 0)
        elif goes_on and self._size and self._has_wrapped(count, place, step, step + self._size):
            step, is_in_count = step + self._size, True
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
            count.aside.append((count.high + shortest(step, self._size), place))
        return False

    def _lasted(self, count: Count, place: int, packets: int) -> bool | None:
        """Whether the stream was silent for about as long as so many packets take, if known."""
        interval, time = count.interval, self._listing.times[place]
        if interval is None or count.latest is None or math.isnan(time):
            return None
        return time - count.latest[1] > packets * interval / 2

    def _has_wrapped(self, count: Count, place: int, fall: int, gap: int) -> bool:
        """Whether a fall is a wrap within an outage. Of three signs, two must say so."""
        if self._listing.first is not None:
            return -fall > _LATEST or count.high + fall < count.low - NEAR
        is_past_the_start = self._numbers[place] >= _SEVERAL
        return is_past_the_start + (gap <= self._reach) + bool(self._lasted(count, place, gap)) >= 2

    def _goes_over_again(self, count: Count, place: int) -> bool:
        """Duplicates are soon followed by higher numbers, and a new count takes its time."""
        low: list[tuple[int, int]] = []
        for coming in range(place, min(place + NEAR, len(self._numbers))):
            step = self._step(count, self._numbers[coming])
            if step > 0:
                break
            low.append((count.high + step, self._listing.fates[coming]))
        if low[0][1] == SENT and self._numbers[place] <= 1:  # no link repeats a request so early
            return count.has(*low[0])
        stays_low = len(low) >= min(_SEVERAL, place - count.start, len(self._numbers) - place)
        return stays_low and sum(count.has(*packet) for packet in set(low)) >= _FEW

    def _take_in(self, count: Count) -> list[int]:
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
        if len(self.counts) > 1:
            doubts.append(
                f"the sequence numbers start again {counted(len(self.counts) - 1, 'time')}; the "
                "runs are joined, and no outage is counted between them"
            )
        arrived = sum(mark >> DELIVERED & 1 for count in self.counts for mark in count.marks)
        repeats = self._listing.fates.count(DELIVERED) - len(self._strays) - arrived
        if repeats > max(_SEVERAL, _REPEATED_SHARE * arrived):
            doubts.append(
                f"{repeats:,} of its {len(self._numbers):,} sequence numbers are repeats, and each "
                "packet counts once; if it logs several senders or receivers, keep the rows of one"
            )
        gaps = [gap for count in self.counts for gap in count.wrapped_gaps + _odd_gaps(count)]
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


def counts(numbers: Sequence[int]) -> bool:
    """Whether the numbers mostly go on by one, up or down.

    >>> counts([7, 8, 11, 12]), counts([7, 9, 11, 13])
    (True, False)
    """
    return any(
        rises(order) and steps_of_one(order) > COUNTING_SHARE * (len(order) - 1)
        for order in (numbers, numbers[::-1])
    )


def rises(numbers: Sequence[int]) -> bool:
    falls = sum(after < before for before, after in pairwise(numbers))
    return len(numbers) > 1 and falls <= _BACKWARD_SHARE * (len(numbers) - 1)


def steps_of_one(numbers: Sequence[int]) -> int:
    return _steps(numbers)[1]


def check_stride(numbers: Sequence[int]) -> None:
    steps = {abs(step) for step in _steps(numbers) if step}
    stride = math.gcd(*steps)
    if stride > 1 and len(set(numbers)) >= _FEWEST_TO_JUDGE:
        raise InputError(
            f"the numbers go in steps of {stride:,}, so they do not count packets; give sequence "
            "numbers that rise by 1 for each packet sent"
        )


def _in_order(listing: Listing, size: int | None, *, is_counter: bool) -> Listing:
    """The listing roughly in the order sent, once its numbers are seen to count."""
    numbers: Sequence[int] = listing.numbers
    if SENT in listing.fates:  # replies may lag far behind
        numbers = array("Q", compress(numbers, (fate == SENT for fate in listing.fates)))
    steps = _steps(numbers)
    ups, falls = (sum(n for step, n in steps.items() if step * way > 0) for way in (1, -1))
    _refuse_turns(numbers[::-1] if falls > ups else numbers)
    if not is_counter:
        check_stride(numbers)
    order: Sequence[int]
    if min(ups, falls) > len(numbers) / 4 and _is_shuffled(numbers, steps):
        order = _sorted_places(listing.numbers, size)
    elif falls > ups:  # the newest packet stands first
        order = range(len(listing.numbers))[::-1]
    else:
        return listing
    return Listing(
        array("Q", [listing.numbers[place] for place in order]),
        bytearray(listing.fates[place] for place in order),
        array("f", [math.nan]) * len(order),
    )


def _refuse_turns(numbers: Sequence[int]) -> None:
    """Several counts that take turns leap from row to row, yet follow on from a few rows above."""
    for start in range(0, len(numbers) - 2 * _SEVERAL, _STRETCH):
        part = numbers[start : start + _STRETCH]
        leaps = sum(abs(after - before) > NEAR for before, after in pairwise(part))
        following = (n - 1 in part[max(0, i - _SEVERAL) : i] for i, n in enumerate(part))
        if leaps > len(part) / 3 and sum(following) > len(part) / 2:
            raise InputError(
                "its numbers are those of several streams that take turns; head the column that "
                "tells them apart 'sender', or keep the rows of one stream"
            )


def _is_shuffled(numbers: Sequence[int], steps: Counter[int]) -> bool:
    """Whether the order means nothing. Then only sorting can tell a count from noise."""
    distinct = sorted(set(numbers))
    if statistics.median_low(map(abs, steps.elements())) <= _ORDERLY_STEP * len(distinct):
        return False
    # Noise that is dense enough to seem to count also repeats, half as often as it goes on by one.
    follow, repeats = steps_of_one(distinct), len(numbers) - len(distinct)
    is_noise = follow <= COUNTING_SHARE * len(distinct) or repeats > max(_SEVERAL, follow / 3)
    if is_noise and len(distinct) >= _FEWEST_TO_JUDGE:
        raise InputError(
            "its numbers do not count: they rise and fall as noise does; name the right column "
            "with --column, or sort the rows if they are sequence numbers all the same"
        )
    return True


def _sorted_places(numbers: Sequence[int], size: int | None) -> list[int]:
    """By number. Those at both ends of a counter's range are joined by its wrap."""
    gap, below = max((after - before, before) for before, after in pairwise(sorted({*numbers})))
    wraps = size is not None and gap > size / 2
    return sorted(range(len(numbers)), key=lambda p: (wraps and numbers[p] <= below, numbers[p]))


def _odd_gaps(count: Count) -> list[tuple[int, int]]:
    """The longest gap, if it is very long, or is unlike the others and has only a few beyond it."""
    gaps = (gap.span() for gap in re.finditer(b"\0+", count.marks))
    (start, end), second, *_ = *heapq.nlargest(2, gaps, lambda g: g[1] - g[0]), (0, 0), (0, 0)
    beyond = min(len(side) - side.count(0) for side in (count.marks[:start], count.marks[end:]))
    is_outlying = beyond <= _FEW and end - start > _FEW * (second[1] - second[0])
    is_odd = is_outlying or end - start > min(_DROPOUT, len(count.marks) / 2)
    return [(count.low + start - 1, count.low + end)] if is_odd and end - start > NEAR else []


def _steps(numbers: Sequence[int]) -> Counter[int]:
    return Counter(map(sub, islice(numbers, 1, None), numbers))


def _counter_size(numbers: Sequence[int] | set[int]) -> int | None:
    """How many values the counter has, if the numbers come near the end of a common one."""
    bits = max(numbers, default=0).bit_length()
    return 2**bits if bits in _COUNTER_BITS else None


def _usual_gap(numbers: Sequence[int], size: int | None) -> int:
    """The longest step round the counter that is still like the trace's other gaps."""
    longest = min(_DROPOUT, (size or 0) // 4)
    return 2 * max((step for step in _steps(numbers) if 0 < step < longest), default=0) + _FEW + 1


def shortest(step: int, size: int | None) -> int:
    """The shorter way round the counter."""
    return step if size is None else (step + size // 2) % size - size // 2
