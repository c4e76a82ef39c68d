"""Where a table's data starts, and which of the rows above it is its heading.

A row is judged by the rows at the end of the table's opening, which are surely data.
"""

import re
import statistics
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

from batskit._formats.tables.rows import Row
from batskit._formats.tables.text import SPREADSHEET_ERROR

# A number, a date or a time, or what a program writes in place of a number.
_VALUE = re.compile(
    r"[-+]?\.?\d[\d.,:/ eE+TZ%'’\\-]*|\d\.\d+[dD][-+]?\d+|0[xX][\dA-Fa-f]+"
    rf"|(?i:nan|n/?a|null|-?inf)|{SPREADSHEET_ERROR}"
)
# A number with a slip of the finger, such as a letter for 0 or 1.
_MISTYPED = re.compile(r"[oOlIi][\d.,]*|[~<>≈] ?[\d.,]+|\d[.,]\d.*|\d+[oOl]\d*")
_UNIT = re.compile(
    r"|[(\[][^\d()\[\]]*[)\]]|[-%#]|[muµn]?s|sec|min|db[mi]?|[kmg]?(?:hz|b|bps|bit/s)|bytes|k?m|m?v",
    re.IGNORECASE,
)
_NEARLY_ALL = 0.9  # if so many rows have a number in a column, a row without one may be a title
_MOST_TITLES = 50  # rows that may stand above a heading


@dataclass(frozen=True)
class Vocabulary:
    """The words that the reader of one kind of table knows.

    Attributes:
        is_heading: Whether a cell names one of its columns.
        values: Sets of words that stand in place of numbers, such as true and false.
    """

    is_heading: Callable[[str], object] = lambda cell: False
    values: Sequence[Collection[str]] = ()


class Body:
    """What a table's rows of data are like, against which its first rows are judged."""

    def __init__(self, opening: Sequence[Row], vocabulary: Vocabulary) -> None:
        self._vocabulary = vocabulary
        rows = [trimmed(row.cells()) for row in opening[len(opening) // 2 :]]
        # "lost" is a heading above 0 and 1, and a value above "ok".
        last = {cell.lower() for row in rows[-max(1, len(rows) // 2) :] for cell in row}
        self._words = {word for words in vocabulary.values if last & {*words} for word in words}
        rows = [row for row in rows if any(map(self.is_value, row))] or rows
        self.width = statistics.mode(len(row) for row in reversed(rows))
        self._widest = max(map(len, rows))
        cells = [(column, cell) for row in rows for column, cell in enumerate(row)]
        self._columns_with_values = {column for column, cell in cells if self.is_value(cell)}
        numbers = Counter(column for column, cell in cells if _VALUE.fullmatch(cell))
        self._columns_of_numbers = {c for c in numbers if numbers[c] > _NEARLY_ALL * len(rows)}

    def is_value(self, cell: str) -> bool:
        return bool(_VALUE.fullmatch(cell)) or cell.lower() in self._words

    def is_data(self, row: Row) -> bool:
        """A row with a bad cell is data too, so that it is refused and does not vanish."""
        cells = trimmed(row.cells())
        first, *rest = [cell for cell in cells if cell] or [""]
        values = {column for column, cell in enumerate(cells) if self.is_value(cell)}
        if self.is_value(first) or len(values) > (1 + len(rest)) / 2:
            return True
        if len(cells) != self.width:
            return False
        if _MISTYPED.fullmatch(first) and all(map(self.is_value, rest)):
            return True
        return bool(values) and (first[0].isdigit() or values >= self._columns_of_numbers)

    def names_in(self, row: Row) -> list[str]:
        """The cells of a row that is taken for a heading, if it has one for each column."""
        if row.separator:
            names = row.cells()
            is_title = len(trimmed(names)) == 1 < self._widest  # which a spreadsheet pads
            if is_title or len(names) < self.width:
                return []
            return names[: max(len(trimmed(names)), self._widest)]
        if self._widest == 1:
            return [" ".join(row.cells())]
        names = Row(
            row.line, re.sub(r"(?<!\s)\s++(?=[(\[])", "", row.text)
        ).cells()  # as in "RTT (ms)"
        return names if len(names) in (self.width, self._widest) else []

    def is_known_heading(self, row: Row, *, below_data: bool) -> bool:
        """Whether the row has a known name above a column of values."""
        names = self.names_in(row)
        filled = [name for name in names if name]
        numbers = sum(bool(_VALUE.fullmatch(name)) for name in filled)
        if numbers > 1 or (below_data and (numbers or len({*filled}) < max(2, len(filled)))):
            return False
        if len(names) == 1 and " " in names[0]:
            return False  # more likely a title, which other titles may follow
        return any(
            self._vocabulary.is_heading(name) and not self.is_value(name)
            for column, name in enumerate(names)
            if column in self._columns_with_values
        )

    def start(self, opening: Sequence[Row], *, joins: bool) -> tuple[int | None, int]:
        """The places of the heading, if there is one, and of the first row of data."""
        known = None
        first = next((p for p, row in enumerate(opening) if self.is_data(row)), len(opening))
        for place, row in enumerate(opening[: min(_MOST_TITLES, len(opening) - 1)]):
            is_repeat = joins and known is not None and row.text == opening[known].text
            if not is_repeat and self.is_known_heading(row, below_data=place > first):
                known = place
        if known is not None:  # all that fits below it is data, however bad
            for place, row in enumerate(opening[known + 1 :], known + 1):
                if self.is_data(row) or (self._fits(row) and not _are_units(row)):
                    return known, place
            return known, len(opening)
        if first == len(opening):  # lines of text, of which none heads the others
            return None, first
        for place in reversed(range(first + 1)):
            row = opening[place]
            names = self.names_in(row)
            if names[:1] == [""] and is_numbering(names[1:], [0]):
                return place, place + 1  # pandas' heading, with a corner above its index
            is_heading = names and not any(map(self.is_value, names)) and not _are_units(row)
            if place < first and is_heading:
                return place, first
        return None, first

    def may_be_data(self, opening: Sequence[Row], place: int, heading: int | None) -> bool:
        """Whether a row that was taken for a title could be data, by its place and its numbers."""
        cells = trimmed(opening[place].cells())
        values = sum(map(self.is_value, cells))
        if heading is None:
            return values > 0 and self._fits(opening[place])
        if place < heading:
            return values >= max(2, sum(map(bool, cells)) - 1)
        return place > heading and not _are_units(opening[place])

    def _fits(self, row: Row) -> bool:
        return len(trimmed(row.cells())) == self.width


def _are_units(row: Row) -> bool:
    return all(_UNIT.fullmatch(cell) for cell in row.cells())


def trimmed(cells: list[str]) -> list[str]:
    """The cells without the empty ones at their end."""
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


def is_numbering(cells: Sequence[str], starts: Sequence[int] = (0, 1)) -> bool:
    """Whether the cells count up by one, as pandas numbers columns and rows from 0."""
    return bool(cells) and any(
        all(cell == str(number) for number, cell in enumerate(cells, start)) for start in starts
    )


def words_in(cell: str) -> set[str]:
    return set(re.findall(r"[^\W\d_]+", cell.casefold()))
