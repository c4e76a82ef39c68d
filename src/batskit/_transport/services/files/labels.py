"""A transfer's label: what a receiver needs to know of it, beside its bytes."""

import os
import struct
from dataclasses import dataclass

from batskit._base.core import native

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
        changed_at = min(max(self.changed_at, -(2**63)), 2**63 - 1)  # which reaches the year 2262
        head = _HEAD.pack(_VERSION, flags, changed_at, int.from_bytes(os.urandom(4)))
        return head + os.fsencode(self.name)


def labels_of(assembly: native.Assembly) -> list[Label]:
    """Those that have come, each once."""
    return list(dict.fromkeys(filter(None, map(read_label, assembly.labels()))))


def read_label(data: bytes) -> Label | None:
    if len(data) < _HEAD.size or data[0] != _VERSION:
        return None
    _, flags, changed_at, _ = _HEAD.unpack_from(data)
    name = os.fsdecode(data[_HEAD.size :])
    return Label(name, changed_at, bool(flags & _EXECUTABLE), bool(flags & _ARCHIVE))
