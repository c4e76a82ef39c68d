import gzip
import itertools
import json
import random
import re
import subprocess
import sys
import warnings
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.strategies import damaged

import batskit
from batskit._formats.traces.reader import read_trace

# The truth behind every sample: losses at the start, in a burst, alone, and at the end.
LOST = [1, 0, 0, 1, 1, 1, 0, 0, 1, 0, 0, 1]
INNER = LOST[1:-1]  # what a list of the packets received can show


def read(text, lost=None, encoding="utf-8"):
    Path("trace").write_bytes(text.encode(encoding))
    return read_trace("trace", lost)


def linux(lost, *, stamps=False, summary=True):
    lines = ["PING far (192.0.2.1) 56(84) bytes of data."]
    for place, gone in enumerate(lost):
        stamp = f"[{1700000000 + place / 5:.6f}] " if stamps else ""
        number = (place + 1) % 65536
        if not gone:
            lines.append(f"{stamp}64 bytes from 192.0.2.1: icmp_seq={number} ttl=62 time=4.7 ms")
        elif stamps:
            lines.append(f"{stamp}no answer yet for icmp_seq={number}")
    if summary:
        lines += [
            "\n--- far ping statistics ---",
            f"{len(lost)} packets transmitted, {lost.count(0)} received, 50% packet loss, "
            f"time {200 * (len(lost) - 1)}ms",
            "rtt min/avg/max/mdev = 4.099/38.889/1009.600/92.871 ms",
        ]
    return "\n".join(lines) + "\n"


def bsd(lost, key, timeout):
    lines = ["PING far (192.0.2.1): 56 data bytes"]
    for number, gone in enumerate(lost):
        reply = f"64 bytes from 192.0.2.1: {key}={number} ttl=62 time=4.700 ms"
        lines.append(timeout.format(number) if gone else reply)
    summary = f"{len(lost)} packets transmitted, {lost.count(0)} packets received, 50% packet loss"
    return "\n".join([*lines, "--- far ping statistics ---", summary, ""])


ENGLISH = (
    "Pinging 192.0.2.1 with 32 bytes of data:",
    "Reply from 192.0.2.1: bytes=32 time<1ms TTL=62",
    ["Request timed out.", "Reply from 192.0.2.9: Destination host unreachable."],
    "Ping statistics for 192.0.2.1:\n    Packets: Sent = 12, Received = 9, Lost = 3 (25% loss),\n"
    "Approximate round trip times in milli-seconds:\n"
    "    Minimum = 0ms, Maximum = 1ms, Average = 0ms\nControl-C\n^C\nC:\\Users\\me>",
)
GERMAN = (
    "Ping wird ausgeführt für 2001:db8::1 mit 32 Bytes Daten:",
    "Antwort von 2001:db8::1: Zeit=14ms",
    ["Zeitüberschreitung der Anforderung.", "Allgemeiner Fehler."],
    "Ping-Statistik für 2001:db8::1:\n    Pakete: Gesendet = 12, Empfangen = 6, Verloren = 6\n"
    "    (50% Verlust),\nCa. Zeitangaben in Millisek.:\n"
    "    Minimum = 14ms, Maximum = 14ms, Mittelwert = 14ms",
)


def windows(header, reply, failures, statistics):
    failing = itertools.cycle(failures)
    lines = [next(failing) if gone else reply for gone in LOST]
    return "\n".join(["", header, *lines, "", statistics, ""]).replace("\n", "\r\n")


def windows_loop(header, reply, failures, statistics):
    """A run of ping -n 1 for each packet."""
    summary = statistics.replace("= 12", "= 1")
    return "".join(f"\n{header}\n{failures[0] if gone else reply}\n\n{summary}\n" for gone in LOST)


def irtt(fates):
    trips = [{"seqno": n, "lost": fate, "delay": {}} for n, fate in enumerate(fates)]
    return json.dumps({"config": {"params": {"interval": 20_000_000}}, "round_trips": trips})


def received(lost, first=0):
    return [number for number, gone in enumerate(lost, first) if not gone]


def column(values, heading=""):
    return heading + "".join(f"{value}\n" for value in values)


