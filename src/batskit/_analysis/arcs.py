"""The ML bound of a ring of any length: "The bound over arcs" in docs/theory.md."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from batskit._analysis.logs import TINY, log_sum
from batskit._model.channels import Channel, joint_chain, limit_is_exact, rank_sums
from batskit._model.code import Code
from batskit._model.curves import Floats, Integers

# Sums of ranks that are rarer than the first are not followed. The second covers all of them.
_RAREST_SUM, _ALL_DROPPED = 1e-70, 1e-50
# The exponents that Chernoff's bound tries. Any give a bound, and these come near the best.
_TILTS = np.append(0, np.geomspace(0.002, 5, 40))
_LEAST_WEIGHT = 1e-9  # of a state in an eigenvector, which must be positive


class Arcs(NamedTuple):
    """`counts[i]` arcs of so many batches have `unknowns[i]` symbols to themselves."""

    batches: int
    unknowns: Integers
    counts: Integers


@dataclass(frozen=True, eq=False)
class Ring:
    """Hand i holds `sizes[i]` of the `places` from `starts[i]` on. A place is a symbol, or in a
    systematic code a source batch of `source_size` symbols."""

    places: int
    starts: Integers
    sizes: Integers
    source_size: int = 0

    def first(self, batches: int) -> "Ring":
        """The hands among a block's first batches. Those that hold everything are no arcs."""
        hands = max(batches - self.places, 0) if self.source_size else batches
        kept = np.flatnonzero(self.sizes[:hands] < self.places)
        return Ring(self.places, self.starts[kept], self.sizes[kept], self.source_size)

    @property
    def is_sent_in_order(self) -> bool:
        rises = np.diff(self.starts * self.places + self.sizes) >= 0
        return bool(rises.all()) and len(set(self.sizes < self.places)) < 2

    def arcs(self) -> Iterator[Arcs]:
        """All but the whole ring."""
        starts, ends = self.around()
        twice = np.concatenate([starts, starts + self.places])
        for hands in range(starts.size):
            own = twice[hands + 1 : hands + 1 + starts.size] - ends
            own, counts = np.unique(own[own > 0], return_counts=True)
            if not self.source_size:
                yield Arcs(hands, own, counts)
                continue
            for i, sources in enumerate(own.tolist()):
                yield Arcs(hands + sources, own[i : i + 1] * self.source_size, counts[i : i + 1])

    def around(self) -> tuple[Integers, Integers]:
        """The hands' starts and ends, in their order on the ring."""
        order = np.lexsort((self.sizes, self.starts))
        return self.starts[order], (self.starts + self.sizes)[order]


