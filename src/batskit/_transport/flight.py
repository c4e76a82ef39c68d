"""The sender's books: which batch to send next, and whether to send one at all. No I/O.

Batches keep their order on the way. So once the receiver names the latest that it saw, all before
it have arrived or are lost, and its shortfalls say what they were worth.
"""

import math
from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import dataclass

from batskit._base.core import native
from batskit._transport.acknowledgements import Acknowledgement

_SPARE_BATCHES, _SPARE_BYTES = 24, 2**19  # in flight, beyond what the path itself holds
_FIRST_PROBE, _SLOWEST_PROBE = 0.03, 0.2  # seconds


@dataclass
class _Block:
    encoder: native.Encoder
    shortfall: int
    sent: int = 0
    in_flight: int = 0


class Flight:
    def __init__(
        self,
        encoders: Iterator[native.Encoder],
        window: int,
        batch_size: int,
        batch_bytes: int,
        bytes_per_second: float,
    ) -> None:
        self.base = self.delivered = 0
        self.behind_since = math.inf  # when the receiver began to report less than it had
        self._encoders, self._window = encoders, window
        self._blocks: dict[int, _Block] = {}  # those not known to be whole
        self._opened = self._settled = 0
        self._in_flight: OrderedDict[tuple[int, int], float] = OrderedDict()  # when each was sent
        self._batch_size = batch_size
        self._spare = max(_SPARE_BATCHES, min(_SPARE_BYTES // batch_bytes, 512))
        self._batches_per_second = bytes_per_second / batch_bytes
        self._round_trip = math.inf  # the shortest seen
        self._probe_after, self.probe_at = _FIRST_PROBE, math.inf

    def next_batch(self, now: float) -> list[bytes] | None:
        """None while those in flight should do. If no news comes, one more goes as a probe."""
        held = 0 if self._round_trip == math.inf else self._round_trip * self._batches_per_second
        index = self._neediest() if len(self._in_flight) < self._spare + 2 * held else None
        if index is None:
            if not self._blocks:  # all are whole, and only the last word is to come
                self.probe_at = now + _SLOWEST_PROBE
            if now < self.probe_at:
                return None
            index = min(self._blocks, key=lambda i: self._surplus(self._blocks[i]))
            self._probe_after = min(2 * self._probe_after, _SLOWEST_PROBE)
        block = self._blocks[index]
        self._in_flight[index, block.sent] = now
        block.sent, block.in_flight = block.sent + 1, block.in_flight + 1
        self.probe_at = now + self._probe_after
        return block.encoder.batch(block.sent - 1)

    def _surplus(self, block: _Block) -> float:
        """The packets that the block will have to spare, if batches keep their mean rank."""
        mean_rank = (self.delivered + self._batch_size) / (self._settled + 1)
        return block.in_flight * max(mean_rank, 0.05 * self._batch_size) - block.shortfall

    def _neediest(self) -> int | None:
        """The oldest block that those in flight will not finish, or else a new one."""
        for index, block in self._blocks.items():
            if not block.in_flight or self._surplus(block) < -self._batch_size / 4:
                return index
        if self._opened < self.base + self._window and (encoder := next(self._encoders, None)):
            self._blocks[self._opened] = _Block(encoder, max(encoder.packets, 1))
            self._opened += 1
            return self._opened - 1
        return None

    def hear(self, news: Acknowledgement, now: float) -> bool:
        """Returns whether the transfer has moved on."""
        if news.delivered < self.delivered or not self.base <= news.base <= self._opened:
            self.behind_since = min(self.behind_since, now)
            return False  # overtaken by a later one, unless this goes on
        self.behind_since = math.inf
        moved = news.delivered > self.delivered
        self.base, self.delivered = news.base, news.delivered
        if news.latest in self._in_flight:
            self._round_trip = min(self._round_trip, now - self._in_flight[news.latest])
            while news.latest in self._in_flight:
                (index, _), _ = self._in_flight.popitem(last=False)
                self._settled += 1
                if index in self._blocks:
                    self._blocks[index].in_flight -= 1
            self._probe_after = min(_FIRST_PROBE + 2 * self._round_trip, _SLOWEST_PROBE)
            self.probe_at = now + self._probe_after
        shortfalls = dict(enumerate(news.shortfalls, news.base))
        for index, block in list(self._blocks.items()):
            if index < news.base or (shortfall := shortfalls.get(index)) == 0:
                del self._blocks[index]
            else:
                block.shortfall = shortfall or max(block.encoder.packets, 1)
        return moved
