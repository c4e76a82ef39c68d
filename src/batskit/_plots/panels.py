"""Single sets of axes. Curves differ in marker and dash as well as colour, so they survive grey."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, ScalarFormatter

from batskit._base.errors import plain, shortened
from batskit._design.compare import SCHEMES, Comparison
from batskit._model.curves import Curve, Floats
from batskit._model.degrees import DegreeDistribution
from batskit._model.networks import RankDistribution

COLOURS = ("#00456e", "#d55e00", "#009e73", "#7b3294", "#c99700", "#56a0d3", "#cc6699")
_MARKERS = "osD^Ph<>X"
_DASHES = ((5, 2), (6, 1.5, 1.5, 1.5), (3, 1), (9, 2))
_LONGEST_LABEL = 70  # characters, which is what fits across a figure
_DECADES_OF_A_BAND = 3  # the most by which a lower bound extends the axis
_DECADES = 16  # at most, unless a measurement goes lower
_WIDE_RANGE = 4  # values that differ by more than this factor get a logarithmic axis
_SWEPT = {
    "hops": "links",
    "loss": "loss on each link",
    "packets": "source packets in a block",
    "batch_size": "batch size",
    "field": "field size",
}


def as_text(text: str) -> str:
    """A user's words, for a figure on which nothing is parsed as mathematics."""
    return shortened(plain(text), _LONGEST_LABEL)


