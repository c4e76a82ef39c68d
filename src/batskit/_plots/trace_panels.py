"""A trace, and its runs beside those of its model."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import NullFormatter
from numpy.typing import NDArray

from batskit._base.errors import InputError
from batskit._model.links import Link
from batskit._model.traces import Trace
from batskit._plots.panels import as_text

_RECORDED, _MODEL = "#00456e", "#d55e00"
_BARS = 150  # across the record, whatever its length
_LONGEST_RUN = 10_000  # that is drawn


def draw(row: Figure | SubFigure, trace: Trace) -> None:
    record = _record_of(trace)
    over_time, losses, deliveries = row.subplots(1, 3, width_ratios=[2.2, 1, 1])
    over_time.set_title(as_text(trace.name), fontsize=10, loc="left", parse_math=False)
    timeline(over_time, trace)
    _runs(losses, trace, record, lost=True)
    _runs(deliveries, trace, record, lost=False)
    losses.set_ylabel("share of runs this long")
    deliveries.legend(fontsize="x-small", loc="lower left")


def _record_of(trace: Trace) -> NDArray[np.uint8] | None:
    if trace.burst is None:
        raise InputError(f"{trace.name} has counts alone, so there is nothing to draw")
    return None if trace._record is None else np.frombuffer(trace._record, np.uint8)


def timeline(axes: Axes, trace: Trace) -> None:
    record = _record_of(trace)
    width = -(-trace.packets // _BARS)
    if record is None:
        axes.text(
            0.5, 0.6, "a code file keeps only the model", ha="center", transform=axes.transAxes
        )
    else:
        edges = np.append(np.arange(0, record.size, width), record.size)
        shares = np.add.reduceat(record, edges[:-1], dtype=np.int64) / np.diff(edges)
        axes.stairs(shares, edges, fill=True, color="#7fa6c4")
    axes.axhline(trace.loss, color="0.2", linestyle="--", linewidth=1)
    axes.set(xlabel="packet", ylabel=f"loss in each {width:,}", xlim=(0, trace.packets))
    axes.set_ylim(bottom=0)


def _runs(axes: Axes, trace: Trace, record: NDArray[np.uint8] | None, *, lost: bool) -> None:
    longest, fewest = 100, 1 / trace.packets
    if record is not None:
        edges = np.flatnonzero(np.diff(record == lost, prepend=False, append=False))
        lengths, counts = np.unique(edges[1::2] - edges[::2], return_counts=True)
        reached = np.cumsum(counts[::-1])[::-1] / counts.sum()
        axes.plot(lengths, reached, "o", color=_RECORDED, markersize=3, label="recorded")
        longest, fewest = min(2 * int(lengths[-1]), _LONGEST_RUN), 1 / counts.sum()
    every = np.arange(1, longest + 1)
    axes.plot(every, trace._link.run_lengths(longest, lost=lost), color=_MODEL, label="model")
    independent = Link((trace.loss,)).run_lengths(longest, lost=lost)
    axes.plot(every, independent, ":", color="0.3", label="independent")
    axes.set(xscale="log", yscale="log", ylim=(fewest / 3, 1.3))
    axes.set_xlabel("packets lost in a row" if lost else "packets delivered in a row")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())
