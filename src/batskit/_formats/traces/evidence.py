"""Which columns hold the sequence numbers and the flags.

A column holds sequence numbers on evidence: the user's word, its heading, or being the only one
that counts. Time stamps and a capture's frame numbers also rise, and are never evidence.
"""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from batskit._base.errors import InputError, shown, warn
from batskit._formats.traces import headings
from batskit._formats.traces.flags import flag_of
from batskit._formats.traces.recording import DELIVERED, Request
from batskit._formats.traces.records import Records
from batskit._formats.traces.sequences import FEW_DUPLICATES, check_stride

COUNTING_SHARE = 0.3  # of a counter's steps are exactly 1, unless the loss is above 70%
_BACKWARD_SHARE = 0.1  # of a counter's steps at most go back; half of a signal level's do
_DISTINCT_SHARE = 0.9  # of sequence numbers differ, which leaves room for duplicates
_DISTINCT_SHARE_ALONE = 0.5  # the same in a bare list, which can hardly be anything else
_BAD_SHARE = 0.1  # of whole numbers may be fractions or negative; more make it a measurement
_MOST_CANDIDATES = 8  # that are read in full, or listed in a message
# The years 2010 to 2040: in seconds since 1970, in their fractions, and as yyyymmddhhmmss.
_TIMES = (
    *(range(1_262_304_000 * 1000**power, 2_208_988_800 * 1000**power) for power in range(4)),
    range(2010 * 10**10, 2040 * 10**10),
)


def packet_columns(records: Records, request: Request) -> tuple[int | None, int | None]:
    """The column of sequence numbers and that of flags. Neither, if there are no numbers at all."""
    if not records.columns:
        return None, None
    if request.column is not None:
        chosen = _chosen(records, request.column)
        if _mostly_flags(records.opening[chosen]):
            return _headed(records), chosen
        return chosen, _flag_column(records, request.lost, numbered=chosen)
    numbered = _headed(records)
    flagged = _flag_column(records, request.lost, numbered=numbered)
    if numbered is None and flagged is None:
        numbered = _unheaded(records, request.name)
    elif numbered is None and flagged is not None and _may_list_arrivals(records, flagged):
        whole = _whole_columns(records)
        counters = [
            column
            for column in _counters(records)
            if column != flagged and not _is_no_evidence(records.headings[column], whole[column])
        ]
        numbered = counters[0] if len(counters) == 1 else None
    return numbered, flagged


def counter_column(records: Records, request: Request) -> int | None:
    """The column of sequence numbers, where there can be no flags."""
    if request.column is not None and records.columns:
        return _chosen(records, request.column)
    headed = _headed(records)
    return _unheaded(records, request.name) if headed is None else headed


def counts(numbers: Sequence[int]) -> bool:
    """Whether the numbers mostly go on by one, up or down.

    >>> counts([7, 8, 11, 12]), counts([7, 9, 11, 13])
    (True, False)
    """
    return any(
        _rises(order) and steps_of_one(order) > COUNTING_SHARE * (len(order) - 1)
        for order in (numbers, numbers[::-1])
    )


def steps_of_one(numbers: Sequence[int]) -> int:
    return sum(after - before == 1 for before, after in pairwise(numbers))


def _rises(numbers: Sequence[int]) -> bool:
    falls = sum(after < before for before, after in pairwise(numbers))
    return len(numbers) > 1 and falls <= _BACKWARD_SHARE * (len(numbers) - 1)


def _may_list_arrivals(records: Records, flagged: int) -> bool:
    """Whether the column could stand in a receiver's log, which has no rows for lost packets."""
    is_all_well = {*map(headings.outcome_of, records.opening[flagged])} == {DELIVERED}
    return is_all_well or headings.is_ack(records.headings[flagged])


def _chosen(records: Records, wanted: str) -> int:
    found = records.find(wanted)
    if len(found) != 1:
        raise InputError(
            f"it has {'more than one' if found else 'no'} {records.noun} {shown(wanted)}; give "
            f"--column with one of {_listed(records, found or [*records.columns])}"
        )
    return found[0]


def _only(records: Records, columns: list[int], content: str) -> int | None:
    if len(columns) > 1:
        raise InputError(
            f"{records.noun}s {_listed(records, columns)} could each hold the {content}; choose "
            "one with --column"
        )
    return columns[0] if columns else None


def _listed(records: Records, columns: list[int], conjunction: str = "and") -> str:
    *labels, last = map(records.label, columns[:_MOST_CANDIDATES])
    if len(columns) > _MOST_CANDIDATES:
        labels, last = [*labels, last], f"{len(columns) - _MOST_CANDIDATES:,} more"
    return f"{', '.join(labels)} {conjunction} {last}" if labels else last


def _headed(records: Records) -> int | None:
    """The column whose heading says that it holds sequence numbers."""
    names = list(records.headings)
    for column, cells in enumerate(records.opening):
        # An id may as well name a node, and "packet 12 bytes" is no count.
        is_label = len({*records.numbers(cells)}) <= len(cells) / 2
        if not cells or (is_label and headings.is_vague(names[column])):
            names[column] = ""
    found = headings.sequence_columns(names)
    if len(found) > 1:
        found = [column for column in found if len({*records.opening[column]}) > 1] or found
    return _only(records, found, "sequence numbers")


def _whole_columns(records: Records) -> dict[int, list[int]]:
    """The first numbers of each column that has mostly whole ones."""
    whole = {}
    for column, cells in enumerate(records.opening):
        numbers = records.numbers(cells)
        others = sum(records.notation.read(cell) is not None for cell in cells) - len(numbers)
        if len(numbers) > len(cells) / 2 and others <= max(1, len(cells) * _BAD_SHARE):
            whole[column] = numbers
    return whole


