"""Captures, and what tshark makes of the same files."""

import gzip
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
from support.captures import HOSTS, LINKS, echo, ether_type, ip, pcap, pcapng, rtp, udp

import batskit
from batskit._formats.traces.reader import read_trace

needs_tshark = pytest.mark.skipif(not shutil.which("tshark"), reason="tshark is not installed")


def losses(seed, packets=200):
    draw = random.Random(seed)
    return [0, *(int(draw.random() < 0.2) for _ in range(packets - 2)), 0]


LOST, OTHER = losses(1), losses(2)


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


def ethernet(packet, kind=None, between=b""):
    return bytes([2] * 12) + (kind or ether_type(packet)) + between + packet


LABELS = b"\0\1\0\x40\0\2\1\x40"
TUNNELS = {  # from an IP packet to a frame of Ethernet
    "mpls": lambda p: ethernet(p, b"\x88\x47", LABELS),
    "pseudowire": lambda p: ethernet(ethernet(p), b"\x88\x47", LABELS + bytes(4)),
    "pppoe": lambda p: ethernet(
        p, b"\x88\x64", struct.pack("!4H", 0x1100, 1, len(p) + 2, 0x21 if p[0] < 0x60 else 0x57)
    ),
    "snap": lambda p: ethernet(p, (len(p) + 8).to_bytes(2), b"\xaa\xaa\3\0\0\0" + ether_type(p)),
    "ip in ip": lambda p: ethernet(ip(4, 4 if p[0] < 0x60 else 41, p, back=True)),
    "gre": lambda p: ethernet(ip(6, 47, b"\x30\0" + ether_type(p) + bytes(8) + p, back=True)),
    "bridged gre": lambda p: ethernet(ip(4, 47, b"\0\0\x65\x58" + ethernet(p), back=True)),
    "ipv6 options": lambda p: ethernet(
        ip(6, 60, bytes([51, 1, 1, 12, *[0] * 12, 4 if p[0] < 0x60 else 41, 4, *[0] * 22]) + p)
    ),
}


def in_a_tunnel(name, packets, monkeypatch):
    monkeypatch.setitem(LINKS, name, (1, TUNNELS[name]))
    return pcap(packets, name)


@pytest.mark.parametrize("version", [4, 6])
@pytest.mark.parametrize("name", TUNNELS)
def test_every_tunnel(name, version, monkeypatch):
    content = in_a_tunnel(name, stream(version=version) + pings(OTHER, version), monkeypatch)
    assert lost_in(content, stream=f"RTP,{HOSTS[version][0]},{HOSTS[version][1]}") == LOST
    assert lost_in(content, stream="ping") == OTHER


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


@pytest.mark.slow
@needs_tshark
@pytest.mark.parametrize("name", TUNNELS)
def test_tshark_finds_the_same_packets_in_a_tunnel(name, monkeypatch):
    trace = read(in_a_tunnel(name, stream(first=0), monkeypatch))
    numbers = list(map(int, tshark("-T", "fields", "-e", "rtp.seq").split()))
    assert numbers == [number for number, gone in enumerate(trace.lost) if not gone]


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
