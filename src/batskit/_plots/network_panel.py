"""A graph with its packets and losses, from the source on the left to the sinks."""

import math
import statistics
from collections import defaultdict

from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch

from batskit._base.errors import plain, shortened
from batskit._model.graphs.network import Schedule
from batskit._model.graphs.topology import distances
from batskit._plots.panels import COLOURS

_Place = tuple[float, float]

_MOST_LABELLED = 30  # links or nodes; more labels would hide each other
_LONGEST_NAME = 12
_BEND, _CLEARANCE = 0.15, 0.12  # a link bends if it would pass so near to another node
_LABEL_AT = 0.42  # of the way; at a half, the labels of crossing links would meet


def _places(schedule: Schedule) -> dict[str, _Place]:
    """A node stands right of those that it hears, and about level with them."""
    used, before = [link for link in schedule.links if link.packets], defaultdict(list)
    for link in used:
        before[link.receiver].append(link.sender)
    depths = distances(schedule.links, [schedule.network.source])
    if len(used) <= _MOST_LABELLED:  # in a large mesh, the longest ways would make one long row
        for node in filter(before.__contains__, schedule.order):
            depths[node] = 1 + max(depths[earlier] for earlier in before[node])
    columns = defaultdict(list)
    for node in dict.fromkeys(node for link in schedule.links for node in link[:2]):
        columns[depths.get(node, 0)].append(node)
    places: dict[str, _Place] = {}

    def level(node: str) -> float:
        return statistics.fmean([places[one][1] for one in before[node] if one in places] or [0])

    for x, nodes in sorted(columns.items()):
        for index, node in enumerate(sorted(nodes, key=level)):
            places[node] = x, 2 * index / (len(nodes) - 1) - 1 if len(nodes) > 1 else 0
    return places


def _lies_between(node: _Place, start: _Place, end: _Place) -> bool:
    along = (complex(*node) - complex(*start)) / (complex(*end) - complex(*start))
    return 0 < along.real < 1 and abs(along.imag) * math.dist(start, end) < _CLEARANCE


def draw(axes: Axes, schedule: Schedule) -> None:
    places, network = _places(schedule), schedule.network
    most = max(link.packets or 0 for link in schedule.links) or 1
    is_small = max(len(places), sum(bool(one.packets) for one in schedule.links)) <= _MOST_LABELLED
    for link in schedule.links:
        (x, y), (x2, y2) = places[link.sender], places[link.receiver]
        if not is_small:
            if link.packets:
                axes.plot(
                    [x, x2],
                    [y, y2],
                    color=COLOURS[0],
                    linewidth=0.3 + link.packets / most,
                    alpha=0.4,
                )
            continue
        bend = _BEND if any(_lies_between(one, (x, y), (x2, y2)) for one in places.values()) else 0
        style = {"color": COLOURS[0], "linewidth": 0.6 + 1.4 * (link.packets or 0) / most}
        arrow = FancyArrowPatch(
            (x, y),
            (x2, y2),
            arrowstyle="-|>",
            mutation_scale=10,
            shrinkA=11,
            shrinkB=12,
            connectionstyle=f"arc3,rad={bend}",
            zorder=2 if link.packets else 1,
        )
        arrow.update(style if link.packets else {"color": "0.8", "linestyle": ":"})
        axes.add_patch(arrow).set_clip_on(b=False)
        if link.packets:
            box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": "none"}
            label = axes.annotate(
                f"{link.packets} ({link.loss:.2g})",
                (0.5, 0) if bend else (x + _LABEL_AT * (x2 - x), y + _LABEL_AT * (y2 - y)),
                xycoords=arrow if bend else "data",
            )
            label.set(ha="center", va="center", fontsize="small", bbox=box, zorder=3)
    for node, (x, y) in places.items():
        is_end = node == network.source or node in network.sinks
        colour = "#f6c9a0" if is_end else "white"
        if is_small or is_end:
            box = {
                "boxstyle": "round,pad=0.45,rounding_size=0.9",
                "facecolor": colour,
                "edgecolor": "0.2",
            }
            name = shortened(plain(node), _LONGEST_NAME)
            axes.text(x, y, name, ha="center", va="center", bbox=box, parse_math=False, zorder=4)
        else:
            axes.plot(x, y, "o", color="0.2", markerfacecolor=colour, markersize=4)
    kind = "about " * schedule.ranks.is_estimate
    key = "Links show packets for a batch (loss)" if is_small else "Wider links carry more packets"
    axes.set_title(
        f"Throughput {kind}{schedule.throughput:.3g}; flow limit {schedule.flow_limit:.3g}\n{key}",
        fontsize=9,
    )
    axes.set(xlim=(-0.3, max(x for x, _ in places.values()) + 0.3), ylim=(1.25, -1.25))
    axes.set_axis_off()