def _styles(curves: list[Curve], taken: set[Any]) -> Iterator[tuple[Curve, dict[str, Any]]]:
    """The colours that are `taken` already come last."""
    markers, dashes = itertools.cycle(_MARKERS), itertools.cycle(_DASHES)
    for curve, colour in zip(curves, itertools.cycle(sorted(COLOURS, key=taken.__contains__))):
        style: dict[str, Any] = {"color": colour, "linewidth": 1.4, "markersize": 4}
        if curve.high is None:
            style["linestyle"] = (0, next(dashes))
        if curve.high is not None or curve.batches.size == 1:
            style |= {"marker": next(markers), "markevery": curve.batches.size // 40 + 1}
        yield curve, style


def failure(axes: Axes, curves: list[Curve], target: float | None = None) -> None:
    """The axes may hold curves already, which stay in view and in the legend."""
    legend, lowest, highest = [], target or 1.0, 0.0
    view = axes.get_ylim() if axes.has_data() else None
    for curve, style in _styles(curves, {str(line.get_color()) for line in axes.lines}):
        seen = curve.failure > 0
        [line] = axes.plot(curve.batches[seen], curve.failure[seen], **style)
        label = as_text(curve.label)
        if curve.high is None and curve.kind not in curve.label:
            label += f" ({curve.kind})"
        legend.append((line, label))
        values = np.maximum(curve.failure[seen], curve.failure.max() * 10.0**-_DECADES)
        if curve.lower_bound is not None:
            least = np.maximum(curve.lower_bound, 1e-300)
            _band(axes, curve, least, curve.failure, style)
            legend[-1] = line, f"{label}, upper and lower"
            values = np.maximum(least[seen], values.min(initial=1) * 10.0**-_DECADES_OF_A_BAND)
            highest = max(highest, float(curve.failure.max()))
        if curve.low is not None and curve.high is not None:
            _band(axes, curve, curve.low, curve.high, style)
            limits: dict[str, Any] = style | {
                "marker": "v",
                "linestyle": "",
                "markerfacecolor": "none",
            }
            axes.plot(curve.batches[~seen], curve.high[~seen], **limits)
            values = np.where(seen, curve.failure, curve.high)
        lowest, highest = values[values > 0].min(initial=lowest), values.max(initial=highest)
    if any(curve.high is not None and not curve.failure.all() for curve in curves):
        [mark] = axes.plot([], [], "v", color="0.3", markerfacecolor="none", markersize=4)
        legend.append((mark, "no failure seen: 95% upper limit"))
    for curve in curves:
        [line] = axes.plot(curve.batches, curve.limit, ":", color="0.25", linewidth=1.2)
    legend.append((line, "limit for any code"))
    if target:
        legend.append((axes.axhline(target, color="0.5", linewidth=0.8), f"target {target:g}"))
    bottom, top = max(lowest / 4, 1e-300), min(max(highest, lowest) * 10, 1.5)
    if view:
        bottom, top = min(bottom, view[0]) if view[0] > 0 else bottom, max(top, view[1])
    axes.set_ylim(bottom, top)
    axes.set(yscale="log", xlabel="batches", ylabel="failure probability")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    _add_legend(axes, legend)


def _band(axes: Axes, curve: Curve, low: Floats, high: Floats, style: dict[str, Any]) -> None:
    seen = curve.failure > 0
    band = curve.batches[seen], low[seen], high[seen]
    if seen.sum() == 1:
        axes.vlines(*band, color=style["color"], alpha=0.22, linewidth=6)
    else:
        axes.fill_between(*band, color=style["color"], alpha=0.22, linewidth=0)


def _add_legend(axes: Axes, entries: list[tuple[Any, str]]) -> None:
    """Ours follow what the axes have labelled already, and serve a later legend of the caller's.

    The texts are set afterwards, since Matplotlib 3.8 drops a label that starts with "_".
    """
    handles, earlier = axes.get_legend_handles_labels()
    fresh = [  # a curve always gets its entry, and the limit only one
        (line, label)
        for line, label in entries
        if line.get_color() in COLOURS or _escaped(label) not in earlier
    ]
    for line, label in fresh:
        line.set_label(_escaped(label))
    handles += [line for line, _ in fresh]
    texts = [*earlier, *("label" for _ in fresh)]
    legend = axes.legend(handles, texts, fontsize="small", framealpha=0.85)
    for text, (_, label) in zip(legend.texts[len(earlier) :], fresh, strict=True):
        text.set(text=label, parse_math=False)


def _escaped(label: str) -> str:
    return label.replace("$", r"\$")


def inactivations(axes: Axes, curves: list[Curve]) -> None:
    for curve, style in _styles(curves, set()):
        if curve.inactivations is not None:
            axes.plot(curve.batches, curve.inactivations, **style)
    axes.set(xlabel="batches", ylabel="mean inactivations", ylim=(0, None))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def recovered(axes: Axes, curves: list[Curve]) -> None:
    for curve, style in _styles(curves, set()):
        if curve.recovered is not None:
            axes.plot(curve.batches, curve.recovered, **style)
    axes.set(xlabel="batches", ylabel="share recovered", ylim=(0, 1.05))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def comparison(axes: Axes, found: Comparison) -> None:
    styles = zip(SCHEMES.items(), COLOURS, _MARKERS, [(), *_DASHES], strict=False)
    values = [row[found.swept] for row in found._of("bats")]
    for (scheme, label), colour, marker, dashes in styles:
        costs = [row["cost"] or np.nan for row in found._of(scheme)]
        [line] = axes.plot(values, costs, color=colour, marker=marker, dashes=dashes, label=label)
        line.set(linewidth=1.4, markersize=4, markevery=len(values) // 20 + 1)
        # RLNC nearly meets the ideal code, which must show through it.
        if scheme == "rlnc":
            line.set(markerfacecolor="none", markersize=7)
    known = [row["cost"] for row in found.rows if row["cost"]] or [1]
    if max(known) > _WIDE_RANGE * min(known):
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(
            LogLocator(subs=(1, 1.5, 2, 3, 5, 7) if max(known) < 100 else (1,))
        )
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter(NullFormatter())
    if found.swept != "loss":
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if found.swept not in ("hops", "loss") and values[-1] > _WIDE_RANGE * values[0]:
        axes.set_xscale("log", base=2)
        axes.xaxis.set_major_formatter("{x:.10g}")
    axes.set(
        xlabel=_SWEPT[found.swept],
        ylabel="packets sent for each source packet",
        ylim=(max(0.9 * min(known), 1), None),
    )
    axes.set_title(found._in_words(), fontsize=9)
    axes.legend(fontsize="small", framealpha=0.85)


def ranks(axes: Axes, distribution: RankDistribution) -> None:
    chances, capacity = distribution.probabilities, distribution.capacity
    axes.bar(range(len(chances)), chances, color="#7fa6c4")
    axes.axvline(
        capacity,
        color="0.2",
        linestyle="--",
        linewidth=1,
        label=f"capacity {'about ' * distribution.is_estimate}{capacity:.2f}",
    )
    axes.set(xlabel="rank of an arriving batch", ylabel="probability", ylim=(0, 1.2 * max(chances)))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend(fontsize="small", loc="upper left")


def degrees(axes: Axes, distribution: DegreeDistribution) -> None:
    axes.vlines(list(distribution), 0, list(distribution.values()), color=COLOURS[0])
    axes.plot(list(distribution), list(distribution.values()), "o", color=COLOURS[0], markersize=4)
    if max(distribution) > 8 * min(distribution):
        axes.set_xscale("log", base=2)
        axes.xaxis.set_major_formatter(ScalarFormatter())
        axes.xaxis.set_minor_formatter(NullFormatter())
    else:
        axes.set_xlim(0, max(distribution) * 1.1 + 1)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="degree of a batch", ylabel="probability", ylim=(0, None))
