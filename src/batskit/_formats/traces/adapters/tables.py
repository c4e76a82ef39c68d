"""Tables with a row for each packet: the sequence numbers received, or flags, or both."""

from batskit._base.errors import warn
from batskit._formats.traces.adapters.packet_lists import echoes_in
from batskit._formats.traces.events import Events, PassedOver
from batskit._formats.traces.evidence import steps_of
from batskit._formats.traces.rows.columns import packet_columns
from batskit._formats.traces.rows.packets import packets_in
from batskit._formats.traces.rows.records import Column, Records, records_of
from batskit._formats.traces.source import Source

_GAP_RATIO = 4  # a step this many times the longest other one is unlike the link's bursts


def read(source: Source) -> Events:
    table = source.table
    if not table.opening:
        return
    records = records_of(table)
    if echoes := echoes_in(records, source):
        yield from echoes
        return
    numbered, flagged = packet_columns(records, source)
    yield PassedOver(max(0, len(table.titles) - bool(table.headings)))
    if table.may_start_with_heading and _starts_with_heading(records, numbered, flagged, source):
        table.drop_first_row()
        records = records_of(table)
    for doubt in table.doubts:
        warn(f"{source.name}: {doubt}")
    yield from packets_in(records, numbered, flagged, source)


def _starts_with_heading(
    records: Records, numbered: Column | None, flagged: Column | None, source: Source
) -> bool:
    """Whether a first row of 0, 1 and so on is the heading of columns without names."""
    if flagged is not None:  # a bare 0 or 1 is not one of the words or floats below it
        below = flagged.opening[1:]
        return bool(below) and not any(cell.isdecimal() for cell in below)
    first, *rest = records.all_numbers(numbered) if numbered else [0]
    if len(rest) <= _GAP_RATIO:
        return False
    # The count does not go on from a heading, even round the counter. Its wrap is no gap.
    distinct = sorted({*rest})
    longest, usual = (
        _GAP_RATIO * max((abs(s) for s in steps_of(order) if abs(s) < distinct[-1] / 2), default=1)
        for order in (distinct, rest)
    )
    is_heading = distinct[0] - first > longest or usual < rest[0] - first < distinct[-1] - usual
    if is_heading:
        warn(
            f"{source.name}: its first row was taken for the heading that pandas gives columns "
            "without names, and left out; delete it if it is one, or put 'seq' above it"
        )
    return is_heading
