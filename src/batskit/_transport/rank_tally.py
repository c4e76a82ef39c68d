"""The ranks with which batches arrive."""

import itertools

from batskit._base.core import native

_MEMORY = 16 * 2**20
_LONGEST_GAP = 32  # a longer run of missing batches was more likely never sent


class RankTally:
    """Only the latest batches are still open to more packets, which bounds the memory."""

    def __init__(self, batch_size: int) -> None:
        self.delivered = 0  # the sum of all ranks
        self.scattered = False  # packets came for a block that was closed, so its ranks are too low
        self._last_closed = -1
        self._counts = [0] * (batch_size + 1)
        self._blocks: dict[int, dict[int, native.BatchSpan]] = {}
        self._room = _MEMORY // (batch_size**2 + 1024)

    def add(self, packet: native.Packet) -> None:
        try:
            span = self._blocks[packet.block][packet.batch]
        except KeyError:
            if not self._room:
                self._close(next(iter(self._blocks)))
            if packet.block not in self._blocks:
                self.scattered |= packet.block <= self._last_closed
                self._blocks[packet.block] = {}
            span = self._blocks[packet.block][packet.batch] = native.BatchSpan(packet)
            self._room -= 1
        self.delivered += span.add(packet)

    def counts(self) -> list[int]:
        """By rank. A batch that is missing between two others has rank 0."""
        for block in list(self._blocks):
            self._close(block)
        return self._counts

    def _close(self, block: int) -> None:
        spans, self._last_closed = self._blocks.pop(block), block
        self._room += len(spans)
        for span in spans.values():
            self._counts[span.rank] += 1
        gaps = (later - earlier - 1 for earlier, later in itertools.pairwise(sorted(spans)))
        self._counts[0] += sum(gap for gap in gaps if gap <= _LONGEST_GAP)
