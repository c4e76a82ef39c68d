"""Packets that came before there was room for their block, waiting on disk."""

import itertools
import os
import tempfile
from collections.abc import Iterator

from batskit._base import limits
from batskit._base.core import native

_CHUNK = 2**18
_PACKETS_AT_ONCE = 256


class Spool:
    """Each file holds the packets of `blocks_per_file` blocks, and is read once all have room."""

    def __init__(self, blocks_per_file: int, most_bytes: float) -> None:
        self._blocks_per_file, self._room = blocks_per_file, most_bytes
        self._folder = tempfile.TemporaryDirectory(prefix="batskit-")
        self._numbers: set[int] = set()  # of the files
        self._unwritten: dict[int, list[bytes]] = {}
        self._unwritten_bytes = 0
        self._taking: Iterator[native.Packet] = iter(())

    def close(self) -> None:
        self._folder.cleanup()

    def add(self, block: int, packets: bytes) -> bool:
        """Returns False if the spool is full."""
        number = block // self._blocks_per_file
        too_many_files = number not in self._numbers and len(self._numbers) >= limits.SPOOL_FILES
        if len(packets) > self._room or too_many_files:
            return False
        self._room -= len(packets)
        self._numbers.add(number)
        self._unwritten.setdefault(number, []).append(packets)
        self._unwritten_bytes += len(packets)
        if self._unwritten_bytes > 4 * _CHUNK:
            self._write()
        return True

    def take(self, end: int) -> list[native.Packet]:
        """Some packets of the files whose blocks all come before block `end`, if any are left."""
        if packets := list(itertools.islice(self._taking, _PACKETS_AT_ONCE)):
            return packets
        self._taking = self._packets_before(end)
        return list(itertools.islice(self._taking, _PACKETS_AT_ONCE))

    def _packets_before(self, end: int) -> Iterator[native.Packet]:
        for number in sorted(n for n in self._numbers if (n + 1) * self._blocks_per_file <= end):
            self._write()
            self._numbers.remove(number)
            taken = self._path(number) + ".taken"  # its name is free for packets that come back
            os.replace(self._path(number), taken)
            with open(taken, "rb") as file:
                rest = b""
                for chunk in iter(lambda: file.read(_CHUNK), b""):
                    self._room += len(chunk)
                    data = rest + chunk
                    packets, consumed, _ = native.scan(data, at_end=False)
                    rest = data[consumed:]
                    yield from packets
            os.unlink(taken)

    def _write(self) -> None:
        for number, pieces in self._unwritten.items():
            with open(self._path(number), "ab") as file:
                file.writelines(pieces)
        self._unwritten, self._unwritten_bytes = {}, 0

    def _path(self, number: int) -> str:
        return os.path.join(self._folder.name, str(number))
