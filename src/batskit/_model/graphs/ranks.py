"""The ranks with which a batch reaches a graph's sinks: exact where a formula holds."""

import functools
import itertools
from collections import Counter, defaultdict
from typing import TypeAlias

import numpy as np

from batskit._base.core import native
from batskit._base.errors import InputError
from batskit._base.progress import working
from batskit._model.fields import WITH_ARITHMETIC
from batskit._model.graphs.topology import GraphLink, distances, reverse
from batskit._model.hops import Floats, hop
from batskit._model.links import Link
from batskit._model.networks import RankDistribution

# Links in a row, each of which may be two ways side by side.
_Way: TypeAlias = list["GraphLink | tuple[_Way, _Way]"]

_MOST_BRANCHES = 200  # that the formula follows; they may lie within each other
# Packets times hearers that a simulation may spend at M = 16, which takes a few seconds.
_WORK, _USUAL_BATCH = 5e7, 16
_BATCHES = 2000, 100_000  # the fewest and the most; they pin a mean rank to 0.06 and 0.01
_ROUGHLY, _ROUGH_BATCHES = 25, (100, 4000)  # so many times fewer serve to compare schedules
_PARTS = 20  # of a simulation, between which it shows progress


class Carrier:
    """`links` have their packets, and are in an order in which they can send."""

    def __init__(
        self, links: list[GraphLink], batch_size: int, field: int, *, shared: bool
    ) -> None:
        self._links, self._size, self._field, self._shared = links, batch_size, field, shared
        by_sender = itertools.groupby(links, lambda link: link.sender)
        self._sent = [list(group) for _, group in by_sender] if shared else [[one] for one in links]
        self._source = links[0].sender
        # The source deals its own packets to its links in turn.
        own = [group[0] for group in self._sent if group[0].sender == self._source]
        turns = (one for turn in range(batch_size) for one in own if turn < (one.packets or 0))
        dealt = Counter(itertools.islice(turns, batch_size))
        self._units = {link: dealt[group[0]] for group in self._sent for link in group}

    def ranks(
        self, sinks: tuple[str, ...], *, roughly: bool = False
    ) -> dict[str, RankDistribution]:
        """`roughly` takes fewer batches, and other ones, to compare schedules."""
        exact = {sink: self._exactly(sink) for sink in sinks}
        is_known = all(chances is not None for chances in exact.values())
        counts = {} if is_known else self._simulated(roughly=roughly)
        return {
            sink: RankDistribution(
                (counts[sink] if law is None else law).tolist(), is_estimate=law is None
            )
            for sink, law in exact.items()
        }

    def _exactly(self, sink: str) -> Floats | None:
        links = [link for link in self._links if link.packets]
        reached, reaching = distances(links, [self._source]), distances(reverse(links), [sink])
        ranks = np.arange(self._size + 1)
        chances: Floats = (ranks == 0).astype(float)
        if sink not in reached:
            return chances
        links = [link for link in links if link.sender in reached and link.receiver in reaching]
        way = self._as_one_way(links, sink)
        if way is None:
            return None
        first, *rest = way
        assert isinstance(first, GraphLink)
        for packet in range(first.packets or 0):
            is_new = (
                1 if packet < self._units[first] else 1 - float(self._field) ** (ranks - self._size)
            )
            raised = chances * (1 - first.loss) * is_new
            chances = chances - raised + np.roll(raised, 1)
        return chances @ self._along(rest)

    def _as_one_way(self, links: list[GraphLink], sink: str) -> _Way | None:
        """Joins links in a row, and ways that part at a relay and meet again. What a relay sends
        on separate links is uniform and independent, which is not so of the source."""
        into: dict[str, dict[str, _Way]] = defaultdict(dict)
        leaving: dict[str, set[str]] = defaultdict(set)
        for link in links:
            into[link.receiver][link.sender] = [link]
            leaving[link.sender].add(link.receiver)
        due, branches = list(into), 0
        while due:
            node = due.pop()
            if len(into[node]) != 1 or len(leaving[node]) != 1:
                continue
            (before, way), after = into[node].popitem(), leaving[node].pop()
            way += into[after].pop(node)
            if before in into[after]:
                branches += 1
                if self._shared or before == self._source or branches > _MOST_BRANCHES:
                    return None
                way = [(way, into[after][before])]
            into[after][before] = way
            leaving[before] = leaving[before] - {node} | {after}
            due += before, after
        return into[sink][self._source] if list(into[sink]) == [self._source] else None

    def _along(self, way: _Way) -> Floats:
        """`[i, j]`: the chance that a node of rank i gives rank j to the end of the way."""
        size, field = self._size, self._field
        moves = np.eye(size + 1)
        for part in way:
            if isinstance(part, GraphLink):
                moves = moves @ _over_a_link(part.loss, part.packets, size, field)
            else:
                moves = moves @ _together(self._along(part[0]), self._along(part[1]), field)
        return moves

    def _simulated(self, *, roughly: bool) -> dict[str, Floats]:
        if self._field not in WITH_ARITHMETIC:
            raise InputError(
                "this network's ranks must be simulated, which needs a field of 2, 4, 8, ... or "
                f"256, not {self._field}"
            )
        names = dict.fromkeys(node for link in self._links for node in link[:2])
        nodes = {node: index for index, node in enumerate(names)}
        broadcasts = [
            native.Broadcast(
                sender=nodes[group[0].sender],
                packets=group[0].packets or 0,
                units=self._units[group[0]],
                hearers=[nodes[link.receiver] for link in group],
                losses=[link.loss for link in group],
            )
            for group in self._sent
        ]
        work = (
            sum(link.packets or 0 for link in self._links) * max(self._size / _USUAL_BATCH, 1) ** 2
        )
        batches = int(np.clip(_WORK / work, *_BATCHES))
        each = (
            np.clip(batches // _ROUGHLY, *_ROUGH_BATCHES).item() if roughly else batches
        ) // _PARTS
        counts = np.zeros((len(nodes), self._size + 1))
        with working("Simulating the ranks", _PARTS) as step:
            for part in range(_PARTS):
                counts += native.count_ranks(
                    self._field, self._size, len(nodes), broadcasts, int(roughly), part * each, each
                )
                step.advance()
        return dict(zip(nodes, counts / (_PARTS * each), strict=True))


@functools.lru_cache(maxsize=64)
def _over_a_link(loss: float, packets: int, size: int, field: int) -> Floats:
    return hop(Link((loss,)), np.full(size + 1, packets), field, systematic=False).forgetful()


def _together(first: Floats, second: Floats, field: int) -> Floats:
    """The rank of the sum of two uniform subspaces of a space of rank i. Vector t of the second
    lies in a sum of rank s with the chance (q^s − q^t) / (q^i − q^t)."""
    held, have = np.ogrid[: len(first), : len(first)]
    both, total = np.zeros_like(first), first
    for count in range(len(first)):
        both += second[:, count, None] * total
        own = float(field) ** np.minimum(count - held, -1)
        inside = np.clip((float(field) ** np.minimum(have - held, 0) - own) / (1 - own), 0, 1)
        total = total * inside + np.roll(total * (1 - inside), 1, axis=1)
    return both
