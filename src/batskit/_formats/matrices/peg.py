"""The output of Hu, Eleftheriou and Arnold's program for progressive edge growth (PEG).

It has the columns, the rows and the largest row weight, on one line or on three. Then it lists each
row's columns from 1. Any line may be padded with 0.
"""

from collections.abc import Sequence

from batskit._formats.matrices.matrix import Matrix, check_entries, check_shape, from_one
from batskit._formats.numerals import whole_number
from batskit._formats.tables.rows import Row

_HEADER_NUMBERS = 3


def is_peg(lines: Sequence[Row]) -> bool:
    header, body = _parts(lines)
    widths = {len(line.cells()) for line in body}
    numbers = [n for line in header for n in map(whole_number, line.cells()) if n != 0]
    if len(numbers) != _HEADER_NUMBERS or max(widths, default=0) < 2:
        return False
    if all(len(line.cells()) == 1 for line in header):
        return True
    # Else it must be told from the other formats by all three numbers.
    if len(widths) > 1 or widths == {_HEADER_NUMBERS}:
        return False
    highest = max(whole_number(cell) or 0 for line in body for cell in line.cells())
    return numbers == [highest, len(body), *widths]


def _parts(lines: Sequence[Row]) -> tuple[Sequence[Row], Sequence[Row]]:
    is_on_three = all(whole_number(cell) == 0 for cell in lines[0].cells()[1:])
    header = lines[: _HEADER_NUMBERS if is_on_three else 1]
    return header, lines[len(header) :]


def read_peg(lines: Sequence[Row]) -> Matrix:
    header, body = _parts(lines)
    length, count, largest = (n for line in header for n in line.whole_numbers("the header") if n)
    with header[0].blamed():
        check_shape(count, length)
    if len(body) != count:
        raise body[-1].error(f"the header promises {count} rows, and there are {len(body)}")
    checks = []
    entries = 0
    for row, line in enumerate(body, 1):
        listed = [(index, 1) for index in line.whole_numbers(f"row {row}") if index]
        if len(listed) > largest:
            raise line.error(f"row {row} has weight {len(listed)}, above the stated {largest}")
        checks.append(from_one(listed, length, line, f"row {row}"))
        entries += len(listed)
        check_entries(entries)
    if len(body[-1].cells()) < largest and all(len(line.cells()) == largest for line in body[:-1]):
        raise body[-1].error("the last row is shorter than the rest; the file may be cut short")
    return Matrix(length, checks, field=2)
