"""Which columns tell the senders of a table apart, and so which stream each row is of."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import islice, pairwise

from batskit._base.errors import warn
from batskit._formats.tables.rows import is_missing
from batskit._formats.traces.counting import unwrapped
from batskit._formats.traces.events import DELIVERED, Name
from batskit._formats.traces.evidence import COUNTING_SHARE, NEAR, steps_of
from batskit._formats.traces.rows import headings
from batskit._formats.traces.rows.records import Column, Records
from batskit._formats.traces.source import Source
from batskit._formats.traces.streams import matching

# IPv4, perhaps with a port; IPv6 or a MAC address, unlike a time of day; or a host's full name.
_ADDRESS = re.compile(
    r"(?i)\d+(\.\d+){3}(:\d+)?|[\da-f:]*::[\da-f:]*|(\w{1,4}:){5,7}\w{1,4}|([\w-]+\.)+[a-z]{2,}"
)
_UNTANGLED = 1.2  # times as many steps of 1, once the rows are parted, show several counts
_MOST_SENDERS = 20  # in a column without a known heading; more values make it a measurement
_STEADY_ROWS = 10  # on each side of a gap, in which a sender's name would not change
_SHARED_NUMBERS = 0.02  # of a stream's numbers may recur in another, as duplicates do
_GAP_SLACK = 4  # losses between two parts of one count, even if it has no other gap


def names_of_rows(
    records: Records,
    numbered: Column | None,
    flagged: Column | None,
    numbers: Sequence[int | None],
    source: Source,
) -> list[Name | None]:
    """The stream of each row. None if it is not the one asked for, or the row does not say."""
    others = [column for column in records.columns if column not in (numbered, flagged)]
    wanted = source.stream
    columns = _stream_columns(records, others, numbered, flagged, source)
    if wanted is not None and not any(column.varies for column in columns):
        # The user may know of a column that tells streams apart, and name one of its values.
        labels = [c for c in others if c not in columns and len({*c.opening}) <= _MOST_SENDERS]
        holding = (c for _, cells in records.lines() for c in labels if cells[c.index] == wanted)
        columns += islice(holding, 1)
    if not columns:
        return [()] * len(numbers)

    known: dict[Name, Name] = {}  # so that the rows share their names
    names = (tuple([cells[column.index] for column in columns]) for _, cells in records.lines())
    of_rows = [known.setdefault(name, name) for name in names]
    packets = [(n, name) for n, name in zip(numbers, of_rows, strict=True) if n is not None]
    named = dict.fromkeys(name for _, name in packets) if numbered else known
    named = {name: name for name in named if not all(map(is_missing, name))}
    if wanted is None and len(named) < 2:
        return [()] * len(numbers)
    found = dict.fromkeys(matching(named, wanted))
    if numbered and len(found) > 1 and _form_one_count([p for p in packets if p[1] in found]):
        named = dict.fromkeys(found, next(iter(found)))
    elif found:  # else all stay, for the refusal to list
        named = {name: name for name in found}
    return [named.get(name) for name in of_rows] if named else [()] * len(numbers)


def warn_of_a_handover(records: Records, numbers: Sequence[int], name: str) -> None:
    """A long gap may be no outage, if a column of unknown meaning changes its value just there."""
    steps = [after - before for before, after in pairwise(numbers)]
    if len(records.columns) < 2 or max(steps, default=0) <= NEAR:
        return
    place = steps.index(max(steps)) + 1
    start = max(0, place - _STEADY_ROWS)
    rows = [cells for _, cells in islice(records.lines(), start, place + _STEADY_ROWS)]
    for column in records.columns if len(rows) == 2 * _STEADY_ROWS else ():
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
    records: Records,
    others: list[Column],
    numbered: Column | None,
    flagged: Column | None,
    source: Source,
) -> list[Column]:
    """By their headings, and else by what they hold."""
    named = [column for column in others if column.heading in headings.STREAM]
    named = [column for column in named if column.heading not in headings.SESSION] or named
    if any(column.varies for column in named):
        return named
    others = [c for c in others if c not in named and c.heading not in headings.RECEIVER]
    labels = [column for column in others if len({*column.opening}) <= _MOST_SENDERS]
    if numbered is not None:
        parting = [column for column in others if _untangles(records, column, numbered)]
    else:
        parting = [c for c in labels if flagged and _names_hosts(records, c, flagged, source)]
    return named + (parting[:1] or [c for c in labels if _holds_addresses(records, c)])


def _holds_addresses(records: Records, column: Column) -> bool:
    """Not those of whoever answered, which the row of a lost packet lacks."""
    is_full = records.noun == "column" and len(column.opening) == len(records.opening)
    return is_full and all(map(_ADDRESS.fullmatch, column.opening))


def _untangles(records: Records, column: Column, numbered: Column) -> bool:
    parts: defaultdict[str, list[int]] = defaultdict(list)
    for cells in records.opening:
        parts[cells[column.index]] += records.numbers([cells[numbered.index]])
    merged, parted = steps_of(numbered.numbers)[1], sum(steps_of(p)[1] for p in parts.values())
    return parted > max(_UNTANGLED * merged + 2, COUNTING_SHARE * len(records.opening))


def _names_hosts(records: Records, column: Column, flagged: Column, source: Source) -> bool:
    """Whether a few names take turns, also among the deliveries, unlike the reasons for a loss."""
    names = {cell for cell in column.opening if headings.is_name(cell)}
    lost = headings.lost_flag(flagged.heading)
    by_flag: defaultdict[str, set[str]] = defaultdict(set)
    for cells in records.opening:
        flag = cells[flagged.index]
        if headings.outcome_of(flag) == DELIVERED or headings.flag_of(flag) not in (None, lost):
            by_flag[flag] |= {cells[column.index]} & names
    if min(map(len, by_flag.values()), default=0) < 2 or len(names) > len(column.opening) / 2:
        return False
    takes_turns = sum(a != b for a, b in pairwise(column.opening)) >= 2 * len(names)
    if not takes_turns and source.stream is None:  # they may as well be the days of the week
        warn(
            f"{source.name}: {records.noun} {column.label} has {len(names)} names, whose rows were "
            "joined; if they are streams, choose one with --stream"
        )
    return takes_turns


def _form_one_count(listed: Sequence[tuple[int, Name]]) -> bool:
    """Whether the streams share no numbers and carry on each other's count, as two paths would."""
    numbers, names = zip(*listed, strict=True)
    packets = sorted(set(zip(unwrapped(numbers), names, strict=True)))
    inner_step = handover_step = shared = 0
    for (before, ours), (after, theirs) in pairwise(packets):
        shared += before == after
        if ours == theirs:
            inner_step = max(inner_step, after - before)
        else:
            handover_step = max(handover_step, after - before)
    takes_turns = sum(a[1] != b[1] for a, b in pairwise(packets)) > len(packets) / 2
    is_unbroken = takes_turns or handover_step <= 2 * inner_step + _GAP_SLACK
    largest = max(Counter(name for _, name in packets).values())
    return is_unbroken and shared <= _SHARED_NUMBERS * (len(packets) - largest)
