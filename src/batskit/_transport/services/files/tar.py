"""The headers of a POSIX tar archive, as pax(1p) specifies them.

`tarfile` must pull its input, while a transfer pushes it, and takes several times as long for a
header as the disk does for a small file.
"""

import os
import re
from collections.abc import Iterator
from typing import NamedTuple

from batskit._base.errors import JobError

BLOCK = 512
END = bytes(2 * BLOCK)
FILE, FOLDER, _EXTENDED = b"0", b"5", b"x"

_LONGEST_EXTENSION = 2**17  # bytes; more than the longest path that a receiver takes
_NAME_BYTES, _LARGEST_SIZE = 100, 8**11 - 1  # that a plain header holds
_TIME = re.compile(rb"(-?)(\d{1,19})(?:\.(\d*))?")


class Member(NamedTuple):
    name: str
    kind: bytes
    size: int
    mode: int
    changed_at: int  # nanoseconds


def header_of(member: Member) -> bytes:
    name = os.fsencode(member.name)
    seconds, nanoseconds = divmod(abs(member.changed_at), 10**9)
    sign = b"-" if member.changed_at < 0 else b""
    records = b""
    if len(name) > _NAME_BYTES or not name.isascii():
        is_utf8 = name.decode(errors="ignore").encode() == name
        records += (b"" if is_utf8 else _record(b"hdrcharset=BINARY")) + _record(b"path=" + name)
    if member.size > _LARGEST_SIZE:
        records += _record(b"size=%d" % member.size)
    if nanoseconds or sign or seconds > _LARGEST_SIZE:
        records += _record(b"mtime=%s%d.%09d" % (sign, seconds, nanoseconds))
    plain = _block(name, member.kind, member.size, member.mode, 0 if sign else seconds)
    if not records:
        return plain
    return _block(b"PaxHeader", _EXTENDED, len(records), 0, 0) + padded(records) + plain


def padded(data: bytes) -> bytes:
    return data + bytes(-len(data) % BLOCK)


def _record(text: bytes) -> bytes:
    """It begins with its own length, which counts its own digits."""
    rest = len(text) + len(b" \n")
    return b"%d %s\n" % (rest + len(str(rest + len(str(rest)))), text)


def _block(name: bytes, kind: bytes, size: int, mode: int, seconds: int) -> bytes:
    start = name[:_NAME_BYTES].ljust(_NAME_BYTES, b"\0")
    start += b"%07o\0%07o\0%07o\0" % (mode, 0, 0)  # owners do not travel
    start += b"%011o\0%011o\0" % (size & _LARGEST_SIZE, seconds & _LARGEST_SIZE)
    end = kind + bytes(_NAME_BYTES) + b"ustar\x0000"
    checksum = sum(start) + sum(b" " * 8) + kind[0] + sum(b"ustar00")
    return (start + b"%06o\0 " % checksum + end).ljust(BLOCK, b"\0")


class Reader:
    """Is fed an archive in pieces of any size."""

    def __init__(self) -> None:
        self.has_ended = False
        self._held = b""
        self._content_left = self._padding_left = 0
        self._extension: dict[bytes, bytes] = {}

    def feed(self, data: bytes) -> Iterator[Member | memoryview]:
        """Yields each member, and after it the pieces of its content."""
        data, place = self._held + data if self._held else data, 0
        while not self.has_ended:
            count = min(self._content_left, len(data) - place)
            if count:
                yield memoryview(data)[place : place + count]
            skipped = min(self._padding_left, len(data) - place - count)
            self._content_left -= count
            self._padding_left -= skipped
            place += count + skipped
            try:
                length, member = self._read_header(data, place)
            except ValueError as error:
                raise JobError(f"its archive is damaged: {error}") from None
            if not length:
                break
            place += length
            if member:
                self._content_left, self._padding_left = member.size, -member.size % BLOCK
                yield member
        self._held = b"" if self.has_ended else data[place:]

    def _read_header(self, data: bytes, place: int) -> tuple[int, Member | None]:
        """Returns the bytes that it took, which are none if it needs more."""
        block = data[place : place + BLOCK]
        if len(block) < BLOCK:
            return 0, None
        if block == END[:BLOCK]:
            self.has_ended = True
            return BLOCK, None
        if _octal(block[148:156]) != sum(block.rstrip(b"\0")) - sum(block[148:156]) + sum(b" " * 8):
            raise ValueError("a header fails its checksum")
        kind, size = block[156:157], _octal(block[124:136])
        if kind == _EXTENDED:
            if size > _LONGEST_EXTENSION:
                raise ValueError("a header is too long")
            length = BLOCK + size + -size % BLOCK
            if len(data) - place < length:
                return 0, None
            self._extension = dict(_records_in(data[place + BLOCK : place + BLOCK + size]))
            return length, None
        extension, self._extension = self._extension, {}
        name = extension.get(b"path") or block[:_NAME_BYTES].partition(b"\0")[0]
        size, time = int(extension.get(b"size", size)), extension.get(b"mtime")
        if size < 0:
            raise ValueError("a size is negative")
        changed_at = _nanoseconds(time) if time else _octal(block[136:148]) * 10**9
        mode = _octal(block[100:108]) & 0o777  # set-id bits do not travel
        return BLOCK, Member(os.fsdecode(name.rstrip(b"/")), kind, size, mode, changed_at)


def _octal(field: bytes) -> int:
    digits = field.strip(b"\0 ") or b"0"
    if not digits.isdigit():
        raise ValueError("a header has no number where it should")
    return int(digits, 8)


def _records_in(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    while data:
        length = int(data[:8].partition(b" ")[0])
        key, equals, value = data[: max(length - 1, 0)].partition(b" ")[2].partition(b"=")
        if not equals:
            raise ValueError("a header has a record without a value")
        yield key, value
        data = data[length:]


def _nanoseconds(text: bytes) -> int:
    match = _TIME.fullmatch(text)
    if not match:
        return round(min(max(float(text), -9e9), 9e9) * 1e9)  # such as 1e-05
    whole = int(match[2]) * 10**9 + int((match[3] or b"")[:9].ljust(9, b"0"))
    return -whole if match[1] else whole
