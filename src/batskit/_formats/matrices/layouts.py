"""Which of the formats in text a matrix has, told by the shape of its first lines."""

import re
from itertools import islice

from batskit._base import limits
from batskit._base.errors import InputError, warn
from batskit._formats.matrices.alist import read_alist
from batskit._formats.matrices.choices import Choices
from batskit._formats.matrices.dense import read_dense
from batskit._formats.matrices.labels import without_labels
from batskit._formats.matrices.market import BANNER, read_market
from batskit._formats.matrices.matrix import Matrix
from batskit._formats.matrices.peg import is_peg, read_peg
from batskit._formats.matrices.quasi_cyclic import NO_BLOCK, read_qc
from batskit._formats.numerals import whole_number
from batskit._formats.tables.headings import Vocabulary
from batskit._formats.tables.pasted import bracketed_rows
from batskit._formats.tables.rows import Row
from batskit._formats.tables.table import Table

FORMATS = (
    "a precode is read from an alist, MatrixMarket, a QC base matrix, the PEG program's output, a "
    "dense matrix as text or CSV, .mat, .npy or .npz, each also with gzip"
)

_MOST_LINES = limits.PRECODE_ENTRIES + 10  # MatrixMarket takes a line for each entry
_VOCABULARY = Vocabulary(values=[("false", "true")])


def read_text_matrix(text: str, name: str, choices: Choices) -> Matrix:
    if not re.search(r'"-?\d+,0+"', text):  # quotes matter only round a decimal comma
        text = text.replace('"', "")
    table = Table(text.replace("'", ""), _VOCABULARY, numbers_only=True, keeps_totals=True)
    body = list(islice(table.rows(), _MOST_LINES + 1))
    if len(body) > _MOST_LINES:
        raise InputError(f"it is longer than the limit of {_MOST_LINES:,} lines")
    banner = BANNER.search(text)
    if banner:
        return read_market(banner[1], table.titles + body, name, choices.blank)
    if not table.titles and not body:
        raise InputError(f"line 1: the file holds no numbers; {FORMATS}")
    lines = _in_brackets(table.titles + body)
    if lines is None and body:
        for doubt in table.doubts:
            warn(f"{name}: {doubt}")
        lines = without_labels(table.headings, body, name, choices)
        if lines and _is_numeric(lines[0]) and _lacks_its_last_column(table, text, body):
            warn(f"{name}: its last column is empty, and was left out; delete it, or fill it in")
    if not lines or not _is_numeric(lines[0]):
        raise InputError(f"its format is not known; {FORMATS}")
    return _read_numbers(lines, name, choices.blank)


def _in_brackets(lines: list[Row]) -> list[Row] | None:
    is_closed = "]" in lines[-1].text  # unlike a title in brackets
    rows = bracketed_rows("\n".join(line.text for line in lines), whole=True) if is_closed else None
    return (
        None
        if rows is None
        else [Row(lines[0].line, row.replace(",", " ").strip()) for row in rows if row.strip(", ")]
    )


def _lacks_its_last_column(table: Table, text: str, body: list[Row]) -> bool:
    """Whether rows of one length end in an empty cell, unless the heading has one there too."""
    lines = text.split("\n")
    mark = table.separator or "\t" * bool(table.titles)  # without a heading, a tab only pads
    if not mark or not all(lines[row.line - 1].rstrip(" ").endswith(mark) for row in body):
        return False
    has_empty_name = any(lines[row.line - 1].rstrip(" ").endswith(mark) for row in table.titles)
    return not has_empty_name and len({len(row.cells()) for row in body}) == 1


def _read_numbers(lines: list[Row], name: str, blank: int) -> Matrix:
    header = [whole_number(word) for word in lines[0].cells()]
    if len(header) != 3 and is_peg(lines):
        return read_peg(lines)
    if len(header) not in (2, 3):
        return read_dense(lines, blank)
    widths = [len(line.cells()) for line in lines[1:]]
    if len(header) == 3 and _is_qc_with_size_first(header, widths, lines):
        return read_qc(lines, name, size_first=True)
    if len(header) == 3 and _is_qc(header, widths, lines):
        return read_qc(lines, name)
    if len(header) == 3 and is_peg(lines):
        return read_peg(lines)
    is_rectangular = len(set(widths)) == 1
    if (
        is_rectangular
        and widths[0] > 2
        and header in ([len(widths), widths[0]], [widths[0], len(widths)])
    ):
        return read_dense(lines[1:], blank)  # below a line with its size
    try:
        return read_alist(lines)
    except InputError:
        could_be_dense = len(header) == 3 or set(header) <= {0, 1}
        if could_be_dense and set(widths) <= {len(header)}:  # of two or three columns
            return read_dense(lines, blank)
        raise


def _is_numeric(line: Row) -> bool:
    """Whether most of a line is numbers, so that a complaint about the rest is to the point."""
    words = line.cells()
    numbers = sum(
        word.lstrip("-")[:1].isdigit() or whole_number(word) is not None for word in words
    )
    return numbers >= len(words) / 2


def _is_qc(header: list[int | None], widths: list[int], lines: list[Row]) -> bool:
    """Whether a base matrix follows the header, in place of an alist's weights."""
    if not widths or widths[0] not in header[:2] or None in header:
        return False
    rows = header[1] if widths[0] == header[0] else header[0]
    if set(widths) == {3}:  # a dense matrix of three columns looks the same, unless it is binary
        return rows == len(widths) and header[2] not in (0, 1)
    if set(widths) == {widths[0]} and rows in (len(widths), len(widths) - 1):
        return True
    # A base matrix with a fault. Weights are never negative, and their two lines differ in length.
    alike = widths[0] > 2 and widths[:2] == [widths[0]] * 2 and header[0] != header[1]
    return alike or "-" in lines[1].text


def _is_qc_with_size_first(header: list[int | None], widths: list[int], lines: list[Row]) -> bool:
    """Whether the header's last two numbers are the shape below it, and its first two are not."""
    size, *shape = header
    if size is None or len(set(widths)) != 1 or {*shape} != {len(widths), widths[0]}:
        return False
    if {*header[:2]} == {*shape}:
        return False
    rows = [{whole_number(cell) for cell in line.cells()} for line in lines[1:]]
    shifts = set().union(*rows)
    if widths[0] == 3 and NO_BLOCK not in shifts:
        return False  # a dense matrix of three columns
    if {*header[:2]} == {len(widths) - 1, widths[0]} and rows[-1] <= {0, 1}:
        return False  # the size is last, and the last line says which columns are sent
    return all(shift is None or shift < size for shift in shifts)
