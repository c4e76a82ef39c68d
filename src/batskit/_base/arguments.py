"""Checks of single arguments, with messages that name the value and what would work."""

import contextlib
import math
import numbers
import operator
import threading
from collections.abc import Callable
from typing import TypeVar

from batskit._base.errors import InputError, shown

Choice = TypeVar("Choice", bound=str)
Function = TypeVar("Function", bound=Callable[..., object])


def whole(name: str, value: object, low: int, high: int) -> int:
    """`value` as an int from `low` to `high`; 1e6 passes, and 1.5 and True do not."""
    number = None
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        number = operator.index(value)
    elif isinstance(value, float) and value.is_integer():
        number = int(value)
    if number is None or not low <= number <= high:
        found = shown(value if number is None else number)
        raise InputError(f"{name} must be a whole number from {low:,} to {high:,}, not {found}")
    return number


def real(name: str, value: object, low: float, high: float, *, strict: bool = False) -> float:
    """`value` as a float from `low` to `high`, or strictly between them."""
    number = math.nan
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        with contextlib.suppress(OverflowError):
            value = number = float(value)
    if not (low < number < high if strict else low <= number <= high):
        span = f"above {low:g} and below {high:g}" if strict else f"from {low:g} to {high:g}"
        raise InputError(f"{name} must be a number {span}, not {shown(value)}")
    return number


def one_of(name: str, value: object, choices: tuple[Choice, ...]) -> Choice:
    for choice in choices:
        if isinstance(value, str) and value == choice:
            return choice
    raise InputError(f"{name} must be {listed(choices)}, not {shown(value)}")


def optional_callable(name: str, value: Function | None) -> Function | None:
    if value is not None and not callable(value):
        raise InputError(f"{name} must be a function, not {shown(value)}")
    return value


def optional_event(name: str, value: threading.Event | None) -> threading.Event | None:
    if value is not None and not callable(getattr(value, "is_set", None)):
        raise InputError(f"{name} must be a threading.Event, not {shown(value)}")
    return value


def listed(items: tuple[object, ...]) -> str:
    """
    >>> listed((2, 4, 16))
    '2, 4 or 16'
    """
    *most, last = map(str, items)
    return f"{', '.join(most)} or {last}" if most else last
