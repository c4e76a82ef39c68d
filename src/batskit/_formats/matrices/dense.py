"""Matrices written out in full."""

from collections.abc import Sequence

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
