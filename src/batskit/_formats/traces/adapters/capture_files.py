"""The frames in a pcap or pcapng file, one at a time."""

import struct
import zlib
from collections.abc import Iterator
from typing import IO

from batskit._base import pipes
from batskit._base.errors import InputError
from batskit._formats.containers import is_capture

Frame = tuple[int, float | None, bytes]  # the type of its link, its time in seconds, and its bytes

_LARGEST_BLOCK = 2**24  # bytes, as in libpcap; a larger length is damage, and must take no memory
_BLOCK_START = 12  # bytes that every block has: its type, its length, and at least that again
_LINK_TYPE_BITS = 0xFFFF  # those above say how long a frame's checksum is
_IN_NANOSECONDS = 0xA1B23C4D  # the mark of such a pcap file
_SECTION, _BIG_ENDIAN = b"\n\r\r\n", b"\x1a\x2b\x3c\x4d"
_INTERFACE, _SIMPLE_PACKET, _TICK_OPTION = 1, 3, 9
# The interface, the time in two halves and the length: of the old block, and the enhanced one.
_PACKET_BLOCKS = {2: "8xH2xIII4x", 6: "8xIIII4x"}


class CutOff(Exception):
    """The file ends within a frame, or cannot be read past one."""


def frames_in(file: IO[bytes]) -> Iterator[Frame]:
    try:
        start = _exactly(file, _BLOCK_START)
        if not is_capture(start):
            raise InputError("it is neither pcap nor pcapng")
        yield from _of_pcapng(file, start) if start.startswith(_SECTION) else _of_pcap(file, start)
    except (struct.error, IndexError, EOFError, OSError, zlib.error):
        raise CutOff from None


def _exactly(file: IO[bytes], count: int, *, or_none: bool = False) -> bytes:
    if not 0 <= count <= _LARGEST_BLOCK:
        raise CutOff
    data = pipes.read_fully(file, count)
    if len(data) < count and (data or not or_none):
        raise CutOff
    return data


def _of_pcap(file: IO[bytes], start: bytes) -> Iterator[Frame]:
    order = ">" if start[0] == 0xA1 else "<"
    header, record = struct.Struct(order + "I16xI"), struct.Struct(order + "III4x")
    mark, link = header.unpack(start + _exactly(file, header.size - len(start)))
    tick = 1e-9 if mark == _IN_NANOSECONDS else 1e-6
    while data := _exactly(file, record.size, or_none=True):
        seconds, ticks, length = record.unpack(data)
        yield link & _LINK_TYPE_BITS, seconds + ticks * tick, _exactly(file, length)


def _of_pcapng(file: IO[bytes], start: bytes) -> Iterator[Frame]:
    interfaces: list[tuple[int, float]] = []  # the link type, and the seconds in a tick
    order = "<"
    while start:
        if start.startswith(_SECTION):  # which has a byte order and interfaces of its own
            order, interfaces = ">" if start.endswith(_BIG_ENDIAN) else "<", []
        kind, length = struct.unpack_from(order + "II", start)
        block = start + _exactly(file, length - len(start))
        if block[-4:] != block[4:8]:  # the length stands at both ends
            raise CutOff
        if kind == _INTERFACE:
            interfaces.append(_interface(block, order))
        elif kind in _PACKET_BLOCKS:
            layout = order + _PACKET_BLOCKS[kind]
            interface, high, low, captured = struct.unpack_from(layout, block)
            link, tick = interfaces[interface]
            yield link, (high << 32 | low) * tick, block[struct.calcsize(layout) :][:captured]
        elif kind == _SIMPLE_PACKET:  # a frame alone, between two lengths
            yield interfaces[0][0], None, block[_BLOCK_START:-4]
        start = _exactly(file, _BLOCK_START, or_none=True)


def _interface(block: bytes, order: str) -> tuple[int, float]:
    (link,), at = struct.unpack_from(order + "8xH", block), 16
    while at < len(block) - 4:
        option, length = struct.unpack_from(order + "HH", block, at)
        if option == _TICK_OPTION:
            is_binary, power = divmod(block[at + 4], 0x80)
            return link, float((2 if is_binary else 10) ** -power)
        at += 4 + length + -length % 4
    return link, 1e-6
