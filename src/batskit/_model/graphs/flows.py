"""The most that a graph could carry with endless batches, and the direction that this gives it."""

import functools
import itertools
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, sparse

from batskit._base.errors import JobError
from batskit._base.progress import working
from batskit._model.graphs.topology import GraphLink, Topology, distances, reverse
from batskit._model.hops import Floats

_TOLL = 1e-6  # on each unit of flow on a link, so that none runs in circles
_CLOSE_ENOUGH, _MOST_ROUNDS = 1e-6, 60  # of adding constraints; each round's flow is a true limit
# A large programme stops when its flows would need only this share more time, and its limit is then
# too high by no more.
_LARGE, _NEAR = 500, 0.005
_FIRST_HEARERS = 12  # the nearest to the sink, whose sets are constrained from the start


class Flows(NamedTuple):
    limit: float
    single_path: float
    order: list[str]  # the nodes, of which each sends only to later ones
    shares: dict[str, float]  # of a shared channel's time


@functools.lru_cache(maxsize=8)
def flows_of(topology: Topology) -> Flows:
    links = [topology.links[place] for place in topology.useful]

    def time(so_far: float, link: GraphLink) -> float:
        """For each packet's worth. Links that share a channel take turns."""
        return so_far + 1 / link.capacity if topology.shared else max(so_far, 1 / link.capacity)

    times = distances(links, [topology.source], time)
    single_path = 1 / max(times[sink] for sink in topology.sinks)
    # In these units the flow is about 1, as the solver's tolerances assume.
    scaled = [link._replace(rate=link.rate / single_path) for link in links]
    if topology.shared:
        limit, flows, shares = _on_a_shared_channel(scaled, topology)
    else:
        limit, flows, shares = *_on_separate_links(scaled, topology), {}
    order = _in_order(links, flows, topology.source)
    place = {node: index for index, node in enumerate(order)}
    is_forward = np.array([place[link.sender] < place[link.receiver] for link in links])
    if topology.shared and flows[~is_forward].sum() > _TOLL:  # the sinks' flows made a cycle
        forward = list(itertools.compress(scaled, is_forward))
        _, _, shares = _on_a_shared_channel(forward, topology)
    return Flows(limit * single_path, single_path, order, shares)


