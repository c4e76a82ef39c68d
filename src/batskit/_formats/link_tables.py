"""A table of links, with the columns from, to and loss, and optionally rate and packets."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from batskit._base import limits
from batskit._base.errors import InputError, errors_in, shown, warn
from batskit._base.files import FilePath, name_of
from batskit._formats.containers import read_unpacked
from batskit._formats.tables.headings import Vocabulary, words_in
from batskit._formats.tables.table import TOTAL, Table
from batskit._formats.tables.text import text_of

_NAMES = {
    "from": {"from", "source", "src", "sender", "tx"},
    "to": {"to", "target", "dst", "dest", "destination", "receiver", "rx"},
    "loss": {"loss", "erasure"},
    "rate": {"rate"},
    "packets": {"packets"},
}
_NEEDED = 3  # the first so many
_WHOLE_NUMBER = re.compile(r"^(\d+)[.,]0+$")  # pandas writes node 1 as 1.0 in a column of floats
_EMPTY = {"", "-", "na", "nan", "n/a", "null", "none", "auto"}


class LinkRow(NamedTuple):
    line: int
    sender: str
    receiver: str
    loss: float
    rate: float | None
    packets: float | None


def read_links(path: FilePath) -> list[LinkRow]:
    data = read_unpacked(path, limits.FILE_BYTES)
    with errors_in(name_of(path)):
        text = text_of(data)
        if text is None:
            raise InputError("a table of links is text, such as CSV, and this is binary")
        table = Table(text, Vocabulary(is_heading=_column_of), keeps_totals=True)
        if not table.opening:
            raise InputError("it lists no link; each row needs from, to and loss")
        places = _places(table, name_of(path))
        return [_link(table, places, line, cells) for line, cells in _rows(table, places)]


def _column_of(heading: str) -> str | None:
    """A "loss rate" is a loss, since that comes first."""
    words = words_in(heading)
    return next((column for column, names in _NAMES.items() if names & words), None)


def _places(table: Table, name: str) -> dict[str, int]:
    if not table.headings and _NEEDED <= table.width <= len(_NAMES):
        return dict(zip(_NAMES, range(table.width), strict=False))
    places: dict[str, int] = {}
    for place, heading in enumerate(table.headings):
        # A heading that is just a name outranks one that only has the word, as "source packets".
        column = heading.lower() if heading.lower() in _NAMES else _column_of(heading)
        if column in places:
            first = table.headings[places[column]]
            raise InputError(
                f"both {shown(first)} and {shown(heading)} could be the column {column}"
            )
        if column:
            places[column] = place
        elif heading and not heading.startswith("Unnamed"):  # which is pandas' index
            warn(f"{name}: the column {shown(heading)} is not known, and is left out")
    for column in list(_NAMES)[:_NEEDED]:
        if column not in places:
            raise InputError(
                f'there is no column "{column}"; the heading must have from, to and loss'
            )
    return places


def _rows(table: Table, places: dict[str, int]) -> Iterator[tuple[int, list[str]]]:
    """A first link that leaves some cells empty looks like a title, but for its two names."""
    for title in table.titles:
        cells = title.cells() + [""] * table.width
        sender, receiver, loss = (cells[places[column]] for column in list(_NAMES)[:_NEEDED])
        if sender and receiver and table.notations[0].read(loss) is not None:
            yield title.line, cells
    for line, cells in table.cells():
        if cells[places["to"]] or not TOTAL.match(" ".join(cells)):
            yield line, cells


def _link(table: Table, places: dict[str, int], line: int, cells: list[str]) -> LinkRow:
    def number(column: str) -> float | None:
        cell = cells[places[column]] if column in places else ""
        if cell.lower() in _EMPTY:
            return None
        if table.headings and "%" in table.headings[places[column]] and "%" not in cell:
            cell += "%"
        value = table.notations[0].read(cell)
        if value is None:
            raise InputError(f"line {line}: the {column} must be a number, not {shown(cell)}")
        return value

    sender, receiver = (_WHOLE_NUMBER.sub(r"\1", cells[places[end]]) for end in ("from", "to"))
    loss = number("loss")
    if not sender or not receiver or loss is None:
        raise InputError(f"line {line}: a link needs its two nodes and its loss")
    return LinkRow(line, sender, receiver, loss, number("rate"), number("packets"))
