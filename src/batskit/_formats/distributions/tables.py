"""Distributions written as vectors and tables.

The shape of a table cannot always tell what its commas are: 12,5 may be a pair or a decimal, and
1,200 a decimal or a count. Then both readings are made, and the one that gives a distribution
holds. If both do and they disagree, the text is ambiguous.
"""

import dataclasses
from collections.abc import Iterator

from batskit._base.errors import InputError, shown
from batskit._formats.distributions.grids import read_grid
from batskit._formats.distributions.weights import (
    DEGREES,
    OBSERVED_ADVICE,
    RANKS,
    Kind,
    Weights,
    from_pairs,
)
from batskit._formats.numerals import Notation
from batskit._formats.tables.headings import Vocabulary, trimmed, words_in
from batskit._formats.tables.pasted import unwrapped
from batskit._formats.tables.table import Table

_COUNT_HEADINGS = {"count", "counts", "batches", "observed", "anzahl"}
# By preference, where a table has several: a share may be rounded, and a count is not.
_WEIGHT_HEADINGS = (
    _COUNT_HEADINGS,
    {"probability", "probabilities", "prob", "pr", "psi", "ψ", "h", "pmf", "wahrscheinlichkeit"},
    {"p", "weight", "fraction", "share", "mass", "frequency", "percent", "percentage", "value"},
)
_CUMULATIVE = {"cumulative", "cdf"}
_HEADINGS = DEGREES.headings.union(RANKS.headings, *_WEIGHT_HEADINGS)
_VOCABULARY = Vocabulary(lambda cell: _HEADINGS & words_in(cell))

Line = tuple[int, list[str]]  # its number and its cells


def read_table(text: str, kind: Kind) -> Weights:
    r"""
    >>> read_table("Degree;Share\n12;40,5%\n13;59,5%", DEGREES).values
    {12: 0.405, 13: 0.595}
    """
    text, scale = unwrapped(text)
    readings: list[Weights] = []
    errors: list[InputError] = []
    for table in _tables(text):
        _check_kind(table.headings, kind)
        for notation in table.notations:
            try:
                readings.append(_read(table, kind, notation, scale))
            except InputError as error:
                errors.append(error)
    if not readings:
        raise max(errors, key=lambda error: not str(error).startswith("line "))
    best = [reading for reading in readings if not reading.counted] or readings
    if any(reading.values != best[0].values for reading in best):
        raise InputError(
            "the numbers are ambiguous, as a comma or point could mark decimals, thousands or "
            "columns; use a decimal point and no thousands separator"
        )
    return best[0]


def _tables(text: str) -> Iterator[Table]:
    """The table, and the one parted at spaces if its commas could all lie within numbers."""
    table = Table(text, _VOCABULARY)
    yield table
    is_headed = len(table.headings) > 1 and _HEADINGS & words_in(" ".join(table.headings))
    if table.separator == "," and not is_headed:
        yield Table(text, _VOCABULARY, separators="")


def _check_kind(headings: list[str], kind: Kind) -> None:
    other = RANKS if kind is DEGREES else DEGREES
    words = words_in(" ".join(headings))
    has_weights = len(headings) > 1 and any(words & names for names in _WEIGHT_HEADINGS)
    first_words = words_in(" ".join(name.partition(" ")[0] for name in headings))
    if has_weights and first_words & other.headings and not words & kind.headings:
        raise InputError(f"this is a table of {other.name}s, not of {kind.name}s")


def _read(table: Table, kind: Kind, notation: Notation, scale: float) -> Weights:
    headings, lines = table.headings, [(row.line, row.cells()) for row in table.rows()]
    if len(lines) == 2 and all(cells[0][:1].isalpha() for _, cells in lines):
        headings, lines = _turned(lines[0], lines[1], kind)
    if not lines and table.titles:  # nothing looked like data, so say what is wrong with the end
        lines = [(table.titles[-1].line, table.titles[-1].cells())]
    try:
        found = _under_heading(headings, lines, kind, notation)
    except InputError as error:
        # A title such as "Rank distribution" can fit the columns by chance. Almost any whole
        # numbers pass for counts, so only probabilities can show that.
        try:
            found = _without_heading(table, lines, kind, notation, scale)
        except InputError:
            raise error from None
        if found.counted:
            raise
    found = found or _without_heading(table, lines, kind, notation, scale)
    return dataclasses.replace(found, doubts=(*found.doubts, *table.doubts))


