"""The same packets, written in every format, give the same trace."""

import json
import random
import runpy
import warnings
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.captures import echo, pcap, pcapng, rtp
from support.reference import ROOT

import batskit
from batskit._formats.traces.reader import ADAPTERS, read_trace

HOSTS = "192.0.2.1", "192.0.2.2"
WRAP = 2**16

# A writer takes the packets in the order of time, each as (time, host, number, lost, is_first).


def received(line, heading=""):
    def write(packets):
        rows = (line.format(t=t, host=h, n=n % WRAP) for t, h, n, lost, _ in packets if not lost)
        return heading + "\n".join(rows) + "\n"

    return write


def every(line, heading="", words=("0", "1")):
    def write(packets):
        rows = (line.format(host=h, n=n % WRAP, fate=words[lost]) for _, h, n, lost, _ in packets)
        return heading + "\n".join(rows) + "\n"

    return write


def runs_of(packets):
    runs = {host: [] for host in HOSTS}
    for _, host, _, lost, is_first in packets:
        runs[host] += [[]] * is_first
        runs[host][-1].append(lost)
    return [(host, run) for host in HOSTS for run in runs[host]]


def by_run(write_run):
    """For tools that number each run from its start, or not at all."""
    return lambda packets: "".join(write_run(host, run) for host, run in runs_of(packets))


@by_run
def whole_ping(host, run):
    replies = (
        f"64 bytes from {host}: icmp_seq={n} ttl=62\n" for n, x in enumerate(run, 1) if not x
    )
    return (
        f"PING {host} ({host}) 56(84) bytes of data.\n{''.join(replies)}"
        f"{len(run)} packets transmitted, {run.count(0)} received, 9% packet loss\n"
    )


@by_run
def windows_ping(host, run):
    lines = [f"Reply from {host}: bytes=32 time=4ms TTL=62\n", "Request timed out.\n"]
    return f"Pinging {host} with 32 bytes of data:\n" + "".join(lines[lost] for lost in run)


@by_run
def fping(host, run):
    words = ["64 bytes, 0.046 ms", "timed out"]
    return "".join(f"{host} : [{n}], {words[lost]}\n" for n, lost in enumerate(run))


@by_run
def powershell(host, run):
    rows = (
        f"{n} DESKTOP {host} 14 32 {'TimedOut' if x else 'Success'}\n" for n, x in enumerate(run)
    )
    return f"Destination: {host}\nPing Source Address Latency BufferSize Status\n" + "".join(rows)


@by_run
def iperf(host, run):
    return (
        f"Connecting to host {host}, port 5201\n[ ID] Interval\n[  5] 0.00-2.00 sec 256 KBytes "
        f"1.05 Mbits/sec 0.008 ms {sum(run)}/{len(run)} (9%) receiver\n"
    )


@by_run
def mtr(host, run):
    return f"HOST: here Loss% Snt\n  1.|-- {host} {sum(run) / len(run):.2%} {len(run)} 8.5\n"


def irtt(packets):
    """It has one stream in a file."""
    fates = ["true_up" if lost else "false" for _, host, _, lost, _ in packets if host == HOSTS[0]]
    return json.dumps({"round_trips": [{"seqno": n, "lost": x} for n, x in enumerate(fates)]})


def rtp_capture(packets):
    return pcap([(t, rtp(n, ssrc=int(h[-1]))) for t, h, n, lost, _ in packets if not lost])


def ping_capture(packets):
    return pcapng(
        (t, echo(n, reply=reply, identifier=int(host[-1])))
        for t, host, n, lost, _ in packets
        for reply in (False, True)[: 2 - lost]
    )


WIRESHARK = "  7 {t}.0 {host} → 192.0.2.9 RTP 214 PT=0, SSRC=0xA, Seq={n}, Time=0"
WITH_THEIR_NUMBERS = {
    "ping, its replies": received("64 bytes from {host}: icmp_seq={n} ttl=62 time=4.7 ms"),
    "ping, with times": received("[17{t:08}.5] 64 bytes from {host}: icmp_seq={n} ttl=62"),
    "capture, of RTP": rtp_capture,
    "packet-list": received(WIRESHARK),
    "json": received('{{"device": "{host}", "up": {{"f_cnt": {n}}}}}'),
    "table": received("{host},{n},-70", "node,seq,rssi\n"),
    "table, with no word for the host": received("{n};{host}", "seq;x\n"),
    "log": received("got seq={n} from={host} rssi=-70"),
}
WRITERS = WITH_THEIR_NUMBERS | {
    "capture, of ping": ping_capture,
    "table, of numbered flags": every("{host}\t{n}\t{fate}", "host\tseq\tlost\n"),
    "table, of words": every("{host} {fate}", words=("ok", "timeout")),
    "ping, whole": whole_ping,
    "windows-ping": windows_ping,
    "fping": fping,
    "powershell": powershell,
    "irtt": irtt,
    "iperf": iperf,
    "mtr": mtr,
}


