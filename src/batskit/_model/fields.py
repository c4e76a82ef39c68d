"""Finite fields, as far as the model needs them: which exist, and the rank of a sparse matrix."""

import functools
import heapq
import math
from collections.abc import Sequence

from batskit._base import limits
from batskit._base.arguments import listed, whole
from batskit._base.errors import InputError

WITH_ARITHMETIC = (2, 4, 8, 16, 32, 64, 128, 256)
FOR_DATA = (2, 4, 16, 256)

Rows = Sequence[Sequence[tuple[int, int]]]


@functools.lru_cache(maxsize=64)
def characteristic(field: int) -> int:
    return next((p for p in range(2, math.isqrt(field) + 1) if field % p == 0), field)


def checked_field(value: object) -> int:
    field = whole("field", value, 2, limits.FIELD)
    prime = characteristic(field)
    if prime ** round(math.log(field, prime)) != field:
        raise InputError(
            f"no field has {field} elements; use a prime power, such as 2, 4, 16 or 256"
        )
    return field


def checked_subfield(subfield: int, field: int) -> int:
    prime = characteristic(field)
    degree = round(math.log(field, prime))
    subfields = tuple(prime**k for k in range(1, degree + 1) if degree % k == 0)
    if subfield not in subfields:
        raise InputError(
            f"GF({subfield}) is no subfield of the code's GF({field}); the recoding field must be "
            f"{listed(subfields)}"
        )
    return subfield


def coefficient_field(field: int) -> int:
    """Where a precode's coefficients lie: the field itself up to GF(2^8), else its prime field."""
    return field if field in WITH_ARITHMETIC else characteristic(field)


def pivot_columns(length: int, rows: Rows, prime: int) -> set[int]:
    """A basis of the column space of a sparse matrix over GF(prime).

    Rows that alone hold some column form a triangle. The few that are set aside to keep it so
    are then reduced, densely, by the triangle and by each other.
    """
    import numpy as np

    holders: list[set[int]] = [set() for _ in range(length)]
    for index, row in enumerate(rows):
        for column, _ in row:
            holders[column].add(index)
    lightest = [(len(held), column) for column, held in enumerate(holders)]
    heapq.heapify(lightest)
    triangle: dict[int, int] = {}
    aside: list[int] = []
    while lightest:
        _, column = heapq.heappop(lightest)
        taken = sorted(holders[column])
        if taken:
            triangle[column] = taken[0]
            aside += taken[1:]
        for index in taken:
            for other, _ in rows[index]:
                holders[other].remove(index)
                heapq.heappush(lightest, (len(holders[other]), other))

    dense = np.zeros((length, len(aside)), np.uint64)  # by columns
    for place, index in enumerate(aside):
        for column, value in rows[index]:
            dense[column, place] = value

    def eliminate(pivot: int, entries: dict[int, int]) -> None:
        factors = dense[pivot] * (prime - pow(entries[pivot], -1, prime)) % prime
        columns, values = list(entries), np.array(list(entries.values()), np.uint64)
        dense[columns] = (dense[columns] + np.outer(values, factors) % prime) % prime

    for column, index in triangle.items():
        eliminate(column, dict(rows[index]))
    pivots = set(triangle)
    for place in range(len(aside)):
        entries = {int(c): int(dense[c, place]) for c in np.flatnonzero(dense[:, place])}
        if entries:
            pivots.add(max(entries))
            eliminate(max(entries), entries)
    return pivots
