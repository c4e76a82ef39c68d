"""Rows that stand for lost packets, as a flag or a missing measurement shows."""

import re

from batskit._base.errors import InputError, counted, shown, warn
from batskit._formats.traces import headings
from batskit._formats.traces.recording import DELIVERED, LOST, Request
from batskit._formats.traces.records import Column, Records
from batskit._formats.traces.sequences import has_gaps

_DIGIT = re.compile(r"\d")  # which NaN, null, timeout and an empty cell all lack
_NO_DELAY = re.compile(r"-1(?:[.,]0*)?")  # what a program that must write a number writes


def read_flags(records: Records, column: Column, request: Request) -> bytearray:
    """LOST or DELIVERED for each row."""
    lost = headings.lost_flag(column.heading)
    if lost is None:
        lost = request.lost
    elif request.lost not in (None, lost):
        warn(
            f"{request.name}: under {shown(column.heading)}, {lost} means lost; --lost is not used"
        )
    meanings: dict[str, int] = {}
    flags = bytearray()
    for line, cell in records.cells(column):
        if cell not in meanings:
            meanings[cell] = _meaning(cell, line, lost)
        flags.append(meanings[cell])
    return flags


def _meaning(cell: str, line: int, lost: int | None) -> int:
    outcome, flag = headings.outcome_of(cell), headings.flag_of(cell)
    if outcome is not None:
        return outcome
    if flag is None:
        raise InputError(f"line {line}: {shown(cell)} is not a flag, such as 0 or 1")
    if lost is None:
        raise InputError(
            "it holds flags, and does not say whether 1 means lost or received; give --lost 1 or "
            "--lost 0, or head the column 'lost' or 'received'"
        )
    return LOST if flag == lost else DELIVERED


def is_header_bit(records: Records, column: Column, numbers: list[int], request: Request) -> bool:
    """Whether a column headed ack is a bit of the packets that arrived, as in LoRaWAN's frames.

    In a sender's log it says which packets arrived, but that log has a row for every packet.
    """
    if column.heading not in headings.ACK or request.lost is not None or request.column:
        return False
    if has_gaps(numbers):
        warn(
            f"{request.name} skips sequence numbers, so it was read as a receiver's log, and "
            f"column {column.label} was not used; head it 'received' if it says which packets "
            "arrived"
        )
        return True
    if records.headed(headings.SIGNAL):
        warn(
            f"{request.name}: column {column.label} was taken to say which packets arrived; head "
            "it 'received' to confirm that, or delete it if it is a bit of the packets' header"
        )
    return False


def unmeasured(records: Records, numbers: list[int], name: str) -> bytearray | None:
    """A flag for each row, if a missing delay or signal level marks the lost packets."""
    if records.noun == "field":  # a log's line may lack any field
        return None
    delays = records.headed(headings.DELAY) or records.headed(headings.TIME)
    for column in delays[:1] + records.headed(headings.SIGNAL)[:1]:
        is_delay = column in delays
        flags = bytearray(
            LOST
            if not _DIGIT.search(cell) or (is_delay and _NO_DELAY.fullmatch(cell))
            else DELIVERED
            for _, cell in records.cells(column)
        )
        missing = flags.count(LOST)
        if missing in (0, len(flags)):
            continue
        found = f"{name} has no value under {shown(column.heading)} in {counted(missing, 'row')}"
        if not is_delay and has_gaps(numbers):  # a receiver's log, which lists only arrivals
            warn(f"{found}, which count as delivered; delete them if those packets were lost")
            return None
        warn(f"{found}, which count as lost; delete that column if those packets arrived")
        return flags
    return None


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
