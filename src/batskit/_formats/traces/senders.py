"""Which columns tell the senders of a table apart, and which rows are those of one."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import compress, islice, pairwise

from batskit._base.errors import InputError, shown, warn
from batskit._formats.tables.rows import is_missing
from batskit._formats.traces import headings, streams
from batskit._formats.traces.evidence import COUNTING_SHARE, steps_of_one
from batskit._formats.traces.recording import Request
from batskit._formats.traces.records import Column, Records
from batskit._formats.traces.streams import Stream

_UNTANGLED = 1.2  # times as many steps of 1, once the rows are parted, show several counts
_MOST_SENDERS = 20  # in a column without a known heading; more values make it a measurement
_LEAP = 32  # a shorter gap passes for a burst
_STEADY_ROWS = 10  # on each side of a gap, in which a sender's name would not change


def rows_of_one_stream(
    records: Records,
    numbered: Column | None,
    flagged: Column | None,
    numbers: Sequence[int | None] | None,
    request: Request,
) -> Sequence[bool]:
    """For each row, whether it is of the stream that was asked for. Empty if all rows are."""
    wanted = request.stream
    others = [column for column in records.columns if column not in (numbered, flagged)]
    columns = _stream_columns(records, others, numbered)
    if wanted is not None and not any(column.varies for column in columns):
        columns += _columns_holding(records, [c for c in others if c not in columns], wanted)
    if not columns and wanted is None:
        return ()

    known: dict[Stream, Stream] = {}  # so that the rows share their names
    names = (tuple([cells[column.index] for column in columns]) for _, cells in records.lines())
    of_rows = [known.setdefault(name, name) for name in names]
    is_packet = [number is not None for number in numbers] if numbers else [True] * len(of_rows)
    sizes = Counter(compress(of_rows, is_packet))
    named = {stream: size for stream, size in sizes.items() if not all(map(is_missing, stream))}
    if wanted is None and len(named) < 2:
        return ()
    if not named:
        raise InputError(f"it has no stream {shown(wanted)}, as no {records.noun} names any")

    found = {stream: named[stream] for stream in streams.matching(named, wanted)}
    if len(found) > 1:
        rows = zip(numbers or (), of_rows, strict=False)
        packets = [
            (number, stream) for number, stream in rows if number is not None and stream in found
        ]
        if not packets or not streams.form_one_count(*zip(*packets, strict=True)):
            raise streams.several(found)
    return () if wanted is None else [stream in found for stream in of_rows]


def warn_of_a_handover(records: Records, numbers: Sequence[int], name: str) -> None:
    """A long gap may be no outage, if a column of unknown meaning changes its value just there."""
    steps = [after - before for before, after in pairwise(numbers)]
    if len(records.columns) < 2 or max(steps, default=0) <= _LEAP:
        return
    place = steps.index(max(steps)) + 1
    start = max(0, place - _STEADY_ROWS)
    rows = [cells for _, cells in islice(records.lines(), start, place + _STEADY_ROWS)]
    if len(rows) < 2 * _STEADY_ROWS:
        return
    for column in records.columns:
        values = [cells[column.index] for cells in rows]
        before, after = {*values[:_STEADY_ROWS]}, {*values[_STEADY_ROWS:]}
        if len(before) == len(after) == 1 and before != after:
            warn(
                f"{name}: {records.noun} {column.label} changes at the gap between "
                f"{numbers[place - 1]} and {numbers[place]}, which counts as lost; if another "
                "stream starts there, choose one with --stream"
            )
            return


def _stream_columns(
    records: Records, others: list[Column], numbered: Column | None
) -> list[Column]:
    """By their headings, or else the column whose values untangle the numbers."""
    named = [column for column in others if column.heading in headings.STREAM]
    named = [column for column in named if column.heading not in headings.SESSION] or named
    if numbered is None or any(column.varies for column in named):
        return named
    merged = steps_of_one(numbered.numbers)
    for column in others:
        parts: defaultdict[str, list[int]] = defaultdict(list)
        for cells in records.opening:
            parts[cells[column.index]] += records.numbers([cells[numbered.index]])
        parted = sum(map(steps_of_one, parts.values()))
        is_untangled = parted > max(_UNTANGLED * merged + 2, COUNTING_SHARE * len(records.opening))
        if is_untangled and column.heading not in headings.RECEIVER:
            return [*named, column]
    return named


def _columns_holding(records: Records, columns: list[Column], wanted: str) -> list[Column]:
    """The user may know of a column that tells streams apart, and name one of its values."""
    labels = [column for column in columns if len({*column.opening}) <= _MOST_SENDERS]
    holding = (c for _, cells in records.lines() for c in labels if cells[c.index] == wanted)
    return list(islice(holding, 1))
