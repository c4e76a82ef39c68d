"""MacKay's alist format for sparse matrices, binary and non-binary. docs/formats.md has it."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from batskit._base import limits
from batskit._base.errors import InputError, shown

Entries = Sequence[tuple[int, int]]  # (index from 0, coefficient)


@dataclass(frozen=True)
class Alist:
    length: int
    checks: Sequence[Entries]
    field: int


class _Lines:
    """The lines that hold numbers, with errors that name the one last taken."""

    def __init__(self, text: str, name: str) -> None:
        self._name, self.number = name, 0
        self._lines = self._filled(text)
        self._next = next(self._lines, None)

    @staticmethod
    def _filled(text: str) -> Iterator[tuple[int, list[str]]]:
        for number, line in enumerate(text.split("\n"), 1):
            if words := re.split(r"#|%|//", line, maxsplit=1)[0].strip("\x1a").split():
                yield number, words

    def error(self, cause: str) -> InputError:
        return InputError(f"{self._name}, line {max(self.number, 1)}: {cause}")

    def at_end(self) -> bool:
        return self._next is None

    def next_is_padding(self) -> bool:
        return self._next is not None and set(self._next[1]) == {"0"}

    def take(self, what: str) -> list[int]:
        if self._next is None:
            raise self.error(f"the file ends before {what}; it may have been cut short")
        (self.number, words), self._next = self._next, next(self._lines, None)
        for word in words:
            if not re.fullmatch(r"\d{1,18}", word, re.ASCII):
                raise self.error(f"{shown(word)} is not a whole number, in {what}")
        return [int(word) for word in words]


def read_alist(text: str, name: str) -> Alist:
    lines = _Lines(text, name)
    header = lines.take("the numbers of columns and rows")
    if len(header) not in (2, 3):
        raise lines.error("an alist starts with its columns, its rows, and q if it is not binary")
    length, count, field = (*header, 2)[:3]
    if not (1 <= length <= limits.SYMBOLS and 1 <= count <= limits.SYMBOLS):
        raise lines.error(
            f"{length:,} columns and {count:,} rows; each must be from 1 to the limit of "
            f"{limits.SYMBOLS:,}"
        )
    if not 2 <= field <= limits.FIELD:
        raise lines.error(f"a field cannot have {field:,} elements")
    heaviest = lines.take("the largest weights")
    if len(heaviest) != 2:
        raise lines.error("this line must hold the largest column weight and row weight")
    column_weights = _read_weights(lines, "column", length, heaviest[0])
    row_weights = _read_weights(lines, "row", count, heaviest[1])
    if sum(column_weights) != sum(row_weights):
        raise lines.error(
            f"the row weights sum to {sum(row_weights)}, and the column weights to "
            f"{sum(column_weights)}"
        )

    paired = field if len(header) == 3 else None
    by_column = {
        (row, column): value
        for column, weight in enumerate(column_weights)
        for row, value in _read_list(lines, f"column {column + 1}", weight, count, paired)
    }
    checks = []
    for row, weight in enumerate(row_weights):
        checks.append(sorted(_read_list(lines, f"row {row + 1}", weight, length, paired)))
        for column, value in checks[-1]:
            if (stated := by_column.get((row, column))) != value:
                says = f"gives it {stated}, not {value}" if stated else "does not list that row"
                raise lines.error(
                    f"the two halves disagree: row {row + 1} lists column {column + 1}, whose own "
                    f"list {says}"
                )
    if not lines.at_end():
        lines.take("the lines after the last row")
        raise lines.error(f"there are more lines than {length} columns and {count} rows need")
    return Alist(length, checks, field)


def _read_weights(lines: _Lines, side: str, count: int, heaviest: int) -> list[int]:
    weights = lines.take(f"the {side} weights")
    first_line, width = lines.number, len(weights)
    while len(weights) < count and len(weights) % width == 0:  # they may be wrapped evenly
        weights += lines.take(f"the rest of the {side} weights")
    if len(weights) != count:
        lines.number = first_line
        raise lines.error(f"the header promises {count} {side} weights, and there are {width}")
    if max(weights) > heaviest:
        raise lines.error(f"a {side} has weight {max(weights)}, above the stated {heaviest}")
    if sum(weights) > limits.PRECODE_ENTRIES:
        raise lines.error(
            f"{sum(weights):,} entries are past the limit of {limits.PRECODE_ENTRIES:,}"
        )
    return weights


def _read_list(lines: _Lines, owner: str, weight: int, last: int, field: int | None) -> Entries:
    if weight == 0 and not lines.next_is_padding():
        return []
    numbers = lines.take(f"the list of {owner}")
    if field is None or (field == 2 and sum(map(bool, numbers)) == weight):
        entries = [(index, 1) for index in numbers if index]
    elif len(numbers) % 2 and numbers[-1]:
        raise lines.error(f"{owner} must list pairs of an index and a value")
    else:
        entries = [pair for pair in zip(numbers[::2], numbers[1::2], strict=False) if any(pair)]
    if len(entries) != weight:
        cause = "; the file may have been cut short" if lines.at_end() else ""
        if len(entries) < weight and 0 in numbers[:weight]:
            cause = "; indices count from 1"
        raise lines.error(f"{owner} has weight {weight}, but lists {len(entries)} entries{cause}")
    for index, value in entries:
        if not 1 <= index <= last:
            raise lines.error(f"index {index} in {owner} is out of the range 1 to {last}")
        if not 1 <= value < (field or 2):
            raise lines.error(f"value {value} in {owner} is not a non-zero element of GF({field})")
    if len(dict(entries)) != weight:
        raise lines.error(f"{owner} lists an index twice")
    return [(index - 1, value) for index, value in entries]


def write_alist(matrix: Alist, *, padded: bool) -> str:
    """
    >>> print(write_alist(Alist(3, [[(0, 1), (2, 1)]], field=2), padded=True), end="")
    3 1
    1 2
    1 0 1
    2
    1
    0
    1
    1 3
    """
    columns: list[list[tuple[int, int]]] = [[] for _ in range(matrix.length)]
    for row, check in enumerate(matrix.checks):
        for column, value in check:
            columns[column].append((row, value))
    halves: list[Sequence[Entries]] = [columns, matrix.checks]
    width = 1 if matrix.field == 2 else 2
    heaviest = [max(map(len, half)) for half in halves]
    lines = [[matrix.length, len(matrix.checks), matrix.field][: width + 1], heaviest]
    lines += [[len(entries) for entries in half] for half in halves]
    for half, most in zip(halves, heaviest, strict=True):
        for entries in half:
            numbers = [n for index, value in entries for n in (index + 1, value)[:width]]
            lines.append(numbers + [0] * (width * most - len(numbers)) * padded)
    return "".join(" ".join(map(str, line)) + "\n" for line in lines)