MAC = bsd(LOST, "icmp_seq", "Request timeout for icmp_seq {}")
PINGS = [
    linux(LOST),
    linux(LOST, stamps=True),
    linux(LOST, stamps=True, summary=False),
    linux(LOST)
    .replace("bytes from", "Bytes von")
    .replace("packets transmitted", "Pakete gesendet"),
    linux(LOST).replace("\n\n", "\nFrom 192.0.2.9 icmp_seq=12 Destination Host Unreachable\n"),
    linux(LOST).replace("\n\n", "\n64 bytes from far: icmp_seq=2 ttl=62 time=9 ms (DUP!)\n"),
    linux(LOST).replace(" ttl=", " ident=36192 ttl="),
    linux(LOST, stamps=True, summary=False).replace(" ttl=", " ident=36192 ttl="),
    "".join(linux([gone]) for gone in LOST),
    "".join(linux(LOST[start : start + 3]) for start in range(0, 12, 3)),
    "".join(bsd([gone], "icmp_seq", "") for gone in LOST),
    windows_loop(*ENGLISH),
    windows_loop(*GERMAN),
    MAC,
    MAC.replace("data bytes\n", "data bytes\nRequest timeout for icmp_seq 1\nping: sendto: down\n"),
    bsd(LOST, "seq", ""),
    windows(*ENGLISH),
    windows(*GERMAN),
    "".join(f"1/2/2025 10:00:00 AM - {line}\n" for line in windows(*ENGLISH).split("\r\n")),
]
IPERF = """Connecting to host far, port 5201
[ ID] Interval           Transfer     Bitrate         Jitter    Lost/Total Datagrams
[  5]   0.00-1.00   sec  17.1 KBytes   140 Kbits/sec  2.841 ms  30/100 (30%)
[  5]   1.00-2.00   sec  17.1 KBytes   140 Kbits/sec  2.841 ms  20/100 (20%)
"""
IPERF_END = """[  5]   0.00-2.00   sec   128 KBytes  1.05 Mbits/sec  0.000 ms  0/204 (0%)  sender
[  5]   0.00-2.00   sec  17.6 KBytes   140 Kbits/sec  2.827 ms  50/200 (25%)  receiver
"""
COUNTS = [
    ("iperf3", IPERF),
    ("iperf3", IPERF + IPERF_END),
    ("iperf3", '{"end": {"sum": {"seconds": 2, "packets": 200, "lost_packets": 50}}}'),
    (
        "mtr",
        "HOST: here      Loss%   Snt   Last\n  1.|-- ???     100.0   200    0.0\n"
        "  2.|-- 192.0.2.1  25.0%   200   80.5\n",
    ),
    ("mtr", "Mtr_Version,Hop,Loss%,Snt, ,Last,\nMTR.0.95,1,0.00,200,0,1\nMTR.0.95,2,25.00,200,0,1"),
    ("mtr", '{"report": {"hubs": [{"Loss%": 90, "Snt": 200}, {"Loss%": 25.0, "Snt": 200}]}}'),
    ("ping", "PING far (192.0.2.1)\n200 packets transmitted, 150 received, 25% packet loss\n"),
]
NUMBERS = [
    column(received(LOST)),
    column(received(LOST, 65530), "seq\n"),
    column(number % 65536 for number in received(LOST, 65530)),
    column(reversed(received(LOST))),
    column([1, 2, 2, 7, 6, 10, 9, 9]),
    str(received(LOST)),
    "1, 2, 6, 7, 9, 10",
    "1 2 6\n7 9 10\n",
    column(f"{number} -7{number % 2}" for number in received(LOST)),
    column((f"{row};{n};0,5" for row, n in enumerate(received(LOST))), "Run 3\n\nid;Seq No;t\n"),
    column((f"1,{number}" for number in received(LOST)), "# node,fcnt\n"),
]
FLAGS = [
    column(LOST, "lost\n"),
    column((f"{n},{1 - gone}" for n, gone in enumerate(LOST)), "seq,ack\n"),
    column((f"{17 * n + n % 3},{1 - gone}" for n, gone in enumerate(LOST)), "ms,ack\n"),
    column(("lost" if gone else "ok" for gone in LOST), "0\n"),
    column((not gone for gone in LOST), "Received\n"),
    column((f"{n},{1 - gone}" for n, gone in enumerate(LOST)), "seq,received\n"),
    column((f"{gone}\t{n}" for n, gone in reversed(list(enumerate(LOST)))), "is_lost\tseq\n"),
    column((f"{gone:.18e}" for gone in LOST), "# dropped\n"),
    column("lost" if gone else "ok" for gone in LOST),
    column(
        (f'"{n}","{"timeout" if gone else "ok"}"' for n, gone in enumerate(LOST)), "id,status\n"
    ),
]


