"""A line of a table and its cells, and the separator that a table's lines have in common."""

import contextlib
import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from batskit._base.errors import InputError, shown
from batskit._formats.numerals import whole_number

SEPARATORS = "\t;|,"  # by preference, since a comma may also mark decimals

_MISSING = re.compile(r"|-+|\*|\?|na|nan|#?n/a|<na>|null|none", re.IGNORECASE)
_DECIMAL = r"[-+]?\d++(?:,\d++)?(?:[eE][-+]?\d++)?%?"
_ONE_VALUE = re.compile(rf"(?:[\w.+%-]++|{_DECIMAL})$")
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t] *)"[^"]*$')
_MOST_LINES_IN_A_CELL = 20  # a quote that stays open for longer is a stray one


@dataclass(slots=True)
class Row:
    """A line. Its cells are cut when asked for, since a table may have millions."""

    line: int
    text: str
    separator: str | None = None  # None for spaces

    def cells(self) -> list[str]:
        text = self.text
        if '"' in text:
            spaced = text if self.separator else text.replace("\t", " ").strip()
            reader = csv.reader([spaced], delimiter=self.separator or " ", skipinitialspace=True)
            with contextlib.suppress(csv.Error):  # a cell of a hundred thousand letters
                return [_bare(cell) for cell in next(reader)]
        if self.separator:
            cells = text.split(self.separator)
            return [_bare(cell) for cell in cells] if _needs_trimming(text) else cells
        if "," in text or "%" in text or "'" in text:
            return [_bare(cell.rstrip(",")) for cell in text.replace(" %", "%").split()]
        return text.split()

    def whole_numbers(self, what: str) -> list[int]:
        return [self.whole(cell, what) for cell in self.cells()]

    def whole(self, cell: str, what: str) -> int:
        number = whole_number(cell)
        if number is None:
            found = shown(cell) if cell else "an empty cell"
            raise self.error(f"{found} is not a whole number, in {what}")
        return number

    def error(self, cause: str) -> InputError:
        return InputError(f"line {self.line}: {cause}")

    @contextlib.contextmanager
    def blamed(self) -> Iterator[None]:
        """Put this line's number before the complaints of a check that does not know it."""
        try:
            yield
        except InputError as error:
            raise self.error(str(error)) from None


def _needs_trimming(text: str) -> bool:
    return " " in text or "'" in text or "\t" in text


def _bare(cell: str) -> str:
    cell = cell.strip()
    return cell[1:-1] if cell.startswith("'") and cell.endswith("'") else cell


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or holds what programs write where they have no value."""
    return bool(_MISSING.fullmatch(cell))


def separator_of(lines: Sequence[str], separators: str) -> str | None:
    r"""The separator that most lines of data have outside quotes, or None for spaces.

    >>> separator_of(["Run 3, at noon", "2;0,25", "3;0,75"], SEPARATORS)
    ';'
    """
    unquoted = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in lines]
    # The last line is data, and a title rarely starts as it does.
    alike = [line for line in unquoted if _starts_numeric(line) == _starts_numeric(unquoted[-1])]
    alike = [line for line in alike if re.search(r"\d", line)] or alike
    # A mark at the end of a line is weaker evidence: it may end a row of MATLAB.
    for voters in [line.strip(separators + " ") for line in alike], alike:
        for separator in separators:
            if _is_in_most(separator, voters):
                if separator == "\t" and _tabs_only_pad(unquoted):
                    return None
                return None if separator == "," and _commas_mark_decimals(alike) else separator
    return None


def _is_in_most(separator: str, lines: list[str]) -> bool:
    """A line of one value has no say. The last line breaks a tie."""
    votes = [separator in line for line in lines if separator in line or not _ONE_VALUE.match(line)]
    return sum(votes + votes[-1:]) > (len(votes) + 1) / 2


def _commas_mark_decimals(lines: Sequence[str]) -> bool:
    return all(re.fullmatch(rf"{_DECIMAL}(?:\s+{_DECIMAL})++", line) for line in lines)


def _starts_numeric(line: str) -> bool:
    return bool(re.match(r"\W*\d", line))


def _tabs_only_pad(lines: Sequence[str]) -> bool:
    """Whether tabs line the columns up, as spaces would, and so mark no empty cells."""
    lines = [line for line in lines if "\t" in line]
    gaps = {gap for line in lines for gap in re.findall(r"\t+", line)}
    is_even = len({len(line.split()) for line in lines}) == 1
    if is_even and len({line.count("\t") for line in lines}) > 1:
        return True
    if is_even and len(gaps) == 1 and gaps != {"\t"}:
        return True
    has_words = any(re.search(r"[A-Za-z]{2}", line) for line in lines)
    return not has_words and any(
        re.search(r"(?<!\S)\d*\.\d+ +\d*\.\d+(?!\S)", line) for line in lines
    )


def join_broken_cells(lines: list[str]) -> None:
    """Where a cell in quotes holds line breaks, move the rest of its row up to its first line."""
    for first, line in enumerate(lines):
        if line.count('"') % 2 and _OPEN_QUOTE.search(line):
            for last in range(first + 1, min(first + _MOST_LINES_IN_A_CELL, len(lines))):
                if lines[last].count('"') % 2:
                    if re.match(r'(?:[^"]|"")*+"(?:[,;\t]|$)', lines[last]):
                        joined = " ".join(lines[first : last + 1])
                        lines[first : last + 1] = [joined, *[""] * (last - first)]
                    break
