"""Which columns hold the sequence numbers and the flags.

A column holds sequence numbers on evidence: the user's word, its heading, or being the only one
that counts. Time stamps and a capture's frame numbers also rise, and are never evidence.
"""

import re
from collections.abc import Sequence

from batskit._base.errors import InputError, shown, warn
from batskit._formats.traces.events import DELIVERED
from batskit._formats.traces.evidence import check_stride, counts, steps_of
from batskit._formats.traces.rows import headings
from batskit._formats.traces.rows.headings import flag_of, lost_flag, outcome_of
from batskit._formats.traces.rows.records import Column, Records
from batskit._formats.traces.source import Source

_FEW_DUPLICATES = 5  # so many pass without remark, however short the trace
_DISTINCT_SHARE = 0.9  # of sequence numbers differ, which leaves room for duplicates
_DISTINCT_SHARE_ALONE = 0.5  # the same in a bare list, which can hardly be anything else
_MOST_CANDIDATES = 8  # that are read in full, or listed in a message
_PERCENT = re.compile(r"(?i)%|percent|pct")
# The years 2010 to 2040: in seconds since 1970, in their fractions, and as yyyymmddhhmmss.
_TIMES = (
    *(range(1_262_304_000 * 1000**power, 2_208_988_800 * 1000**power) for power in range(4)),
    range(2010 * 10**10, 2040 * 10**10),
)


def packet_columns(records: Records, source: Source) -> tuple[Column | None, Column | None]:
    """The column of sequence numbers and that of flags. Neither, if there are no numbers at all."""
    if source.column is not None and records.columns:
        chosen = _chosen(records, source.column)
        _refuse_percentages([chosen])
        if _mostly_flags(chosen):
            return _headed(records), chosen
        return chosen, _flag_column(records, source.lost, numbered=chosen)
    numbered = _headed(records)
    flagged = _flag_column(records, source.lost, numbered=numbered)
    if flagged is None:
        if numbered is None:
            _refuse_percentages([c for c in records.columns if re.search("(?i)los[st]", c.heading)])
        return counter_column(records, source), None
    # Such flags could stand in a receiver's log, which has no rows for lost packets.
    if flagged.heading in headings.ACK or {*map(outcome_of, flagged.opening)} == {DELIVERED}:
        numbered = numbered or _other_counter(records, flagged)
    return numbered, flagged


def counter_column(records: Records, source: Source) -> Column | None:
    """The column of sequence numbers, where there are no flags."""
    if source.column is not None and records.columns:
        return _chosen(records, source.column)
    headed = _headed(records)
    if headed and headed.heading in headings.VAGUE and _is_gapless(records.all_numbers(headed)):
        return _other_counter(records, headed) or headed  # it may number the rows
    return headed or _unheaded(records, source.name)


def _refuse_percentages(columns: list[Column]) -> None:
    for column in columns:
        if _PERCENT.search(column.heading):
            raise InputError(
                f"{column.label} holds percentages, which tell of no single packet; give their "
                "mean as --loss, or name a column of sequence numbers with --column"
            )


def _is_gapless(numbers: Sequence[int]) -> bool:
    return 0 < steps_of(numbers)[1] == len(numbers) - 1


def _chosen(records: Records, wanted: str) -> Column:
    found = _outermost(records.find(wanted))
    if len(found) != 1:
        raise InputError(
            f"it has {'more than one' if found else 'no'} {records.noun} {shown(wanted)}; give "
            f"--column with one of {_listed(found or records.columns)}"
        )
    return found[0]


def _outermost(columns: list[Column]) -> list[Column]:
    """In JSON, a deeper key is of something that the packet carries or refers to."""
    return [c for c in columns if c.depth == min(other.depth for other in columns)]


def _only(records: Records, columns: list[Column], content: str) -> Column | None:
    if len(columns) > 1:
        raise InputError(
            f"{records.noun}s {_listed(columns)} could each hold the {content}; choose one with "
            "--column"
        )
    return columns[0] if columns else None


def _listed(columns: list[Column], conjunction: str = "and") -> str:
    *labels, last = (column.label for column in columns[:_MOST_CANDIDATES])
    if len(columns) > _MOST_CANDIDATES:
        labels, last = [*labels, last], f"{len(columns) - _MOST_CANDIDATES:,} more"
    return f"{', '.join(labels)} {conjunction} {last}" if labels else last


def _headed(records: Records) -> Column | None:
    """The column whose heading best says that it holds sequence numbers."""
    for names in headings.SEQUENCES:
        found = [column for column in records.headed(names) if column.opening]
        if names is headings.VAGUE:  # "packet 12 bytes" is no count
            found = [column for column in found if len({*column.numbers}) > len(column.opening) / 2]
        if found:
            varying = [column for column in found if column.varies]
            return _only(records, _outermost(varying or found), "sequence numbers")
    return None


def _is_no_evidence(column: Column) -> bool:
    is_time = any(column.numbers[0] in times for times in _TIMES)
    return is_time or column.heading in headings.TIME_STAMP or column.heading in headings.ROW_NUMBER


