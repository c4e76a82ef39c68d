"""Traces with a row for each packet: the sequence numbers received, or flags, or both."""

from collections import Counter
from collections.abc import Sequence
from itertools import compress

from batskit._base.errors import InputError, counted, shown, warn
from batskit._formats.tables.rows import is_missing
from batskit._formats.tables.table import Table
from batskit._formats.traces import streams
from batskit._formats.traces.evidence import packet_columns, stream_columns
from batskit._formats.traces.flags import is_header_bit, read_flags
from batskit._formats.traces.measurements import refuse_unexplained_blanks, unmeasured
from batskit._formats.traces.recording import LOST, Recording, Request, of_packets
from batskit._formats.traces.records import Records, records_of
from batskit._formats.traces.sequences import losses_between
from batskit._formats.traces.strays import starts_apart

_NO_NUMBER = -1  # stands for a row whose sequence number is missing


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
    records: Records, numbered: int | None, flagged: int | None, request: Request
) -> Recording | None:
    """The trace in the columns that hold the sequence numbers and the flags, if there is either."""
    if numbered is None:
        if flagged is None:
            return None
        kept, stream = _rows_of_one_stream(records, None, flagged, None, request.stream)
        flags = read_flags(records.only(kept), flagged, request)
        return of_packets(flags, "flags", reading=_reading(records, [flagged], stream))

    numbers = _sequence_numbers(records, numbered)
    kept, stream = _rows_of_one_stream(records, numbered, flagged, numbers, request.stream)
    rows = list(compress(numbers, kept)) if kept else numbers
    if _NO_NUMBER in rows:
        kept = [
            number != _NO_NUMBER and (not kept or kept[row]) for row, number in enumerate(numbers)
        ]
    records = records.only(kept)
    numbers = [number for number in rows if number != _NO_NUMBER]
    if not numbers:
        raise InputError(f"{records.noun} {records.label(numbered)} holds no numbers")
    if flagged is not None and request.lost is None and request.column is None:
        flagged = (
            None if is_header_bit(records.headings, flagged, numbers, request.name) else flagged
        )

    if flagged is None:
        lost = losses_between(numbers, request.name, unmeasured(records, numbers, request.name))
    else:
        lost = _of_numbered_flags(records, numbers, flagged, request)
    if len(numbers) < len(rows) and records.noun == "column":
        lost = _with_unnumbered_rows(lost, rows, request.name)
    if flagged is None and LOST not in lost and records.noun != "field":
        refuse_unexplained_blanks(records)
    columns = [numbered] if flagged is None else [numbered, flagged]
    form = "sequence numbers" if flagged is None else "flags"
    return of_packets(lost, form, reading=_reading(records, columns, stream))


def _reading(records: Records, columns: list[int], stream: str) -> str:
    noun = records.noun + "s" * (len(columns) > 1)
    return f"{noun} {' and '.join(map(records.label, columns))}{stream and f' of {stream}'}"


def _sequence_numbers(records: Records, column: int) -> list[int]:
    numbers = []
    for line, cell in records.column(column):
        number = records.number(cell)
        if number is None and not (is_missing(cell) or cell == "-1"):
            raise InputError(f"line {line}: {shown(cell)} is not a sequence number")
        numbers.append(_NO_NUMBER if number is None else number)
    return numbers


def _rows_of_one_stream(
    records: Records,
    numbered: int | None,
    flagged: int | None,
    numbers: list[int] | None,
    wanted: str | None,
) -> tuple[Sequence[bool], str]:
    """Which rows are kept, or nothing if all are, and the name of a stream that was chosen."""
    columns = stream_columns(records, numbered, flagged)
    if wanted is not None:  # the user may know of a column that tells streams apart
        others = [column for column in records.columns if column not in (numbered, flagged)]
        holding = [column for column in others if wanted in records.opening[column]]
        if holding and not {*holding} & {*columns}:
            columns.append(holding[0])
    if not columns:
        if wanted is not None:
            raise InputError(f"it has no stream {shown(wanted)}, as no {records.noun} names any")
        return (), ""

    known: dict[streams.Stream, streams.Stream] = {}  # so that the rows share their names
    of_rows = []
    for _, cells in records.lines():
        stream = tuple([cells[column] for column in columns])
        of_rows.append(known.setdefault(stream, stream))
    is_numbered = [number != _NO_NUMBER for number in numbers] if numbers else [True] * len(of_rows)
    sizes = Counter(compress(of_rows, is_numbered))
    unnamed = {stream for stream in known if all(map(is_missing, stream))}
    named = {stream: size for stream, size in sizes.items() if stream not in unnamed}
    if not named or (len(named) == 1 and wanted is None):
        return (), ""

    found = {*streams.matching(named, wanted)}
    kept = [stream in found for stream in of_rows]
    if len(found) > 1:
        counted_rows = [a and b for a, b in zip(kept, is_numbered, strict=True)]
        ours = list(compress(of_rows, counted_rows))
        if not numbers or not streams.form_one_count([*compress(numbers, counted_rows)], ours):
            raise streams.several({one: size for one, size in named.items() if one in found})
    return ((), "") if wanted is None else (kept, f"stream {shown(wanted)}")


def _of_numbered_flags(
    records: Records, numbers: list[int], flagged: int, request: Request
) -> bytearray:
    listed = read_flags(records, flagged, request)
    lost = losses_between(numbers, request.name, listed)
    unlisted = lost.count(LOST) - listed.count(LOST)
    if unlisted > 0:
        warn(
            f"{request.name} has no row for {counted(unlisted, 'packet')}, which count as lost; "
            f"{records.noun} {records.label(flagged)} was taken to say which of the others "
            "arrived, so delete it if all did"
        )
    return lost


def _with_unnumbered_rows(lost: bytearray, rows: list[int], name: str) -> bytearray:
    """If the rows without a number are just the gaps, those at the two ends are losses too."""
    before = next(place for place, row in enumerate(rows) if row != _NO_NUMBER)
    after = next(place for place, row in enumerate(reversed(rows)) if row != _NO_NUMBER)
    unnumbered = rows.count(_NO_NUMBER)
    if unnumbered > before + after and len(lost) == len(rows) - before - after:
        return bytearray([LOST]) * before + lost + bytearray([LOST]) * after
    warn(
        f"{name}: {counted(unnumbered, 'row')} without a sequence number left out; only the "
        "numbers that are missing count as lost"
    )
    return lost


def _starts_with_heading(
    records: Records, numbered: int | None, flagged: int | None, request: Request
) -> bool:
    """Whether a first row of 0, 1 and so on is the heading of columns without names."""
    if flagged is not None:  # a bare 0 or 1 is not one of the words or floats below it
        below = records.opening[flagged][1:]
        return bool(below) and not any(cell.isdecimal() for cell in below)
    if numbered is None:
        return False
    is_heading = starts_apart(records.numbers(cell for _, cell in records.column(numbered)))
    if is_heading:
        warn(
            f"{request.name}: its first row was taken for the heading that pandas gives columns "
            "without names, and left out; delete it if it is one, or put 'seq' above it"
        )
    return is_heading