@pytest.mark.parametrize("text", PINGS)
def test_ping(text):
    trace = read(text)
    assert (list(trace.lost), trace.packets, trace.losses) == (LOST, 12, 6)
    assert (trace.form, trace.round_trip) == ("ping", True)
    assert list(read(text + text, encoding="utf-16").lost) == LOST + LOST


def test_ping_in_the_code_page_of_a_console():
    assert list(read(windows(*GERMAN), encoding="cp850").lost) == LOST


@pytest.mark.parametrize("stamps", [False, True])
def test_ping_shows_its_interval(stamps):
    assert read(linux(LOST, stamps=stamps, summary=not stamps)).interval == pytest.approx(0.2)


def test_ping_wraps_even_during_an_outage():
    lost = LOST * 3000 + [1] * 40_000 + LOST * 5000
    assert list(read(linux(lost)).lost) == lost


def test_replies_without_the_header_and_summary():
    replies = "".join(line + "\n" for line in linux(LOST).split("\n") if "icmp_seq" in line)
    assert list(read(replies).lost) == INNER


def test_missing_lines_of_ping_are_not_taken_for_losses():
    with pytest.warns(batskit.BatskitWarning) as caught:
        trace = read(linux(LOST).replace("icmp_seq=7 ", ""))
    assert "6 of 12 packets came back" in str(caught[0].message)
    assert (trace.lost, trace.losses) == (None, 6)
    with pytest.raises(batskit.InputError, match="sent 12 packets, but the lines above show 9"):
        read(windows(*GERMAN).replace("Allgemeiner Fehler.", ""))


def test_irtt_prefers_the_way_to_the_server():
    fates = ["true_up" if gone else "false" for gone in LOST]
    fates[1] = "true_down"
    Path("irtt.json.gz").write_bytes(gzip.compress(irtt(fates).encode()))
    trace = read_trace("irtt.json.gz")
    assert (list(trace.lost), trace.round_trip, trace.interval) == (LOST, False, 0.02)
    trace = read(irtt("true" if gone else "false" for gone in LOST))
    assert (list(trace.lost), trace.round_trip, trace.form) == (LOST, True, "irtt")


@pytest.mark.parametrize(("form", "text"), COUNTS)
def test_counts_alone(form, text):
    with pytest.warns(batskit.BatskitWarning, match="bursts"):
        trace = read(text)
    assert (trace.lost, trace.packets, trace.losses, trace.form) == (None, 200, 50, form)
    assert trace.round_trip == (form != "iperf3")


@pytest.mark.parametrize("text", NUMBERS)
def test_sequence_numbers(text):
    trace = read(text)
    assert (list(trace.lost), trace.form, trace.round_trip) == (INNER, "sequence numbers", False)


def random_losses(seed, packets, loss):
    draw = random.Random(seed)
    return [0, *(int(draw.random() < loss) for _ in range(packets - 2)), 0]


@pytest.mark.parametrize("loss", [0.05, 0.3, 0.6])
@pytest.mark.parametrize("seed", range(5))
def test_wraps_restarts_duplicates_and_any_order(seed, loss):
    draw = random.Random(seed)
    lost = random_losses(seed, 900, loss)
    numbers = received(lost)
    doubled = numbers + draw.sample(numbers, 30)
    jittered = sorted(doubled, key=lambda number: number + draw.uniform(0, 4))
    shuffled = draw.sample(doubled, len(doubled))
    for order in jittered, shuffled, sorted(numbers, key=str):
        assert list(read(column(order)).lost) == lost
    for size in 256, 65536, 2**32:
        assert list(read(column((number - 100) % size for number in jittered)).lost) == lost
    assert list(read(column((number - 100) % 65536 for number in shuffled)).lost) == lost

    again = random_losses(seed + 100, 300, loss)
    for first in 0, 5000:
        with pytest.warns(batskit.BatskitWarning, match="start again 1 time"):
            assert list(read(column(received(lost, first) + received(again))).lost) == lost + again


