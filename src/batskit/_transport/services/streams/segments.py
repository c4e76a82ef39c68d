"""What a block of a session holds. docs/formats.md specifies it.

Blocks are taken in any order, so each segment says where in its connection it belongs.
"""

import enum
import struct
from collections.abc import Iterator
from typing import NamedTuple

from batskit._base.errors import JobError

VERSION = 1
ADDRESSEE_BYTES = 3  # begin a block: whose answers its sender has heard, or 0

# The kind and the length share a word. The connection and the offset follow.
_HEAD = struct.Struct(">IIQ")
HEAD_BYTES = _HEAD.size


class Kind(enum.IntEnum):
    HELLO = 0  # its connection is the version, and its offset the sender's packet size
    DATA = 1  # which may be empty, to open a connection
    END = 2  # no bytes follow the offset
    RESET = 3
    LIMIT = 4  # its sender has room up to the offset
    BLOCKED = 5  # its sender has more, but has reached the limit at the offset


class Segment(NamedTuple):
    kind: int
    connection: int
    offset: int = 0
    data: bytes = b""

    def packed(self) -> bytes:
        head = _HEAD.pack(self.kind << 24 | len(self.data), self.connection, self.offset)
        return head + self.data


def segments_in(block: bytes) -> Iterator[Segment]:
    place = ADDRESSEE_BYTES
    while place + HEAD_BYTES <= len(block):
        word, connection, offset = _HEAD.unpack_from(block, place)
        kind, length = divmod(word, 1 << 24)
        place += HEAD_BYTES + length
        if place <= len(block):
            yield Segment(kind, connection, offset, block[place - length : place])
    if place != len(block):
        raise JobError("a block of its connections is damaged")
