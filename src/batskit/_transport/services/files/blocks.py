"""A file, cut into blocks that are ready to encode."""

import hashlib
import math
from typing import Any

from batskit._base.core import native
from batskit._base.progress import working
from batskit._codec.default import default_code, systematic_code
from batskit._codec.schemes import scheme_of
from batskit._model.code import Code, checked_code
from batskit._transport.io.addresses import is_narrow
from batskit._transport.reports import Sent
from batskit._transport.services.files.inputs import Input
from batskit._transport.services.names import tag_of

USUAL_PACKET_SIZE = 1024  # with all headers, it fits the 1,280 bytes that any IPv6 path carries
DIGEST_BYTES = 32  # in the packets of a file's last block
_HEADER_BYTES = 44  # with the checksum
_SMALLEST_PACKET = 64  # a shorter one gains less than its fragments would cost
_CHUNK = 2**18
# A short block's luck averages out less, so it gets batches for √k and this many packets more.
_SPARE_PACKETS = 8


def code_or_default(code: Code | None) -> Code:
    """A code that can carry data."""
    code = default_code() if code is None else checked_code(code)
    scheme_of(code)
    return code


def codes_for(code: Code, service: str = "") -> native.Codes:
    """The built-in code has a systematic one beside it."""
    tag, is_built_in = tag_of(service), scheme_of(code).id == scheme_of(default_code()).id
    systematic = scheme_of(systematic_code(), tag) if is_built_in else None
    return native.Codes(scheme_of(code, tag), systematic)


def header_bytes(code: Code) -> int:
    """What a packet has beside its payload."""
    return _HEADER_BYTES + -(-code.batch_size * int(math.log2(code.field)) // 8)


def fitting_packet_size(code: Code, room: int, *, is_lean: bool) -> int:
    """The longest source packet that a frame holds, in a datagram of `room` bytes."""
    overhead = native.FRAME_BYTES + native.FILE_HEADER_BYTES + header_bytes(code)
    if is_lean and is_narrow(room):
        overhead = native.LEAN_FILE_OVERHEAD + header_bytes(code) - _HEADER_BYTES
    return max(room - overhead, _SMALLEST_PACKET)


def transfer_for(file: Input, packet_size: int, service: str = "") -> int:
    """Named after the content, so that its packets add up whenever they were made."""
    start, digest = file.file.tell(), hashlib.sha256(packet_size.to_bytes(4))
    with working("Reading", file.size) as step:
        for chunk in iter(lambda: file.read(_CHUNK), b""):
            digest.update(chunk)
            step.advance(len(chunk))
    file.file.seek(start)
    return int.from_bytes(digest.digest()[:8]) ^ tag_of(service)


def batches_for(encoder: native.Encoder, code: Code, batches: int) -> int:
    """How many a block gets, if a full one gets `batches`."""
    packets = encoder.packets + _SPARE_PACKETS + math.isqrt(encoder.packets)
    return min(-(-batches * packets // code.packets), batches)


class Blocks:
    """Iterates over the blocks' encoders. `count` and `size` are of what has been cut so far."""

    def __init__(
        self, source: Input, code: Code, packet_size: int, transfer: int, service: str = ""
    ) -> None:
        self.source, self.code, self.packet_size = source, code, packet_size
        self.block_size = code.packets * self.packet_size
        self.transfer = transfer
        self.codes = codes_for(code, service)
        self.scheme = self.codes.usual
        self._start = source.file.tell() if source.can_be_read_twice() else 0
        self._begin()

    def _begin(self) -> None:
        self.count = self.size = 0
        self.ended = False
        self._digest = hashlib.sha256()

    @property
    def expected(self) -> int | None:
        """How many there will be, if that is known."""
        size = self.source.size
        return None if size is None else max(-(-size // self.block_size), 1)

    def __iter__(self) -> "Blocks":
        return self

    def __next__(self) -> native.Encoder:
        if self.ended:
            raise StopIteration
        data, digest = self.cut()
        return native.Encoder(
            self.scheme, data, self.packet_size, self.transfer, self.count - 1, digest
        )

    def is_ready(self) -> bool:
        """Whether the next block can be cut without waiting for a pipe."""
        return self.source.is_ready(self.block_size + 1)

    def rewind(self) -> None:
        self.source.file.seek(self._start)
        self._begin()

    def again(self, index: int) -> tuple[bytes, bytes | None]:
        """A block that was cut before, from a file that can be read twice."""
        file, is_last = self.source.file, self.ended and index == self.count - 1
        place = file.tell()
        file.seek(self._start + index * self.block_size)
        data = self.source.read(min(self.block_size, self.size - index * self.block_size))
        file.seek(place)
        return data, self._digest.digest() if is_last else None

    def cut(self) -> tuple[bytes, bytes | None]:
        """The next block, with the digest if it is the last."""
        data, is_last = self.source.read_block(self.block_size)
        self._digest.update(data)
        self.count, self.size, self.ended = self.count + 1, self.size + len(data), is_last
        return data, self._digest.digest() if is_last else None

    def report(self, packets_sent: int, seconds: float, **outcome: Any) -> Sent:
        return Sent(
            size=self.size,
            blocks=self.count,
            source_packets=-(-self.size // self.packet_size),
            packets_sent=packets_sent,
            seconds=seconds,
            **outcome,
        )