LONG = random_losses(1, 600, 0.2)


def doubtful(text, warning, lost=None):
    with pytest.warns(batskit.BatskitWarning) as caught:
        trace = read(text, lost)
    assert any(re.search(warning, str(one.message)) for one in caught)
    return list(trace.lost)


@pytest.mark.parametrize("first", [30, 500, 65_300, 4_000_000_000])
def test_pandas_heading_above_sequence_numbers(first):
    numbers = received(LONG, first)
    if first < 65_536:
        numbers = [number % 65_536 for number in numbers]
    assert doubtful(column(numbers, "0\n"), "pandas") == LONG
    assert doubtful(column((f"{n},-70" for n in numbers), "0,1\n"), "pandas") == LONG
    assert list(read(column((f"{i},{n}" for i, n in enumerate(numbers)), ",0\n")).lost) == LONG


@pytest.mark.parametrize("strays", [[1900], [7], [1900, 1901], [4_000_000_000]])
def test_stray_numbers_are_left_out(strays):
    numbers = received(LONG, 1000)
    numbers[300:300] = strays
    assert doubtful(column(numbers), f"stray.*such as {strays[0]},") == LONG


def test_a_far_number_at_the_end_may_follow_an_outage():
    assert doubtful(column([*received(LONG), 800]), "between 599 and 800") == [*LONG, *[1] * 200, 0]


def test_a_lone_packet_in_an_outage_is_no_stray():
    lost = [*LONG, *[1] * 100, 0, *[1] * 100, *LONG]
    assert list(read(column(received(lost))).lost) == lost


def test_two_senders_in_one_log():
    ours, theirs = received(LONG), received(random_losses(2, 600, 0.25))
    doubtful(column(sorted(ours + theirs)), "repeats.*several senders")
    rows = [f"a,{a}\nb,{b + 700}" for a, b in zip(ours, theirs, strict=False)]
    with pytest.raises(batskit.InputError, match=r"2 streams: a \(451 packets\), b"):
        read(column(rows, "node,seq\n"))


@pytest.mark.parametrize("blank", ["", "NaN", "timeout", "-1"])
@pytest.mark.parametrize("heading", ["rtt_ms", "Latency (ms)", "time"])
def test_a_row_without_a_delay_is_a_lost_packet(heading, blank):
    rows = [f"{n},{blank if gone else 1.5}" for n, gone in enumerate(LONG)]
    some = [row for n, row in enumerate(rows) if not (LONG[n] and n % 7 == 0)]
    for listed in rows, some:
        assert doubtful(column(listed, f"seq,{heading}\n"), "no value.*count as lost") == LONG


def test_a_row_without_a_signal_level():
    rows = [f"{n},{'' if gone else -80}" for n, gone in enumerate(LONG)]
    assert doubtful(column(rows, "seq,rssi\n"), "count as lost") == LONG
    rows = [f"{n},{'' if n % 50 == 9 else -80}" for n in received(LONG)]
    assert doubtful(column(rows, "seq,rssi\n"), "count as delivered") == LONG


@pytest.mark.parametrize("counter", ["fcnt", "fCntUp", "count"])
def test_the_ack_bit_in_a_receivers_log(counter):
    rows = [f"{n},-80,{int(n % 10 == 0)}" for n in received(LONG)]
    text = column(rows, f"{counter},rssi,ack\n")
    assert doubtful(text, "receiver's log.*'ack' was not used") == LONG
    acked = [int(gone or n % 10 != 0) for n, gone in enumerate(LONG)]
    assert doubtful(text, "column 'ack' was taken", lost=0) == acked


@pytest.mark.parametrize("text", FLAGS)
def test_flags_that_say_what_they_mean(text):
    trace = read(text)
    assert (list(trace.lost), trace.form) == (LOST, "flags")


