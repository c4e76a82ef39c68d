"""A plan's graph, as the ties between its batches."""

from collections import defaultdict

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from batskit._model.code import Code
from batskit._model.plans import Plan
from batskit._model.precodes import Precode
from batskit._plots.panels import COLOURS

_MOST_TIES_IN_FULL_SIZE = 80  # with more, the marks shrink so that they stay apart
_MOST_BATCHES_NAMED = 24
_MOST_ENTRIES, _MOST_COLUMNS = 1000, 1000  # of a plan that is drawn tie by tie, and of a map


def ties_of(code: Code) -> tuple[list[list[int]], list[list[int]]]:
    """The batches, from 1, that share each symbol which several have; and those that hold the
    symbols of each check. Both run from the fewest batches to the most."""
    holders = defaultdict(list)
    for batch, hand in enumerate(code.plan or (), 1):
        for symbol in hand:
            holders[symbol].append(batch)
    shared = [batches for batches in holders.values() if len(batches) > 1]
    rows = code.precode.checks if isinstance(code.precode, Precode) else ()
    checks = [sorted({batch for symbol, _ in row for batch in holders[symbol]}) for row in rows]
    return _fewest_first(shared), _fewest_first([batches for batches in checks if batches])


def _fewest_first(ties: list[list[int]]) -> list[list[int]]:
    return sorted(ties, key=lambda batches: (len(batches), batches))


def _as_a_map(axes: Axes, plan: Plan, symbols: int, noun: str) -> None:
    """A ring has thousands of ties, so this shows which symbols each hand holds."""
    columns = min(symbols, _MOST_COLUMNS)
    held = np.zeros((len(plan), columns))
    for row, hand in zip(held, plan, strict=True):
        row[np.array(hand) * columns // symbols] = 1
    extent = 0, symbols, len(plan) + 0.5, 0.5
    axes.imshow(held, cmap="Blues", aspect="auto", extent=extent, interpolation="antialiased")
    axes.set(xlabel="the symbols of its hand", ylabel=f"planned {noun}")
    axes.grid(visible=False)


def draw(axes: Axes, code: Code) -> None:
    """A row for each planned batch, and a column for each thing that ties batches together."""
    assert code.plan
    if sum(map(len, code.plan)) > _MOST_ENTRIES and not code.precode:
        _as_a_map(axes, code.plan, code.packets, "repair batch" if code.systematic else "batch")
        return
    shared, checks = ties_of(code)
    scale = min(_MOST_TIES_IN_FULL_SIZE / max(len(shared + checks), 4 * len(code.plan)), 1)
    first = 1
    for ties, name, marker, colour in (
        (shared, "a symbol that these batches share", "o", COLOURS[0]),
        (checks, "a check on symbols of these batches", "s", COLOURS[1]),
    ):
        if not ties:
            continue
        columns = range(first, first + len(ties))
        tops, bottoms = [tie[0] for tie in ties], [tie[-1] for tie in ties]
        axes.vlines(columns, tops, bottoms, color=colour, linewidth=0.8 * scale, alpha=0.6)
        x = [column for column, tie in zip(columns, ties, strict=True) for _ in tie]
        y = [batch for tie in ties for batch in tie]
        axes.plot(x, y, marker, color=colour, markersize=max(4 * scale, 0.5))
        axes.plot([], [], marker, color=colour, markersize=4, label=name)
        first += len(ties)
    if len(code.plan) <= _MOST_BATCHES_NAMED:
        names = [f"{batch} ({len(hand)})" for batch, hand in enumerate(code.plan, 1)]
        axes.set_yticks(range(1, len(names) + 1), names, fontsize="x-small")
        axes.set_ylabel("planned batch (its symbols)")
    else:
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
        axes.set_ylabel("planned batch")
    axes.set(xticks=[], xlim=(0, first), ylim=(len(code.plan) + 0.7, 0.3))
    if shared or checks:
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2, frameon=False)
    else:
        axes.set_xlabel("no symbol or check ties these batches together")
