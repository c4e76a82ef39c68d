"""Captures, built here byte by byte, and what tshark makes of the same files."""

import gzip
import ipaddress
import os
import random
import re
import shutil
import struct
import subprocess
import threading
import tracemalloc
import warnings
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import batskit
from batskit._formats.traces.reader import read_trace

HOSTS = {4: ("192.0.2.10", "192.0.2.20"), 6: ("2001:db8::10", "2001:db8::20")}
needs_tshark = pytest.mark.skipif(not shutil.which("tshark"), reason="tshark is not installed")


def losses(seed, packets=200):
    draw = random.Random(seed)
    return [0, *(int(draw.random() < 0.2) for _ in range(packets - 2)), 0]


LOST, OTHER = losses(1), losses(2)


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


def stream(lost=LOST, first=65_500, start=0, **keywords):
    return [(start + n, rtp(first + n, **keywords)) for n, gone in enumerate(lost) if not gone]


def pings(lost=LOST, version=4, first=1, start=0):
    return [
        (start + n, echo(first + n, version, reply=reply))
        for n, gone in enumerate(lost)
        for reply in (False, True)[: 2 - gone]
    ]


def read(content, **keywords):
    Path("capture").write_bytes(content)
    return read_trace("capture", **keywords)


def lost_in(content, **keywords):
    return list(read(content, **keywords).lost)


@pytest.mark.parametrize("version", [4, 6])
@pytest.mark.parametrize("link", LINKS)
def test_every_link(link, version):
    for write in lambda p: pcap(p, link), lambda p: pcapng(p, [link]):
        trace = read(write(stream(version=version)))
        assert (list(trace.lost), trace.round_trip) == (LOST, False)
        assert trace.interval == pytest.approx(0.02)
        trace = read(write(pings([1, *LOST, 1], version)))
        assert (list(trace.lost), trace.round_trip) == ([1, *LOST, 1], True)


@pytest.mark.parametrize(
    "content",
    [
        pcap(stream(), order=">"),
        pcap(stream(), ticks=10**9),
        pcap(stream(), order=">", ticks=10**9),
        pcapng(stream(), order=">"),
        pcapng(stream(), ["ethernet", "raw", "cooked"]),
        pcapng(stream()[:50]) + pcapng(stream()[50:], ["raw"], ">"),
        gzip.compress(pcapng(stream())),
    ],
    ids=range(7),
)
def test_every_kind_of_file(content):
    trace = read(content)
    assert (list(trace.lost), trace.interval) == (LOST, pytest.approx(0.02))


@pytest.mark.posix
def test_a_capture_from_a_pipe():
    os.mkfifo("pipe")
    writer = threading.Thread(target=Path("pipe").write_bytes, args=[pcap(stream())])
    writer.start()
    assert list(read_trace("pipe").lost) == LOST
    writer.join()


def other_traffic(draw, count):
    for _ in range(count):
        number, version = draw.randrange(65536), draw.choice([4, 6])
        yield draw.choice(
            [
                udp(version, draw.randbytes(40), 4433),
                udp(version, b"\x80\xc8" + struct.pack("!H", number % 9) + bytes(24), 5005),  # RTCP
                udp(version, b"\x80\x01\x81" + bytes([128 + number % 4]) + bytes(20), 53),
                rtp(number, version, fragment=185),
                ip(4, 1, b"\3\3" + bytes(6) + rtp(number)),  # an error that quotes a packet
                ip(version, 6, draw.randbytes(30)),
                ip(version, 17, b"short")[: draw.randrange(1, 45)],
            ]
        )


def test_other_traffic_is_passed_over():
    draw = random.Random(1)
    others = [(draw.randrange(200), packet) for packet in other_traffic(draw, 2000)]
    assert lost_in(pcap(sorted(stream() + others))) == LOST
    with pytest.raises(batskit.InputError, match="no RTP stream and no ICMP echo in its 2,000"):
        read(pcap(others))


@pytest.mark.parametrize("seed", range(5))
def test_late_packets_and_duplicates(seed):
    draw = random.Random(seed)
    lost = losses(seed, 1000)
    packets = stream(lost) + draw.sample(stream(lost), 40)
    delays = [draw.choices([0, 3, 300], [90, 9, 1])[0] * (time > 5) for time, _ in packets]
    late = sorted((time + delay, p) for (time, p), delay in zip(packets, delays, strict=True))
    assert lost_in(pcap(late)) == lost


