"""A line of links as the batches of one block meet it."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, TypeAlias

from batskit._base.progress import working
from batskit._model.links import Link

if TYPE_CHECKING:
    from batskit._model.hops import Hop

Recoding: TypeAlias = Literal["random", "systematic", "adaptive"]
RECODINGS: tuple[Recoding, ...] = ("random", "systematic", "adaptive")


@dataclass(frozen=True)
class Line:
    """Interleaving is already part of the `links`. `field` is that of the relays."""

    links: tuple[Link, ...]
    recoding: Recoding
    relay_packets: int
    batch_size: int
    field: int

    @property
    def has_memory(self) -> bool:
        return any(link.states > 1 for link in self.links)

    def hops(self) -> Iterator[Hop]:
        """From the source on. A hop that is like the one before it is the same object."""
        import numpy as np

        from batskit._model.hops import adaptive_counts, hop

        size = self.batch_size
        # The source sends its packets as they are, like a systematic relay of full rank.
        current = hop(self.links[0], np.full(size + 1, size), self.field, systematic=True)
        yield current
        ranks = current.forgetful()[size]
        previous_link = None
        for link in self.links[1:]:
            if self.recoding == "adaptive":
                counts = adaptive_counts(link, ranks, self.relay_packets, self.field)
                current = hop(link, counts, self.field, systematic=True)
                ranks = ranks @ current.forgetful()
            elif link != previous_link:
                counts = np.full(size + 1, self.relay_packets)
                current = hop(link, counts, self.field, systematic=self.recoding == "systematic")
            previous_link = link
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