def _counters(records: Records) -> list[Column]:
    return [column for column in records.columns if column.is_whole and counts(column.numbers)]


def _other_counter(records: Records, besides: Column) -> Column | None:
    found = [c for c in _counters(records) if c is not besides and not _is_no_evidence(c)]
    return found[0] if len(found) == 1 else None


def _distinct_share(column: Column) -> float:
    return len({*column.numbers}) / len(column.numbers)


def _unheaded(records: Records, name: str) -> Column | None:
    """The column of sequence numbers where no heading names one."""
    whole = [column for column in records.columns if column.is_whole]
    if not whole:
        return None
    is_alone = len(records.columns) == 1
    counters = _counters(records)
    # Numbers out of order, or with much loss, do not count from row to row. But they rarely repeat.
    fewest_distinct = _DISTINCT_SHARE_ALONE if is_alone else _DISTINCT_SHARE
    distinct = [c for c in whole if c not in counters and _distinct_share(c) > fewest_distinct]
    numbers = {c: records.all_numbers(c) for c in (counters + distinct)[:_MOST_CANDIDATES]}
    gapless = [column for column in numbers if _is_gapless(numbers[column])]
    of_rows = [column for column in gapless if column.numbers[0] <= 1]
    candidates = [c for c in numbers if c not in of_rows and not _is_no_evidence(c)]

    found = [column for column in candidates if column in counters]
    found = found or [column for column in candidates if counts(sorted({*numbers[column]}))]
    lossy = (c for c in candidates if _counts_with_much_loss(c, numbers[c], is_alone=is_alone))
    if column := _only(records, found, "sequence numbers"):
        doubt = _doubt_about(column, records)
    elif gapless:  # it shows no loss itself, and only orders rows that may show some
        return gapless[0]
    elif len(found := list(lossy)) == 1:
        column, doubt = found[0], "though few of them follow one another"
    else:
        if is_alone and candidates:
            check_stride(whole[0].numbers)
        raise InputError(
            "no heading names its sequence numbers, and no number mostly rises by one, other than "
            "times and frame numbers; a list of times, such as Mahimahi's, shows no loss; if "
            f"{records.noun} {_listed(whole, 'or')} counts the packets, name it with --column"
        )
    if doubt:
        warn(
            f"{name}: {records.noun} {column.label} was taken for sequence numbers, {doubt}; give "
            "--column to confirm the reading"
        )
    return column


def _counts_with_much_loss(column: Column, numbers: list[int], *, is_alone: bool) -> bool:
    """However much is lost, 1 stays about the commonest step."""
    steps = steps_of(sorted({*numbers}))
    is_distinct = _distinct_share(column) > _DISTINCT_SHARE
    is_ordered = is_alone or counts(numbers, share=0)
    return is_distinct and is_ordered and steps[1] >= max(steps.values(), default=1) / 2


def _doubt_about(column: Column, records: Records) -> str | None:
    repeats = steps_of(column.numbers)[0]
    if repeats > max(_FEW_DUPLICATES, (1 - _DISTINCT_SHARE) * len(column.numbers)):
        return "but they often repeat, as times in milliseconds do, such as Mahimahi's"
    # tshark heads its fields only on request, but its times have nine decimals.
    is_of_tshark = any(re.fullmatch(r"\d+[.,]\d{9}", cell) for cell in records.opening[0])
    if "frame" in column.heading.lower() or (is_of_tshark and column.label == "1"):
        return "which is wrong if it numbers a capture's frames"
    return None


def _flag_column(records: Records, lost: int | None, *, numbered: Column | None) -> Column | None:
    """The column that says of each packet whether it was lost, if there is one."""
    flagged = [c for c in records.columns if c is not numbered and _mostly_flags(c)]
    if numbered:  # a deeper status is the payload's, not the packet's
        flagged = [column for column in flagged if column.depth <= numbered.depth]
    named = [column for column in flagged if lost_flag(column.heading) is not None]
    if len({lost_flag(column.heading) for column in named}) == len(named) == 2:
        return named[0]  # "received" beside "lost" says the same thing twice
    worded = [column for column in flagged if {*map(outcome_of, column.opening)} != {None}]
    if numbered:  # a column of errors alone is a log's level, and no outcome
        worded = [column for column in worded if DELIVERED in map(outcome_of, column.opening)]
    if named or worded:
        return _only(records, named or worded, "flags")
    varying = [column for column in flagged if column.varies]
    if lost is None and (numbered or (not varying and {*_counters(records)} - {*flagged})):
        return None  # such as a node's id beside the sequence numbers
    return _only(records, varying or flagged, "flags")


def _mostly_flags(column: Column) -> bool:
    """Not all need be, so that a bad cell is reported and does not change the reading."""
    if _PERCENT.search(column.heading):
        return False
    cells = column.opening
    flags = sum(flag_of(cell) is not None or outcome_of(cell) is not None for cell in cells)
    if flags < len(cells) and len(set(cells)) == len(cells):
        return False  # the sequence numbers 0, 1 and 3
    return flags > len(cells) / 2
