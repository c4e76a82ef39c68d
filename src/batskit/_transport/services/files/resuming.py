"""What an earlier transfer left in a draft: how much of it counts, and its digest."""

import hashlib
import os
from typing import BinaryIO, NamedTuple

from batskit._base.core import native
from batskit._base.errors import JobError, warn
from batskit._base.progress import working
from batskit._model.code import Code

_CHUNK = 2**20
_LARGEST_PACKET = 2**16


class Prefix(NamedTuple):
    """The first `length` bytes of a draft, as far as the file's digest needs them."""

    length: int
    digest: "hashlib._Hash"
    is_all: bool = True


def no_prefix() -> Prefix:
    return Prefix(0, hashlib.sha256())


def read_ahead(draft: BinaryIO, code: Code) -> Prefix:
    """All but the end, where a block may be torn. Only the first packet tells the blocks' size, but
    by then a sender is waiting, and a large draft takes longer to read than it waits."""
    held = draft.seek(0, os.SEEK_END)
    known = hashed(draft, max(held - code.packets * _LARGEST_PACKET, 0), no_prefix())
    return known._replace(is_all=held == 0)


def can_tell(first: native.Packet, known: Prefix) -> bool:
    """The last block may be short, and so hides the size of the others."""
    return not (first.digest and first.block) or (known.is_all and not known.length)


def whole_blocks(draft: BinaryIO, first: native.Packet) -> int:
    """How many the draft holds of this packet's file."""
    held = draft.seek(0, os.SEEK_END)
    if not held:
        return 0
    count = 0 if first.digest else held // first.block_length
    if first.digest or (first.block < count and not _holds(draft, first)):
        warn("what an earlier transfer left is of another file, so this one starts afresh")
        return 0
    return count


def hashed(draft: BinaryIO, length: int, known: Prefix) -> Prefix:
    """It goes on from a shorter prefix that is `known`, and leaves the draft at that `length`."""
    if known.length > length:
        known = no_prefix()
    digest = known.digest.copy()
    draft.seek(known.length)
    with working("Reading what has arrived before", length - known.length) as step:
        for start in range(known.length, length, _CHUNK):
            chunk = draft.read(min(_CHUNK, length - start))
            digest.update(chunk)
            step.advance(len(chunk))
    if draft.tell() != length:
        raise JobError("the part that was resumed became shorter while it was being read")
    return Prefix(length, digest)


def _holds(draft: BinaryIO, packet: native.Packet) -> bool:
    """Whether the draft has the very block that the packet is of."""
    draft.seek(packet.block * packet.block_length)
    return native.crc32c(draft.read(packet.block_length)) == packet.block_check
