"""Columns that say of each packet whether it was lost."""

from batskit._base.errors import InputError, shown, warn
from batskit._formats.numerals import whole_number
from batskit._formats.traces.headings import FLAGS, is_ack, is_signal, lost_flag, outcome_of
from batskit._formats.traces.recording import DELIVERED, LOST, Request
from batskit._formats.traces.records import Records
from batskit._formats.traces.sequences import has_gaps


def flag_of(cell: str) -> int | None:
    flag = FLAGS.get(cell.lower())
    if flag is None:
        flag = whole_number(cell)  # NumPy writes 1 as 1.000000000000000000e+00
    return flag if flag in (0, 1) else None


def read_flags(records: Records, column: int, request: Request) -> bytearray:
    """LOST or DELIVERED for each row."""
    heading, lost = records.headings[column], request.lost
    by_heading = lost_flag(heading)
    if by_heading is not None:
        if lost not in (None, by_heading):
            warn(
                f"{request.name}: under {shown(heading)}, {by_heading} means lost; --lost is not "
                "used"
            )
        lost = by_heading
    meanings: dict[str, int] = {}
    flags = bytearray()
    for line, cell in records.column(column):
        if cell not in meanings:
            meanings[cell] = _meaning(cell, line, lost)
        flags.append(meanings[cell])
    return flags


def _meaning(cell: str, line: int, lost: int | None) -> int:
    outcome = outcome_of(cell)
    if outcome is not None:
        return outcome
    flag = flag_of(cell)
    if flag is None:
        raise InputError(f"line {line}: {shown(cell)} is not a flag, such as 0 or 1")
    if lost is None:
        raise InputError(
            "it holds flags, and does not say whether 1 means lost or received; give --lost 1 or "
            "--lost 0, or head the column 'lost' or 'received'"
        )
    return LOST if flag == lost else DELIVERED


def is_header_bit(records: Records, column: int, numbers: list[int], name: str) -> bool:
    """Whether a column headed ack is a bit of the packets that arrived, as in LoRaWAN's frames.

    In a sender's log it says which packets arrived, but that log has a row for every packet.
    """
    headings = records.headings
    if not is_ack(headings[column]):
        return False
    heading = shown(headings[column])
    if has_gaps(numbers):
        warn(
            f"{name} skips sequence numbers, so it was read as a receiver's log, and column "
            f"{heading} was not used; head it 'received' if it says which packets arrived"
        )
        return True
    if any(map(is_signal, headings)):
        warn(
            f"{name}: column {heading} was taken to say which packets arrived; head it 'received' "
            "to confirm that, or delete it if it is a bit of the packets' header"
        )
    return False
