"""A line of links as the batches of one block meet it."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias

from batskit._base.progress import working
from batskit._model.links import Link

if TYPE_CHECKING:
    from batskit._model.hops import Floats, Hop

Recoding: TypeAlias = Literal["random", "systematic", "adaptive"]
RECODINGS: tuple[Recoding, ...] = ("random", "systematic", "adaptive")
# The model also knows relays that only forward.
Relaying: TypeAlias = Literal[Recoding, "none"]
RELAYINGS: tuple[Relaying, ...] = (*RECODINGS, "none")


class Sender(NamedTuple):
    """A node that sends `counts[r]` packets for a batch of rank r, and the hop that this makes."""

    counts: Floats
    is_systematic: bool
    hop: Hop


@dataclass(frozen=True)
class Line:
    """Interleaving is already part of the `links`. `field` is that of the relays."""

    links: tuple[Link, ...]
    recoding: Relaying
    packets: tuple[int, ...]  # for a batch, on each link
    batch_size: int
    field: int

    @property
    def has_memory(self) -> bool:
        return any(link.states > 1 for link in self.links)

    @property
    def relay_packets(self) -> int | None:
        """If the source sends M packets and all relays alike, as in the first formats."""
        source, *relays = self.packets
        is_plain = source == self.batch_size and len(set(relays)) < 2 and self.recoding != "none"
        return self.packets[-1] if is_plain else None

    def hops(self) -> Iterator[Hop]:
        """From the source on. A hop that is like the one before it is the same object."""
        return (sender.hop for sender in self.senders())

    def links_with_a_new_hop(self) -> Iterator[Link]:
        """Those whose hop is not the one before it."""
        yield self.links[0]
        previous = None
        for sending in zip(self.links[1:], self.packets[1:], strict=False):
            if self.recoding == "adaptive" or sending != previous:
                yield sending[0]
            previous = sending

    def senders(self) -> Iterator[Sender]:
        import numpy as np

        from batskit._model.hops import adaptive_counts, hop

        def sender(link: Link, counts: Floats, *, systematic: bool) -> Sender:
            return Sender(counts, systematic, hop(link, counts, self.field, systematic=systematic))

        size = self.batch_size
        # The source sends its packets as they are, like a systematic relay of full rank.
        current = sender(self.links[0], np.full(size + 1, self.packets[0]), systematic=True)
        yield current
        ranks, previous = current.hop.forgetful()[size], None
        for link, packets in zip(self.links[1:], self.packets[1:], strict=False):
            if self.recoding == "adaptive":
                counts = adaptive_counts(link, ranks, packets, self.field)
                current = sender(link, counts, systematic=True)
                ranks = ranks @ current.hop.forgetful()
            elif (link, packets) != previous:
                forwards = self.recoding == "none"
                counts = np.arange(size + 1.0) if forwards else np.full(size + 1, packets)
                current = sender(link, counts, systematic=self.recoding != "random")
            previous = link, packets
            yield current


@functools.lru_cache(maxsize=64)
def final_ranks(line: Line) -> list[float]:
    """The distribution of the rank with which one batch reaches the far end."""
    hops = line.hops()
    ranks = next(hops).forgetful()[line.batch_size]
    with working("Following batches down the line", len(line.links) - 1) as step:
        for hop in hops:
            ranks = ranks @ hop.forgetful()
            step.advance()
    return [float(chance) for chance in ranks]
