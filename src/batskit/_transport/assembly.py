"""Packets of many blocks to one file, in bounded memory."""

import hashlib
from typing import BinaryIO

from batskit._base.core import native
from batskit._base.errors import warn
from batskit._codec.blocks import DecodeError, shortage
from batskit._codec.schemes import scheme_of, wrong_code
from batskit._model.code import Code
from batskit._model.networks import RankDistribution
from batskit._transport.intake import Intake
from batskit._transport.rank_tally import RankTally
from batskit._transport.reports import Received
from batskit._transport.streams import Output

_MEMORY = 48 * 2**20
_MOST_BLOCKS = 4096


def window_for(code: Code, payload_size: int) -> int:
    """How many blocks may be under way at once."""
    return min(max(_MEMORY // (code.symbols * (payload_size + 512)), 2), _MOST_BLOCKS)


class Assembler:
    """Follows the transfer of its first packet. Blocks before `base` are written."""

    def __init__(self, code: Code, output: BinaryIO | Output, intake: Intake) -> None:
        self._code, self._scheme = code, scheme_of(code)
        self._output, self._intake = output, intake
        self.transfer: int | None = None
        self.base = self.size = 0
        self.done = False
        self.wrong_code = ""
        self.tally = RankTally(code.batch_size)
        self._window = _MOST_BLOCKS
        self._decoders: dict[int, native.Decoder] = {}
        self._whole: dict[int, tuple[bytes, bytes | None]] = {}  # data and digest, ahead of `base`
        self._spoiled: set[int] = set()
        self._digest = hashlib.sha256()

    def accepts(self, packet: native.Packet) -> bool:
        """Whether the packet is of this code and transfer. Others are counted."""
        if not self._scheme.made(packet):
            self.wrong_code = self.wrong_code or wrong_code(self._scheme, packet)
        elif self.transfer in (packet.transfer, None):
            self.transfer = packet.transfer
            return True
        self._intake.dropped["foreign"] += 1
        return False

    def add(self, packet: native.Packet) -> bool:
        """Returns False, and leaves the packet to the caller, if its block is too far ahead."""
        block = packet.block
        decoder = self._decoders.get(block)
        if decoder is None and not (self.done or block < self.base or block in self._whole):
            self._window = min(self._window, window_for(self._code, packet.payload_size))
            if block >= self.base + self._window:
                return False
            decoder = self._decoders[block] = native.Decoder(self._scheme, packet)
        self.tally.add(packet)
        if decoder is None:
            self._intake.dropped["late"] += 1
            return True
        if (verdict := decoder.add(packet)) == "solved":
            self._finish(block, packet.digest)
        elif verdict != "useful":
            self._intake.dropped[verdict] += 1
        return True

    def _finish(self, block: int, digest: bytes | None) -> None:
        data, _, intact = self._decoders.pop(block).read()
        if not intact:  # later packets may still make the block, from scratch
            self._spoiled.add(block)
            return
        self._spoiled.discard(block)
        self._whole[block] = data, digest
        while self.base in self._whole and not self.done:
            data, digest = self._whole.pop(self.base)
            self._digest.update(data)
            if digest not in (None, self._digest.digest()):
                raise DecodeError("the file fails its SHA-256 digest: its packets were altered")
            self._output.write(data)
            self.base, self.size, self.done = self.base + 1, self.size + len(data), bool(digest)

    def is_rival(self, packet: native.Packet) -> bool:
        """Whether the packet is of this code, but of another transfer."""
        return self.transfer not in (packet.transfer, None) and self._scheme.made(packet)

    def rewind(self) -> bool:
        """Take back what was written, if that can be done."""
        if not self.size:
            return True
        if isinstance(self._output, Output):
            return False
        self._output.seek(0)
        self._output.truncate()
        return True

    def shortfalls(self, most: int) -> tuple[int | None, ...]:
        """From `base` on: the fewest packets that each block needs, or None if it has had none."""
        end = min(max((*self._decoders, *self._whole, -1)) + 1, self.base + most)
        return tuple(
            self._decoders[b].shortfall if b in self._decoders else 0 if b in self._whole else None
            for b in range(self.base, end)
        )

    def failure(self, opening: str = "") -> DecodeError:
        """Why the file is not whole, and the ranks that were seen. It ends the tally."""
        if self.transfer is None:
            return DecodeError(opening + (self.wrong_code or self._intake.why_nothing()))
        if self.base in self._spoiled:
            cause = "fails its checksum: a packet was altered on the way"
        elif self.base in self._decoders:
            cause = shortage(self._decoders[self.base])
        else:
            cause = "is missing: none of its packets arrived"
        if foreign := self._intake.dropped["foreign"]:
            cause += f" ({foreign:,} packets were of another transfer or code)"
        counts = self.tally.counts()
        ranks = RankDistribution(counts) if any(counts) and not self.tally.scattered else None
        return DecodeError(f"{opening}too few packets: block {self.base} {cause}", ranks=ranks)

    def report(self, seconds: float) -> Received:
        counts = self.tally.counts()
        if self.tally.scattered:
            warn("the packets were too far out of order to tell their ranks, which read too low")
        return Received(
            size=self.size,
            blocks=self.base,
            sha256=self._digest.hexdigest(),
            batches=sum(counts),
            ranks=RankDistribution(counts),
            packets_received=self._intake.received,
            dropped=self._intake.counts(),
            seconds=seconds,
        )
