"""Quasi-cyclic (QC) matrices, given by a base matrix of shifts."""

from collections.abc import Sequence

from batskit._base.errors import InputError, warn
from batskit._formats.matrices.dense import read_dense
from batskit._formats.matrices.matrix import Matrix, check_entries, check_shape
from batskit._formats.tables.rows import Row

NO_BLOCK = -1


def read_qc(lines: Sequence[Row], name: str, *, size_first: bool = False) -> Matrix:
    """A line with the base matrix's columns and rows and the circulants' size, then its rows."""
    header, body = lines[0], lines[1:]
    columns, rows, size = header.whole_numbers("the header")
    if size_first:
        size, columns, rows = columns, rows, size
    if len(body[0].cells()) == rows != columns:  # the header gives the rows first
        columns, rows = rows, columns
    with header.blamed():
        check_shape(rows, columns)
    if len(body) < rows:
        raise lines[-1].error(f"the base matrix ends after {len(body)} of its {rows} rows")
    base = read_dense(body[:rows], NO_BLOCK)
    if base.length != columns:
        raise body[0].error(f"the header promises {columns} columns, and there are {base.length}")
    if len(body) > rows:
        # One more line may say which columns are sent, for a channel that punctures the others.
        sent = body[rows].whole_numbers("the line after the base matrix")
        if len(body) > rows + 1 or len(sent) != columns or not set(sent) <= {0, 1}:
            raise body[-1].error(f"there are more lines than the base matrix's {rows} rows")
        if 0 in sent:
            warn(
                f"{name}: its last line says that {sent.count(0) * size:,} columns are not sent; "
                f"a precode is not punctured, so all {columns * size:,} are used"
            )
    return expanded(base, size)


def expanded(base: Matrix, size: int) -> Matrix:
    """Each shift s becomes an identity matrix of `size`, with its ones moved s places right.

    >>> expanded(Matrix(1, [[(0, 1)]]), 3).checks
    [[(1, 1)], [(2, 1)], [(0, 1)]]
    """
    check_shape(len(base.checks) * size, base.length * size)
    check_entries(sum(map(len, base.checks)) * size)
    lowest = min(base.values(), default=0)
    if lowest < 0:
        raise InputError(f"a shift is from 0 up, or {NO_BLOCK} for no block, not {lowest}")
    checks = [
        [(block * size + (offset + shift) % size, 1) for block, shift in shifts]
        for shifts in base.checks
        for offset in range(size)
    ]
    return Matrix(base.length * size, checks, field=2)
