"""A text as a table: its titles, its heading, and its rows of data.

A trace may have millions of rows, so all is settled from the first lines, and the rows are cut
only as they are read.
"""

import re
from collections.abc import Iterator
from itertools import islice

from batskit._base.errors import shown
from batskit._formats.numerals import notations_of
from batskit._formats.tables.headings import Body, Vocabulary, is_numbering, trimmed
from batskit._formats.tables.rows import SEPARATORS, Row, join_broken_cells, separator_of
from batskit._formats.tables.text import without_comments

OPENING_ROWS = 200  # that settle the separator, the heading and what each column holds

_NO_DATA = re.compile(r"""[-:=+|,;"'\s]*+$|\W*+sep=.\W*+$""")  # empty, a rule, or Excel's hint
_SUM = r"(?:totals?|sum|summe|σ)\b"
TOTAL = re.compile(rf"(?im)^[^\w\n]*+(?:[\d.]++[^\w\n]++{_SUM}|{_SUM}.*\d).*")
_MOST_TOTALS = 2  # if more rows start with such a word, it is a value


class Table:
    r"""The rows of a text, without its comments, empty rows, rules, units and totals.

    Args:
        text: The whole file.
        vocabulary: The headings, and the words for values, that the caller knows.
        joins: Whether a repeated heading goes on with the table, as in logs that were joined.
            Otherwise it starts another table, and the last one is read.
        numbers_only: Whether the data has no text, so that tabs only pad, a comment may start
            anywhere, and a line that lacks the separator may have another.
        keeps_totals: Whether rows named Total or Sum stay, for the caller to check.
        separators: The marks that may part the cells, besides spaces.

    Attributes:
        separator: The mark that parts the cells, or None for spaces.
        titles: The rows above the data, with the heading.
        headings: The cells of the heading, or none if there is no heading.
        opening: The cells of the first rows of data.
        width: The number of columns.
        notations: How its numbers are written. There are two if the numbers do not tell.
        doubts: A warning for each title that could be data.

    >>> table = Table("Run 3\nseq;rtt\n-;ms\n1;0,5 # cold\n2;0,25\nTotal;0,75")
    >>> table.headings, table.opening, table.notations[0].read("0,5")
    (['seq', 'rtt'], [['1', '0,5'], ['2', '0,25']], 0.5)
    """

    def __init__(
        self,
        text: str,
        vocabulary: Vocabulary | None = None,
        *,
        joins: bool = False,
        numbers_only: bool = False,
        keeps_totals: bool = False,
        separators: str = SEPARATORS,
    ) -> None:
        self._numbers_only = numbers_only
        bare = without_comments(text, numbers_only=numbers_only)
        if not keeps_totals:
            bare = _without_totals(bare, last_only=joins)
        self._lines = bare.split("\n")
        self._separators = separators.replace("\t", "") if numbers_only else separators
        if '"' in text:
            join_broken_cells(self._lines)
        self._first = 0  # the index of the first line of data
        self._repeated_heading: str | None = None
        self.separator: str | None = None
        self.titles: list[Row] = []
        self.headings: list[str] = []
        self.doubts: list[str] = []
        lines = [row.text for row in islice(self.rows(), OPENING_ROWS)]
        if lines:
            self.separator = separator_of(lines, self._separators)
            self._find_heading(text, vocabulary or Vocabulary(), joins=joins)
        self.opening = [row.cells() for row in islice(self.rows(), OPENING_ROWS)]
        self.width = len(self.headings)
        if not (self.headings and self.separator):
            self.width = max([self.width, *(len(trimmed(cells)) for cells in self.opening)])
        self.notations = notations_of(cell for cells in self.opening for cell in cells)

    def rows(self) -> Iterator[Row]:
        """The rows of data."""
        separator = self.separator
        for number, line in enumerate(islice(self._lines, self._first, None), self._first + 1):
            is_plain = line[:1].isdigit() and line[-1].isdigit()  # which spares most lines the rest
            if not is_plain and (line == self._repeated_heading or _NO_DATA.match(line)):
                continue
            if self._numbers_only:
                line = line.strip().rstrip(SEPARATORS + " ")
                yield Row(number, line, self._own_separator(line))
            else:
                yield Row(number, line, separator)

    def cells(self) -> Iterator[tuple[int, list[str]]]:
        """The number of each line of data, and a cell for each column."""
        width = self.width
        for row in self.rows():
            cells = row.cells()
            if len(cells) != width:
                if any(cells[width:]):
                    raise row.error("the row has more cells than those above it")
                cells = cells[:width] + [""] * (width - len(cells))
            yield row.line, cells

    def named_cells(self) -> Iterator[dict[str, str]]:
        """Each row's cells by their headings, in lower case."""
        names = [heading.lower() for heading in self.headings]
        return (dict(zip(names, cells, strict=False)) for _, cells in self.cells())

    @property
    def may_start_with_heading(self) -> bool:
        """Whether the first row is 0, 1 and so on, as pandas heads columns without names."""
        return not self.headings and any(is_numbering(row, [0]) for row in self.opening[:1])

    def drop_first_row(self) -> None:
        """Take the first row of data for a title."""
        self.titles.append(next(self.rows()))
        self._first = self.titles[-1].line
        del self.opening[0]

    def _own_separator(self, line: str) -> str | None:
        """A matrix's header may be written otherwise than its rows."""
        if self.separator and self.separator in line:
            return self.separator
        has_marks = any(mark in line for mark in self._separators)
        return separator_of([line], self._separators) if has_marks else None

    def _find_heading(self, text: str, vocabulary: Vocabulary, *, joins: bool) -> None:
        opening = list(islice(self.rows(), OPENING_ROWS))
        body = Body(opening, vocabulary)
        place, first = body.start(opening, joins=joins)
        self.titles = opening[:first]
        self._first = self.titles[-1].line if self.titles else 0
        if place is not None:
            self.headings = body.names_in(opening[place])
            self._repeated_heading = opening[place].text if joins else None
        elif first < len(opening) and not self._numbers_only:
            self.headings = self._commented_heading(text, opening[first].line, body)
        for index, title in enumerate(self.titles):
            if body.may_be_data(opening, index, place):
                self.doubts.append(
                    f"line {title.line}: {shown(' '.join(trimmed(title.cells())))} was taken for "
                    "a title and left out; mend it if it is data, or start it with #"
                )

    def _commented_heading(self, text: str, first_line: int, body: Body) -> list[str]:
        """NumPy writes a heading as a comment."""
        for line in reversed(text.split("\n", first_line - 1)[:-1][-OPENING_ROWS:]):
            row = Row(0, line.lstrip("#% "), self.separator)
            if row.text.strip() and not re.search(r"\b\d", row.text) and body.names_in(row):
                return body.names_in(row)
        return []


def _without_totals(text: str, *, last_only: bool) -> str:
    """Within a log, such a word is a value, and its row a packet that must not vanish."""
    start = text.rstrip(SEPARATORS + ' "\n').rfind("\n") + 1 if last_only else 0
    if len(list(islice(TOTAL.finditer(text), _MOST_TOTALS + 1))) > _MOST_TOTALS:
        return text
    return text[:start] + TOTAL.sub("", text[start:])
