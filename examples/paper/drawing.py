"""Figures in which each code has a colour, and each kind of curve a style."""

from typing import Any

from matplotlib.figure import Figure

import batskit

MARKERS = "osD^vP"
STYLES: dict[str, dict[str, Any]] = {
    "simulated": {"linestyle": "", "markersize": 4, "markerfacecolor": "none"},
    "BP, simulated": {"linestyle": "-", "markersize": 4, "markerfacecolor": "none"},
    "ML, simulated": {"linestyle": "--", "markersize": 4},
    "exact": {"linestyle": "-"},
    "Poisson": {"linestyle": "-."},
    "bound as printed": {"linestyle": "--"},
    "tighter bound": {"linestyle": "-", "linewidth": 0.9},
}


def draw(
    title: str,
    codes: dict[str, dict[str, batskit.Curve]],
    lowest: float,
    *,
    inactivations: bool = False,
) -> Figure:
    """`codes` holds each code's curves by their kind, which is a key of STYLES."""
    figure = Figure(figsize=(6.6, 4), layout="constrained")
    axes = figure.subplots()
    for index, (name, curves) in enumerate(codes.items()):
        for order, (kind, curve) in enumerate(curves.items()):
            style: dict[str, Any] = {
                "color": f"C{index + order * (len(codes) == 1)}",
                "linewidth": 1.3,
            }
            style |= STYLES[kind] | ({"marker": MARKERS[index]} if "simulated" in kind else {})
            values = curve.inactivations if inactivations else curve.failure
            assert values is not None
            seen = values > 0
            axes.plot(curve.batches[seen], values[seen], label=f"{name}: {kind}", **style)
            if curve.low is not None and curve.high is not None and not inactivations:
                bars = curve.batches[seen], curve.low[seen], curve.high[seen]
                axes.vlines(*bars, color=style["color"], linewidth=0.7)
    if inactivations:
        axes.set(ylabel="mean inactivations", ylim=(0, None))
    else:
        axes.set(ylabel="failure probability", yscale="log", ylim=(lowest, 1.5))
    axes.set_xlabel("batches")
    axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    axes.grid(color="0.9")
    axes.set_title(title, fontsize=10)
    figure.legend(loc="outside right center", fontsize=7, frameon=False)
    return figure
