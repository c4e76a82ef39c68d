"""A file, cut into blocks that are ready to encode."""

import hashlib
import math
from collections.abc import Iterator

from batskit._base.core import native
from batskit._base.errors import warn
from batskit._codec.blocks import checked_packet_size
from batskit._codec.default import default_code
from batskit._codec.schemes import scheme_of
from batskit._model.code import Code
from batskit._transport.reports import Sent
from batskit._transport.streams import Input


class Splitter:
    """`size`, `blocks` and `source_packets` count what has been cut so far."""

    def __init__(self, code: Code | None, packet_size: int) -> None:
        self.code = default_code() if code is None else code
        self._scheme, self.packet_size = scheme_of(self.code), checked_packet_size(packet_size)
        self.block_size = self.code.packets * self.packet_size
        self.size = self.blocks = self.source_packets = 0

    def encoders(self, source: Input, transfer: int) -> Iterator[native.Encoder]:
        """Only the block after tells whether a block is the last, which carries the digest."""
        digest, following = hashlib.sha256(), source.read(self.block_size)
        while following or not self.blocks:
            data = following
            following = source.read(self.block_size) if len(data) == self.block_size else b""
            digest.update(data)
            ending = None if following else digest.digest()
            encoder = native.Encoder(
                self._scheme, data, self.packet_size, transfer, self.blocks, ending
            )
            self.size += len(data)
            self.blocks += 1
            self.source_packets += -(-len(data) // self.packet_size)
            yield encoder

    def share_of(self, batches: int, encoder: native.Encoder, *, more: bool = False) -> int:
        """A short block's batches: in proportion, and some more, as its luck averages out less.

        If they are not `more` for an earlier set, there should be enough to decode.
        """
        packets = encoder.packets + 8 + math.isqrt(encoder.packets)
        count = min(-(-batches * packets // self.code.packets), batches)
        if self.blocks == 1 and not more and count * self.code.batch_size < encoder.packets:
            warn(f"too few batches: {batches} cannot carry a block without further ones")
        return count

    def report(self, packets_sent: int, seconds: float, *, acknowledged: bool) -> Sent:
        return Sent(
            size=self.size,
            blocks=self.blocks,
            source_packets=self.source_packets,
            packets_sent=packets_sent,
            acknowledged=acknowledged,
            seconds=seconds,
        )

    def blocks_in(self, source: Input) -> int | None:
        return None if source.size is None else max(-(-source.size // self.block_size), 1)