def _conservation(links: list[GraphLink], source: str, sinks: list[str]) -> sparse.csr_array:
    """Equations on the flow's value, and then on each sink's flow on each link."""
    nodes = {node: i for i, node in enumerate(dict.fromkeys(n for one in links for n in one[:2]))}
    rows = [nodes[node] for link in links for node in link[:2]]
    incidence = sparse.csr_array(([1, -1] * len(links), (rows, np.arange(len(rows)) // 2)))
    supply = np.zeros((len(sinks), len(nodes)))
    supply[:, nodes[source]] = -1
    supply[np.arange(len(sinks)), [nodes[sink] for sink in sinks]] = 1
    parts = [sparse.csr_array(supply.reshape(-1, 1)), sparse.block_diag([incidence] * len(sinks))]
    return sparse.csr_array(sparse.hstack(parts))


def _maximised(equations: sparse.csr_array, tolls: int, **constraints: Any) -> Floats:
    costs = np.zeros(equations.shape[1])
    costs[0], costs[1 : 1 + tolls] = -1, _TOLL
    constraints |= {"A_eq": equations, "b_eq": np.zeros(equations.shape[0])}
    result = optimize.linprog(costs, **constraints)
    if not result.success:
        raise JobError(f"the network's flow could not be found: {result.message}")
    return np.asarray(result.x)


def _on_separate_links(links: list[GraphLink], topology: Topology) -> tuple[float, Floats]:
    """With coding, the sinks' flows do not compete for a link."""
    bounds = [(0, None), *((0, link.capacity) for link in links)]
    found = []
    with working("Finding the flows", len(topology.sinks)) as step:
        for sink in topology.sinks:
            equations = _conservation(links, topology.source, [sink])
            found.append(_maximised(equations, len(links), bounds=bounds))
            step.advance()
    return float(min(one[0] for one in found)), np.max(found, axis=0)[1:]


def _on_a_shared_channel(
    links: list[GraphLink], topology: Topology
) -> tuple[float, Floats, dict[str, float]]:
    """The programme of Lun, Médard, Koetter and Effros: a node's flow to any set of its hearers is
    at most what one of them hears. The sets are too many, so only those that bind are added."""
    leaving = defaultdict(list)
    for place, link in enumerate(links):
        leaving[link.sender].append(place)
    senders = {node: np.array(places) for node, places in leaving.items()}
    sinks, losses = list(topology.sinks), np.array([link.loss for link in links])
    flow_count = len(sinks) * len(links)
    equations = _conservation(links, topology.source, sinks)
    no_shares = sparse.csr_array((equations.shape[0], len(senders)))
    equations = sparse.csr_array(sparse.hstack([equations, no_shares]))
    # The first constraint is on the shares of the time.
    columns, values = [1 + flow_count + np.arange(len(senders))], [np.ones(len(senders))]

    def heard(places: NDArray[np.intp]) -> Floats:
        """By the first 1, 2, ... of these links of a node, for each unit of its time."""
        return np.asarray(links[places[0]].rate * (1 - np.cumprod(losses[places])))

    def constrain(sink: int, sender: int, places: NDArray[np.intp]) -> None:
        columns.append(np.append(1 + sink * len(links) + places, 1 + flow_count + sender))
        values.append(np.append(np.ones(places.size), -heard(places)[-1]))

    for sink, name in enumerate(sinks):
        away = distances(reverse(links), [name], lambda so_far, link: so_far + 1 / link.capacity)
        nearness = np.array([away.get(link.receiver, np.inf) for link in links])
        for sender, places in enumerate(senders.values()):
            nearest = places[np.argsort(nearness[places], kind="stable")]
            for count in {*range(1, min(places.size, _FIRST_HEARERS)), places.size}:
                constrain(sink, sender, nearest[:count])
    with working("Finding the flows") as step:
        for _ in range(_MOST_ROUNDS):
            starts = np.cumsum([0, *map(len, columns)])
            matrix = sparse.csr_array((np.concatenate(values), np.concatenate(columns), starts))
            solution = _maximised(
                equations, flow_count, A_ub=matrix, b_ub=np.arange(len(values)) == 0
            )
            flows = solution[1 : 1 + flow_count].reshape(len(sinks), -1)
            shares, needed = solution[1 + flow_count :], np.zeros(len(senders))
            for sender, places in enumerate(senders.values()):
                for sink in np.flatnonzero(flows[:, places].any(axis=1)).tolist():
                    # The set that binds most has the links with most flow for what they add.
                    adds = -np.log(np.clip(losses[places], 1e-300, 1 - 1e-15))
                    ranked = places[np.argsort(-flows[sink, places] / adds, kind="stable")]
                    times = np.cumsum(flows[sink, ranked]) / heard(ranked)
                    needed[sender] = max(needed[sender], times.max())
                    if times.max() > shares[sender] + _CLOSE_ENOUGH / len(senders):
                        constrain(sink, sender, ranked[: times.argmax() + 1])
            step.advance()
            is_near = flow_count > _LARGE and needed.sum() < 1 + _NEAR
            if is_near or len(columns) == matrix.shape[0]:
                break
    shares_by_node = dict(zip(senders, (needed / needed.sum()).tolist(), strict=True))
    return float(solution[0]), flows.max(axis=0), shares_by_node


def _in_order(links: list[GraphLink], flows: Floats, source: str) -> list[str]:
    """Next comes the node that can be reached and waits for the least flow, and then the fewest
    links. Without cycles, there is always one that waits for none."""
    waiting: dict[str, dict[str, float]] = defaultdict(dict)
    leaving = defaultdict(list)
    for link, flow in zip(links, flows.tolist(), strict=True):
        waiting[link.receiver][link.sender] = flow + _TOLL
        leaving[link.sender].append(link.receiver)
    order, ready = list[str](), {source: 0.0}
    while ready:
        order.append(node := min(ready, key=ready.__getitem__))
        del ready[node]
        waiting.pop(node, None)
        for later in filter(waiting.__contains__, leaving[node]):
            del waiting[later][node]
            ready[later] = sum(waiting[later].values())
    return order
