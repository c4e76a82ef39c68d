"""MacKay's alist format for sparse matrices, binary and non-binary. docs/formats.md has it."""

from collections import Counter
from collections.abc import Sequence

from batskit._base import limits
from batskit._base.errors import InputError
from batskit._formats.matrices.matrix import Entries, Matrix, check_entries, check_shape, from_one
from batskit._formats.tables.rows import Row

# Ends the file of a matrix with more rows than columns, which would else be read as transposed.
UNTRANSPOSED_MARK = "# The columns stand first."


class _Cursor:
    """Takes the lines one by one, with errors that name the one last taken."""

    def __init__(self, lines: Sequence[Row]) -> None:
        self._lines = lines
        self.taken = 0

    @property
    def last(self) -> Row:
        return self._lines[self.taken - 1]

    @property
    def left(self) -> int:
        return len(self._lines) - self.taken

    def peek(self) -> list[str]:
        return self._lines[self.taken].cells() if self.left else []

    def take(self, what: str) -> list[int]:
        if not self.left:
            raise self.last.error(f"the file ends before {what}; it may have been cut short")
        self.taken += 1
        numbers = self.last.whole_numbers(what)
        if min(numbers) < 0:
            raise self.last.error(f"{min(numbers)} is negative, in {what}")
        return numbers


def read_alist(lines: Sequence[Row]) -> Matrix:
    """The matrix whose columns the file names first. Its values may be exponents, and so 0."""
    cursor = _Cursor(lines)
    header = cursor.take("the numbers of columns and rows")
    if len(header) not in (2, 3):
        raise cursor.last.error(
            "an alist starts with its columns, its rows, and q if it is not binary"
        )
    length, count = header[:2]
    field = header[2] if len(header) == 3 else None
    with cursor.last.blamed():
        check_shape(count, length)
    if field is not None and not 2 <= field <= limits.FIELD:
        raise cursor.last.error(f"a field cannot have {field:,} elements")

    # Files that list the rows only often leave out the largest weights too.
    has_largest = length == 2 or len(cursor.peek()) != length
    largest = cursor.take("the largest weights") if has_largest else [count, length]
    if len(largest) != 2:
        raise cursor.last.error("this line must hold the largest column weight and row weight")
    column_weights = _read_weights(cursor, "column", length, largest[0])
    row_weights = _read_weights(cursor, "row", count, largest[1])
    if sum(column_weights) != sum(row_weights):
        raise cursor.last.error(
            f"the row weights sum to {sum(row_weights)}, and the column weights to "
            f"{sum(column_weights)}"
        )

    lists_of_both = sum(weight > 0 for weight in column_weights + row_weights)
    if cursor.left == min(length, count) < lists_of_both:
        first_list = cursor.taken
        try:
            if count <= length:
                return _read_rows_only(cursor, row_weights, column_weights, field)
            return _read_rows_only(cursor, column_weights, row_weights, field).transposed()
        except InputError:
            if not has_largest:
                raise
            cursor.taken = first_list  # more likely a whole alist that was cut short here
    return _read_both_halves(cursor, row_weights, column_weights, field)


def _read_weights(cursor: _Cursor, side: str, count: int, largest: int) -> list[int]:
    weights = cursor.take(f"the {side} weights")
    first_line, width = cursor.last, len(weights)
    while len(weights) < count and len(weights) % width == 0:  # they may be wrapped evenly
        weights += cursor.take(f"the rest of the {side} weights")
    if len(weights) != count:
        raise first_line.error(f"the header promises {count} {side} weights, and there are {width}")
    if max(weights) > largest:
        raise cursor.last.error(f"a {side} has weight {max(weights)}, above the stated {largest}")
    with cursor.last.blamed():
        check_entries(sum(weights))
    return weights