def _turned(upper: Line, lower: Line, kind: Kind) -> tuple[list[str], list[Line]]:
    """The heading and the rows of a table that has two labelled rows in place of columns."""
    labels = [upper[1][0], lower[1][0]]
    if len(upper[1]) != len(lower[1]) or not kind.headings & words_in(" ".join(labels)):
        return [], [upper, lower]
    pairs = list(zip(upper[1], lower[1], strict=True))
    return labels, [(lower[0], list(pair)) for pair in pairs[1:] if any(pair)]


def _under_heading(
    headings: list[str], lines: list[Line], kind: Kind, notation: Notation
) -> Weights | None:
    """The distribution, or None if no heading names a column of indices."""
    words = {column: words_in(name) for column, name in enumerate(headings) if name}
    groups = [
        [column for column in words if words[column] & names and not words[column] & _CUMULATIVE]
        for names in _WEIGHT_HEADINGS
    ]
    indices = [column for column in words if words[column] & kind.headings]
    if not indices or len(words) < 2:
        return None
    index = min(indices, key=lambda column: any(column in group for group in groups))
    others = ([column for column in group if column != index] for group in [*groups, list(words)])
    weight, *rivals = next(filter(None, others))
    if rivals:
        raise InputError(
            "several columns could hold the probabilities; head just one 'probability'"
        )
    pairs = []
    for line in lines:
        number, cells = line
        if any(cells[len(headings) :]):
            raise InputError(f"line {number}: the row has more cells than the heading")
        is_zero = cells[weight : weight + 1] == [""]  # as a spreadsheet leaves it
        value = 0.0 if is_zero else _number(line, weight, notation)
        pairs.append((_number(line, index, notation), value))
    return from_pairs(pairs, kind)


def _without_heading(
    table: Table, lines: list[Line], kind: Kind, notation: Notation, scale: float
) -> Weights:
    is_one_row = len(lines) == 1 and sum(map(bool, lines[0][1])) > 1
    if is_one_row and table.separator in ("\t", ";", ",") and lines[0][1][0] == "":
        raise InputError("the row starts with an empty cell; write 0 there, or take it away")
    # A column that is empty throughout only pads, but an empty cell in one row may be a zero.
    filled = {column for _, cells in lines for column, cell in enumerate(cells) if cell}
    grid = []
    for line in lines:
        start = next((column for column, cell in enumerate(line[1]) if cell), 0)
        columns = range(start, len(trimmed(line[1])))
        used = [column for column in columns if column in filled or len(lines) == 1]
        grid.append([scale * _number(line, column, notation) for column in used])
    found = read_grid(grid, kind)

    titles = [" ".join(row.cells()).strip() for row in table.titles]
    if found.counted and titles and titles[-1].casefold() in kind.headings and table.width == 1:
        raise InputError(
            f"the column could hold {kind.name}s or their counts; give both, as "
            f"'{kind.name},count', or {OBSERVED_ADVICE}"
        )
    if not found.counted:
        _check_titles(table, notation, shortfall=1 - found.total)
    says_counts = _COUNT_HEADINGS & words_in(" ".join(titles))
    return dataclasses.replace(found, doubts=()) if says_counts else found


def _check_titles(table: Table, notation: Notation, shortfall: float) -> None:
    """A title that holds the probability that the rest lacks is a row with a bad cell."""
    for title in table.titles:
        held = sum(notation.read(cell) or 0 for cell in title.cells())
        if abs(shortfall - held) < abs(shortfall) / 2:
            raise title.error(f"{shown(title.cells()[0])} is not a number")


def _number(line: Line, column: int, notation: Notation) -> float:
    number, cells = line
    cell = cells[column] if column < len(cells) else ""
    value = notation.read(cell)
    if value is None:
        cause = f"{shown(cell)} is not a number" if cell else "a cell is empty"
        raise InputError(f"line {number}: {cause}")
    return value
