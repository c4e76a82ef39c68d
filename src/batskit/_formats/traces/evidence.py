"""Whether numbers count packets at all, and in which order they are to be taken."""

import math
import statistics
from collections import Counter
from collections.abc import Sequence
from itertools import islice, pairwise
from operator import sub

from batskit._base.errors import InputError

NEAR = 32  # a step up to this long is a burst, or reordering, and needs no explaining
SEVERAL = 8  # numbers in a row show a pattern
COUNTING_SHARE = 0.3  # of a counter's steps are exactly 1, unless the loss is above 70%

_BACKWARD_SHARE = 0.1  # of a counter's steps at most go back; half of a signal level's do
_FEWEST_TO_JUDGE = 12  # distinct numbers; fewer may fail to count by chance
_STRETCH = 200  # numbers that are examined together for counts that take turns
_ORDERLY_STEP = 1 / 8  # of the span; the median step of shuffled numbers is 0.29 of it


def steps_of(numbers: Sequence[int]) -> Counter[int]:
    """How often each step is taken from one number to the next."""
    return Counter(map(sub, islice(numbers, 1, None), numbers))


def counts(numbers: Sequence[int], share: float = COUNTING_SHARE) -> bool:
    """Whether the numbers go one way, up or down, and over this share of their steps are 1.

    >>> counts([7, 8, 11, 12]), counts([7, 9, 11, 13])
    (True, False)
    """
    steps, total = steps_of(numbers), len(numbers) - 1
    return any(
        _steps_towards(steps, -way) <= _BACKWARD_SHARE * total and steps[way] > share * total
        for way in (1, -1)
    )


def check_stride(numbers: Sequence[int]) -> None:
    stride = math.gcd(*steps_of(numbers))
    if stride > 1 and len(set(numbers)) >= _FEWEST_TO_JUDGE:
        raise InputError(
            f"the numbers go in steps of {stride:,}, so they do not count packets; give sequence "
            "numbers that rise by 1 for each packet sent"
        )


def order_of(numbers: Sequence[int]) -> str:
    """Which way the rows run: "rising", "falling" or "shuffled". Noise is refused."""
    steps = steps_of(numbers)
    rises, falls = _steps_towards(steps, 1), _steps_towards(steps, -1)
    _refuse_turns(numbers[::-1] if falls > rises else numbers)
    if min(rises, falls) > len(numbers) / 4 and _is_shuffled(numbers, steps):
        return "shuffled"
    return "falling" if falls > rises else "rising"


def _steps_towards(steps: Counter[int], way: int) -> int:
    return sum(count for step, count in steps.items() if step * way > 0)


def _refuse_turns(numbers: Sequence[int]) -> None:
    """Several counts that take turns leap from row to row, yet follow on from a few rows above."""
    for start in range(0, len(numbers) - 2 * SEVERAL, _STRETCH):
        part = numbers[start : start + _STRETCH]
        leaps = sum(abs(after - before) > NEAR for before, after in pairwise(part))
        following = (n - 1 in part[max(0, i - SEVERAL) : i] for i, n in enumerate(part))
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
    # Sorted noise also has neighbours, but it has half as many repeats, and a count has few.
    neighbours, repeats = steps_of(distinct)[1], len(numbers) - len(distinct)
    if neighbours > COUNTING_SHARE * len(distinct):
        is_noise = repeats > max(SEVERAL, neighbours / 3)
    else:
        is_noise = repeats > 0 or neighbours < 2 * SEVERAL
    if is_noise and len(distinct) >= _FEWEST_TO_JUDGE:
        raise InputError(
            "its numbers do not count: they rise and fall as noise does; name the right column "
            "with --column, or sort the rows if they are sequence numbers all the same"
        )
    return True
