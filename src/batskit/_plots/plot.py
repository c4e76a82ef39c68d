"""`plot`: a result as a figure."""

import contextlib
import dataclasses
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Literal

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from batskit._base.arguments import listed, one_of
from batskit._base.errors import InputError, counted, shown, warn
from batskit._base.files import FilePath, whole_output
from batskit._design.compare import Comparison
from batskit._design.report import Design
from batskit._model.curves import Curve, labelled
from batskit._model.degrees import DegreeDistribution
from batskit._model.graphs.network import Schedule
from batskit._model.networks import LineNetwork, Network, RankDistribution
from batskit._model.traces import Trace
from batskit._plots import network_panel, panels, plan_panel, trace_panels
from batskit._plots.formats import METADATA, figure_format

_TRACE_HEIGHT = 2.3  # inches
_PLAN_HEIGHT, _LOWER_PANEL_HEIGHT = 2.6, 1.3
_MOST_TRACES = 4  # that fit a page
_X_LABELS = {"batches": "batches", "packets": "packets sent"}
_SINGLE_PANELS: dict[type, Callable[[Axes, Any], None]] = {
    RankDistribution: panels.ranks,
    DegreeDistribution: panels.degrees,
    Comparison: panels.comparison,
}
_STYLE: dict[Any, Any] = {
    "axes.axisbelow": True,
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "font.size": 9,
    "grid.color": "0.9",
    "pdf.fonttype": 42,  # journals refuse the default Type 3
    "svg.hashsalt": "batskit",
    "text.usetex": False,
}


def plot(
    what: Curve
    | Iterable[Curve]
    | Design
    | Comparison
    | Schedule
    | RankDistribution
    | DegreeDistribution
    | Trace,
    path: FilePath | None = None,
    *,
    labels: Iterable[str] | None = None,
    title: str | None = None,
    x: Literal["batches", "packets"] = "batches",
    ax: Axes | None = None,
) -> Figure:
    """Draw a design, a distribution, or curves with their intervals and limit on one log axis.

    Args:
        what: A design, a comparison, a graph's schedule, a distribution of ranks or degrees, a
            trace, or one or several results of `analyze` and `simulate`.
        path: A file to write, which ends in .png, .svg or .pdf.
        labels: One for each curve, in place of their own.
        title: A line above the figure.
        x: For curves, "packets" puts the packets sent, the batches times M, on the x axis.
        ax: Your own axes to draw into, which keep their style. They get the main panel alone: the
            failure curves of a design, and the losses over time of a trace.

    Returns:
        The Matplotlib figure, for further changes.

    Raises:
        InputError: `what` cannot be drawn, the labels do not fit, or the file's ending is unknown.
        JobError: The file cannot be written.

    >>> curves = [batskit.analyze(code, network), batskit.simulate(code, network, trials=1000)]
    >>> batskit.plot(curves, "curves.pdf", labels=["Theorem 1", "BP"]).axes[0].get_yscale()
    'log'
    """
    x = one_of("the x axis", x, ("batches", "packets"))
    if not isinstance(
        what, Design | Comparison | Schedule | RankDistribution | DegreeDistribution | Trace
    ):
        what = _on_one_axis(labelled(what, labels), x)
    elif x != "batches":
        raise InputError("only curves can be drawn against the packets sent")
    if ax is not None:
        return _into(ax, what, path, title, x)
    with _drawing(path, title) as figure:
        if isinstance(what, Design):
            _design(figure, what)
        elif isinstance(what, Schedule):
            figure.set_size_inches(9, 3.7)
            graph, ranks = figure.subplots(1, 2, width_ratios=[2, 1])
            network_panel.draw(graph, what)
            panels.ranks(ranks, what.ranks)
        elif isinstance(what, Trace):
            figure.set_size_inches(10, _TRACE_HEIGHT)
            trace_panels.draw(figure, what)
        elif isinstance(what, list):
            _curves(figure, what).set_xlabel(_X_LABELS[x])
        else:
            _single_panel(figure.subplots(), what)
    return figure


def _on_one_axis(curves: list[Curve], x: str) -> list[Curve]:
    sizes = sorted({curve.batch_size for curve in curves if curve.batch_size})
    if x == "batches":
        if len(sizes) > 1:
            warn(
                f"these curves have batches of {listed(tuple(sizes))} packets, so equally many "
                "batches cost unequally; --x packets draws them against the packets sent"
            )
        return curves
    for curve in curves:
        if not curve.batch_size:
            raise InputError(f"{shown(curve.label)} does not say its batch size; compute it again")
    return [dataclasses.replace(c, batches=c.batches * (c.batch_size or 1)) for c in curves]


def _single_panel(axes: Axes, what: Any) -> None:
    next(draw for kind, draw in _SINGLE_PANELS.items() if isinstance(what, kind))(axes, what)


