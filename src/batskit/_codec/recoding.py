"""What a relay does with packets. It needs no code."""

import os
from collections.abc import Iterable
from typing import Any

from batskit._base import limits
from batskit._base.arguments import listed, one_of, whole
from batskit._base.core import native
from batskit._base.errors import InputError
from batskit._codec.buffers import listed_packets
from batskit._model.fields import FOR_DATA
from batskit._model.lines import RECODINGS, Recoding


def seed_or_fresh(seed: int | None) -> int:
    return int.from_bytes(os.urandom(8)) if seed is None else whole("seed", seed, 0, limits.SEED)


def _checked_recoding_field(value: object) -> int:
    field = whole("the recoding field", value, 2, limits.FIELD)
    if field not in FOR_DATA:
        raise InputError(f"the recoding field must be {listed(FOR_DATA)}, not {field}")
    return field


class HeldBatch:
    """The independent packets that have come of one batch."""

    def __init__(self, first: native.Packet) -> None:
        self.packets: list[native.Packet] = []
        self.arrived = 0
        self._span = native.BatchSpan(first)

    def add(self, packet: native.Packet) -> bool:
        """Returns whether the packet raised the rank."""
        self.arrived += 1
        independent = self._span.add(packet)
        if independent:
            self.packets.append(packet)
        return independent


class Recoder:
    def __init__(
        self,
        count: int | None,
        recoding: Recoding,
        seed: int | None,
        recoding_field: int | None = None,
    ) -> None:
        # As the C++ recoder takes it, where 0 stands for the packets' whole field.
        self.subfield = 0 if recoding_field is None else _checked_recoding_field(recoding_field)
        if count is not None:
            count = whole("relay packets", count, 1, limits.RELAY_PACKETS)
        self._count, self._seed = count, seed_or_fresh(seed)
        self._adaptive = one_of("recoding", recoding, RECODINGS) == "adaptive"
        self._systematic = recoding != "random"
        self._budget: native.AdaptiveBudget | None = None

    def apply_to(self, forwarder: native.Forwarder) -> None:
        count = self._count or 0
        forwarder.set_recoding(self._seed, self.subfield, count, self._systematic, self._adaptive)

    def recode(self, batches: Iterable[HeldBatch]) -> list[list[bytes]]:
        """The fresh packets of each batch that holds any."""
        held = [batch for batch in batches if batch.packets]
        counts = [self._count or batch.packets[0].batch_size for batch in held]
        if self._adaptive:
            budgets = [
                self._observe(batch, count) for batch, count in zip(held, counts, strict=True)
            ]
            counts = [budget.take(len(b.packets)) for budget, b in zip(budgets, held, strict=True)]
        return [
            native.recode(
                batch.packets,
                count,
                self._seed,
                systematic=self._systematic,
                subfield=self.subfield,
            )
            for batch, count in zip(held, counts, strict=True)
        ]

    def _observe(self, batch: HeldBatch, mean_count: int) -> native.AdaptiveBudget:
        first = batch.packets[0]
        if self._budget is None or not self._budget.serves(first):
            self._budget = native.AdaptiveBudget(first, mean_count, self.subfield)
        self._budget.observe(first, len(batch.packets), batch.arrived)
        return self._budget


def recode(
    packets: Iterable[Any],
    count: int | None = None,
    *,
    recoding: Recoding = "random",
    recoding_field: int | None = None,
    seed: int | None = None,
) -> list[bytes]:
    """Make fresh packets for each batch that some packets are of, as a relay does.

    Args:
        packets: Packets of any batches, each as bytes or a buffer. Damaged ones are left out.
        count: How many to make for each batch, by default its size M.
        recoding: "random" makes uniformly random combinations of a batch's packets. "systematic"
            first gives the independent ones as they are. "adaptive" does the same, but shares the
            packets out among the batches of this call, with more for those of higher rank.
        recoding_field: The subfield from which the coefficients come: 2, 4, 16 or 256. With 2, as
            in RFC 9426, a combination is an XOR of packets. Packets over a smaller field keep
            theirs, which is also the default.
        seed: Makes the combinations repeatable. They depend on the packets too, so that relays
            may share a seed.

    Returns:
        The fresh packets, batch by batch.

    Raises:
        InputError: An argument is out of range, or `packets` is not a list of buffers.

    >>> packets = batskit.Encoder(batskit.default_code(), bytes(100_000)).batch(0)
    >>> len(batskit.recode(packets[:13])), batskit.recode([])
    (16, [])
    """
    recoder = Recoder(count, recoding, seed, recoding_field)
    batches: dict[bytes, HeldBatch] = {}
    for raw in listed_packets("recode", packets):
        packet = native.parse(raw)
        if not isinstance(packet, str):
            name = packet.batch_name
            if name not in batches:
                batches[name] = HeldBatch(packet)
            batches[name].add(packet)
    return [packet for fresh in recoder.recode(batches.values()) for packet in fresh]
