"""A network as one block meets it, and the limit that it sets for every code."""

import functools
import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from batskit._base.errors import InputError
from batskit._base.progress import working
from batskit._model.code import Code, checked_code, network_for
from batskit._model.lines import Line, final_ranks
from batskit._model.networks import LineNetwork, Network, RankDistribution, ranks_of

Floats = NDArray[np.float64]

MOST_BATCHES_AT_CAPACITY = 50_000
# The limit follows the joint state of the links. These keep that to a second or two and 20 MB.
_MOST_JOINT_STATES = 256
_MOST_MULTIPLICATIONS = 1e10
# Chances under this are dropped, which spares the processor its slow path for underflow.
_NEGLIGIBLE = 1e-300


@dataclass(frozen=True)
class Channel:
    """`ranks` is one batch's distribution. `memory` is the line, if it ties batches together."""

    ranks: RankDistribution
    memory: Line | None = None

    def spelled_out(self, digits: int) -> str:
        """All that decides the batches' ranks, as saved runs hold it."""

        def numbers(values: Iterable[float]) -> str:
            return " ".join(f"{value:.{digits}g}" for value in values)

        parts = [numbers(self.ranks.probabilities)]
        if self.ranks.is_estimate:
            parts.append("estimate")
        if self.memory:
            line = self.memory
            parts.append(
                f"{line.field} {line.recoding} {line.relay_packets or numbers(line.packets)}"
            )
            for link, repeats in itertools.groupby(self.memory.links):
                chances = numbers(itertools.chain(link.losses, *link.transitions))
                parts.append(f"{len(list(repeats))} {link.states} {chances}")
        return " | ".join(parts)


def channel_of_line(line: Line) -> Channel:
    return Channel(RankDistribution(final_ranks(line)), line if line.has_memory else None)


def channel_of(network: Network, packets: int, batch_size: int, field: int) -> Channel:
    """The network's channel, provided that it can carry a block of `packets`."""
    ranks = ranks_of(network, batch_size, field)
    if ranks.capacity * MOST_BATCHES_AT_CAPACITY < packets:
        delivers = f"only {ranks.capacity:.3g} packets a batch" if ranks.capacity else "nothing"
        raise InputError(
            f"the network delivers {delivers}; {packets} packets need at least "
            f"{packets / MOST_BATCHES_AT_CAPACITY:.3g} a batch, so use less loss or larger batches"
        )
    if isinstance(network, LineNetwork):
        return channel_of_line(network._line(batch_size, field))
    return Channel(ranks)


def channel_for(code: Code, network: Network | None) -> Channel:
    """The channel of the network given, or else of the one that the code was designed for."""
    code = checked_code(code)
    return channel_of(network_for(code, network), code.packets, code.batch_size, code.field)


def decodable(ranks: RankDistribution, field: int) -> tuple[Floats, Floats, Floats]:
    """ħ_k, ħ'_k and 1 − ħ'_k for k = 0..M, each as a sum of positive terms.

    ħ'_k = Σ_s ζ_k^s h_s is the chance that a batch with k unknown symbols can be solved, and
    ħ_k = ħ'_k − ħ'_{k+1} that k is the most that it can: its threshold.
    """
    exactly = thresholds_by_rank(ranks.batch_size, field) @ ranks.probabilities
    return exactly, np.cumsum(exactly[::-1])[::-1], np.append(0, np.cumsum(exactly)[:-1])


def thresholds_by_rank(batch_size: int, field: int) -> Floats:
    """`[k, s]`: the chance that a batch of rank s can be solved for k unknowns, and no more."""
    k, s = np.ogrid[: batch_size + 1, : batch_size + 1]
    dependent = float(field) ** np.minimum(k - s, 0)  # that vector k + 1 lies in the span of k
    independent = np.cumprod(np.vstack([np.ones(s.shape), 1 - dependent[:-1]]), axis=0)
    return np.asarray(independent * dependent)


