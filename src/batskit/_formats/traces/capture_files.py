"""The frames in a pcap or pcapng file, one at a time.

dpkt parses the headers and the blocks. Its own readers are not used, because they hand out half a
frame where a file is cut off, and give all of a pcapng file's interfaces the first one's link type.
"""

import zlib
from collections.abc import Iterator
from typing import IO, Any

from dpkt import UnpackError, pcap, pcapng

from batskit._base import pipes

Frame = tuple[int, float | None, bytes]  # the type of its link, its time in seconds, and its bytes

_LARGEST_BLOCK = 2**24  # bytes, as in libpcap; a larger length is damage, and must take no memory
_BLOCK_START = 12  # bytes that every block has: its type, its length, and at least that again
_LINK_TYPE_BITS = 0xFFFF  # those above say how long a frame's checksum is
_BLOCKS = {  # in each byte order
    pcapng.PCAPNG_BT_IDB: (pcapng.InterfaceDescriptionBlock, pcapng.InterfaceDescriptionBlockLE),
    pcapng.PCAPNG_BT_EPB: (pcapng.EnhancedPacketBlock, pcapng.EnhancedPacketBlockLE),
    pcapng.PCAPNG_BT_PB: (pcapng.PacketBlock, pcapng.PacketBlockLE),
}


class CutOff(Exception):
    """The file ends within a frame, or cannot be read past one."""


def frames_in(file: IO[bytes]) -> Iterator[Frame]:
    try:
        mark = _exactly(file, 4)
        is_pcapng = int.from_bytes(mark) == pcapng.PCAPNG_BT_SHB
        yield from _of_pcapng(file, mark) if is_pcapng else _of_pcap(file, mark)
    except (UnpackError, IndexError, UnicodeError, EOFError, OSError, zlib.error):
        raise CutOff from None


def _exactly(file: IO[bytes], count: int, *, or_none: bool = False) -> bytes:
    if not 0 <= count <= _LARGEST_BLOCK:
        raise CutOff
    data = pipes.read_fully(file, count)
    if len(data) < count and (data or not or_none):
        raise CutOff
    return data


def _of_pcap(file: IO[bytes], mark: bytes) -> Iterator[Frame]:
    start = mark + _exactly(file, pcap.FileHdr.__hdr_len__ - len(mark))
    header = (pcap.FileHdr if mark[0] == 0xA1 else pcap.LEFileHdr)(start)
    tick = 1e-9 if header.magic == pcap.TCPDUMP_MAGIC_NANO else 1e-6
    record_header = pcap.MAGIC_TO_PKT_HDR[int.from_bytes(mark)]
    while data := _exactly(file, record_header.__hdr_len__, or_none=True):
        record = record_header(data)
        time = record.tv_sec + record.tv_usec * tick
        yield header.linktype & _LINK_TYPE_BITS, time, _exactly(file, record.caplen)


def _of_pcapng(file: IO[bytes], mark: bytes) -> Iterator[Frame]:
    start = mark + _exactly(file, _BLOCK_START - len(mark))
    interfaces: list[tuple[int, float]] = []  # the link type, and the seconds in a tick
    order: Any = "little"
    while start:
        if start.startswith(mark):  # a section starts, with a byte order and interfaces of its own
            order = "big" if int.from_bytes(start[8:]) == pcapng.BYTE_ORDER_MAGIC else "little"
            interfaces = []
        kind, length = int.from_bytes(start[:4], order), int.from_bytes(start[4:8], order)
        data = start + _exactly(file, length - len(start))
        if kind in _BLOCKS:
            block = _BLOCKS[kind][order == "little"](data)
            if kind == pcapng.PCAPNG_BT_IDB:
                interfaces.append((block.linktype, _tick_of(block)))
            else:
                link, tick = interfaces[block.iface_id]
                yield link, (block.ts_high << 32 | block.ts_low) * tick, block.pkt_data
        elif kind == pcapng.PCAPNG_BT_SPB:  # a frame alone, between two lengths
            yield interfaces[0][0], None, data[_BLOCK_START:-4]
        start = _exactly(file, _BLOCK_START, or_none=True)


def _tick_of(interface: Any) -> float:
    for option in interface.opts:
        if option.code == pcapng.PCAPNG_OPT_IF_TSRESOL:
            is_binary, power = divmod(option.data[0], 0x80)
            return float((2 if is_binary else 10) ** -power)
    return 1e-6
