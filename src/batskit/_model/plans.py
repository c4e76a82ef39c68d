"""A plan: the symbols of a code's first batches, fixed in advance."""

from collections import Counter
from collections.abc import Iterable
from typing import Any, TypeAlias

from batskit._base import limits
from batskit._base.arguments import whole
from batskit._base.errors import InputError, shown

# A batch's hand is the symbols that it combines.
Plan: TypeAlias = tuple[tuple[int, ...], ...]


def checked_plan(plan: Any, symbols: int) -> Plan:
    """The hands as tuples, in the order given, which is that of the generator's columns."""
    if not _is_list(plan):
        raise InputError(f"a plan lists the columns of each of its batches, not {shown(plan)}")
    hands = tuple(_checked_hand(index, hand, symbols) for index, hand in enumerate(plan))
    whole("the number of batches in a plan", len(hands), 1, limits.PLANNED_BATCHES)
    whole("the number of entries in a plan", sum(map(len, hands)), 1, limits.PRECODE_ENTRIES)
    return hands


def check_whole_source_batches(plan: Plan, packets: int, batch_size: int) -> None:
    for index, hand in enumerate(plan):
        for source, count in Counter(column // batch_size for column in hand).items():
            if count < min(batch_size, packets - source * batch_size):
                raise InputError(
                    f"batch {index} of the plan has only a part of source batch {source}; in a "
                    "systematic code, each hand is made of whole source batches"
                )


def _checked_hand(index: int, hand: Any, symbols: int) -> tuple[int, ...]:
    where = f"batch {index} of the plan"
    if not _is_list(hand):
        raise InputError(f"{where} must list its columns, not {shown(hand)}")
    columns = tuple(hand)
    if not all(type(column) is int and 0 <= column < symbols for column in columns):
        columns = tuple(whole(f"a column in {where}", one, 0, symbols - 1) for one in columns)
    if not columns:
        raise InputError(f"{where} is empty; each needs at least one column")
    if len(set(columns)) < len(columns):
        raise InputError(f"{where} lists column {Counter(columns).most_common(1)[0][0]} twice")
    return columns


def _is_list(value: Any) -> bool:
    is_scalar_array = getattr(value, "ndim", None) == 0
    is_other = isinstance(value, str | bytes | dict)
    return isinstance(value, Iterable) and not is_other and not is_scalar_array
