"""A graph of lossy links with a source and sinks, checked once. It needs no NumPy."""

import heapq
import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from batskit._base import limits
from batskit._base.arguments import real, whole
from batskit._base.errors import InputError, errors_in, shown
from batskit._base.files import name_of
from batskit._base.frozen import Frozen
from batskit._formats.link_tables import read_links

_MOST_NAMES_SHOWN = 4
_RATES = 1e-9, 1e15


class GraphLink(NamedTuple):
    sender: str
    receiver: str
    loss: float
    rate: float = 1.0
    packets: int | None = None

    @property
    def capacity(self) -> float:
        return self.rate * (1 - self.loss)


@dataclass(frozen=True)
class Topology(Frozen):
    links: tuple[GraphLink, ...]
    source: str
    sinks: tuple[str, ...]
    shared: bool

    @cached_property
    def useful(self) -> list[int]:
        """The places of the links that lie on some way from the source to a sink."""
        links = [link for link in self.links if link.loss < 1 and link.receiver != self.source]
        reached, reaching = distances(links, [self.source]), distances(reverse(links), self.sinks)
        on_a_way = {link for link in links if link.sender in reached and link.receiver in reaching}
        return [place for place, link in enumerate(self.links) if link in on_a_way]


def reverse(links: Iterable[GraphLink]) -> list[GraphLink]:
    return [link._replace(sender=link.receiver, receiver=link.sender) for link in links]


def distances(
    links: Iterable[GraphLink],
    starts: Iterable[str],
    further: Callable[[float, GraphLink], float] = lambda distance, _: distance + 1,
) -> dict[str, float]:
    """Dijkstra's search, for any cost that never falls along a path."""
    leaving = defaultdict(list)
    for link in links:
        leaving[link.sender].append(link)
    found: dict[str, float] = {}
    queue = sorted((0.0, start) for start in starts)
    while queue:
        distance, node = heapq.heappop(queue)
        if node not in found:
            found[node] = distance
            for link in leaving[node]:
                heapq.heappush(queue, (further(distance, link), link.receiver))
    return found


def checked_topology(graph: Any, source: Any, sinks: Any, *, shared: bool) -> Topology:
    links = _links_of(graph, shared=shared)
    senders = dict.fromkeys(link.sender for link in links)
    receivers = dict.fromkeys(link.receiver for link in links)
    whole("the number of nodes", len(senders | receivers), 2, limits.GRAPH_NODES)
    if source is None:
        roots = [node for node in senders if node not in receivers]
        if len(roots) != 1:
            cause = f"nothing enters {_some(roots)}" if roots else "some link enters every node"
            raise InputError(f"{cause}, so say which is the source")
        source = roots[0]
    if sinks is None:
        sinks = [node for node in receivers if node not in senders]
    is_one = isinstance(sinks, str) or not isinstance(sinks, Iterable)
    source, sinks = str(source), tuple(dict.fromkeys(map(str, [sinks] if is_one else sinks)))
    if not sinks:
        raise InputError("some link leaves every node, so say which is the sink")
    for name in source, *sinks:
        if name not in senders and name not in receivers:
            raise InputError(
                f"no link has the node {shown(name)}; there are {_some(senders | receivers)}"
            )
    if source in sinks:
        raise InputError(f"the source {shown(source)} cannot be a sink too")
    reached = distances((link for link in links if link.loss < 1), [source])
    if lost := [sink for sink in sinks if sink not in reached]:
        raise InputError(f"no way leads from the source {shown(source)} to the sink {_some(lost)}")
    most = limits.SHARED_FLOWS if shared else limits.FLOWS
    whole("the number of links times that of sinks", len(links) * len(sinks), 1, most)
    return Topology(links, source, sinks, shared)


def _some(names: Iterable[str]) -> str:
    first = list(itertools.islice(names, _MOST_NAMES_SHOWN + 1))
    more = ", ..." * (len(first) > _MOST_NAMES_SHOWN)
    return ", ".join(map(shown, first[:_MOST_NAMES_SHOWN])) + more


def _links_of(graph: Any, *, shared: bool) -> tuple[GraphLink, ...]:
    if isinstance(graph, str) or hasattr(graph, "__fspath__"):
        rows = read_links(graph)
        with errors_in(name_of(graph)):
            return _checked_links([(f"line {row.line}: ", row[1:]) for row in rows], shared=shared)
    if hasattr(graph, "is_directed"):  # NetworkX
        edges = [
            (u, v, *map(data.get, GraphLink._fields[2:])) for u, v, data in graph.edges(data=True)
        ]
        graph = edges if graph.is_directed() else edges + [(v, u, *rest) for u, v, *rest in edges]
    if not isinstance(graph, Iterable) or isinstance(graph, bytes | dict):
        raise InputError(
            f"a graph is a file, a NetworkX graph or a list of links, not {shown(graph)}"
        )
    return _checked_links([("", row) for row in graph], shared=shared)


def _checked_links(rows: list[tuple[str, Any]], *, shared: bool) -> tuple[GraphLink, ...]:
    """Each row comes with the words that say where it stands."""
    whole("the number of links", len(rows), 1, limits.GRAPH_LINKS)
    links: dict[tuple[str, str], GraphLink] = {}
    first_of: dict[str, GraphLink] = {}
    for where, row in rows:
        if not isinstance(row, tuple | list) or not 3 <= len(row) <= len(GraphLink._fields):
            raise InputError(
                f"a link is (from, to, loss), with a rate and packets or not: {shown(row)}"
            )
        sender, receiver = map(str, row[:2])
        loss, rate, packets = [*row[2:], None, None][:3]
        name = f"the link from {shown(sender)} to {shown(receiver)}"
        if sender == receiver or (sender, receiver) in links:
            fault = "leads nowhere" if sender == receiver else "is listed twice"
            raise InputError(f"{where}{name} {fault}")
        if packets is not None:
            packets = whole(f"{where}the packets of {name}", packets, 0, limits.RELAY_PACKETS)
        loss = real(f"{where}the loss of {name}", loss, 0, 1)
        rate = 1.0 if rate is None else real(f"{where}the rate of {name}", rate, *_RATES)
        link = links[sender, receiver] = GraphLink(sender, receiver, loss, rate, packets)
        if shared and first_of.setdefault(sender, link)[3:] != link[3:]:
            raise InputError(
                f"{where}on a shared channel {shown(sender)} sends once for all its links, so they "
                "need the same rate and packets"
            )
    return tuple(links.values())
