"""Traces with a row for each packet: the sequence numbers received, or flags, or both."""

from itertools import compress

from batskit._base.errors import InputError, counted, shown, warn
from batskit._formats.tables.rows import is_missing
from batskit._formats.tables.table import Table
from batskit._formats.traces.evidence import packet_columns
from batskit._formats.traces.flags import (
    is_header_bit,
    read_flags,
    refuse_unexplained_blanks,
    unmeasured,
)
from batskit._formats.traces.recording import LOST, Recording, Request, of_packets
from batskit._formats.traces.records import Column, Records, records_of
from batskit._formats.traces.senders import rows_of_one_stream, warn_of_a_handover
from batskit._formats.traces.sequences import losses_between
from batskit._formats.traces.strays import starts_apart


def read_table(table: Table, request: Request) -> Recording | None:
    """The trace in a table, or None if it has no whole numbers and no flags."""
    if not table.opening:
        return None
    records = records_of(table)
    numbered, flagged = packet_columns(records, request)
    if table.may_start_with_heading and _starts_with_heading(records, numbered, flagged, request):
        table.drop_first_row()
        records = records_of(table)
    for doubt in table.doubts:
        warn(f"{request.name}: {doubt}")
    return read_columns(records, numbered, flagged, request)


def read_columns(
    records: Records, numbered: Column | None, flagged: Column | None, request: Request
) -> Recording | None:
    """The trace in the columns that hold the sequence numbers and the flags, if there is either."""
    if numbered is None:
        if flagged is None:
            return None
        kept = rows_of_one_stream(records, None, flagged, None, request)
        flags = read_flags(records.only(kept), flagged, request)
        return of_packets(flags, "flags", reading=_reading(records, [flagged], request))

    listed = _sequence_numbers(records, numbered)
    kept = rows_of_one_stream(records, numbered, flagged, listed, request)
    records, listed = records.only(kept), list(compress(listed, kept)) if kept else listed
    numbers = [number for number in listed if number is not None]
    if not numbers:
        raise InputError(f"{records.noun} {numbered.label} holds no numbers")
    records = records.only([number is not None for number in listed])
    if flagged and is_header_bit(records, flagged, numbers, request):
        flagged = None

    if flagged is None:
        lost = losses_between(numbers, request.name, unmeasured(records, numbers, request.name))
    else:
        lost = _of_numbered_flags(records, numbers, flagged, request)
    if len(numbers) < len(listed) and records.noun == "column":  # JSON has other events too
        lost = _with_unnumbered_rows(lost, listed, request.name)
    if flagged is None and LOST not in lost and records.noun != "field":
        refuse_unexplained_blanks(records)
    warn_of_a_handover(records, numbers, request.name)
    columns = [numbered] if flagged is None else [numbered, flagged]
    form = "sequence numbers" if flagged is None else "flags"
    return of_packets(lost, form, reading=_reading(records, columns, request))


def _reading(records: Records, columns: list[Column], request: Request) -> str:
    noun = records.noun + "s" * (len(columns) > 1)
    stream = "" if request.stream is None else f" of stream {shown(request.stream)}"
    return f"{noun} {' and '.join(column.label for column in columns)}{stream}"


def _sequence_numbers(records: Records, column: Column) -> list[int | None]:
    numbers = []
    for line, cell in records.cells(column):
        number = records.number(cell)
        if number is None and not (is_missing(cell) or cell == "-1"):
            raise InputError(f"line {line}: {shown(cell)} is not a sequence number")
        numbers.append(number)
    return numbers


def _of_numbered_flags(
    records: Records, numbers: list[int], flagged: Column, request: Request
) -> bytearray:
    listed = read_flags(records, flagged, request)
    lost = losses_between(numbers, request.name, listed)
    unlisted = lost.count(LOST) - listed.count(LOST)
    if unlisted > 0:
        warn(
            f"{request.name} has no row for {counted(unlisted, 'packet')}, which count as lost; "
            f"{records.noun} {flagged.label} was taken to say which of the others "
            "arrived, so delete it if all did"
        )
    return lost


def _with_unnumbered_rows(lost: bytearray, rows: list[int | None], name: str) -> bytearray:
    """If the rows without a number are just the gaps, those at the two ends are losses too."""
    before = next(place for place, row in enumerate(rows) if row is not None)
    after = next(place for place, row in enumerate(reversed(rows)) if row is not None)
    unnumbered = rows.count(None)
    if unnumbered > before + after and len(lost) == len(rows) - before - after:
        return bytearray([LOST]) * before + lost + bytearray([LOST]) * after
    warn(
        f"{name}: {counted(unnumbered, 'row')} without a sequence number left out; only the "
        "numbers that are missing count as lost"
    )
    return lost


def _starts_with_heading(
    records: Records, numbered: Column | None, flagged: Column | None, request: Request
) -> bool:
    """Whether a first row of 0, 1 and so on is the heading of columns without names."""
    if flagged is not None:  # a bare 0 or 1 is not one of the words or floats below it
        below = flagged.opening[1:]
        return bool(below) and not any(cell.isdecimal() for cell in below)
    if numbered is None:
        return False
    is_heading = starts_apart(records.all_numbers(numbered))
    if is_heading:
        warn(
            f"{request.name}: its first row was taken for the heading that pandas gives columns "
            "without names, and left out; delete it if it is one, or put 'seq' above it"
        )
    return is_heading
