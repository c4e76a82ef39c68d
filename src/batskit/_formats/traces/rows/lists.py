"""Lists that have many packets on a line, rewritten as a table of one column."""

import re
from itertools import islice

from batskit._formats.numerals import whole_number
from batskit._formats.tables.table import Table
from batskit._formats.traces.events import MOST_PACKETS, check_packets
from batskit._formats.traces.evidence import counts
from batskit._formats.traces.rows.headings import VOCABULARY, flag_of

_NARROWEST_LIST = 8  # flags on a line; fewer are more likely the columns of several links


def table_of(text: str) -> Table:
    """The text as a table with a row for each packet."""
    table = Table(_as_one_column(text), VOCABULARY, joins=True)
    if table.headings or not _is_wrapped_list(table.opening):
        return table
    cells = (cell for row in table.rows() for cell in row.cells() if cell)
    listed = list(islice(cells, MOST_PACKETS + 1))
    check_packets(len(listed))
    return Table("\n".join(listed), VOCABULARY)


def _as_one_column(text: str) -> str:
    """A list in brackets, or flags without separators, as one value on each line."""
    bare = text.strip()
    if re.fullmatch(r"[01\s]++", bare):
        first_word = bare[: _NARROWEST_LIST + 1].split()[0]
        if len(first_word) >= _NARROWEST_LIST or first_word == bare:
            check_packets(bare.count("0") + bare.count("1"))
            return "\n".join(re.sub(r"\s+", "", bare))
    is_one_line = "\n" not in bare and not re.search(r"[A-Za-z]{6}", bare)  # unlike a title
    is_bracketed = bare.startswith("[") and bare.endswith("]") and bare.count("[") == 1
    if is_bracketed or is_one_line:
        column, separators = re.subn(r"[\s,;]+", "\n", bare.strip("[]"), count=MOST_PACKETS)
        check_packets(separators + 1)
        return column
    return text


def _is_wrapped_list(rows: list[list[str]]) -> bool:
    """Whether the rows are one long list that runs on from line to line."""
    cells = [cell for row in rows for cell in row if cell]
    if len(cells) == len(rows):
        return False
    if len(rows) == 1:
        return True
    if all(flag_of(cell) is not None for cell in cells):
        return len(rows[0]) >= _NARROWEST_LIST
    numbers = [number for number in map(whole_number, cells) if number is not None]
    return len(numbers) == len(cells) and counts(numbers)
