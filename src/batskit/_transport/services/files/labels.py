"""A transfer's label: what a receiver needs to know of it, beside its bytes."""

import os
import struct
from dataclasses import dataclass

from batskit._base.core import native

# The version, the flags, the time of the last change in nanoseconds, and a number that tells this
# delivery from an earlier one of the same content. The name follows.
_HEAD = struct.Struct(">BBqI")
_VERSION = 1
_ARCHIVE, _EXECUTABLE, _CURRENT, _HAS_MODE = 1, 2, 4, 8
_MODE_BITS = 0o777  # the lowest of that number, with the last of those flags


@dataclass(frozen=True)
class Label:
    """An archive holds the names of its files itself, and its `mode` is what they all allow. A
    sender that `is_current` reads the flags of an acknowledgement."""

    name: str = ""
    changed_at: int = 0
    is_executable: bool = False
    is_archive: bool = False
    mode: int | None = None
    is_current: bool = True

    def packed(self) -> bytes:
        flags = _ARCHIVE * self.is_archive | _EXECUTABLE * self.is_executable
        flags |= _CURRENT * self.is_current | _HAS_MODE * (self.mode is not None)
        changed_at = min(max(self.changed_at, -(2**63)), 2**63 - 1)  # which reaches the year 2262
        number = int.from_bytes(os.urandom(4)) & ~_MODE_BITS | (self.mode or 0) & _MODE_BITS
        return _HEAD.pack(_VERSION, flags, changed_at, number) + os.fsencode(self.name)

    @property
    def most_open(self) -> int:
        if self.mode is not None:
            return self.mode
        return 0o777 if self.is_executable else 0o666


def labels_of(assembly: native.Assembly) -> list[Label]:
    """Those that have come, each once."""
    return list(dict.fromkeys(filter(None, map(read_label, assembly.labels()))))


def read_label(data: bytes) -> Label | None:
    if len(data) < _HEAD.size or data[0] != _VERSION:
        return None
    _, flags, changed_at, number = _HEAD.unpack_from(data)
    return Label(
        name=os.fsdecode(data[_HEAD.size :]),
        changed_at=changed_at,
        is_executable=bool(flags & _EXECUTABLE),
        is_archive=bool(flags & _ARCHIVE),
        mode=number & _MODE_BITS if flags & _HAS_MODE else None,
        is_current=bool(flags & _CURRENT),
    )
