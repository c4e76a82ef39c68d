"""The output of Hu, Eleftheriou and Arnold's program for progressive edge growth (PEG).

It has the columns, the rows and the largest row weight, each on a line. Then it lists each row's
columns from 1, padded with 0.
"""

from collections.abc import Sequence

from batskit._formats.matrices.matrix import Matrix, check_entries, check_shape
from batskit._formats.numerals import whole_number
from batskit._formats.tables.rows import Row

_HEADER_NUMBERS = 3


def is_peg(lines: Sequence[Row]) -> bool:
    widths = [len(line.cells()) for line in lines]
    if widths[:_HEADER_NUMBERS] == [1] * _HEADER_NUMBERS:
        return max(widths) > 1
    # With its header on one line, it must be told from the other formats by all three numbers.
    if widths[0] != _HEADER_NUMBERS or len(set(widths[1:])) != 1 or widths[1] == _HEADER_NUMBERS:
        return False
    highest = max(whole_number(cell) or 0 for line in lines[1:] for cell in line.cells())
    return list(map(whole_number, lines[0].cells())) == [highest, len(lines) - 1, widths[1]]


def read_peg(lines: Sequence[Row]) -> Matrix:
    header = lines[: _HEADER_NUMBERS if len(lines[0].cells()) == 1 else 1]
    body = lines[len(header) :]
    length, count, largest = (n for line in header for n in line.whole_numbers("the header"))
    with header[0].blamed():
        check_shape(count, length)
    if len(body) != count:
        raise body[-1].error(f"the header promises {count} rows, and there are {len(body)}")
    checks = []
    entries = 0
    for row, line in enumerate(body, 1):
        indices = [index for index in line.whole_numbers(f"row {row}") if index]
        for index in indices:
            if not 1 <= index <= length:
                raise line.error(f"index {index} in row {row} is out of the range 1 to {length}")
        if len(set(indices)) < len(indices):
            raise line.error(f"row {row} lists an index twice")
        if len(indices) > largest:
            raise line.error(f"row {row} has weight {len(indices)}, above the stated {largest}")
        checks.append([(index - 1, 1) for index in sorted(indices)])
        entries += len(indices)
        check_entries(entries)
    if len(body[-1].cells()) < largest and all(len(line.cells()) == largest for line in body[:-1]):
        raise body[-1].error("the last row is shorter than the rest; the file may be cut short")
    return Matrix(length, checks, field=2)