def _is_no_evidence(heading: str, numbers: list[int]) -> bool:
    is_time = any(numbers[0] in times for times in _TIMES)
    return is_time or headings.is_time_stamp(heading) or headings.is_row_number(heading)


def _counters(records: Records) -> list[int]:
    return [column for column, numbers in _whole_columns(records).items() if counts(numbers)]


def _unheaded(records: Records, name: str) -> int | None:
    """The column of sequence numbers where no heading names one."""
    whole = _whole_columns(records)
    if not whole:
        return None
    counters = _counters(records)
    # Numbers out of order, or with much loss, do not count from row to row. But they rarely repeat.
    fewest_distinct = _DISTINCT_SHARE if len(records.columns) > 1 else _DISTINCT_SHARE_ALONE
    distinct = [c for c in whole if len({*whole[c]}) > fewest_distinct * len(whole[c])]
    in_full = {
        column: records.numbers(cell for _, cell in records.column(column))
        for column in [*dict.fromkeys(counters + distinct)][:_MOST_CANDIDATES]
    }
    gapless = [c for c, numbers in in_full.items() if 0 < steps_of_one(numbers) == len(numbers) - 1]
    of_rows = [column for column in gapless if whole[column][0] <= 1]
    candidates = {
        column: numbers
        for column, numbers in in_full.items()
        if column not in of_rows and not _is_no_evidence(records.headings[column], numbers)
    }

    found = [column for column in candidates if column in counters]
    found = found or [column for column in candidates if counts(sorted({*candidates[column]}))]
    column = _only(records, found, "sequence numbers")
    if column is not None:
        _warn_of_lookalikes(records, column, whole[column], name)
        return column
    if gapless:  # it shows no loss itself, and only orders rows that may show some
        return gapless[0]
    lossy = [c for c in candidates if _counts_with_much_loss(candidates[c], whole[c], records)]
    if len(lossy) == 1:
        warn(
            f"{name}: {records.noun} {records.label(lossy[0])} was taken for sequence numbers, "
            "though few of them follow one another; give --column to confirm that"
        )
        return lossy[0]
    if len(records.columns) == 1 and candidates:
        check_stride(whole[0])
    raise InputError(
        "no heading names its sequence numbers, and no number mostly rises by one, other than "
        "times and frame numbers; a list of times, such as Mahimahi's, shows no loss; if "
        f"{records.noun} {_listed(records, [*whole], 'or')} counts the packets, name it with "
        "--column"
    )


def _counts_with_much_loss(numbers: list[int], opening: list[int], records: Records) -> bool:
    """However much is lost, 1 stays about the commonest step."""
    steps = Counter(after - before for before, after in pairwise(sorted({*numbers})))
    is_distinct = len({*opening}) > _DISTINCT_SHARE * len(opening)
    is_ordered = _rises(numbers) or _rises(numbers[::-1]) or len(records.columns) == 1
    return is_distinct and is_ordered and steps[1] >= max(steps.values(), default=1) / 2


def _warn_of_lookalikes(records: Records, column: int, opening: list[int], name: str) -> None:
    repeats = sum(before == after for before, after in pairwise(opening))
    if repeats > max(FEW_DUPLICATES, (1 - _DISTINCT_SHARE) * len(opening)):
        doubt = "but they often repeat, as times in milliseconds do, such as Mahimahi's"
    elif "frame" in records.headings[column].lower():
        doubt = "which is wrong if it numbers a capture's frames"
    else:
        return
    warn(
        f"{name}: {records.noun} {records.label(column)} was taken for sequence numbers, {doubt}; "
        "give --column to confirm the reading"
    )


def _flag_column(records: Records, lost: int | None, *, numbered: int | None) -> int | None:
    """The column that says of each packet whether it was lost, if there is one."""
    opening = records.opening
    flagged = [c for c in records.columns if c != numbered and _mostly_flags(opening[c])]
    if numbered is not None:  # a status deep in a JSON record is the payload's, not the packet's
        depth = records.paths[numbered].count(".") if records.noun == "key" else None
        flagged = [c for c in flagged if depth is None or records.paths[c].count(".") <= depth]
    meanings = {column: headings.lost_flag(records.headings[column]) for column in flagged}
    named = [column for column in flagged if meanings[column] is not None]
    if len({meanings[column] for column in named}) == len(named) == 2:
        return named[0]  # "received" beside "lost" says the same thing twice
    outcomes = {c: {headings.outcome_of(cell) for cell in opening[c]} - {None} for c in flagged}
    worded = [c for c in flagged if headings.outcome_of(opening[c][0]) is not None]
    if numbered is not None:  # a column of errors alone is a log's level, and no outcome
        worded = [column for column in worded if DELIVERED in outcomes[column]]
    if named or worded:
        return _only(records, named or worded, "flags")
    if numbered is not None and lost is None:
        return None
    varying = [column for column in flagged if len({*opening[column]}) > 1]
    if not varying and lost is None and {*_counters(records)} - {*flagged}:
        return None  # a constant beside the sequence numbers, such as a node's id
    return _only(records, varying or flagged, "flags")


def _mostly_flags(cells: list[str]) -> bool:
    """Not all need be, so that a bad cell is reported and does not change the reading."""
    flags = sum(
        flag_of(cell) is not None or headings.outcome_of(cell) is not None for cell in cells
    )
    if flags < len(cells) and len(set(cells)) == len(cells):
        return False  # the sequence numbers 0, 1 and 3
    return flags > len(cells) / 2
