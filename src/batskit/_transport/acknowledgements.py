"""What a receiver tells a sender. Each one says it all, so any of them may be lost."""

import enum
import struct
import zlib
from dataclasses import dataclass

_MAGIC = b"\xbaTA\x01"
_HEAD = struct.Struct(">4sBQIIIQ")
_UNSEEN = 0xFFFF

MOST_BLOCKS = 512  # that one can speak of


class Status(enum.IntEnum):
    RECEIVING = 0
    DONE = 1
    WRONG_CODE = 2
    FAILED = 3
    BUSY = 4  # with another transfer


@dataclass(frozen=True)
class Acknowledgement:
    status: Status
    transfer: int
    base: int = 0  # the blocks before it are whole
    latest: tuple[int, int] = (0, 0)  # the block and batch of the last packet to arrive
    delivered: int = 0  # the sum of the ranks of all batches so far
    shortfalls: tuple[int | None, ...] = ()  # from `base` on; None for a block yet to be seen

    def __bytes__(self) -> bytes:
        head = _HEAD.pack(
            _MAGIC, self.status, self.transfer, self.base, *self.latest, self.delivered
        )
        counts = (_UNSEEN if count is None else count for count in self.shortfalls)
        content = head + struct.pack(f">{len(self.shortfalls)}H", *counts)
        return content + zlib.crc32(content).to_bytes(4)


def read_acknowledgement(datagram: bytes | None) -> Acknowledgement | None:
    """None unless it is a sound one."""
    if datagram is None:
        return None
    content = datagram[:-4]
    count, odd = divmod(len(content) - _HEAD.size, 2)
    if odd or not 0 <= count <= MOST_BLOCKS or zlib.crc32(content).to_bytes(4) != datagram[-4:]:
        return None
    magic, status, transfer, base, block, batch, delivered = _HEAD.unpack_from(content)
    if magic != _MAGIC or status > max(Status):
        return None
    counts = struct.unpack_from(f">{count}H", content, _HEAD.size)
    shortfalls = tuple(None if count == _UNSEEN else count for count in counts)
    return Acknowledgement(Status(status), transfer, base, (block, batch), delivered, shortfalls)
