"""The rows of a file, and what the first of them show of each column."""

import copy
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import compress, islice

from batskit._base.errors import InputError, shown
from batskit._formats.numerals import POINT, Notation
from batskit._formats.tables.rows import is_missing
from batskit._formats.tables.table import OPENING_ROWS, Table
from batskit._formats.traces.rows.headings import Names

Line = tuple[int, Sequence[str]]  # its number, and a cell for each column

MOST_COLUMNS = 1000  # each is examined, which takes time
_LONGEST_NUMBER = 19  # digits, as in a counter of 64 bits
_BAD_SHARE = 0.1  # of whole numbers may be fractions or negative; more make it a measurement


@dataclass(frozen=True, eq=False)
class Column:
    index: int
    heading: str  # which may be empty
    path: str  # in nested JSON, the key with those above it
    label: str  # as --column names it
    opening: list[str]  # its values in the first rows
    numbers: list[int]  # those of them that can be sequence numbers
    is_whole: bool  # whether most can

    @property
    def depth(self) -> int:
        return self.path.removesuffix(self.heading).count(".")

    @property
    def varies(self) -> bool:
        return len({*self.opening}) > 1


class Records:
    """The rows of a file. `lines` gives them anew for each column, since there may be millions."""

    def __init__(
        self,
        headings: list[str],
        lines: Callable[[], Iterable[Line]],
        noun: str = "column",  # what the file's form calls one
        paths: list[str] | None = None,
        notation: Notation = POINT,
    ) -> None:
        if len(headings) > MOST_COLUMNS:
            raise InputError(
                f"it has {len(headings):,} {noun}s, past the limit of {MOST_COLUMNS:,}"
            )
        self.headings, self.lines, self.noun, self.notation = headings, lines, noun, notation
        self.opening = [cells for _, cells in islice(lines(), OPENING_ROWS)]
        self.columns: list[Column] = []
        paths = paths or headings
        for index, (heading, path) in enumerate(zip(headings, paths, strict=True)):
            name = heading if headings.count(heading) == 1 else path
            label = shown(name) if name and paths.count(name) <= 1 else str(index + 1)
            values = [cells[index] for cells in self.opening if not is_missing(cells[index])]
            numbers = self.numbers(values)
            others = sum(notation.read(value) is not None for value in values) - len(numbers)
            is_whole = len(numbers) > len(values) / 2 and others <= max(1, len(values) * _BAD_SHARE)
            self.columns.append(Column(index, heading, path, label, values, numbers, is_whole))

    def cells(self, column: Column) -> Iterator[tuple[int, str]]:
        """The number of each line, and its cell in one column."""
        return ((line, cells[column.index]) for line, cells in self.lines())

    def only(self, kept: Sequence[object]) -> "Records":
        """The rows for which `kept` is true."""
        some = copy.copy(self)
        if not all(kept):
            some.lines = lambda: compress(self.lines(), kept)
        return some

    def headed(self, names: Names) -> list[Column]:
        return [column for column in self.columns if column.heading in names]

    def find(self, wanted: str) -> list[Column]:
        """The columns with this heading, this end of a path of keys, or this number from 1."""
        name = wanted.strip().casefold()
        return (
            [column for column in self.columns if column.path.casefold() == name]
            or [column for column in self.columns if column.path.casefold().endswith(f".{name}")]
            or [column for column in self.columns if name == str(column.index + 1)]
        )

    def number(self, cell: str) -> int | None:
        """The cell as a sequence number, if it can be one."""
        if cell.isdecimal() and len(cell) <= _LONGEST_NUMBER:
            return int(cell)
        if re.fullmatch(r"0[xX][0-9a-fA-F]{1,16}", cell):
            return int(cell, 16)
        if self.notation is POINT and re.fullmatch(r"[1-9]\d{0,2}\.000", cell):
            return None  # 1.000 may be one or a thousand
        number = self.notation.read(cell)
        if number is None or not (0 <= number < 2**53 and number.is_integer()):
            return None
        return int(number)

    def numbers(self, cells: Iterable[str]) -> list[int]:
        """Those of the cells that can be sequence numbers."""
        return [number for number in map(self.number, cells) if number is not None]

    def all_numbers(self, column: Column) -> list[int]:
        return self.numbers(cell for _, cell in self.cells(column))


def records_of(table: Table) -> Records:
    headings = table.headings + [""] * (table.width - len(table.headings))
    return Records(headings, table.cells, notation=table.notations[0])
