"""Packet captures: from each frame down to its RTP header or its ICMP echo.

Only the offsets of the headers are followed. To build an object for each takes five times as long.
"""

import functools
import ipaddress
import struct
from collections import Counter
from collections.abc import Iterator

from batskit._base.errors import InputError, counted, warn
from batskit._base.progress import working
from batskit._formats.traces.adapters.capture_files import CutOff, Frame, frames_in
from batskit._formats.traces.counting import shortest
from batskit._formats.traces.events import DELIVERED, SENT, Events, Packet, Stream
from batskit._formats.traces.source import Source

# By the numbers of tcpdump.org's list of link types: where the EtherType stands, if there is one,
# and the length of the header. Some systems write 12 or 14 for raw IP.
_LINKS: dict[int, tuple[int | None, int]] = {
    1: (12, 14),
    113: (14, 16),
    276: (0, 20),
    **dict.fromkeys((12, 14, 101, 228, 229), (None, 0)),
    **dict.fromkeys((0, 108), (None, 4)),
}
_IP_TYPES, _VLAN_TYPES = (0x0800, 0x86DD), (0x8100, 0x88A8, 0x9100, 0x9200)
_MPLS_TYPES, _PPPOE, _BRIDGED = (0x8847, 0x8848), 0x8864, 0x6558
_SNAP = b"\xaa\xaa\3\0\0\0"  # after the length that IEEE 802.3 has in the EtherType's place
_UDP, _GRE, _FRAGMENT, _AUTHENTICATION = 17, 47, 44, 51
_IP_IN_IP, _IPV6_OPTIONS = (4, 41), (0, 43, 60)
_IS_REPLY = {(1, 8): False, (1, 0): True, (58, 128): False, (58, 129): True}  # by protocol and type

_IPV4 = struct.Struct("!B5xHxB2x4s4s")  # version and length, fragment, protocol and addresses
_IPV6 = struct.Struct("!6xBx16s16s")
_UDP_AND_RTP = struct.Struct("!HHH2xBBH4x4s")  # ports, length, version, type, number and SSRC
_COUNTER = 2**16  # of both RTP and ICMP
_RTP_VERSION = 2
_RTCP_TYPES = range(64, 96)  # what RTCP has in the place of the payload type (RFC 5761)
_LOWEST_RTP_PORT = 1024  # those below belong to other services, such as DNS
_MOST_APART = 100  # the first two numbers of a stream; MAX_MISORDER in RFC 3550, appendix A.1
_MOST_ON_PROBATION = 4096  # a quarter of all encrypted datagrams start as RTP does
_FRAMES_A_STEP = 10_000  # of progress

Payload = tuple[int, bytes, bytes, int]  # its protocol, the two addresses, and its place
_NOTHING = -1, b"", b"", 0


def rtp_stream(ssrc: int, source: str, destination: str) -> Stream:
    name = "RTP", f"0x{ssrc:08X}", source, destination
    return Stream("RTP", name, f"RTP stream {name[1]}", counter=_COUNTER)


def echo(
    identifier: int, ends: tuple[str, str], number: int, time: float | None, *, is_reply: bool
) -> Packet:
    """A request and its reply are of one stream. `ends` are the source and the destination."""
    name = "ping", f"0x{identifier:04X}", *(ends[::-1] if is_reply else ends)
    stream = Stream("ping", name, f"ICMP echo {name[1]}", round_trip=True, counter=_COUNTER)
    return Packet(stream, number, DELIVERED if is_reply else SENT, time)


def read(source: Source) -> Events:
    links: Counter[int] = Counter()  # the frames of each type
    is_empty = True
    for packet in _packets(_frames(source, links)):
        is_empty = False
        yield packet
    unknown_links = links.keys() - _LINKS.keys()
    unread = (
        f"frames of link type {min(unknown_links, default=0)} are not read, only those of "
        "Ethernet, Linux cooked, loopback and raw IP links"
    )
    if is_empty:
        cause = unread if unknown_links else "export other sequence numbers with tshark -T fields"
        frames = counted(links.total(), "frame")
        raise InputError(f"there is no RTP stream and no ICMP echo in its {frames}; {cause}")
    if unknown_links:
        warn(f"{source.name}: {unread}")


def _frames(source: Source, links: Counter[int]) -> Iterator[Frame]:
    try:
        with working("Reading the capture") as step:
            for count, frame in enumerate(frames_in(source.file), 1):
                links[frame[0]] += 1
                yield frame
                if count % _FRAMES_A_STEP == 0:
                    step.advance(_FRAMES_A_STEP, f"{count:,} frames")
    except CutOff:
        warn(
            f"{source.name} is cut off or damaged after {counted(links.total(), 'frame')}, and was "
            "read up to there"
        )


