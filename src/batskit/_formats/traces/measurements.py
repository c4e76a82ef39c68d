"""Tables that also have rows for lost packets, in which only a missing measurement shows them."""

import re

from batskit._base.errors import InputError, counted, shown, warn
from batskit._formats.traces.headings import is_delay, is_signal, is_time
from batskit._formats.traces.recording import DELIVERED, LOST
from batskit._formats.traces.records import Records
from batskit._formats.traces.sequences import has_gaps

_DIGIT = re.compile(r"\d")  # which NaN, null, timeout and an empty cell all lack
_NO_DELAY = re.compile(r"-1(?:[.,]0*)?")  # what a program that must write a number writes


def unmeasured(records: Records, numbers: list[int], name: str) -> bytearray | None:
    """A flag for each row, if a missing delay or signal level marks the lost packets."""
    if records.noun == "field":  # a log's line may lack any field
        return None
    headings = records.headings
    delays = [column for column, heading in enumerate(headings) if is_delay(heading)]
    if not delays:
        delays = [column for column, heading in enumerate(headings) if is_time(heading)]
    signals = [column for column, heading in enumerate(headings) if is_signal(heading)]
    for column in delays[:1] + signals[:1]:
        cells = (cell for _, cell in records.column(column))
        flags = bytearray(_fate(cell, of_delay=column in delays) for cell in cells)
        missing = flags.count(LOST)
        if missing in (0, len(flags)):
            continue
        found = f"{name} has no value under {shown(headings[column])} in {counted(missing, 'row')}"
        if column in signals and has_gaps(numbers):  # a receiver's log, which lists only arrivals
            warn(f"{found}, which count as delivered; delete them if those packets were lost")
            return None
        warn(f"{found}, which count as lost; delete that column if those packets arrived")
        return flags
    return None


def _fate(cell: str, *, of_delay: bool) -> int:
    if not _DIGIT.search(cell) or (of_delay and _NO_DELAY.fullmatch(cell)):
        return LOST
    return DELIVERED


def refuse_unexplained_blanks(records: Records) -> None:
    """For a table that shows no loss: raise if a column's missing values may be the losses."""
    with_numbers: set[int] = set()
    first_blanks: dict[int, int] = {}  # the line, by column
    for line, cells in records.lines():
        for column, cell in enumerate(cells):
            if _DIGIT.search(cell):
                with_numbers.add(column)
            else:
                first_blanks.setdefault(column, line)
    for column, line in first_blanks.items():
        if column in with_numbers:
            raise InputError(
                f"line {line}: {records.noun} {column + 1} has no value, and no sequence number "
                "is missing; if such rows are the lost packets, delete them, or head that "
                "column 'rtt'"
            )
