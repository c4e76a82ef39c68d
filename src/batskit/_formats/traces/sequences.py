"""From the sequence numbers of the packets that arrived to the losses between them.

A number that falls may be a late packet, a duplicate, a counter that wrapped, a sender that
started again, or a file in no order at all. This module tells these apart.
"""

import math
import statistics
from collections.abc import Sequence
from itertools import pairwise

from batskit._base.errors import InputError, counted, warn
from batskit._formats.traces import strays
from batskit._formats.traces.recording import DELIVERED, LOST, check_packets

_COUNTER_BITS = (8, 12, 16, 24, 32)  # the widths of counters in common protocols
_WRAP_SLACK = 4  # losses that may hide a wrap, even in a trace that has no other gap
_LOOK_AHEAD = 8  # numbers that tell a restart from a stray duplicate
_FEWEST_REPEATS = 3  # of those that must have been seen before
_NEAR = 32  # a fall this short is reordering, unless it goes back to the start
_STRETCH = 200  # numbers that are examined together for counts that take turns
_ORDERLY_STEP = 1 / 16  # of the span; the median step of shuffled numbers is 0.29 of it
_FEWEST_FOR_STRIDE = 12  # distinct numbers; fewer may share a stride by chance
_SUSPECT_GAP = 1000  # a shorter gap passes for an outage without remark
_DUPLICATE_SHARE = 0.2  # of the packets; a link repeats a few, and a second sender most of them
FEW_DUPLICATES = 5  # so many pass without remark, however short the trace