def _into(axes: Axes, what: Any, path: FilePath | None, title: str | None, x: str) -> Figure:
    if not isinstance(axes, Axes):
        raise InputError(f"ax must be one set of Matplotlib axes, not {shown(axes)}")
    suffix = None if path is None else figure_format(path)
    figure = axes.figure.figure  # the whole figure, also for axes in a part of one
    with _without_needless_warnings():
        if isinstance(what, Design):
            _failure_of_design(axes, what)
        elif isinstance(what, Schedule):
            network_panel.draw(axes, what)
        elif isinstance(what, Trace):
            trace_panels.timeline(axes, what)
        elif isinstance(what, list):
            panels.failure(axes, what)
            axes.set_xlabel(_X_LABELS[x])
        else:
            _single_panel(axes, what)
        if title:
            axes.set_title(panels.as_text(title), parse_math=False)
        _save(figure, path, suffix)
    return figure


def plot_network(network: Network, ranks: RankDistribution, path: FilePath) -> None:
    """A network's ranks, under its traces if it has any."""
    with _drawing(path, title=None) as figure:
        panels.ranks(_under_traces(figure, network).subplots(), ranks)


@contextlib.contextmanager
def _drawing(path: FilePath | None, title: str | None) -> Iterator[Figure]:
    suffix = None if path is None else figure_format(path)
    with matplotlib.rc_context(_STYLE), _without_needless_warnings():
        figure = Figure(figsize=(5.2, 3.7), layout="constrained")
        yield figure
        if title:
            figure.suptitle(panels.as_text(title), parse_math=False)
        _save(figure, path, suffix)


@contextlib.contextmanager
def _without_needless_warnings() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Data has no positive")
        yield


def _save(figure: Figure, path: FilePath | None, suffix: str | None) -> None:
    if path is not None and suffix:
        with whole_output(path) as file:
            figure.savefig(file, format=suffix, dpi=150, metadata=METADATA[suffix])


def _under_traces(figure: Figure, network: Network | None) -> Figure | SubFigure:
    """Gives each of the network's traces a row of the figure, and returns the room below them."""
    traces = network.trace if isinstance(network, LineNetwork) and network.trace else ()
    drawn = [trace for trace in dict.fromkeys(traces) if trace.burst][:_MOST_TRACES]
    if not drawn:
        return figure
    heights = [*(_TRACE_HEIGHT for _ in drawn), figure.get_figheight()]
    figure.set_size_inches(10, sum(heights))
    rows = figure.subfigures(len(heights), height_ratios=heights, squeeze=False)[:, 0]
    for row, trace in zip(rows, drawn, strict=False):
        trace_panels.draw(row, trace)
    rest: SubFigure = rows[-1]
    return rest


def _curves(figure: Figure, curves: list[Curve]) -> Axes:
    """Returns the lowest axes, which name the x axis for all."""
    below = [
        draw
        for name, draw in (("recovered", panels.recovered), ("inactivations", panels.inactivations))
        if any(getattr(curve, name) is not None for curve in curves)
    ]
    figure.set_figheight(figure.get_figheight() + _LOWER_PANEL_HEIGHT * len(below))
    ratios = [5, *(2 for _ in below)]
    rows = figure.subplots(len(ratios), sharex=True, height_ratios=ratios, squeeze=False)[:, 0]
    panels.failure(rows[0], curves)
    for axes, draw in zip(rows[1:], below, strict=True):
        draw(axes, curves)
    for axes in rows[:-1]:
        axes.set_xlabel("")
    lowest: Axes = rows[-1]
    return lowest


def _design(figure: Figure, design: Design) -> None:
    figure.set_size_inches(10, 4.6 + _PLAN_HEIGHT if design.code.plan else 4.6)
    network = design.code.networks[design.worst] if design.code.networks else None
    room = _under_traces(figure, network)
    if design.code.plan:
        room, below = room.subfigures(2, height_ratios=[4.6, _PLAN_HEIGHT], squeeze=False)[:, 0]
        plan_panel.draw(below.subplots(), design.code)
    axes = room.subplot_mosaic("RF;DF", width_ratios=[1, 2])
    panels.ranks(axes["R"], design.ranks[design.worst])
    panels.degrees(axes["D"], design.code.degrees)
    if design.code.plan:
        axes["D"].set_xlabel("degree of a batch after the plan")
    _failure_of_design(axes["F"], design)


def _failure_of_design(axes: Axes, design: Design) -> None:
    curves: list[Curve] = []
    for name, one in (
        ("this code", design),
        ("paper's method", design.paper),
        ("no precode", design.no_precode),
    ):
        if one and (one is design or one.code != design.code):
            measured = one.simulations[design.worst]
            curves.append(dataclasses.replace(measured, label=f"{name}, simulated"))
            if one.bound and one.worst == design.worst:
                curves.append(dataclasses.replace(one.bound, label=f"{name}, {one.bound.label}"))
    panels.failure(axes, curves, design.target)
    drawn = filter(None, (design, design.paper, design.no_precode))
    needed = [one.batches_by_network[design.worst] for one in drawn]
    first = design.simulation.batches[0]
    last = min(max(needed), 3 * needed[0])
    axes.set_xlim(first, min(last * 1.25 + 1, 2 * last - first + 3))
    axes.set_ylim(design.target / 300, 1.5)
    where = f"On network {design.worst + 1}:\n" if len(design.ranks) > 1 else ""
    axes.set_title(
        f"{where}{design.code.packets} packets in {counted(design.batches_needed, 'batch')} under "
        f"{design.decoder.upper()} ({design.basis}); the limit is {design.limit}",
        fontsize=10,
    )
