"""`GraphNetwork`, and the `Schedule` on which it carries a batch."""

import functools
import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from batskit._base.errors import counted
from batskit._base.tables import Table, as_html, as_text, prose
from batskit._model.fields import checked_field
from batskit._model.graphs.topology import GraphLink, Topology, checked_topology
from batskit._model.networks import (
    DEFAULT_BATCH_SIZE,
    DEFAULT_FIELD,
    RankDistribution,
    checked_batch_size,
)

_ROUNDING = 1e-12  # chances that differ by less are the same


@dataclass(frozen=True, init=False)
class GraphNetwork(Topology):
    """Any network of links that lose packets independently, with one source and some sinks.

    The source deals a batch's M packets to its links in turn, and sends combinations once they run
    out. Every other node sends random combinations, after all its own links have delivered. Where
    there are cycles, the best flow gives the nodes an order, and links against it stay unused.

    Args:
        graph: A table's file with the columns from, to and loss, and optionally rate and packets;
            a NetworkX graph whose edges have the last three; or a tuple of them for each link.
            The rate is in packets for each unit of time, and is 1 by default. The packets are
            those for each batch, and are chosen where they are not given.
        source: Its name. The default is the node that no link enters.
        sink: One name or several. The default is every node that no link leaves.
        shared: Whether all nodes take turns on one channel. A node then sends its packets once,
            and each of its links hears them on its own.

    Raises:
        InputError: A value is out of range, a link is listed twice, a name is unknown, no way
            leads to a sink, or the graph is too large.

    >>> links = [("s", "relay", 0.2), ("relay", "t", 0.2), ("s", "t", 0.7)]
    >>> round(batskit.GraphNetwork(links, shared=True).schedule().flow_limit, 5)
    0.50588
    """

    def __init__(
        self, graph: Any, *, source: Any = None, sink: Any = None, shared: bool = False
    ) -> None:
        self._set(**vars(checked_topology(graph, source, sink, shared=bool(shared))))

    def __str__(self) -> str:
        nodes = {node for link in self.links for node in link[:2]}
        sinks = self.sinks[0] if len(self.sinks) == 1 else counted(len(self.sinks), "sink")
        size = f"{len(nodes)} nodes and {counted(len(self.links), 'link')}"
        return f"{size} from {self.source} to {sinks}" + ", on a shared channel" * self.shared

    def schedule(
        self, batch_size: int = DEFAULT_BATCH_SIZE, field: int = DEFAULT_FIELD
    ) -> "Schedule":
        """Choose the packets of each link for the most throughput, and find the sinks' ranks.

        Args:
            batch_size: M, the packets in a batch.
            field: q, the size of the field in which all nodes combine.

        Returns:
            The packets, the ranks, and the throughput beside its limits.

        Raises:
            InputError: An argument is out of range, or the ranks must be simulated in a field that
                has no arithmetic here.

        >>> batskit.GraphNetwork([("s", "a", 0.2), ("a", "t", 0.2)]).schedule().links[0].packets
        16
        """
        return _schedule(self, checked_batch_size(batch_size), checked_field(field))

    def ranks(
        self, batch_size: int = DEFAULT_BATCH_SIZE, field: int = DEFAULT_FIELD
    ) -> RankDistribution:
        """The ranks that every sink gets at least, so that one code for them serves all.

        Args:
            batch_size: M, the packets in a batch.
            field: q, the size of the field in which all nodes combine.

        Returns:
            The distribution whose P(rank ≤ k) is, for each k, that of the sink where it is highest.
            It `is_estimate`, unless it is one sink's and all sinks have exact laws.

        Raises:
            InputError: As for `schedule`.

        >>> round(batskit.GraphNetwork([("s", "a", 0.2), ("a", "t", 0.2)]).ranks().capacity, 4)
        11.9119
        """
        return self.schedule(batch_size, field).ranks


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """How a `GraphNetwork` carries a batch. It prints as a table.

    Attributes:
        network: The network.
        links: Its links, each with the `packets` that it sends for a batch.
        order: The nodes that can be of use, in the order in which they send.
        sinks: Each sink's ranks. They are exact on lines and trees, and on branches that part at a
            relay and meet again. Others are simulated, and say so by `is_estimate`.
        source_packets: How many packets the source sends for a batch.
        time: For a batch: the most that a link takes, or on a shared channel the sum over nodes.
        flow_limit: The most packets for each unit of time that any scheme could give every sink.
        single_path: The same for the best single path to the worst sink, with no overhearing.

    >>> schedule = batskit.GraphNetwork([("s", "a", 0.2), ("a", "t", 0.2)]).schedule()
    >>> round(schedule.throughput, 3), round(schedule.flow_limit, 3)
    (0.744, 0.8)
    """

    network: GraphNetwork
    links: tuple[GraphLink, ...]
    order: tuple[str, ...]
    sinks: Mapping[str, RankDistribution]
    source_packets: int
    time: float
    flow_limit: float
    single_path: float

    def __hash__(self) -> int:
        return hash(self.links)

    def __str__(self) -> str:
        return as_text(self._tables())

    def _repr_html_(self) -> str:
        return as_html(self._tables())

    @property
    def throughput(self) -> float:
        """The worst sink's mean rank, for each unit of time."""
        return self.time and min(ranks.capacity for ranks in self.sinks.values()) / self.time

    @property
    def ranks(self) -> RankDistribution:
        """What `GraphNetwork.ranks` gives."""
        laws = list(self.sinks.values())
        sums = [list(itertools.accumulate(law.probabilities)) for law in laws]
        highest = [max(column) for column in zip(*sums, strict=True)]
        is_estimate = any(law.is_estimate for law in laws)
        for law, own in zip(laws, sums, strict=True):
            if all(a >= b * (1 - _ROUNDING) for a, b in zip(own, highest, strict=True)):
                return RankDistribution(law, is_estimate=is_estimate)
        return RankDistribution(_differences(highest), is_estimate=True)

    def to_dict(self) -> dict[str, Any]:
        """The schedule as plain values.

        Returns:
            What `ranks --graph --json` prints.

        >>> batskit.GraphNetwork([("s", "t", 0.5)]).schedule(batch_size=2).to_dict()["ranks"]
        [0.25, 0.5, 0.25]
        """

        def law(ranks: RankDistribution) -> dict[str, Any]:
            chances = list(ranks.probabilities)
            return {"ranks": chances, "capacity": ranks.capacity, "kind": ranks.kind}

        keys = "from", "to", *GraphLink._fields[2:]
        return law(self.ranks) | {
            "source": self.network.source,
            "sinks": {name: law(ranks) for name, ranks in self.sinks.items()},
            "links": [dict(zip(keys, link, strict=True)) for link in self.links],
            "time": self.time,
            "throughput": self.throughput,
            "flow_limit": self.flow_limit,
            "single_path": self.single_path,
        }

    def _tables(self) -> list[Table]:
        kind = "estimate" if any(one.is_estimate for one in self.sinks.values()) else "exact"
        heading = [
            ("Network", str(self.network)),
            ("Throughput", f"{self.throughput:.4g} packets for each unit of time ({kind})"),
            (
                "Flow limit",
                f"{self.flow_limit:.4g}; the best single path has {self.single_path:.4g}",
            ),
        ]
        for name, ranks in self.sinks.items():
            mean = f"{ranks.capacity:.{2 if ranks.is_estimate else 4}f}"
            heading.append(
                (f"Sink {name}", f"{mean} packets a batch of {ranks.batch_size} ({ranks.kind})")
            )
        links = [(*one[:2], f"{one.loss:g}", f"{one.rate:g}", one.packets) for one in self.links]
        table = Table([("from", "to", "loss", "rate", "packets"), *links], left=(0, 1))
        return [prose(heading), table, self.ranks._table()]


def _differences(sums: Iterable[float]) -> list[float]:
    return [later - earlier for earlier, later in itertools.pairwise([0.0, *sums])]


@functools.lru_cache(maxsize=16)
def _schedule(network: GraphNetwork, batch_size: int, field: int) -> Schedule:
    from batskit._model.graphs.flows import flows_of
    from batskit._model.graphs.packets import Chooser

    chooser, flows = Chooser(network, batch_size, field), flows_of(network)
    counts = chooser.best()
    chosen = dict(zip(chooser.links, counts, strict=True))
    return Schedule(
        network=network,
        links=tuple(link._replace(packets=chosen.get(link, 0)) for link in network.links),
        order=tuple(flows.order),
        sinks=chooser.carrier(counts).ranks(network.sinks),
        source_packets=chooser.from_the_source(counts),
        time=chooser.time(counts),
        flow_limit=flows.limit,
        single_path=flows.single_path,
    )
