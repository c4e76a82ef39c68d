"""Choosing the packets of each link, where the graph does not give them."""

import math
import statistics
from collections.abc import Iterator

import numpy as np

from batskit._base import limits
from batskit._base.progress import working
from batskit._model.graphs.flows import flows_of
from batskit._model.graphs.ranks import Carrier
from batskit._model.graphs.topology import GraphLink, Topology, distances, reverse

Counts = tuple[int, ...]  # for each link that is in use

# The time for a batch is sought at these multiples of that in which the flow limit carries M.
_TIMES = np.geomspace(0.6, 1.6, 25)
# Throughputs within this share are alike, and the source then sends as near to M packets as it can.
_ALIKE = 0.01
_AMPLE = 4  # times M: when so many packets arrive over a link, more add nothing
# On a shared channel, a node's part of a packet counts as one from these sizes on.
_ROUNDINGS = 0.5, 0.15
_MOST_MOVES = 40  # of one packet at one node, which are tried after that


class Chooser:
    def __init__(self, topology: Topology, batch_size: int, field: int) -> None:
        self._topology, self._size, self._field = topology, batch_size, field
        self._flows = flows_of(topology)
        order = {node: index for index, node in enumerate(self._flows.order)}
        useful = (topology.links[place] for place in topology.useful)
        forward = [link for link in useful if order[link.sender] < order[link.receiver]]
        reaching = distances(reverse(forward), topology.sinks)
        forward = [link for link in forward if link.receiver in reaching]
        self.links = sorted(forward, key=lambda link: order[link.sender])
        self._throughputs: dict[Counts, float] = {}

    def carrier(self, counts: Counts) -> Carrier:
        links = [link._replace(packets=n) for link, n in zip(self.links, counts, strict=True)]
        return Carrier(links, self._size, self._field, shared=self._topology.shared)

    def time(self, counts: Counts) -> float:
        times = [(link.sender, n / link.rate) for link, n in zip(self.links, counts, strict=True)]
        return (
            math.fsum(dict(times).values()) if self._topology.shared else max(t for _, t in times)
        )

    def best(self) -> Counts:
        tried = list(dict.fromkeys(self._guesses()))
        if len(tried) == 1:
            return tried[0]
        with working("Choosing the packets", len(tried)) as step:
            for counts in tried:
                self._throughput(counts)
                step.advance()
            if self._topology.shared:
                self._climb()
        most = max(self._throughputs.values())
        alike = [c for c, found in self._throughputs.items() if found >= most * (1 - _ALIKE)]
        return min(
            alike, key=lambda c: (abs(self.from_the_source(c) - self._size), -self._throughput(c))
        )

    def from_the_source(self, counts: Counts) -> int:
        source = self._topology.source
        own = [n for link, n in zip(self.links, counts, strict=True) if link.sender == source]
        return own[0] if self._topology.shared else sum(own)

    def _guesses(self) -> Iterator[Counts]:
        """Separate links send all that they have time for, since that costs the others nothing."""
        flows, size = self._flows, self._size
        times = (_TIMES * size / flows.limit).tolist()
        if self._topology.shared:
            for time in [*times[::2], 2 * times[-1]]:
                for least in _ROUNDINGS:
                    yield self._counts(time, 1 - least)
            yield self._counts(times[-1], 1)  # no node is rounded away
            return
        given = [link.packets / link.rate for link in self.links if link.packets]
        own = [link.rate for link in self.links if link.sender == self._topology.source]
        one_each = 1 / statistics.median(link.rate for link in self.links)
        for time in *times, max(given, default=one_each), size / sum(own), size / flows.single_path:
            yield self._counts(time, 1e-9)

    def _counts(self, time: float, rounding: float) -> Counts:
        def chosen(link: GraphLink) -> int:
            if self._topology.shared:
                share = self._flows.shares[link.sender]
                return math.floor(share * link.rate * time + rounding) if share > 1e-9 else 0
            return math.floor(
                min(link.rate * time + rounding, _AMPLE * self._size / (1 - link.loss))
            )

        most = limits.RELAY_PACKETS
        return tuple(
            min(chosen(one), most) if one.packets is None else one.packets for one in self.links
        )

    def _climb(self) -> None:
        free = dict.fromkeys(link.sender for link in self.links if link.packets is None)
        busiest = sorted(free, key=lambda node: -self._flows.shares[node])
        moves = [(node, change) for node in busiest for change in (-1, 1)]
        for node, change in (moves * _MOST_MOVES)[:_MOST_MOVES]:
            pairs = zip(self.links, max(self._throughputs, key=self._throughput), strict=True)
            moved = (n + change * (link.sender == node) for link, n in pairs)
            self._throughput(tuple(min(max(n, 0), limits.RELAY_PACKETS) for n in moved))

    def _throughput(self, counts: Counts) -> float:
        if counts not in self._throughputs:
            ranks = self.carrier(counts).ranks(self._topology.sinks, roughly=True)
            worst = min(one.capacity for one in ranks.values())
            self._throughputs[counts] = worst and worst / self.time(counts)
        return self._throughputs[counts]
