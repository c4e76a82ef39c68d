"""Rows with named fields, which tables, JSON and logs all come down to."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress, islice

from batskit._base.errors import InputError, shown
from batskit._formats.numerals import POINT, Notation
from batskit._formats.tables.rows import is_missing
from batskit._formats.tables.table import OPENING_ROWS, Table

Line = tuple[int, Sequence[str]]  # its number, and a cell for each column

MOST_COLUMNS = 1000  # each is examined, which takes time
_LONGEST_NUMBER = 19  # digits, as in a counter of 64 bits


@dataclass
class Records:
    """The rows of a file. They are read anew for each column, since there may be millions.

    Attributes:
        headings: A heading for each column, which may be empty.
        lines: Gives the rows.
        noun: What the file's form calls a column.
        paths: For nested JSON, each key with the keys above it.
        notation: How its numbers are written.
        opening: For each column, its values in the first rows.
    """

    headings: list[str]
    lines: Callable[[], Iterable[Line]]
    noun: str = "column"
    paths: list[str] = field(default_factory=list)
    notation: Notation = POINT
    opening: list[list[str]] = field(init=False)

    def __post_init__(self) -> None:
        if len(self.headings) > MOST_COLUMNS:
            raise InputError(
                f"it has {len(self.headings):,} {self.noun}s, past the limit of {MOST_COLUMNS:,}"
            )
        self.paths = self.paths or self.headings
        self.opening = [[] for _ in self.headings]
        for _, cells in islice(self.lines(), OPENING_ROWS):
            for values, cell in zip(self.opening, cells, strict=True):
                if not is_missing(cell):
                    values.append(cell)

    @property
    def columns(self) -> range:
        return range(len(self.headings))

    def column(self, index: int) -> Iterator[tuple[int, str]]:
        """The number of each line, and its cell in one column."""
        return ((line, cells[index]) for line, cells in self.lines())

    def only(self, kept: Sequence[object]) -> "Records":
        """The rows for which `kept` is true."""
        if all(kept):
            return self
        return replace(self, lines=lambda: compress(self.lines(), kept))

    def label(self, column: int) -> str:
        """The column as `--column` names it."""
        heading = self.headings[column]
        name = heading if self.headings.count(heading) == 1 else self.paths[column]
        return shown(name) if name and self.paths.count(name) <= 1 else str(column + 1)

    def find(self, wanted: str) -> list[int]:
        """The columns with this heading, this end of a path of keys, or this number from 1."""
        name = wanted.strip().casefold()
        paths = [path.casefold() for path in self.paths]
        found = [column for column, path in enumerate(paths) if path == name]
        found = found or [column for column, path in enumerate(paths) if path.endswith(f".{name}")]
        return found or [column for column in self.columns if name == str(column + 1)]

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


def records_of(table: Table) -> Records:
    headings = table.headings + [""] * (table.width - len(table.headings))
    return Records(headings, table.cells, notation=table.notations[0])