def losses_between(
    numbers: Sequence[int], name: str, flags: bytes | bytearray | None = None
) -> bytearray:
    """One flag for each packet, from the lowest number to the highest of each run.

    `flags`, if given, says for each number whether that packet was lost although it is listed.

    >>> list(losses_between([65533, 65535, 0, 0, 3, 2], "a wrapping counter"))
    [0, 1, 0, 0, 1, 0, 0]
    """
    if flags is None:
        flags = bytes(len(numbers))
    rises = sum(after > before for before, after in pairwise(numbers))
    falls = sum(after < before for before, after in pairwise(numbers))
    if falls > rises:  # the newest packet stands first
        numbers, flags = numbers[::-1], flags[::-1]
    _refuse_interleaved(numbers)
    is_orderly = _is_orderly(numbers, min(rises, falls))
    if is_orderly:
        numbers, flags = _without_strays(numbers, flags, name)
    check_stride(numbers)
    if is_orderly:
        numbers = unwrapped(numbers)
        starts = _run_starts(numbers)
    else:
        numbers = _rotated(numbers)
        starts = [0]

    lost = bytearray()
    repeats = 0
    gap = None
    for start, end in pairwise([*starts, len(numbers)]):
        run = numbers[start:end]
        lowest = min(run)
        offset = len(lost) - lowest
        span = max(run) - lowest + 1
        check_packets(len(lost) + span)
        lost += bytes([LOST]) * span
        for number, flag in zip(run, flags[start:end], strict=True):
            if flag == DELIVERED:
                if lost[number + offset] == DELIVERED:
                    repeats += 1
                lost[number + offset] = DELIVERED
        gap = gap or strays.outlying_gap(run)
    if len(starts) > 1:
        warn(
            f"{name}: the sequence numbers start again {counted(len(starts) - 1, 'time')}; the "
            "runs are joined, and no loss is counted between them"
        )
    if repeats > max(FEW_DUPLICATES, _DUPLICATE_SHARE * lost.count(DELIVERED)):
        warn(
            f"{name}: {repeats:,} of its {len(numbers):,} sequence numbers are repeats, and each "
            "packet counts once; if it logs several senders or receivers, keep the rows of one"
        )
    if gap is not None:
        warn(
            f"{name}: the {gap[1] - gap[0] - 1:,} packets between {gap[0]} and {gap[1]}, at one "
            "end of the trace, count as lost; check these two for a wrong sequence number"
        )
    elif bytes([LOST]) * max(_SUSPECT_GAP, len(lost) // 2) in lost:
        warn(f"{name}: one gap is over half of the trace; check it for a wrong sequence number")
    return lost


def has_gaps(numbers: Sequence[int]) -> bool:
    """Whether numbers are missing in more places than the one that a wrap may explain."""
    present = set(numbers)
    stretches = sum(number - 1 not in present for number in present)
    return stretches > 2


def _without_strays(
    numbers: Sequence[int], flags: bytes | bytearray, name: str
) -> tuple[Sequence[int], bytes | bytearray]:
    places = strays.misplaced(numbers)
    if not places:
        return numbers, flags
    warn(
        f"{name}: {counted(len(places), 'stray sequence number')} left out, such as "
        f"{numbers[min(places)]}, which is out of order and far from the rest; sort the file to "
        "keep them"
    )
    kept = [place for place in range(len(numbers)) if place not in places]
    return [numbers[place] for place in kept], bytes(flags[place] for place in kept)


def check_stride(numbers: Sequence[int]) -> None:
    stride = math.gcd(*{after - before for before, after in pairwise(numbers)})
    if stride > 1 and len(set(numbers)) >= _FEWEST_FOR_STRIDE:
        raise InputError(
            f"the numbers go in steps of {stride:,}, so they do not count packets; give sequence "
            "numbers that rise by 1 for each packet sent"
        )


def _refuse_interleaved(numbers: Sequence[int]) -> None:
    """Several counts that take turns leap from row to row, yet follow on from a few rows above."""
    for start in range(0, len(numbers) - 2 * _LOOK_AHEAD, _STRETCH):
        part = numbers[start : start + _STRETCH]
        if sum(abs(after - before) > _NEAR for before, after in pairwise(part)) <= len(part) / 3:
            continue
        following = sum(
            number - 1 in part[max(0, place - _LOOK_AHEAD) : place]
            for place, number in enumerate(part)
        )
        if following > len(part) / 2:
            raise InputError(
                "its numbers are those of several streams that take turns; head the column that "
                "tells them apart 'sender', or keep the rows of one stream"
            )


def _is_orderly(numbers: Sequence[int], backward_steps: int) -> bool:
    """Whether the file is roughly in the order of arrival, so that its order means something."""
    if backward_steps <= len(numbers) / 4:  # half the steps of shuffled numbers go back
        return True
    step = statistics.median_low(abs(after - before) for before, after in pairwise(numbers))
    return step <= _ORDERLY_STEP * len(set(numbers))


def _counter_size(numbers: Sequence[int]) -> int | None:
    """How many values the counter has, if the numbers come near the end of a common one."""
    bits = max(numbers).bit_length()
    return 2**bits if bits in _COUNTER_BITS else None


def unwrapped(numbers: Sequence[int]) -> Sequence[int]:
    """The numbers as a counter without an end would have given them."""
    size = _counter_size(numbers)
    if size is None:
        return numbers
    steps = {abs(after - before) for before, after in pairwise(numbers)}
    # A fall is a wrap only if the gap that it implies is like the trace's other gaps.
    slack = 2 * max((step for step in steps if step < size / 4), default=0) + _WRAP_SLACK
    result, offset = [numbers[0]], 0
    for before, after in pairwise(numbers):
        if before - after >= size - slack:
            offset += size
        elif after - before >= size - slack:  # a late packet from before the wrap
            offset -= size
        result.append(after + offset)
    return result


def _rotated(numbers: Sequence[int]) -> Sequence[int]:
    """Shuffled numbers, where those at both ends of a counter's range are joined by its wrap."""
    size = _counter_size(numbers)
    if size is None:
        return numbers
    distinct = sorted(set(numbers))
    gap, below_gap = max((after - before, before) for before, after in pairwise(distinct))
    if gap <= size / 2:
        return numbers
    return [number + size if number <= below_gap else number for number in numbers]


def _run_starts(numbers: Sequence[int]) -> list[int]:
    """The places where the sender began to count anew."""
    starts = [0]
    seen: set[int] = set()
    lowest = previous = numbers[0]
    for place, number in enumerate(numbers):
        if number < previous and (previous - number > _NEAR or number < lowest + _LOOK_AHEAD):
            ahead = set(numbers[place : place + _LOOK_AHEAD])
            below = {coming for coming in ahead if coming <= previous}
            repeats = len(ahead & seen) >= max(_FEWEST_REPEATS, len(ahead) // 2)
            # Duplicates are followed by higher numbers at once, and a new run takes its time.
            stays_low = below == ahead or len(below) >= len(seen)
            far_below = len(ahead) >= _FEWEST_REPEATS and max(ahead) < lowest - _NEAR
            long_fall = previous - number > _NEAR and _goes_over_again(numbers, place, seen)
            if (repeats and stays_low) or far_below or long_fall:
                starts.append(place)
                seen = set()
                lowest = number
        seen.add(number)
        if number < lowest:
            lowest = number
        previous = number
    return starts


def _goes_over_again(numbers: Sequence[int], place: int, seen: set[int]) -> bool:
    """Whether a new run starts here, in a trace so lossy that few of its numbers repeat."""
    ahead = numbers[place : place + _NEAR]
    stays_low = max(ahead) < numbers[place - 1]
    return stays_low and len(seen.intersection(ahead)) >= _FEWEST_REPEATS