def read(name, packets, host=None, *, detect=True):
    """The recording, and the warnings."""
    content, format = WRITERS[name](packets), name.partition(",")[0]
    Path("trace").write_bytes(content if isinstance(content, bytes) else content.encode())
    stream = host[-1] if host and format == "capture" else host
    with warnings.catch_warnings(record=True, action="always") as caught:
        trace = read_trace("trace", stream=stream, format=None if detect else format)
    return trace, " ".join(str(one.message) for one in caught)


def test_every_format_has_a_writer():
    assert {name.partition(",")[0] for name in WRITERS} == set(ADAPTERS)


def bursts(draw, loss):
    """A run that starts and ends with a delivery, as a list of arrivals can show no more."""
    lost = [0]
    for _ in range(draw.randrange(80, 160)):
        lost.append(int(draw.random() < (0.5 if lost[-1] else loss)))
    return [*lost, 1, 0]


@pytest.mark.parametrize("name", WRITERS)
@settings(max_examples=8)
@given(seed=st.integers(0, 2**32), loss=st.sampled_from([0.02, 0.1, 0.4]), detect=st.booleans())
def test_wraps_restarts_and_a_second_stream(name, seed, loss, detect):
    draw = random.Random(seed)
    packets, truth = [], {}
    for host in HOSTS:
        time = 0
        # One run wraps, the next starts again from 1, and the last goes over those numbers again.
        for first in WRAP - draw.randrange(5, 40), 1, 1:
            run = bursts(draw, loss)
            packets += [(time + n, host, first + n, x, n == 0) for n, x in enumerate(run)]
            time += len(run) + draw.randrange(3)
            truth[host] = truth.get(host, []) + run
    packets.sort()
    for host in HOSTS[: 1 if name == "irtt" else 2]:
        trace, _ = read(name, packets, host, detect=detect)
        assert (trace.packets, trace.losses) == (len(truth[host]), sum(truth[host]))
        assert trace.lost == (None if name in ("iperf", "mtr") else bytes(truth[host]))
    if name != "irtt":
        with pytest.raises(batskit.InputError, match="2 streams") as refusal:
            read(name, packets, detect=detect)
        assert all(f"{sum(lost) / len(lost):.3g}" in str(refusal.value) for lost in truth.values())


@pytest.mark.parametrize("name", WITH_THEIR_NUMBERS)
def test_an_outage_while_the_counter_wraps(name):
    path = Path(__file__).parent / "misread/outage-at-wrap.csv"
    numbers = [int(cell) for cell in path.read_text().split()[1:]]
    packets = [((n - numbers[0]) % WRAP, HOSTS[0], n, 0, False) for n in numbers]
    trace, doubts = read(name, packets)
    assert list(trace.lost) == [0] * 100 + [1] * 236 + [0] * 100
    assert "between 65399 and 100" in doubts
    assert "if the sender started again" in doubts
    with pytest.warns(batskit.BatskitWarning, match="236 packets"):
        assert read_trace(path).lost == trace.lost


@pytest.mark.parametrize("name", WITH_THEIR_NUMBERS)
def test_a_count_that_falls_to_its_start_has_not_wrapped(name):
    numbers = [*range(65_300, 65_400), 1, *range(3, 100)]
    packets = [(time, HOSTS[0], n, 0, False) for time, n in enumerate(numbers)]
    trace, doubts = read(name, packets)
    assert list(trace.lost) == [0] * 101 + [1] + [0] * 97
    assert "start again 1 time" in doubts


def test_the_example_for_other_logs():
    example = runpy.run_path(str(ROOT / "examples/other_logs.py"))
    draw = random.Random(2)
    lost = [x for _ in range(9) for x in bursts(draw, 0.1)]
    frames = [(7, n % 256, -80) for n, gone in enumerate(lost) if not gone]
    log = b"".join(example["RECORD"].pack(*one) for frame in frames for one in (frame, (9, 0, 0)))
    trace = example["trace_of"](log, 7)
    assert (trace.name, trace._record) == ("sender 7", bytes(lost))
    assert example["trace_of"](example["made_up_log"](), 7).loss == pytest.approx(0.2, abs=0.02)


@pytest.mark.parametrize(
    ("numbers", "cause"),
    [
        ([], "no numbers"),
        ([1, 2, 3], "no loss"),
        ([1, -2], "not -2"),
        ([1, "2"], "not '2'"),
        ("link.csv", "a list of them"),
        (5, "a list of them"),
        (random.Random(1).choices(range(9999), k=99), "do not count"),
    ],
    ids=range(7),
)
def test_bad_numbers_from_python(numbers, cause):
    with pytest.raises(batskit.InputError, match=cause):
        batskit.Trace.from_numbers(numbers)
