"""Matrices written out in full: as plain text or CSV, or in the brackets of MATLAB or Python."""

import re
from collections.abc import Sequence

from batskit._base import limits
from batskit._formats.matrices.matrix import Matrix, check_entries, check_shape
from batskit._formats.tables.rows import Row

_SHORTEST_BIT_STRING = 3  # a row such as 1101100; with fewer digits it could be a number


def read_dense(lines: Sequence[Row], blank: int) -> Matrix:
    """A row on each line. `blank` is the number that stands where the matrix has no entry."""
    width = len(_cells(lines[0]))
    with lines[0].blamed():
        check_shape(len(lines), width)
    blank_word = str(blank)
    checks = []
    entries = 0
    for row, line in enumerate(lines, 1):
        cells = _cells(line)
        if len(cells) != width:
            raise line.error(f"row {row} has {len(cells)} entries, and the first has {width}")
        what = f"row {row}"
        values = [(c, line.whole(cell, what)) for c, cell in enumerate(cells) if cell != blank_word]
        checks.append([(column, value) for column, value in values if value != blank])
        entries += len(checks[-1])
        check_entries(entries)
    return Matrix(width, checks)


def _cells(line: Row) -> list[str]:
    if len(line.text) >= _SHORTEST_BIT_STRING and not line.text.strip("01"):
        return list(line.text)
    return line.cells()


def bracketed_rows(lines: list[Row]) -> list[Row] | None:
    """The rows of `H = [1 0; 0 1];` or `array([[1, 0], [0, 1]])`, or None for other text."""
    opening = re.match(r"(?:[\w.]{1,60} ?= ?)?(?:[\w.]{1,60}\()?\[", lines[0].text)
    closing = re.search(r"\](?:, ?dtype=[\w.]{1,20})?\)?;?$", lines[-1].text)
    if not opening or not closing:
        return None
    texts = [line.text for line in lines]
    texts[-1] = texts[-1][: closing.start()]
    texts[0] = texts[0][opening.end() :]
    # Python ends a row with a bracket, and may wrap it. MATLAB ends it with ; or the line.
    is_nested = any("[" in text for text in texts)
    rows: list[Row] = []
    pieces: list[str] = []
    for line, text in zip(lines, texts, strict=True):
        if not is_nested:
            text = text.removesuffix("...") if text.endswith("...") else text + ";"
        *ended, rest = text.split("]" if is_nested else ";", limits.SYMBOLS + 1)
        for piece in ended:
            row = re.sub(r"[\[,]", " ", " ".join([*pieces, piece])).strip()
            pieces = []
            if row:
                rows.append(Row(line.line, row))
        pieces.append(rest)
    if "".join(pieces).strip(", "):
        raise lines[-1].error("the last row is not closed")
    return rows
