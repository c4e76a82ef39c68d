"""Packet captures: from each frame down to its RTP header or its ICMP echo."""

import functools
import ipaddress
import struct
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import IO, Any

import dpkt

from batskit._base.errors import InputError, counted, warn
from batskit._base.progress import working
from batskit._formats.traces.capture_files import CutOff, frames_in
from batskit._formats.traces.flows import MAX_MISORDER, Packet, counter_step, echo, read_flows, rtp
from batskit._formats.traces.recording import Recording, Request
from batskit._formats.traces.streams import Stream

_RTP_HEADER = struct.Struct("!BBH4xI")  # version, payload type, sequence number and SSRC
_RTP_VERSION = 2
_RTCP_TYPES = range(64, 96)  # what RTCP has in the place of the payload type (RFC 5761)
_LOWEST_RTP_PORT = 1024  # those below belong to other services, such as DNS
_MOST_ON_PROBATION = 4096  # a quarter of all encrypted datagrams start as RTP does
_VLAN_TYPES = (0x8100, 0x88A8)
_IPV6_FRAGMENT = 44
_IS_REPLY = {
    (dpkt.icmp.ICMP, dpkt.icmp.ICMP_ECHO): False,
    (dpkt.icmp.ICMP, dpkt.icmp.ICMP_ECHOREPLY): True,
    (dpkt.icmp6.ICMP6, dpkt.icmp6.ICMP6_ECHO_REQUEST): False,
    (dpkt.icmp6.ICMP6, dpkt.icmp6.ICMP6_ECHO_REPLY): True,
}
_FRAMES_A_STEP = 10_000  # of progress


def _raw_ip(frame: bytes) -> Any:
    return dpkt.ip6.IP6(frame) if frame[0] >> 4 == 6 else dpkt.ip.IP(frame)


def _cooked(header: Any, frame: bytes) -> Any:
    """Linux's header for the interface `any`. dpkt undoes VLAN tags only after Ethernet's."""
    cooked = header(frame)
    if cooked.ethtype in _VLAN_TYPES:
        addresses = bytes(12)
        return dpkt.ethernet.Ethernet(
            addresses + cooked.ethtype.to_bytes(2) + frame[header.__hdr_len__ :]
        )
    return cooked


# By the numbers of tcpdump.org's list of link types. Some systems write 12 or 14 for raw IP.
_LINKS: dict[int, Callable[[bytes], Any]] = {
    1: dpkt.ethernet.Ethernet,
    113: functools.partial(_cooked, dpkt.sll.SLL),
    276: functools.partial(_cooked, dpkt.sll2.SLL2),
    **dict.fromkeys((12, 14, 101, 228, 229), _raw_ip),
    **dict.fromkeys((0, 108), dpkt.loopback.Loopback),
}


def read_capture(file: IO[bytes], request: Request) -> Recording:
    links: Counter[int] = Counter()  # the frames of each type

    def packets() -> Iterator[Packet]:
        try:
            for count, (link, time, frame) in enumerate(frames_in(file), 1):
                links[link] += 1
                if link in _LINKS and (packet := _packet_in(frame, link, time)):
                    yield packet
                if count % _FRAMES_A_STEP == 0:
                    step.advance(_FRAMES_A_STEP, f"{count:,} frames")
        except CutOff:
            warn(
                f"{request.name} is cut off or damaged after {counted(links.total(), 'frame')}, "
                "and was read up to there"
            )

    with working("Reading the capture") as step:
        recording = read_flows(_confirmed(packets()), request)
    unknown_links = links.keys() - _LINKS.keys()
    unread = (
        f"frames of link type {min(unknown_links, default=0)} are not read, only those of "
        "Ethernet, Linux cooked, loopback and raw IP links"
    )
    if recording is None:
        cause = unread if unknown_links else "export other sequence numbers with tshark -T fields"
        frames = counted(links.total(), "frame")
        raise InputError(f"there is no RTP stream and no ICMP echo in its {frames}; {cause}")
    if unknown_links:
        warn(f"{request.name}: {unread}")
    return recording


def _packet_in(frame: bytes, link: int, time: float | None) -> Packet | None:
    try:
        layer = _LINKS[link](frame)
    except Exception:  # dpkt fails in many ways on a malformed frame
        return None
    ip = None
    while isinstance(layer, dpkt.Packet):
        if isinstance(layer, dpkt.ip.IP | dpkt.ip6.IP6):
            ip = layer  # the innermost, in a tunnel
            fragment = getattr(ip, "extension_hdrs", {}).get(_IPV6_FRAGMENT)
            if fragment is not None and fragment.frag_off:
                return None
        elif ip is not None and isinstance(layer, dpkt.udp.UDP):
            return _rtp_in(ip, layer, time)
        elif ip is not None and isinstance(layer, dpkt.icmp.ICMP | dpkt.icmp6.ICMP6):
            return _echo_in(ip, layer, time)  # and not the packet that an error quotes
        layer = layer.data
    return None


def _echo_in(ip: Any, icmp: Any, time: float | None) -> Packet | None:
    is_reply = _IS_REPLY.get((type(icmp), icmp.type))
    if is_reply is None or not isinstance(icmp.data, dpkt.Packet):
        return None
    ends = _address(ip.src), _address(ip.dst)
    return echo(icmp.data.id, ends, icmp.data.seq, time, is_reply=is_reply)


def _rtp_in(ip: Any, udp: Any, time: float | None) -> Packet | None:
    if len(udp.data) < _RTP_HEADER.size or min(udp.sport, udp.dport) < _LOWEST_RTP_PORT:
        return None
    first, second, number, ssrc = _RTP_HEADER.unpack_from(udp.data)
    if first >> 6 != _RTP_VERSION or (second & 0x7F) in _RTCP_TYPES:
        return None
    return rtp(ssrc, _address(ip.src, udp.sport), _address(ip.dst, udp.dport), number, time)


def _confirmed(packets: Iterable[Packet]) -> Iterator[Packet]:
    """Nothing marks a datagram as RTP, so a stream's first packet waits for a second that fits."""
    confirmed: set[Stream] = set()
    on_probation: dict[Stream, Packet] = {}
    for packet in packets:
        stream, number, _, _ = packet
        if stream[0] == "RTP" and stream not in confirmed:
            earlier = on_probation.pop(stream, packet)
            if not 0 < abs(counter_step(earlier[1], number)) <= MAX_MISORDER:
                on_probation[stream] = packet
                if len(on_probation) > _MOST_ON_PROBATION:
                    del on_probation[next(iter(on_probation))]
                continue
            confirmed.add(stream)
            yield earlier
        yield packet


@functools.lru_cache(maxsize=4096)
def _address(packed: bytes, port: int | None = None) -> str:
    address = ipaddress.ip_address(packed)
    if port is None:
        return str(address)
    return f"[{address}]:{port}" if address.version == 6 else f"{address}:{port}"
