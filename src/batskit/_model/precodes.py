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
from batskit._base.errors import InputError, JobError, counted, errors_in, shown, warn
from batskit._base.files import FilePath, name_of, write_text
from batskit._base.frozen import Frozen
from batskit._base.progress import working
from batskit._formats.matrices.alist import write_alist
from batskit._formats.matrices.choices import Choices, chosen
from batskit._formats.matrices.exponents import alpha_in_words
from batskit._formats.matrices.matrix import Matrix
from batskit._formats.matrices.reader import read_matrix
from batskit._model import peg
from batskit._model.degrees import DegreeDistribution
from batskit._model.fields import checked_field, coefficient_field
from batskit._model.networks import DEFAULT_FIELD

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_SETS_PER_COLUMN = 30_000_000  # what the search may visit, in a second or so
_MOST_SETS = 100_000  # that it may find; keeping only the minimal ones takes time


@dataclass(frozen=True, init=False, repr=False)
class Precode(Frozen):
    """A linear code of `length` symbols, given by its parity checks over GF(`field`).

    A binary precode serves a code over any field.

    Args:
        length: The number of symbols, which are the columns of the parity-check matrix.
        checks: For each check, its (column, coefficient) pairs, with columns from 0. Checks may
            be redundant.
        field: The number of elements of the field, a prime power.

    Raises:
        InputError: A column or a coefficient is out of range, or the code is past a limit.

    Example:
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

        After the growth, stopping sets are removed, from the smallest size up, as far as a short
        search can. Over GF(2), full rank may take an edge from a column.

        Args:
            packets: The dimension, which is the number of source packets.
            length: The number of symbols, above `packets`.
            column_weights: One weight, or each weight's share of the columns.
            row_sizes: The rows' relative weights, each with its share of the rows: {1: 0.7,
                3: 0.3} makes 30% of the rows three times as heavy as the rest. By default the
                row weights are as equal as can be.
            field: The number of elements of the coefficients' field.
            seed: The same seed gives the same precode.

        Returns:
            A precode with `length - packets` independent checks.

        Raises:
            InputError: An argument is out of range.

        Example:
            >>> precode = batskit.Precode.peg(128, 256, {2: 0.25, 3: 0.75})
            >>> precode.dimension, precode.column_weights
            (128, {2: 64, 3: 192})
        """
        packets = whole("packets", packets, 1, limits.PACKETS)
        length = whole("a precode's length", length, packets + 1, limits.SYMBOLS)
        shares = column_weights if isinstance(column_weights, Mapping) else {column_weights: 1}
        for weight in shares:
            name = f"with {counted(length - packets, 'check')}, a column weight"
            whole(name, weight, 1, min(length - packets, limits.COLUMN_WEIGHT))
        weights = peg.spread(DegreeDistribution(shares), length)
        sizes = peg.spread(DegreeDistribution(row_sizes or {1: 1}), length - packets)
        field, seed = checked_field(field), whole("seed", seed, 0, limits.SEED)
        return cls(length, peg.grow_checks(packets, weights, sizes, field, seed), field)

    @classmethod
    def from_matrix(cls, matrix: Any, field: int = 2) -> Precode:
        """From a parity-check matrix.

        Args:
            matrix: A dense array, nested lists or a SciPy sparse array, with a row for each check.
            field: The number of elements of the field in which its values lie.

        Returns:
            The precode with those checks.

        Raises:
            InputError: It is not a matrix of elements of that field, or is past a limit.

        Example:
            >>> batskit.Precode.from_matrix([[1, 2, 0], [0, 3, 1]], field=4).checks
            (((0, 1), (1, 2)), ((1, 3), (2, 1)))
        """
        from batskit._formats.matrices.arrays import read_array

        found = read_array(matrix)
        return cls(found.length, found.checks, field)

    @classmethod
    def load(
        cls,
        path: FilePath,
        *,
        field: int | None = None,
        exponents: bool | None = None,
        transposed: bool | None = None,
        circulant: int | None = None,
    ) -> Precode:
        r"""From a file that holds a parity-check matrix.

        The formats are alist, MatrixMarket, QC base matrices, dense text and CSV, `.mat`, `.npy`
        and `.npz`, each also with gzip. A reading that the file leaves in doubt gives a warning.

        Args:
            path: The file. A string may start with prefixes in place of the keywords: `gf64:`,
                `exponents:` or `elements:`, `transposed:` or `untransposed:`, and `qc96:`.
            field: The field of a non-binary matrix whose file does not name it.
            exponents: Whether the values are exponents of α, which docs/formats.md defines for
                each field. By default they are only if one of them is 0.
            transposed: Whether the file's rows are the symbols. By default they are if there are
                more rows than columns.
            circulant: The size of the circulants, if the file holds a bare base matrix of shifts.

        Returns:
            The precode with those checks.

        Raises:
            InputError: The file cannot be read, has another format or a fault, or is past a limit.

        Example:
            >>> import pathlib
            >>> _ = pathlib.Path("h.csv").write_text("0,1,-1\n-1,2,0\n")
            >>> batskit.Precode.load("h.csv", field=4, exponents=True).checks
            (((0, 1), (1, 2)), ((1, 3), (2, 1)))
        """
        path, choices = chosen(
            path,
            Choices(field=field, exponents=exponents, transposed=transposed, circulant=circulant),
        )
        reading = read_matrix(path, choices)
        name = name_of(path)
        with errors_in(name):
            precode = cls(reading.matrix.length, reading.matrix.checks, reading.matrix.field or 2)
        if reading.as_exponents is not None:
            other = cls(precode.length, reading.as_exponents.checks, precode.field)
            # A file laid out as `save` writes it is trusted, unless the dimension hangs on it.
            if not reading.as_saved or other.dimension != precode.dimension:
                warn(
                    f"{name}: its values were read as elements of GF({precode.field}); write "
                    f"exponents:{name} if they are exponents of {alpha_in_words(precode.field)}, "
                    f"or elements:{name} to confirm this reading"
                )
        return precode

    def save(self, path: FilePath, *, padded: bool = True) -> None:
        """Write an alist file.

        Args:
            path: The file, which is written whole or not at all.
            padded: Whether zeros fill the shorter lists, as many other programs expect.

        Raises:
            InputError: The path is not one that can be written.
            JobError: Writing failed.

        Example:
            >>> precode = batskit.Precode.from_matrix([[1, 1, 0], [0, 1, 1]])
            >>> precode.save("h.alist")
            >>> batskit.Precode.load("h.alist") == precode
            True
        """
        write_text(path, write_alist(Matrix(self.length, self.checks, self.field), padded=padded))

    def __repr__(self) -> str:
        return f"<Precode: {self}>"

    def __str__(self) -> str:
        weights = self.column_weights
        shares = ", ".join(f"{w} ({n / self.length:.0%})" for w, n in weights.items())
        words = f"column weights {shares}" if len(weights) > 1 else f"column weight {min(weights)}"
        return f"{self.length:,} symbols, {counted(len(self.checks), 'check')}, {words}"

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
        """The parity-check matrix.

        Returns:
            A SciPy sparse array with a row for each check.

        Example:
            >>> batskit.Precode(3, [[(0, 1), (2, 1)]]).matrix().toarray().tolist()
            [[1, 0, 1]]
        """
        import numpy as np
        from scipy.sparse import csr_array

        entries = np.array([pair for check in self.checks for pair in check], np.int64)
        columns, values = entries.reshape(-1, 2).T
        starts = np.cumsum([0, *map(len, self.checks)])
        return csr_array((values, columns, starts), shape=(len(self.checks), self.length))

    def stopping_sets(self, max_size: int) -> list[tuple[int, ...]]:
        """Every minimal stopping set of up to `max_size` columns, smallest first.

        No check meets a stopping set exactly once, so peeling cannot recover any of it.

        Args:
            max_size: The most columns that a set may have.

        Returns:
            The columns of each set, in rising order.

        Raises:
            InputError: `max_size` is out of range.
            JobError: There are too many sets of that size to search.

        Example:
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
