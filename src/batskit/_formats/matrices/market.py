"""The MatrixMarket format.

SciPy has a reader, but it takes 1.5 in a file of integers for 1, and says nothing.
"""

import re
from collections.abc import Iterator, Sequence

from batskit._base.errors import InputError, counted, warn
from batskit._formats.matrices.matrix import Matrix, check_entries, check_shape
from batskit._formats.tables.rows import Row

BANNER = re.compile(r"^[ \t]*%%?MatrixMarket\b(.*)", re.IGNORECASE | re.MULTILINE)
_KINDS = re.compile(
    r"matrix (coordinate|array) (integer|unsigned-integer|real|double|pattern) (general|symmetric)"
)

Cell = tuple[Row, int, int, int]  # with its row and column from 0, and its value


def read_market(banner: str, lines: Sequence[Row], name: str, blank: int) -> Matrix:
    """`banner` is the rest of the first line, and `blank` the value that stands for no entry."""
    kind = _KINDS.fullmatch(" ".join(banner.lower().split()))
    if not kind or kind.group(1, 2) == ("array", "pattern"):
        raise InputError(
            "a MatrixMarket file must hold a matrix: coordinate or array; integer, real or "
            "pattern; and general or symmetric"
        )
    is_sparse, is_symmetric = kind[1] == "coordinate", kind[3] == "symmetric"
    if not lines:
        raise InputError("the file ends before the matrix's size")
    header, body = lines[0], lines[1:]
    sizes = header.whole_numbers("the matrix's size")
    if len(sizes) != (3 if is_sparse else 2):
        raise header.error("this line must hold the rows, the columns, and if sparse the entries")
    rows, columns = sizes[:2]
    with header.blamed():
        check_shape(rows, columns)
    if is_symmetric and rows != columns:
        raise header.error("a symmetric matrix must be square")

    if is_sparse:
        promised = sizes[2]
        cells = _coordinates(body, rows, columns, has_values=kind[2] != "pattern")
    else:
        promised = rows * (rows + 1) // 2 if is_symmetric else rows * columns
        cells = _by_columns(body, rows, columns, lower_half=is_symmetric)
    if promised != len(body):
        raise header.error(f"it promises {promised:,} entries, and there are {len(body):,}")

    checks: list[dict[int, int]] = [{} for _ in range(rows)]
    for line, row, column, value in cells:
        if column in checks[row]:
            raise line.error(f"row {row + 1}, column {column + 1} is listed twice")
        checks[row][column] = value
        if is_symmetric:
            checks[column][row] = value
    if blank != 0:
        _settle_unlisted(checks, columns, name, blank)
    entries = [sorted(item for item in check.items() if item[1] != blank) for check in checks]
    check_entries(sum(map(len, entries)))
    return Matrix(columns, entries)


def _settle_unlisted(checks: list[dict[int, int]], columns: int, name: str, blank: int) -> None:
    """Put back the shifts or exponents of 0, if they are what the file leaves out."""
    unlisted = len(checks) * columns - sum(map(len, checks))
    values = {value for check in checks for value in check.values()}
    lists_zeros, lists_blanks = 0 in values, blank in values
    if unlisted == 0 or (lists_zeros and not lists_blanks):
        return
    if lists_blanks and not lists_zeros:
        check_entries(unlisted)
        for check in checks:
            for column in range(columns):
                check.setdefault(column, 0)
        return
    warn(
        f"{name} leaves out {counted(unlisted, 'place')}, taken to have no entry, though a sparse "
        "matrix also leaves out shifts and exponents of 0; save it as a full one, with "
        f"{blank} for no entry"
    )


def _coordinates(
    lines: Sequence[Row], rows: int, columns: int, *, has_values: bool
) -> Iterator[Cell]:
    for line in lines:
        numbers = line.whole_numbers("an entry")
        if not has_values:
            numbers.append(1)
        if len(numbers) != 3:
            raise line.error(
                "an entry is a row, a column, and a value unless the file is a pattern"
            )
        row, column, value = numbers
        if not (1 <= row <= rows and 1 <= column <= columns):
            raise line.error(
                f"row {row}, column {column} is outside the matrix; indices count from 1"
            )
        yield line, row - 1, column - 1, value


def _by_columns(
    lines: Sequence[Row], rows: int, columns: int, *, lower_half: bool
) -> Iterator[Cell]:
    places = (
        (row, column)
        for column in range(columns)
        for row in range(column if lower_half else 0, rows)
    )
    for line, (row, column) in zip(lines, places, strict=True):
        yield line, row, column, line.whole(line.text, "an entry")
