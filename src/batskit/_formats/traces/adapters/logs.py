"""Lines of free text with a counter in them, as a serial console prints.

Each whole number is a field, which the word before it names. Lines without the counter are passed
over, since a console also prints other things.
"""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice, pairwise

from batskit._base.errors import counted, shown, warn
from batskit._formats.numerals import whole_number
from batskit._formats.tables.table import OPENING_ROWS, Table
from batskit._formats.traces.events import DELIVERED, LOST, Events, PassedOver
from batskit._formats.traces.evidence import counts
from batskit._formats.traces.rows import headings
from batskit._formats.traces.rows.columns import counter_column
from batskit._formats.traces.rows.packets import packets_in
from batskit._formats.traces.rows.records import Column, Line, Records, records_of
from batskit._formats.traces.source import Source

_OPENING_LINES = 2000  # that show which fields there are; a board prints much as it starts
_MOST_FIELDS = 50  # the commonest are kept
_FEWEST_LINES = 3  # have a field; a number in a banner is none
_TOKEN = re.compile(
    r"""(?P<word>[^\W\d][^\W\d]*+)
    |(?P<number>0[xX][\da-fA-F]++|\d++)(?![.:-]\d|/\d+/)
    |-?\d++(?:[.:/T-]\d++)*+  # negative, a decimal, a time, a date or an address""",
    re.VERBOSE,
)
_NAMED_VALUE = re.compile(r"""\b([A-Za-z_]{3,20}+)(?: ?[=:] ?| (?=\S*\d))["']?([\w.:-]*\w)""")
_WORD_AND_NUMBER = re.compile(r"""\b[^\W\d]{2,}+[\s:=#'"(\[]*+\d""")
_CLOCK_TIME = re.compile(r"\[?\d\d:\d\d:\d\d")
# But not as the name of a figure, such as "lost: 3".
_FAILURE = re.compile(
    r"(?i)\b(lost|missed|missing|dropped|timeout|timed out|failed|error)\b(?! ?[:=] ?\d)"
)
_NOT_YET = "expected|expecting|sen[dt]|sending|tx"  # before the counter, as in "sent seq 5"


def has_named_numbers(table: Table) -> bool:
    """Whether most of the first lines have a word before a number, or some do among ragged ones."""
    rows = [*table.titles, *islice(table.rows(), len(table.opening))]
    named = sum(bool(_WORD_AND_NUMBER.search(row.text.replace("\t", ","))) for row in rows)
    is_ragged = table.separator is None and len({len(cells) for cells in table.opening}) > 1
    return named > len(rows) / 2 or (is_ragged and named >= _FEWEST_LINES)


def is_console(table: Table) -> bool:
    """Whether a terminal has put the time of day before each line, and some lines are messages."""
    stamped = sum(bool(_CLOCK_TIME.match(cells[0])) for cells in table.opening)
    if table.separator or table.headings or stamped <= len(table.opening) / 2:
        return False
    others = (row.cells() for row in table.rows() if not row.text.rstrip()[-1].isdigit())
    ends_in_numbers = sum(cells[-1].isdecimal() for cells in table.opening) > len(table.opening) / 2
    return ends_in_numbers and any(headings.outcome_of(cells[-1]) is None for cells in others)


def is_table(source: Source) -> bool:
    """Whether lines with named numbers are a table all the same, with a place for each value."""
    table = source.table
    if not table.opening or len(table.titles) == OPENING_ROWS:
        return False
    if source.column is not None:
        return bool(records_of(table).find(source.column))
    if any(map(headings.is_sequence, table.headings)) or (table.headings and table.separator):
        return True
    if len({len(cells) for cells in table.opening}) > 1:
        return False
    columns = list(zip(*table.opening, strict=True))
    if any({*map(headings.outcome_of, column)} == {DELIVERED, LOST} for column in columns):
        return True
    return any(  # words that vary are values, and name no number
        (table.separator or len({*before}) > 1)
        and counts([whole_number(cell) or 0 for cell in column])
        for before, column in pairwise(columns)
    )


def read(source: Source) -> Events:
    lines = source.text.split("\n")
    opening = islice(filter(None, map(_fields, lines)), _OPENING_LINES)
    common = Counter(name for fields in opening for name in fields).most_common(_MOST_FIELDS)
    names = [name for name, count in common if count >= _FEWEST_LINES]

    packed = [  # far smaller than lists of cells, and quicker to cut again than the lines
        " ".join([fields.get(name, "") for name in names]) for fields in map(_fields, lines)
    ]

    def rows() -> Iterator[Line]:
        return ((line, row.split(" ")) for line, row in enumerate(packed, 1) if row.strip())

    records = Records(names, rows, noun="field")
    column = counter_column(records, source)
    if column is None:
        return
    if source.column is None and not headings.is_sequence(column.heading):
        warn(
            f"{source.name}: the field {column.label} is the only number that counts up, "
            f"and was taken for the sequence number; give --column {column.heading} to confirm that"
        )
    arrivals = _arrivals(records, column, lines, source.name)
    yield PassedOver(sum(bool(line.strip()) for line in lines) - sum(arrivals))
    yield from packets_in(records.only(arrivals), column, None, source)


def _fields(line: str) -> dict[str, str]:
    """The whole numbers by the words before them, and the sender, whose name may be a word.

    >>> _fields("12:00:01.5 -> node=a7 got 'hello 5' 20 bytes, RSSI -80")
    {'hello': '5', 'hello_2': '20', 'node': 'a7'}
    """
    senders = {}
    for named in _NAMED_VALUE.finditer(line):
        if named[1] in headings.STREAM:
            senders[named[1].lower()] = named[2]
            line = line.replace(named[0], named[1], 1)
    fields: dict[str, str] = {}
    word = "number"
    seen: dict[str, int] = {}
    for letters, number in _TOKEN.findall(line):
        if letters:
            word = letters.lower().strip("_") or word
        elif number:
            seen[word] = place = seen.get(word, 0) + 1
            fields[word if place == 1 else f"{word}_{place}"] = number
    return fields | senders


def _arrivals(records: Records, column: Column, lines: list[str], name: str) -> list[bool]:
    """For each row, whether it has the counter, and tells of a packet that arrived."""
    texts = [lines[line - 1] if cell else "" for line, cell in records.cells(column)]
    not_yet_arrived = rf"(?i)\b({_NOT_YET})[^\w,;]+{re.escape(column.heading)}(?![a-z])"
    for pattern in _FAILURE, re.compile(not_yet_arrived):
        words = {row: found[1] for row, found in enumerate(map(pattern.search, texts)) if found}
        if 0 < len(words) < sum(map(bool, texts)):  # a word in every line tells of no one packet
            warn(
                f"{name}: {counted(len(words), 'line')} with a word such as "
                f"{shown(next(iter(words.values())))} did not count as a packet that arrived"
            )
            texts = ["" if row in words else text for row, text in enumerate(texts)]
    return list(map(bool, texts))
