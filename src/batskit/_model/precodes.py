"""Fixed precodes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from batskit._base import limits
from batskit._base.arguments import whole
from batskit._base.core import native
from batskit._base.errors import InputError, JobError, shown
from batskit._base.files import FilePath, name_of, read_text, write_text
from batskit._base.frozen import Frozen
from batskit._base.progress import working
from batskit._formats.alist import Alist, read_alist, write_alist
from batskit._model import peg
from batskit._model.degrees import DegreeDistribution
from batskit._model.fields import checked_field, coefficient_field
from batskit._model.networks import DEFAULT_FIELD

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_SETS_PER_COLUMN = 30_000_000  # what the search may visit, in a second or so
_MOST_SETS = 100_000


@dataclass(frozen=True, init=False, repr=False)
class Precode(Frozen):
    """A linear code of `length` symbols, given by its parity checks over GF(`field`).

    Each check lists its (column, coefficient) pairs. Checks may be redundant. A binary precode
    serves a code over any field.

    >>> precode = batskit.Precode(3, [[(0, 1), (1, 1)], [(1, 1), (2, 1)], [(0, 1), (2, 1)]])
    >>> precode.dimension
    1
    """

    length: int
    checks: tuple[tuple[tuple[int, int], ...], ...]
    field: int

    def __init__(
        self, length: int, checks: Iterable[Iterable[tuple[int, int]]], field: int = 2
    ) -> None:
        length = whole("a precode's length", length, 1, limits.SYMBOLS)
        field = checked_field(field)
        try:
            rows = [[(column, value) for column, value in check] for check in checks]
        except (TypeError, ValueError):
            raise InputError("each check must list (column, coefficient) pairs") from None
        whole("the number of checks", len(rows), 1, limits.SYMBOLS)
        whole("the number of entries", sum(map(len, rows)), 0, limits.PRECODE_ENTRIES)
        if length - len(rows) > limits.PACKETS:
            raise InputError(
                f"{length:,} columns and {len(rows):,} checks make a dimension past the limit of "
                f"{limits.PACKETS:,} packets"
            )
        largest = coefficient_field(field) - 1
        checked = tuple(_checked_row(i, row, length, largest) for i, row in enumerate(rows))
        self._set(length=length, checks=checked, field=field)

    @classmethod
    def peg(
        cls,
        packets: int,
        length: int,
        column_weights: int | Mapping[int, float] = 3,
        *,
        row_sizes: Mapping[int, float] | None = None,
        field: int = DEFAULT_FIELD,
        seed: int = 0,
    ) -> Precode:
        """A precode of dimension `packets` by progressive edge growth, with random coefficients.

        `column_weights` is one weight, or each weight's share of the columns. The row weights are
        as equal as can be, or in proportion to `row_sizes`: {1: 0.7, 3: 0.3} makes 30% of the rows
        three times as heavy as the rest. Stopping sets are then removed, from the smallest size
        up, as far as a short search can. Over GF(2), full rank may take an edge from a column.

        >>> precode = batskit.Precode.peg(128, 256, {2: 0.25, 3: 0.75})
        >>> precode.dimension, precode.column_weights
        (128, {2: 64, 3: 192})
        """
        packets = whole("packets", packets, 1, limits.PACKETS)
        length = whole("a precode's length", length, packets + 1, limits.SYMBOLS)
        shares = column_weights if isinstance(column_weights, Mapping) else {column_weights: 1}
        for weight in shares:
            name = f"with {length - packets} checks, a column weight"
            whole(name, weight, 1, min(length - packets, limits.COLUMN_WEIGHT))
        weights = peg.spread(DegreeDistribution(shares), length)
        sizes = peg.spread(DegreeDistribution(row_sizes or {1: 1}), length - packets)
        field, seed = checked_field(field), whole("seed", seed, 0, limits.SEED)
        return cls(length, peg.grow_checks(packets, weights, sizes, field, seed), field)

    @classmethod
    def from_matrix(cls, matrix: Any, field: int = 2) -> Precode:
        """From a parity-check matrix, dense or SciPy sparse, with a row for each check.

        >>> batskit.Precode.from_matrix([[1, 2, 0], [0, 3, 1]], field=4).checks
        (((0, 1), (1, 2)), ((1, 3), (2, 1)))
        """
        from batskit._formats.arrays import read_matrix

        return cls(*read_matrix(matrix), field)

    @classmethod
    def load(cls, path: FilePath) -> Precode:
        """From an alist file, binary or not."""
        matrix = read_alist(read_text(path), name_of(path))
        try:
            return cls(matrix.length, matrix.checks, matrix.field)
        except InputError as error:
            raise InputError(f"{name_of(path)}: {error}") from None

    def save(self, path: FilePath, *, padded: bool = True) -> None:
        """Write an alist file; `padded` fills the shorter lists with zeros."""
        write_text(path, write_alist(Alist(self.length, self.checks, self.field), padded=padded))

    def __repr__(self) -> str:
        return f"<Precode: {self}>"

    def __str__(self) -> str:
        weights = self.column_weights
        shares = ", ".join(f"{w} ({n / self.length:.0%})" for w, n in weights.items())
        words = f"column weights {shares}" if len(weights) > 1 else f"column weight {min(weights)}"
        return f"{self.length} symbols, {len(self.checks)} checks, {words}"

    @cached_property
    def dimension(self) -> int:
        """K': the length less the rank of the checks."""
        return len(peg.free_columns(self.length, self.checks, self.field))

    @property
    def column_weights(self) -> dict[int, int]:
        """How many columns have each weight."""
        weights = Counter(column for check in self.checks for column, _ in check)
        return dict(sorted(Counter(weights[column] for column in range(self.length)).items()))

    def matrix(self) -> csr_array[Any, tuple[int, int]]:
        """The parity-check matrix."""
        import numpy as np
        from scipy.sparse import csr_array

        entries = np.array([pair for check in self.checks for pair in check], np.int64)
        columns, values = entries.reshape(-1, 2).T
        starts = np.cumsum([0, *map(len, self.checks)])
        return csr_array((values, columns, starts), shape=(len(self.checks), self.length))

    def stopping_sets(self, max_size: int) -> list[tuple[int, ...]]:
        """Every minimal stopping set of up to `max_size` columns, smallest first.

        No check meets a stopping set exactly once, so peeling cannot recover any of it.

        >>> batskit.Precode.from_matrix([[1, 1, 0, 1], [1, 1, 1, 0]]).stopping_sets(2)
        [(0, 1)]
        """
        max_size = whole("the size of stopping sets", max_size, 1, limits.STOPPING_SET)
        found: list[list[int]] = []
        with working("Searching for stopping sets", self.length) as step:
            for first in range(self.length):
                sets, budget = self._graph.stopping_sets(
                    max_size, first, first + 1, _SETS_PER_COLUMN, _MOST_SETS
                )
                found += sets
                if not budget or len(found) >= _MOST_SETS:
                    raise JobError(f"sets of {max_size} are too many to search; try a smaller size")
                step.advance()
        minimal: dict[int, list[frozenset[int]]] = {}  # by lowest column
        for columns in map(frozenset, sorted(found, key=len)):
            if not any(known <= columns for c in columns for known in minimal.get(c, ())):
                minimal.setdefault(min(columns), []).append(columns)
        ordered = (tuple(sorted(columns)) for group in minimal.values() for columns in group)
        return sorted(ordered, key=lambda columns: (len(columns), columns))

    @cached_property
    def _graph(self) -> native.Checks:
        return peg.graph_of(self.length, self.checks)


def _checked_row(
    index: int, row: list[tuple[int, int]], length: int, largest: int
) -> tuple[tuple[int, int], ...]:
    if not all(type(c) is type(v) is int and 0 <= c < length and 0 < v <= largest for c, v in row):
        row = [
            (
                whole(f"a column in check {index}", column, 0, length - 1),
                whole(f"in this field, a coefficient in check {index}", value, 1, largest),
            )
            for column, value in row
        ]
    if len(dict(row)) != len(row):
        column = Counter(column for column, _ in row).most_common(1)[0][0]
        raise InputError(f"check {index} lists column {shown(column)} twice")
    return tuple(sorted(row))
