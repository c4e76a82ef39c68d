"""The names of columns and rows, that a spreadsheet or pandas puts round a matrix.

Where they have no names, pandas numbers them from 0. Such numbers look like entries, and a
Vandermonde matrix has the same ones as entries.
"""

import re
from dataclasses import replace

from batskit._base.errors import warn
from batskit._formats.matrices.choices import Choices
from batskit._formats.numerals import whole_number
from batskit._formats.tables.headings import is_numbering
from batskit._formats.tables.rows import Row, is_missing
from batskit._formats.tables.table import TOTAL

_FORMER_INDEX = re.compile(r"index|level_\d+|Unnamed: [\d.]+")  # as pandas names it
_FEWEST_NUMBERED = 3  # rows or columns; 0 and 1 alone start many a matrix


def without_labels(heading: list[str], body: list[Row], name: str, choices: Choices) -> list[Row]:
    """The rows below a heading, if any. There is a warning where labels could be entries."""
    if len(body) > 1 and _is_total(body[-1], body[:-1]):
        body = body[:-1]
    top = body[0].cells()
    if top[0] == "" and len(set(top)) == len(top) > 2:  # the columns have numbers for names
        heading, body = top, body[1:]
    if heading and body and all(_is_name(line.cells()[-1]) for line in body):  # remarks
        body = [replace(line, text=line.text.rsplit(line.separator, 1)[0]) for line in body]
        heading = heading[:-1]
    if heading[:1] == [""]:  # the corner above the rows' names
        return _without_columns(body, _corner_width(heading) or 1)
    if len(body) == 1:
        return body

    width = len(body[1].cells())
    if len(top) == width and _corner_width(top) > 0:  # such as row,0,1,2
        return _without_columns(body[1:], _corner_width(top))
    has_named_columns = len(heading) == width
    if _counts(top) and not has_named_columns:
        if len(top) == width - 1 and _names_the_rows(body[1:]):  # a corner of spaces is not seen
            return _without_columns(body[1:], 1)
        if len(top) == width:
            return body[1:] if _are_labels(top, "row", name, choices) else body
    may_have_index = width > 1 and _numbers_the_rows(body)
    if may_have_index and _are_labels(_first_column(body), "column", name, choices):
        return _without_columns(body, 1)
    return body


def _is_total(last: Row, above: list[Row]) -> bool:
    """Whether a row is named Total or Sum, and adds up its columns. Else it may be a check."""
    if not TOTAL.match(last.text):
        return False
    columns = zip(*(line.cells()[::-1] for line in above), strict=False)
    sums = [sum(whole_number(cell) or 0 for cell in column) for column in columns][::-1]
    # Its name stands before the first column, or in it.
    return list(map(whole_number, last.cells()[1:])) in (sums, sums[1:])


def _are_labels(numbers: list[str], side: str, name: str, choices: Choices) -> bool:
    """Whether a first row or column that counts up by one is left out."""
    if choices.circulant is None and int(numbers[-1]) >= (choices.field or 2):
        return True  # they are not all in the field
    found = f"{name}: its first {side} counts from {numbers[0]} to {numbers[-1]}"
    if numbers[0] == "0":
        warn(
            f"{found}, so it was taken for pandas' numbering and left out; delete it if so, or "
            "write the matrix as [a b; c d] to keep it"
        )
        return True
    warn(
        f"{found}, and was read as part of the matrix; delete it if it is a numbering, or write "
        "the matrix as [a b; c d] to confirm it"
    )
    return False


def _is_name(word: str) -> bool:
    return whole_number(word) is None and not (word and is_missing(word))


def _counts(words: list[str]) -> bool:
    return len(words) >= _FEWEST_NUMBERED and is_numbering(words)


def _corner_width(heading: list[str]) -> int:
    """How many names stand before the columns' numbers, or 0 if they are not numbered."""
    if not _is_name(heading[0]):
        return 0
    names = 1
    while names < len(heading) and _FORMER_INDEX.fullmatch(heading[names]):
        names += 1
    return names if _counts(heading[names:]) else 0


def _first_column(lines: list[Row]) -> list[str]:
    return [line.cells()[0] for line in lines]


def _numbers_the_rows(lines: list[Row]) -> bool:
    # The first lines rule out most files, and spare a pass over a large one.
    if not _counts(_first_column(lines[:_FEWEST_NUMBERED])):
        return False
    return _counts(_first_column(lines)) and len({len(line.cells()) for line in lines}) == 1


def _names_the_rows(lines: list[Row]) -> bool:
    column = _first_column(lines)
    return is_numbering(column) or all(map(_is_name, column))


def _without_columns(lines: list[Row], count: int) -> list[Row]:
    """A row that has nothing else stays as it is, to be refused as too short."""
    rows = []
    for line in lines:
        rest = line.text.split(line.separator, count)[-1].strip()
        rows.append(Row(line.line, rest or line.text, line.separator))
    return rows
