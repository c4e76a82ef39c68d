"""From rows to packets: the number of each, and its fate by a flag or a missing measurement."""

import re
from collections.abc import Sequence
from itertools import compress

from batskit._base.errors import InputError, counted, shown, warn
from batskit._formats.tables.rows import is_missing
from batskit._formats.traces.counting import unwrapped
from batskit._formats.traces.events import DELIVERED, LOST, Events, Packet, PassedOver, Stream
from batskit._formats.traces.rows import headings
from batskit._formats.traces.rows.records import Column, Records
from batskit._formats.traces.rows.senders import names_of_rows, warn_of_a_handover
from batskit._formats.traces.source import Source

_DIGIT = re.compile(r"\d")  # which NaN, null, timeout and an empty cell all lack
_NO_DELAY = re.compile(r"-1(?:[.,]0*)?")  # what a program that must write a number writes


def packets_in(
    records: Records, numbered: Column | None, flagged: Column | None, source: Source
) -> Events:
    """By the columns that hold the sequence numbers and the flags. Nothing, without either."""
    if numbered is None and flagged is None:
        return
    listed = _numbers(records, numbered) if numbered else [None for _ in records.lines()]
    names = names_of_rows(records, numbered, flagged, listed, source)
    is_packet = [
        name is not None and (number is not None or not numbered)
        for name, number in zip(names, listed, strict=True)
    ]
    records = records.only(is_packet)
    numbers = [number for number in compress(listed, is_packet) if number is not None]
    if numbered and not numbers:
        raise InputError(f"{records.noun} {numbered.label} holds no numbers")
    if numbered and flagged and _is_header_bit(records, flagged, numbers, source):
        flagged = None
    fates = (
        _flags(records, flagged, source) if flagged else _unmeasured(records, numbers, source.name)
    )
    if len({*names} - {None}) == 1:  # several are refused
        warn_of_a_handover(records, numbers, source.name)
        if flagged and numbers and min(map(_stretches, (numbers, unwrapped(numbers)))) > 1:
            warn(
                f"{source.name} has no row for some packets, which count as lost; {records.noun} "
                f"{flagged.label} was taken to say which of the others arrived, so delete it if "
                "all did"
            )
        if fates is None and records.noun != "field" and _stretches(numbers) == 1:
            _refuse_unexplained_blanks(records)

    labels = [column.label for column in (numbered, flagged) if column]
    reading = f"{records.noun}{'s' * (len(labels) > 1)} {' and '.join(labels)}"
    reading += "" if source.stream is None else f" of stream {shown(source.stream)}"
    form = "flags" if flagged else "sequence numbers"
    streams = {name: Stream(form, name, reading) for name in {*names} if name is not None}
    coming = iter(fates or bytes(len(listed)))
    for name, number, is_one in zip(names, listed, is_packet, strict=True):
        if name is not None and (is_one or records.noun == "column"):  # JSON has other events too
            yield Packet(streams[name], number, next(coming) if is_one else LOST)
        elif name is not None or source.stream is None:
            yield PassedOver(1)


def _numbers(records: Records, column: Column) -> list[int | None]:
    numbers = []
    for line, cell in records.cells(column):
        number = records.number(cell)
        if number is None and not (is_missing(cell) or cell == "-1"):
            raise InputError(f"line {line}: {shown(cell)} is not a sequence number")
        numbers.append(number)
    return numbers


def _stretches(numbers: Sequence[int]) -> int:
    present = set(numbers)
    return sum(number - 1 not in present for number in present)


def _has_gaps(numbers: Sequence[int]) -> bool:
    """Whether numbers are missing in more places than the one that a wrap may explain."""
    return _stretches(numbers) > 2


def _flags(records: Records, column: Column, source: Source) -> bytearray:
    """LOST or DELIVERED for each row."""
    lost = headings.lost_flag(column.heading)
    if lost is None:
        lost = source.lost
    elif source.lost not in (None, lost):
        warn(f"{source.name}: under {shown(column.heading)}, {lost} means lost; --lost is not used")
    meanings: dict[str, int] = {}
    flags = bytearray()
    for line, cell in records.cells(column):
        if cell not in meanings:
            meanings[cell] = _meaning(cell, line, lost)
        flags.append(meanings[cell])
    is_figure = "loss" in column.heading.lower() and all(cell[0].isdigit() for cell in meanings)
    is_of_packets = len(records.columns) == 1 or any(map(headings.is_sequence, records.headings))
    if is_figure and not is_of_packets and source.lost is None:
        warn(
            f"{source.name}: {records.noun} {column.label} was read as a flag for each packet, but "
            f"may be in percent, which makes a loss of {sum(flags) / len(flags) / 100:.3g}; give "
            "that as --loss, or --lost 1 to confirm the flags"
        )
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


def _is_header_bit(records: Records, column: Column, numbers: list[int], source: Source) -> bool:
    """Whether a column headed ack is a bit of the packets that arrived, as in LoRaWAN's frames.

    In a sender's log it says which packets arrived, but that log has a row for every packet.
    """
    if column.heading not in headings.ACK or source.lost is not None or source.column:
        return False
    if _has_gaps(numbers):
        warn(
            f"{source.name} skips sequence numbers, so it was read as a receiver's log, and "
            f"column {column.label} was not used; head it 'received' if it says which packets "
            "arrived"
        )
        return True
    if records.headed(headings.SIGNAL):
        warn(
            f"{source.name}: column {column.label} was taken to say which packets arrived; head "
            "it 'received' to confirm that, or delete it if it is a bit of the packets' header"
        )
    return False


def _unmeasured(records: Records, numbers: list[int], name: str) -> bytearray | None:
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
        if not is_delay and _has_gaps(numbers):  # a receiver's log, which lists only arrivals
            warn(f"{found}, which count as delivered; delete them if those packets were lost")
            return None
        warn(f"{found}, which count as lost; delete that column if those packets arrived")
        return flags
    return None


def _refuse_unexplained_blanks(records: Records) -> None:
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