@pytest.mark.parametrize("first", [65_400, 9000, 40_000])
def test_a_sender_that_starts_again(first):
    with pytest.warns(batskit.BatskitWarning, match="start again 1 time"):
        assert lost_in(pcap(stream() + stream(OTHER, first, start=210))) == LOST + OTHER


@pytest.mark.parametrize("outage", [5000, 50_000])
def test_the_clock_tells_an_outage_from_a_new_start(outage):
    lost = LOST + [1] * outage + OTHER
    with pytest.warns(batskit.BatskitWarning, match="outage"):
        assert lost_in(pcap(stream(lost))) == lost


def test_a_stray_number():
    with pytest.warns(batskit.BatskitWarning, match="1 stray"):
        assert lost_in(pcap(sorted([*stream(), (50, rtp(20_000))]))) == LOST


def test_two_pings_with_one_identifier():
    with pytest.warns(batskit.BatskitWarning, match="start again 1 time"):
        assert lost_in(pcap(pings(LOST[:30]) + pings(OTHER, start=40))) == LOST[:30] + OTHER


def test_pings_captured_at_either_end():
    requests = [(n, echo(n)) for n, gone in enumerate(LOST) if not gone]
    trace = read(pcap(requests))
    assert (list(trace.lost), trace.round_trip) == (LOST, False)
    with pytest.raises(batskit.InputError, match="no delivery"):
        read(pcap(pings([1] * 9)))


CALL = sorted(stream() + stream(OTHER, 7, ssrc=1111, back=True) + pings([0, 1, 0], 6))


@pytest.mark.parametrize(
    ("wanted", "lost"),
    [
        ("0x1a2b3c4d", LOST),
        (0x1A2B3C4D, LOST),
        ("1111", OTHER),
        ("192.0.2.20", OTHER),
        ("192.0.2.10:5004,192.0.2.20", LOST),
        ("ping", [0, 1, 0]),
        ("2001:db8::20", [0, 1, 0]),
    ],
)
def test_choosing_a_stream(wanted, lost):
    assert lost_in(pcap(CALL), stream=wanted) == lost


def test_streams_are_listed():
    listed = rf"3 streams.*0x1A2B3C4D 192.0.2.10:5004 192.0.2.20:5004 \({LOST.count(0)} packets\)"
    with pytest.raises(batskit.InputError, match=listed) as refusal:
        read(pcap(CALL))
    assert lost_in(pcap(CALL), stream=str(refusal.value).split()[-1]) in (LOST, OTHER)


@pytest.mark.parametrize("write", [pcap, pcapng])
def test_a_capture_that_was_cut_off(write):
    whole, more = write(stream()), write(stream([*LOST, 0]))
    for end in range(len(whole) + 1, len(more), 7):
        with pytest.warns(batskit.BatskitWarning, match=f"cut off.*after {LOST.count(0)} frames"):
            assert lost_in(more[:end]) == LOST
    with pytest.warns(batskit.BatskitWarning, match="cut off"):
        lost = lost_in(gzip.compress(whole)[:-100])
    assert lost == LOST[: len(lost)]
    assert len(lost) > 150


def test_an_unknown_link():
    with pytest.raises(batskit.InputError, match="link type 127 are not read"):
        read(pcap([])[:20] + struct.pack("<I", 127) + pcap(stream())[24:])


@settings(max_examples=200)
@given(st.sampled_from([pcap(CALL[:12]), pcapng(CALL[:12], ["vlan", "cooked 2"])]), st.data())
def test_any_bytes_give_a_recording_or_an_input_error(content, data):
    for _ in range(data.draw(st.integers(1, 4))):
        start, new = data.draw(st.integers(4, len(content))), data.draw(st.binary(max_size=4))
        content = content[:start] + new + content[start + len(new) :]
    try:
        with warnings.catch_warnings(action="ignore", category=batskit.BatskitWarning):
            trace = read(content, stream="0x1A2B3C4D")
    except batskit.InputError:
        return
    assert 0 < trace.losses < trace.packets


@pytest.mark.slow
def test_memory_does_not_grow_with_the_frames():
    def peak(packets):
        draw = random.Random(1)
        noise = [(0, udp(4, b"\x80" + draw.randbytes(20))) for _ in range(packets)]
        Path("capture").write_bytes(pcap(stream(losses(1, packets)) + noise))
        tracemalloc.start()
        try:
            assert read_trace("capture").packets == packets
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    read(pcap(stream()))  # which imports the reader
    assert peak(40_000) - peak(20_000) < 10 * 20_000  # bytes; the record itself has 1 a packet


