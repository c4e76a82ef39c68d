"""A transfer's label: what a receiver needs to know of it, beside its bytes."""

import os
import struct
from dataclasses import dataclass

# The version, the flags, the time of the last change in nanoseconds, and a number that tells this
# delivery from an earlier one of the same content. The name follows.
_HEAD = struct.Struct(">BBqI")
_VERSION, _ARCHIVE, _EXECUTABLE = 1, 1, 2


@dataclass(frozen=True)
class Label:
    """An archive holds the names of its files itself."""

    name: str = ""
    changed_at: int = 0
    is_executable: bool = False
    is_archive: bool = False

    def packed(self) -> bytes:
        flags = _ARCHIVE * self.is_archive | _EXECUTABLE * self.is_executable
        head = _HEAD.pack(_VERSION, flags, self.changed_at, int.from_bytes(os.urandom(4)))
        return head + os.fsencode(self.name)


def read_label(data: bytes) -> Label | None:
    if len(data) < _HEAD.size or data[0] != _VERSION:
        return None
    _, flags, changed_at, _ = _HEAD.unpack_from(data)
    name = os.fsdecode(data[_HEAD.size :])
    return Label(name, changed_at, bool(flags & _EXECUTABLE), bool(flags & _ARCHIVE))