def _read_rows_only(
    cursor: _Cursor, row_weights: list[int], column_weights: list[int], field: int | None
) -> Matrix:
    length = len(column_weights)
    checks = [
        _read_list(cursor, f"row {row + 1}", weight, length, field)
        for row, weight in enumerate(row_weights)
    ]
    listed = Counter(column for check in checks for column, _ in check)
    for column, weight in enumerate(column_weights):
        if listed[column] != weight:
            raise InputError(
                f"column {column + 1} has weight {weight}, but {listed[column]} rows list it"
            )
    _check_end(cursor, length, len(checks))
    return Matrix(length, checks, field)


def _read_both_halves(
    cursor: _Cursor, row_weights: list[int], column_weights: list[int], field: int | None
) -> Matrix:
    length, count = len(column_weights), len(row_weights)
    by_column = {
        (row, column): value
        for column, weight in enumerate(column_weights)
        for row, value in _read_list(cursor, f"column {column + 1}", weight, count, field)
    }
    checks = []
    for row, weight in enumerate(row_weights):
        checks.append(_read_list(cursor, f"row {row + 1}", weight, length, field))
        for column, value in checks[-1]:
            stated = by_column.get((row, column))
            if stated != value:
                says = (
                    "does not list that row"
                    if stated is None
                    else f"gives it {stated}, not {value}"
                )
                raise cursor.last.error(
                    f"the two halves disagree: row {row + 1} lists column {column + 1}, whose own "
                    f"list {says}"
                )
    _check_end(cursor, length, count)
    return Matrix(length, checks, field)


def _check_end(cursor: _Cursor, length: int, count: int) -> None:
    if cursor.left:
        cursor.take("the lines after the last row")
        raise cursor.last.error(f"there are more lines than {length} columns and {count} rows need")


def _read_list(cursor: _Cursor, owner: str, weight: int, last: int, field: int | None) -> Entries:
    if weight == 0 and set(cursor.peek()) != {"0"}:  # without padding, it has no line
        return []
    numbers = cursor.take(f"the list of {owner}")
    line = cursor.last
    indices = [number for number in numbers if number]
    if field is None or (field == 2 and len(indices) == weight):
        entries = [(index, 1) for index in indices]
    elif len(numbers) % 2 and numbers[-1]:
        raise line.error(f"{owner} must list pairs of an index and a value")
    else:
        entries = [pair for pair in zip(numbers[::2], numbers[1::2], strict=False) if any(pair)]
    if len(entries) != weight:
        cause = "" if cursor.left else "; the file may have been cut short"
        if len(entries) < weight and 0 in numbers[:weight]:
            cause = "; indices count from 1"
        raise line.error(f"{owner} has weight {weight}, but lists {len(entries)} entries{cause}")
    for _, value in entries:
        if field is not None and (value >= field or (field, value) == (2, 0)):
            raise line.error(f"value {value} in {owner} is not a non-zero element of GF({field})")
    return from_one(entries, last, line, owner)


def write_alist(matrix: Matrix, *, padded: bool) -> str:
    """
    >>> print(write_alist(Matrix(3, [[(0, 1), (2, 1)]], field=2), padded=True), end="")
    3 1
    1 2
    1 0 1
    2
    1
    0
    1
    1 3
    """
    is_binary = matrix.field in (None, 2)
    header = [matrix.length, len(matrix.checks)]
    if matrix.field is not None and not is_binary:
        header.append(matrix.field)
    halves = [matrix.transposed().checks, matrix.checks]
    largest = [max(map(len, half)) for half in halves]
    lines = [header, largest]
    lines += [[len(entries) for entries in half] for half in halves]
    for half, most in zip(halves, largest, strict=True):
        for entries in half:
            pairs = [(index + 1, value) for index, value in entries]
            if padded:
                pairs += [(0, 0)] * (most - len(pairs))
            if is_binary:
                lines.append([index for index, _ in pairs])
            else:
                lines.append([number for pair in pairs for number in pair])
    text = "".join(" ".join(map(str, line)) + "\n" for line in lines)
    if len(matrix.checks) > matrix.length:
        text += UNTRANSPOSED_MARK + "\n"
    return text