def _packets(frames: Iterator[Frame]) -> Iterator[Packet]:
    """Nothing marks a datagram as RTP, so a stream's first packet waits for a second that fits."""
    streams: dict[bytes, Stream] = {}  # by their addresses, ports and SSRC
    on_probation: dict[bytes, tuple[int, float | None]] = {}
    for link, time, frame in frames:
        try:
            protocol, sender, receiver, at = _innermost(frame, link)
            if protocol != _UDP:
                identifier, number = struct.unpack_from("!4xHH", frame, at)
                if (is_reply := _IS_REPLY.get((protocol, frame[at]))) is not None:
                    ends = _address(sender), _address(receiver)
                    yield echo(identifier, ends, number, time, is_reply=is_reply)
                continue
            port, far_port, length, first, kind, number, ssrc = _UDP_AND_RTP.unpack_from(frame, at)
        except (IndexError, struct.error):  # the frame is shorter than its headers
            continue
        is_rtp = first >> 6 == _RTP_VERSION and kind & 0x7F not in _RTCP_TYPES
        if not is_rtp or length < _UDP_AND_RTP.size or min(port, far_port) < _LOWEST_RTP_PORT:
            continue
        key = sender + receiver + frame[at : at + 4] + ssrc
        if key not in streams:
            earlier, its_time = on_probation.pop(key, (number, time))
            if not 0 < abs(shortest(number - earlier, _COUNTER)) <= _MOST_APART:
                on_probation[key] = number, time
                if len(on_probation) > _MOST_ON_PROBATION:
                    del on_probation[next(iter(on_probation))]
                continue
            ends = _address(sender, port), _address(receiver, far_port)
            streams[key] = rtp_stream(int.from_bytes(ssrc), *ends)
            yield Packet(streams[key], earlier, DELIVERED, its_time)
        yield Packet(streams[key], number, DELIVERED, time)


def _innermost(frame: bytes, link: int) -> Payload:
    """That of the last IP header, where a tunnel has several."""
    if link not in _LINKS:
        return _NOTHING
    kind_at, at = _LINKS[link]
    start = at if kind_at is None else _start_of_ip(frame, kind_at, at)
    while start is not None:
        protocol, _, _, start = payload = _after_ip(frame, start)
        if protocol == _GRE:  # a checksum, a key and a number follow if their bits are set
            start = _start_of_ip(
                frame, start + 2, start + 4 + 4 * (frame[start] & 0xB0).bit_count()
            )
        elif protocol not in _IP_IN_IP:
            return payload
    return _NOTHING


def _start_of_ip(frame: bytes, kind_at: int, at: int) -> int | None:
    """From the places of an EtherType and of what it describes. None if there is no IP."""
    while (kind := frame[kind_at] << 8 | frame[kind_at + 1]) not in _IP_TYPES:
        if kind in _MPLS_TYPES:
            while not frame[at + 2] & 1:  # the last label says so
                at += 4
            if frame[at + 4] >> 4 in (4, 6):
                return at + 4
            at += 8 if frame[at + 4 : at + 6] == b"\0\0" else 4  # Ethernet, after a control word
            kind = _BRIDGED
        if kind == _PPPOE:
            return at + 8 if frame[at + 6 : at + 8] in (b"\0\x21", b"\0\x57") else None
        if kind in _VLAN_TYPES:
            at += 4
        elif kind == _BRIDGED:
            at += 14
        elif frame.startswith(_SNAP, at):
            at += 8
        else:
            return None
        kind_at = at - 2
    return at


def _after_ip(frame: bytes, at: int) -> Payload:
    if frame[at] >> 4 == 4:
        first, fragment, protocol, source, destination = _IPV4.unpack_from(frame, at)
        at, offset = at + max(_IPV4.size, 4 * (first & 0xF)), fragment & 0x1FFF
    elif frame[at] >> 4 == 6:
        protocol, source, destination = _IPV6.unpack_from(frame, at)
        at, offset = at + _IPV6.size, 0
    else:
        return _NOTHING
    while not offset and protocol in (*_IPV6_OPTIONS, _FRAGMENT, _AUTHENTICATION):
        if protocol == _FRAGMENT:
            offset = int.from_bytes(frame[at + 2 : at + 4]) >> 3
        unit = {_FRAGMENT: 0, _AUTHENTICATION: 4}.get(protocol, 8)  # of the header's length
        protocol, at = frame[at], at + 8 + unit * frame[at + 1]
    return _NOTHING if offset else (protocol, source, destination, at)  # only the first fragment


@functools.lru_cache(maxsize=4096)
def _address(packed: bytes, port: int | None = None) -> str:
    address = ipaddress.ip_address(packed)
    if port is None:
        return str(address)
    return f"[{address}]:{port}" if address.version == 6 else f"{address}:{port}"
