"""The values that a setting takes in turn."""

import math

from batskit._base import limits
from batskit._base.errors import InputError, shown
from batskit._formats.numerals import read_number


def read_sweep(name: str, text: str) -> list[float]:
    """
    >>> read_sweep("hops", "1:3,8"), read_sweep("loss", "10%:30%:10%")
    ([1.0, 2.0, 3.0, 8.0], [0.1, 0.2, 0.3])
    """
    values = []
    for item in text.split(","):
        ends = [read_number(name, end) for end in item.split(":")]
        first, last, step = (*ends, 1)[:3] if len(ends) > 1 else (ends[0], ends[0], 1)
        if len(ends) > 3 or not (step > 0 and (first == last or step <= (last - first) * 1.001)):
            raise InputError(
                f"a sweep of {name} is like 1:10, 0.1:0.3:0.05 or 8,16,32, not {shown(text)}"
            )
        steps = (last - first) / step
        if not steps < limits.SWEEP:
            raise InputError(
                f"a sweep has at most {limits.SWEEP} values, and {shown(item)} has more"
            )
        values += [float(f"{first + i * step:.12g}") for i in range(math.floor(steps + 1e-9) + 1)]
    return values
