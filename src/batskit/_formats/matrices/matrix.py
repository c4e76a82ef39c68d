"""What every format of matrix is read into, and how large it may be."""

from collections.abc import Sequence
from dataclasses import dataclass

from batskit._base import limits
from batskit._base.errors import InputError
from batskit._formats.tables.rows import Row

Entries = Sequence[tuple[int, int]]  # (index from 0, value)


@dataclass(frozen=True)
class Matrix:
    """A sparse matrix by its rows, with the values as the file has them."""

    length: int  # the number of columns
    checks: Sequence[Entries]
    field: int | None = None  # if the file states one

    def transposed(self) -> "Matrix":
        columns: list[list[tuple[int, int]]] = [[] for _ in range(self.length)]
        for row, check in enumerate(self.checks):
            for column, value in check:
                columns[column].append((row, value))
        return Matrix(len(self.checks), columns, self.field)

    def values(self) -> set[int]:
        return {value for check in self.checks for _, value in check}


def from_one(listed: Entries, last: int, line: Row, owner: str) -> Entries:
    """The entries of a row or column, from a line whose indices count from 1."""
    for index, _ in listed:
        if not 1 <= index <= last:
            raise line.error(f"index {index} in {owner} is out of the range 1 to {last}")
    if len(dict(listed)) != len(listed):
        raise line.error(f"{owner} lists an index twice")
    return sorted((index - 1, value) for index, value in listed)


def check_shape(rows: int, columns: int) -> None:
    if not (1 <= columns <= limits.SYMBOLS and 1 <= rows <= limits.SYMBOLS):
        raise InputError(
            f"{columns:,} columns and {rows:,} rows; each must be from 1 to the limit of "
            f"{limits.SYMBOLS:,}"
        )


def check_entries(count: int) -> None:
    if count > limits.PRECODE_ENTRIES:
        raise InputError(f"{count:,} entries are past the limit of {limits.PRECODE_ENTRIES:,}")
