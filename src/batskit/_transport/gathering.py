"""When a relay stops waiting for the rest of a batch. No I/O."""

import itertools
import math
import operator
from collections import OrderedDict
from collections.abc import Callable

from batskit._base.core import native
from batskit._codec.recoding import HeldBatch, Recoder
from batskit._transport.intake import Intake

MOST_TRANSFERS = 256
_MOST_REMEMBERED, _MEMORY = 256, 64 * 2**20
_SHORTEST_WAIT, _LONGEST_WAIT = 0.005, 2.0  # seconds


class Gatherer:
    """Holds one batch of each transfer, until it is full, the next begins, or the wait is over.

    A packet that comes after that goes on as it is, if it is still of use.
    """

    def __init__(
        self, recoder: Recoder, intake: Intake, forward: Callable[[list[bytes]], None]
    ) -> None:
        self._recoder, self._intake, self._forward = recoder, intake, forward
        self.batches = self._memory = 0
        # By transfer, longest idle first.
        self._held: dict[int, tuple[bytes, HeldBatch, float]] = {}
        self._gone: OrderedDict[bytes, native.BatchSpan] = OrderedDict()
        self._last_name, self._last_time, self._gap = b"", 0.0, 0.0

    def take(self, packets: list[native.Packet], now: float) -> set[int]:
        """Returns their transfers."""
        transfers = set()
        for name, run in itertools.groupby(packets, operator.attrgetter("batch_name")):
            together = list(run)
            transfers.add(transfer := together[0].transfer)
            if name == self._last_name:  # a slow link spreads a batch out, and the wait follows it
                self._gap += (min(now - self._last_time, _LONGEST_WAIT) - self._gap) / 8
            self._last_name, self._last_time = name, now
            if name in self._gone:
                useful = [packet.raw for packet in together if self._gone[name].add(packet)]
                self._forward(useful)
                self._intake.dropped["late"] += len(together) - len(useful)
            else:
                self._hold(transfer, name, together, now)
        return transfers

    def _hold(self, transfer: int, name: bytes, packets: list[native.Packet], now: float) -> None:
        if transfer in self._held and self._held[transfer][0] != name:
            self._release(transfer)
        if transfer in self._held:
            batch = self._held.pop(transfer)[1]
        else:
            batch = HeldBatch(packets[0])
            self._memory += batch.most_bytes
        self._held[transfer] = name, batch, now
        self._intake.dropped["duplicate"] += len(packets) - sum(map(batch.add, packets))
        if len(batch.packets) == batch.batch_size:
            self._release(transfer)
        while len(self._held) > MOST_TRANSFERS or self._memory > _MEMORY:
            self._release(next(iter(self._held)))

    def _release(self, transfer: int) -> None:
        name, batch, _ = self._held.pop(transfer)
        self._memory -= batch.most_bytes
        self._forward(self._recoder(batch))
        self.batches += 1
        self._gone[name] = batch.span
        if len(self._gone) > _MOST_REMEMBERED:
            self._gone.popitem(last=False)

    def due(self) -> float:
        """When the next wait is over."""
        since = next((since for _, _, since in self._held.values()), math.inf)
        return since + min(max(8 * self._gap, _SHORTEST_WAIT), _LONGEST_WAIT)

    def release_due(self, now: float) -> None:
        while self._held and self.due() <= now:
            self._release(next(iter(self._held)))