def tshark(*options):
    command = ["tshark", "-n", "-r", "capture", "-d", "udp.port==5004,rtp", *options]
    return subprocess.run(command, capture_output=True, check=True).stdout


@pytest.mark.slow
@needs_tshark
@pytest.mark.parametrize("version", [4, 6])
def test_the_counts_are_those_of_tshark(version):
    lost = losses(version, 3000)
    content = pcapng(sorted(stream(lost, version=version) + pings(lost, version)), list(LINKS))
    trace = read(content, stream="RTP")
    row = re.search(rb"0x1A2B3C4D +\S+ +(\d+) +(\d+) \(", tshark("-q", "-z", "rtp,streams"))
    assert (trace.packets - trace.losses, trace.losses) == (int(row[1]), int(row[2]))
    trace = read(content, stream="ping")
    report = tshark("-q", "-z", "icmp,srt" if version == 4 else "icmpv6,srt")
    row = re.search(rb"Loss\s+(\d+) +\d+ +(\d+)", report)
    assert (trace.packets, trace.losses) == (int(row[1]), int(row[2]))


def fields(names, *options):
    return [*options, *(word for name in names.split() for word in ("-e", name))]


COLUMNS = "frame.number _ws.col.Time _ws.col.Source _ws.col.Destination _ws.col.Info"
HEADED = "-T", "fields", "-E", "header=y"
NUMBERS = "frame.number ip.src ip.dst rtp.ssrc rtp.seq icmp.type icmp.ident icmp.seq"


@pytest.mark.slow
@needs_tshark
@pytest.mark.parametrize(
    "options",
    [
        [],
        ["-t", "ad"],
        fields(COLUMNS, *HEADED, "-E", "separator=,", "-E", "quote=d"),
        fields(NUMBERS, *HEADED),
        fields(NUMBERS, "-T", "ek"),
        ["-T", "json"],
    ],
    ids=["text", "dates", "columns", "fields", "ek", "json"],
)
def test_the_exports_of_tshark(options):
    read(pcap(sorted(stream() + stream(OTHER, 7, ssrc=1111, back=True))), stream=1111)
    export = tshark(*options)
    with pytest.raises(batskit.InputError, match="2 streams"):
        read(export)
    assert lost_in(export, stream=1111) == OTHER
    read(pcap(pings()))
    trace = read(tshark(*options))
    assert (list(trace.lost), trace.round_trip) == (LOST, True)


def test_pings_as_tcpdump_prints_them():
    request = "12:00:00.100000 IP near > far: ICMP echo request, id 5, seq {}, length 64\n"
    reply = "12:00:00.200000 IP far > near: ICMP echo reply, id 5, seq {}, length 64\n"
    text = "".join((request + reply * (not gone)).format(n, n) for n, gone in enumerate(LOST))
    assert lost_in(text.encode()) == LOST


def test_rows_of_rtp_without_a_number():
    text = (Path(__file__).parent / "samples/wireshark-rtp.csv").read_text()
    with pytest.warns(batskit.BatskitWarning, match="no Seq= in 1 row of RTP"):
        read(text.replace("SSRC=0x1A2B3C4D, Seq=501", "DTMF One 1").encode())


@pytest.mark.parametrize(
    ("heading", "row"),
    [
        (
            '"No.","Time","Source","Destination","Protocol","Length","Info"\n',
            '"{}","0.5","{}","{}","ICMP","98","{}"\n',
        ),
        (
            "No.  Time  Source  Destination  Protocol Length Info\n",
            "  {} 0.5  {}  {}  ICMP 98 {}\n",
        ),
        ("", "  {}   0.5 {} → {} ICMP 98 {}\n"),
    ],
)
def test_the_list_of_packets_in_wireshark(heading, row):
    info = "Echo (ping) {}  id=0x004d, seq={}/256, ttl=64"
    text, bare = heading, heading
    for n, gone in enumerate(LOST):
        text += row.format(2 * n, *HOSTS[4], info.format("request", n))
        if not gone:
            text += row.format(2 * n + 1, *HOSTS[4][::-1], info.format("reply", n))
            bare += row.format(n + 1, *HOSTS[4], "5004 → 5004 Len=172")
    assert lost_in(text.encode()) == LOST
    with pytest.raises(batskit.InputError, match="frame numbers do not show loss"):
        read(bare.encode())