@pytest.mark.parametrize(
    "text",
    [
        column(LOST),
        column(LOST, "x\n"),
        column(map(bool, LOST), "0\n"),
        column((f"{n},{gone}" for n, gone in enumerate(LOST)), ",0\n"),
        str(LOST),
        "".join(map(str, LOST)),
        column(f"{n} {gone}" for n, gone in enumerate(LOST)),
    ],
)
def test_bare_flags_need_to_be_told(text):
    with pytest.raises(batskit.InputError, match="give --lost 1 or --lost 0"):
        read(text)
    assert list(read(text, lost=1).lost) == LOST
    assert list(read(text, lost=0).lost) == [1 - gone for gone in LOST]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (linux([0] * 5), "no loss among its 5 packets.*--loss"),
        (linux([1] * 5), "no delivery among its 5 packets"),
        ("seq\n1\n2\nthree\n5\n", "line 4: 'three' is not a sequence number"),
        ("seq,rssi\nl,-70\n2,-71\n4,-70\n", "line 2: 'l' is not a sequence number"),
        ("lost\n0\n1\n2\n0\n", "line 4: '2' is not a flag"),
        ("seq,lost\n0,0\n1,\n2,1\n3,0", "line 3: '' is not a flag"),
        ("seq,size\n1,64\n2,\n3,64\n", "line 3: column 2 has no value.*head that column 'rtt'"),
        ("1\n2\n4000000000\n", "past the limit of 5,000,000"),
        (column(range(0, 500, 10)), "steps of 10"),
        ("0 1\n1 1\n0 0\n1 0\n", "columns 1 and 2"),
        ("[ ID] Interval   Transfer   Bitrate   Retr\n", "run it with -u"),
        ('{"round_trips": [{"seqno": 0', "not one whole JSON"),
        ('{"a":' * 100_000, "nested|not one whole"),
        ("seq=0 rtt=1ms rd=1ms sd=1ms ipdv=n/a\n", "irtt client -o"),
        ("", "no packets were found"),
        ("Dear reader,\nthis is a letter.\n", "no packets were found"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_traces_name_their_cause(text, cause):
    with pytest.raises(batskit.InputError, match=cause):
        read(text)


def test_a_gzip_file_is_held_to_the_limit_once_unpacked():
    Path("bomb.gz").write_bytes(gzip.compress(b"0\n" * 2**19) * 257)
    with pytest.raises(batskit.InputError, match="256 MB once unpacked"):
        read_trace("bomb.gz", 1)


SAMPLES = [*PINGS, *NUMBERS, *FLAGS, *(text for _, text in COUNTS), irtt(["false", "true_up"])]


@settings(max_examples=400)
@given(damaged(SAMPLES), st.sampled_from([None, 0, 1]))
def test_any_text_gives_a_recording_or_an_input_error(text, lost):
    try:
        with warnings.catch_warnings(action="ignore", category=batskit.BatskitWarning):
            trace = read(text, lost)
    except batskit.InputError:
        return
    assert 0 < trace.losses < trace.packets
    assert trace.lost is None or (len(trace.lost), sum(trace.lost)) == (trace.packets, trace.losses)


def test_numpy_is_not_imported():
    Path("irtt.json").write_text(irtt(["false", "true"]))
    script = (
        "import sys; from batskit._formats.traces.reader import read_trace; "
        "read_trace('irtt.json'); "
        "print('numpy' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "False\n"


@pytest.mark.parametrize(
    ("name", "packets", "loss", "burst"),
    [
        ("mesh-bmx7.ping", 1500, 0.2233, 4.24),
        ("lora-car.csv", 642, 0.2259, 2.54),
        ("wifi-orbit.seq.txt", 300, 0.3033, 1.69),
        ("starlink-downlink.01.txt", 10_000, 0.0033, 1.18),
    ],
)
def test_published_traces(outside, name, packets, loss, burst):
    trace = read_trace(outside / name, 1 if name.startswith("starlink") else None)
    bursts = sum(gone for gone, _ in itertools.groupby(trace.lost))
    assert trace.packets == packets
    assert (round(trace.losses / packets, 4), round(trace.losses / bursts, 2)) == (loss, burst)
