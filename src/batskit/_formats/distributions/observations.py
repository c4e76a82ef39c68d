"""Records of single batches and packets, which must not pass for a histogram of ranks."""

import re
import statistics
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

from batskit._base import limits
from batskit._base.errors import InputError, shown
from batskit._formats.distributions.pandas_labels import HEADING_LEFT_OUT
from batskit._formats.distributions.weights import RANKS, Weights
from batskit._formats.tables.headings import Vocabulary, is_numbering, words_in
from batskit._formats.tables.pasted import bracketed_rows
from batskit._formats.tables.table import Table
from batskit._formats.traces.adapters import ping, windows_ping
from batskit._formats.traces.rows.headings import (
    FLAGS,
    OUTCOMES,
    VOCABULARY,
    is_sequence,
    lost_flag,
)

READ_AS_HISTOGRAM = "the numbers were read as a histogram, which counts the batches of each rank"

_OPENING = 20_000  # characters, which are enough to tell a trace
_FEWEST_FOR_A_PATTERN = 5  # numbers; fewer are alike by chance
_USE_TRACE = "it is a trace of lost packets, and not a distribution of ranks; give it as --trace"


def refuse_a_trace(text: str) -> None:
    """Raise if the text records packets. Flags of 0 and 1 would else pass for counts."""
    opening = text[:_OPENING]
    if ping.is_text(opening) or windows_ping.is_text(opening):
        raise InputError(_USE_TRACE)
    table = Table(opening, VOCABULARY)
    if any(map(_names_ranks, table.headings)):
        return
    for column, heading in enumerate(table.headings):
        cells = {cell.lower() for row in table.opening for cell in row[column : column + 1]} - {""}
        has_flags = cells <= FLAGS.keys() and lost_flag(heading) is not None
        has_outcomes = cells <= OUTCOMES.keys()
        is_numbered = "seq" in heading.lower() and is_sequence(heading)
        if cells and (has_flags or has_outcomes or is_numbered):
            raise InputError(_USE_TRACE)


def doubt_about_counts(counts: Sequence[float]) -> str | None:
    """A warning if whole numbers that were read as a histogram look like single observations.

    A histogram starts near 0, since few batches have rank 0, and its counts differ widely.
    Observed ranks lie close together, and repeat.
    """
    highest = max(counts)
    if highest > limits.BATCH_SIZE:
        return None
    is_long = len(counts) >= _FEWEST_FOR_A_PATTERN
    if highest == 1:
        if not is_long or sum(counts) == 1:  # that is a distribution as it stands
            return None
        return (
            f"{READ_AS_HISTOGRAM}; if they flag lost packets, give them as --trace; write "
            "observed:FILE if they are one rank for each batch, or counts:FILE to confirm the "
            "histogram"
        )
    positive = [count for count in counts if count > 0]
    starts_high = counts[0] >= highest / 2
    lie_close = statistics.median(counts) >= highest / 2
    repeat = len(positive) >= 2 * len(set(positive)) and len(positive) > len(counts) / 2
    if not (starts_high or (is_long and (lie_close or repeat))):
        return None
    return (
        f"{READ_AS_HISTOGRAM}; write observed:FILE if they are one rank for each batch, with mean "
        f"{statistics.fmean(counts):.4g}, or counts:FILE to confirm the histogram"
    )


def of_observed(ranks: Iterable[float]) -> Weights:
    """The shares of the ranks in a list that has one for each batch."""
    counts = Counter(ranks)
    if not counts:
        raise InputError("no ranks are given")
    for rank in counts:
        if not (0 <= rank <= limits.BATCH_SIZE and rank == int(rank)):
            raise InputError(
                f"a rank must be a whole number from 0 to {limits.BATCH_SIZE}, not {shown(rank)}"
            )
    batches = counts.total()
    return Weights({int(rank): counts[rank] / batches for rank in sorted(counts)}, counted=True)


def read_observed(text: str) -> Weights:
    """From the ranks in a list, or in a table's column."""
    bracketed = bracketed_rows(text, whole=True) if text.count("[") == 1 else None
    text = "\n".join(bracketed).replace(",", " ") if bracketed else text
    table = Table(text, Vocabulary(_names_ranks), joins=True)
    named = [column for column, heading in enumerate(table.headings) if _names_ranks(heading)]
    is_numbered = len(table.opening) > 1 and is_numbering([row[0] for row in table.opening if row])
    width = max((sum(map(bool, row)) for row in table.opening), default=0)
    cells: Iterable[tuple[int, str]]
    if len(named) == 1:
        cells = ((line, row[named[0]]) for line, row in table.cells())
    elif width == 2 and (table.headings == ["", "0"] or is_numbered):
        cells = ((line, row[1]) for line, row in table.cells())
    elif width > 1 and len(table.opening) > 1 and not bracketed and (table.headings or width <= 3):
        raise InputError("several columns could hold the ranks; head just one 'rank'")
    else:
        cells = ((row.line, cell) for row in table.rows() for cell in row.cells() if cell)
    if any(re.search(r"count|prob", heading, re.IGNORECASE) for heading in table.headings):
        raise InputError("its heading says that it is a histogram; leave out observed:")
    if (
        width == 1
        and not named
        and re.fullmatch(r"batch|index|id", "".join(table.headings).lower())
    ):
        raise InputError("its one column numbers the batches, and does not give their ranks")
    ranks = []
    known: dict[str, float | None] = {}
    for line, cell in cells:
        if cell not in known:
            known[cell] = table.notations[0].read(cell)
        rank = known[cell]
        if rank is None:
            raise InputError(f"line {line}: {shown(cell)} is not a number")
        ranks.append(rank)
    # A true rank of 0 is rare, and it is rarer still that the only one comes first.
    if width == 1 and table.may_start_with_heading and len(ranks) > 1 and ranks.count(0) == 1:
        return of_observed(ranks[1:]).doubting(HEADING_LEFT_OUT)
    return replace(of_observed(ranks), doubts=tuple(table.doubts))


def _names_ranks(heading: str) -> bool:
    return bool(RANKS.headings & words_in(heading))
