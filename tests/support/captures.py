"""Captures, built byte by byte."""

import ipaddress
import struct

HOSTS = {4: ("192.0.2.10", "192.0.2.20"), 6: ("2001:db8::10", "2001:db8::20")}


def ip(version, protocol, payload, *, back=False, fragment=0):
    addresses = b"".join(
        ipaddress.ip_address(a).packed for a in HOSTS[version][:: -1 if back else 1]
    )
    if version == 6:
        if fragment:
            protocol, payload = 44, struct.pack("!BxHI", protocol, fragment << 3, 1) + payload
        return struct.pack("!IHBB", 6 << 28, len(payload), protocol, 64) + addresses + payload
    header = struct.pack("!BxHHHBBH", 0x45, 20 + len(payload), 1, fragment, 64, protocol, 0)
    return header + addresses + payload


def udp(version, payload, port=5004, **keywords):
    return ip(
        version, 17, struct.pack("!4H", port, port, 8 + len(payload), 0) + payload, **keywords
    )


def rtp(number, version=4, ssrc=0x1A2B3C4D, **keywords):
    header = struct.pack("!BBHII", 0x80, 0, number % 65536, 160 * number % 2**32, ssrc)
    return udp(version, header + bytes(20), **keywords)


def echo(number, version=4, *, reply=False, identifier=77):
    kind = {4: (8, 0), 6: (128, 129)}[version][reply]
    message = struct.pack("!BxHHH", kind, 0, identifier, number % 65536) + bytes(8)
    covered = message  # tshark pairs only the messages whose checksum is right
    if version == 6:
        covered += ip(6, 58, b"")[8:] + struct.pack("!II", len(message), 58)
    checksum = -int.from_bytes(covered) % 0xFFFF
    message = message[:2] + checksum.to_bytes(2) + message[4:]
    return ip(version, {4: 1, 6: 58}[version], message, back=reply)


def ether_type(packet):
    return b"\x08\x00" if packet[0] >> 4 == 4 else b"\x86\xdd"


LINKS = {
    "ethernet": (1, lambda p: bytes(12) + ether_type(p) + p),
    "vlan": (1, lambda p: bytes(12) + b"\x81\x00\x00\x07" + ether_type(p) + p),
    "two vlans": (1, lambda p: bytes(12) + b"\x88\xa8\x00\x05\x81\x00\x00\x07" + ether_type(p) + p),
    "cooked": (113, lambda p: b"\0\0\0\1\0\6" + bytes(8) + ether_type(p) + p),
    "cooked vlan": (113, lambda p: b"\0\0\0\1\0\6" + bytes(8) + b"\x81\0\0\7" + ether_type(p) + p),
    "cooked 2": (276, lambda p: ether_type(p) + b"\0\0\0\0\0\2\0\1\0\6" + bytes(8) + p),
    "raw": (101, lambda p: p),
    "loopback": (0, lambda p: struct.pack("<I", 2 if p[0] >> 4 == 4 else 30) + p),
}


def pcap(packets, link="ethernet", order="<", ticks=10**6):
    """From pairs of a time in fiftieths of a second and an IP packet."""
    kind, framed = LINKS[link]
    magic = 0xA1B2C3D4 if ticks == 10**6 else 0xA1B23C4D
    parts = [struct.pack(order + "IHHiIII", magic, 2, 4, 0, 0, 65535, kind)]
    for time, packet in packets:
        frame = framed(packet)
        stamp = divmod(time * ticks // 50, ticks)
        parts += [struct.pack(order + "4I", *stamp, len(frame), len(frame)), frame]
    return b"".join(parts)


def pcapng(packets, links=("ethernet",), order="<"):
    """The packets take turns on the interfaces, whose times are in nanoseconds."""

    def block(kind, body):
        body += bytes(-len(body) % 4)
        length = struct.pack(order + "I", len(body) + 12)
        return struct.pack(order + "I", kind) + length + body + length

    parts = [block(0x0A0D0D0A, struct.pack(order + "IHHq", 0x1A2B3C4D, 1, 0, -1))]
    for link in links:
        parts.append(block(1, struct.pack(order + "HxxIHHB3xI", LINKS[link][0], 0, 9, 1, 9, 0)))
    for place, (time, packet) in enumerate(packets):
        interface = place % len(links)
        frame = LINKS[links[interface]][1](packet)
        stamp = divmod(time * 20_000_000, 2**32)
        parts.append(
            block(6, struct.pack(order + "5I", interface, *stamp, *[len(frame)] * 2) + frame)
        )
    return b"".join(parts)