def ring_of(code: Code) -> Ring | None:
    """None unless there is no precode, and the hands are arcs of which none lies within another."""
    if code.precode or not code.plan:
        return None
    unit = code.batch_size if code.systematic else 1
    places, starts, sizes = -(-code.packets // unit), [], []
    for hand in code.plan:
        held = np.unique(np.array(hand) // unit)
        firsts = held[np.diff(held, prepend=held[-1] - places) > 1]
        if firsts.size > 1:
            return None
        starts.append(firsts[0] if firsts.size else 0)
        sizes.append(held.size)
    ring = Ring(places, np.array(starts), np.array(sizes), unit * code.systematic)
    _, ends = ring.first(places + len(sizes)).around()
    return ring if (np.diff(ends, append=ends[:1] + places) >= 0).all() else None


class ArcUnion:
    """P(T < K) + Σ_arcs E[min{1, q^(u−R) / (q−1)}; T ≥ K], for any ring of so many `batches`."""

    def __init__(self, channel: Channel, packets: int, field: int, batches: int) -> None:
        self._channel, self._packets, self._field = channel, packets, field
        self._batches = batches

    def proves(self, ring: Ring) -> bool:
        """With bursts, `bound` is only an estimate unless each arc is sent in one piece."""
        in_one_piece = self._channel.memory is None or ring.is_sent_in_order
        return in_one_piece and limit_is_exact(self._channel, self._packets)

    def bound(self, ring: Ring) -> float:
        arcs = [one for one in ring.first(self._batches).arcs() if one.counts.size]
        if self.whole_ring >= 1 or not arcs:
            return self.whole_ring
        if self._channel.memory:
            # An arc that wraps round is two runs in time, and source batches make two more.
            return min(self.whole_ring + self._by_chernoff(arcs, 3 if ring.source_size else 1), 1)
        return min(self.whole_ring + math.fsum(map(self._term, arcs)) + _ALL_DROPPED, 1)

    @cached_property
    def whole_ring(self) -> float:
        """The part of the bound that no hands can lower."""
        totals = rank_sums(self._channel, self._packets, [True] * self._batches)
        return min(float(totals @ self._survival(np.arange(totals.size) - self._packets)), 1)

    def _survival(self, spare: Integers) -> Floats:
        """min{1, q^−(R−u) / (q−1)}, by R − u."""
        logs = -spare * math.log(self._field) - math.log(self._field - 1)
        return np.asarray(np.exp(np.clip(logs, math.log(TINY), 0)))

    @cached_property
    def _sums(self) -> list[tuple[int, Floats]]:
        """For each number of batches, the lowest sum of their ranks, and the chances from there."""
        ranks, sums = np.array(self._channel.ranks.probabilities), [(0, np.ones(1))]
        for _ in range(self._batches):
            lowest, chances = sums[-1][0], np.convolve(sums[-1][1], ranks)
            kept = np.flatnonzero(chances > _RAREST_SUM)
            sums.append((lowest + int(kept[0]), chances[kept[0] : kept[-1] + 1]))
        return sums

    def _term(self, arcs: Arcs) -> float:
        lowest, inside = self._sums[arcs.batches]
        least, outside = self._sums[self._batches - arcs.batches]
        ranks = lowest + np.arange(inside.size)
        at_least = np.append(np.cumsum(outside[::-1])[::-1], 0)
        chances = inside * at_least[np.clip(self._packets - ranks - least, 0, outside.size)]
        fewest, most = arcs.unknowns[0], arcs.unknowns[-1]
        survival = self._survival(np.arange(lowest - most, ranks[-1] - fewest + 1))
        shifts = zip((most - arcs.unknowns).tolist(), arcs.counts.tolist(), strict=True)
        return sum(count * float(chances @ survival[i : i + ranks.size]) for i, count in shifts)

    @cached_property
    def _tilted(self) -> dict[int, tuple[Floats, Floats]]:
        """By the sign of t, and for each t of `_TILTS`: log g, and log v for a v of maximum 1.
        The step of the links' joint state, weighted by e^(t × rank), takes v to at most g v."""
        _, steps = joint_chain(self._channel, self._packets)
        found = {}
        for sign in 1, -1:
            exponents = sign * np.outer(_TILTS, np.arange(len(steps)))
            scales = exponents.max(axis=1)
            matrices = np.tensordot(np.exp(exponents - scales[:, None]), steps, 1)
            values, vectors = np.linalg.eig(matrices)
            leading = np.abs(vectors[np.arange(_TILTS.size), :, values.real.argmax(axis=1)])
            leading = np.maximum(leading / leading.max(axis=1, keepdims=True), _LEAST_WEIGHT)
            growth = (np.einsum("tab,tb->ta", matrices, leading) / leading).max(axis=1)
            found[sign] = np.log(np.maximum(growth, TINY)) + scales, np.log(leading)
        return found

    def _by_chernoff(self, arcs: list[Arcs], runs: int) -> float:
        """Each term is at most (q^u / (q−1))^λ E[e^(−aR) e^(z (T − R − K))], for λ ln q = a + z."""
        log_field = math.log(self._field)
        sizes = np.concatenate([np.full(one.counts.size, one.batches) for one in arcs])
        lines = (
            np.concatenate([one.unknowns for one in arcs]) - math.log(self._field - 1) / log_field
        )
        least = np.zeros(sizes.size)
        inside, inside_vectors = self._tilted[-1]
        for z, outside, vector in zip(_TILTS, *self._tilted[1], strict=True):
            usable = _TILTS + z <= log_field
            changes = runs * np.ptp(inside_vectors - vector, axis=1)
            fixed = changes - np.minimum(inside_vectors, vector).min(axis=1) - z * self._packets
            logs = np.outer(lines, _TILTS + z) + np.outer(sizes, inside) + fixed
            best = logs[:, usable].min(axis=1, initial=np.inf)
            least = np.minimum(least, best + (self._batches - sizes) * outside)
        return math.exp(log_sum(least + np.log(np.concatenate([one.counts for one in arcs]))))