def shortfalls(channel: Channel, packets: int) -> Iterator[float]:
    """For n = 0, 1, ...: the chance that n batches' ranks sum to less than `packets`.

    No code can decode then, so this is the limit for every failure curve.
    """
    start, steps = joint_chain(channel, packets)
    sums = start[:, None]  # by the links' joint state, and by the sum of the ranks less `lowest`
    lowest = 0
    with working("Computing the limit") as step:
        while sums.size:
            yield min(float(sums.sum()), 1.0)
            sums = _after_a_batch(sums, steps)[:, : packets - lowest]
            sums[sums <= _NEGLIGIBLE] = 0
            kept = np.flatnonzero(sums.any(axis=0))
            first, end = (int(kept[0]), int(kept[-1]) + 1) if kept.size else (0, 0)
            sums, lowest = sums[:, first:end], lowest + first
            step.advance(0)
    while True:
        yield 0.0


def rank_sums(channel: Channel, packets: int, counted: Iterable[bool]) -> Floats:
    """The distribution of the total rank of those of a block's first batches that are `counted`."""
    start, steps = joint_chain(channel, packets)
    sums, passing = start[:, None], steps.sum(axis=0, keepdims=True)
    for counts in counted:
        sums = _after_a_batch(sums, steps if counts else passing)
    return np.asarray(sums.sum(axis=0))


@functools.lru_cache(maxsize=64)
def fewest_batches(channel: Channel, packets: int, target: float) -> int:
    """The limit: with fewer batches, every code fails more often than `target`."""
    return next(n for n, chance in enumerate(shortfalls(channel, packets)) if chance <= target)


def limit_is_exact(channel: Channel, packets: int) -> bool:
    """False if the links are so many that the limit follows the memory of only some."""
    links = channel.memory.links if channel.memory else ()
    return len(_followed_links(channel, packets)) == sum(link.states > 1 for link in links)


def _after_a_batch(sums: Floats, steps: Floats) -> Floats:
    if len(sums) == 1:
        return np.convolve(sums[0], steps[:, 0, 0])[None]
    width = sums.shape[1]
    moved = np.zeros((len(sums), width + len(steps) - 1))
    for rank, step in enumerate(steps):
        moved[:, rank : rank + width] += step.T @ sums
    return moved


def _followed_links(channel: Channel, packets: int) -> set[int]:
    """As many of the links with the longest memory as there is time for."""
    if channel.memory is None:
        return set()
    links, ranks = channel.memory.links, channel.ranks
    work_per_pair = len(ranks.probabilities) * packets * packets / ranks.capacity
    room = min(math.sqrt(_MOST_MULTIPLICATIONS / work_per_pair), _MOST_JOINT_STATES)
    followed, joint_states = set(), 1
    for index in sorted(range(len(links)), key=lambda index: -links[index].memory()):
        if 1 < links[index].states <= room / joint_states:
            followed.add(index)
            joint_states *= links[index].states
    return followed


@functools.lru_cache(maxsize=4)
def joint_chain(channel: Channel, packets: int) -> tuple[Floats, Floats]:
    """The links' stationary joint state, and `[k, s, t]`: the chance that a batch takes that
    state from s to t and arrives with rank k."""
    if channel.memory is None:
        return np.ones(1), np.array(channel.ranks.probabilities)[:, None, None]
    followed = _followed_links(channel, packets)
    start: NDArray[np.floating] = np.ones(1)
    steps = np.zeros((channel.memory.batch_size + 1, 1, 1))
    steps[-1] = 1
    for index, hop in enumerate(channel.memory.hops()):
        if index in followed:
            start = np.kron(start, hop.start)
            steps = np.einsum("rab,rskt->kasbt", steps, hop.table, optimize=True)
            steps = steps.reshape(-1, start.size, start.size)
        else:
            steps = np.tensordot(hop.forgetful(), steps, axes=(0, 0))
    return np.asarray(start, np.float64), np.ascontiguousarray(steps)
