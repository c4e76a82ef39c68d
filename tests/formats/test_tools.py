"""The text of measuring tools, after the forms that the tools themselves print."""

from pathlib import Path

import pytest

import batskit
from batskit._formats.traces.reader import read_trace

SAMPLES = Path(__file__).parent / "samples"
LOST = [1, 0, 0, 1, 1, 1, 0, 0, 1, 0, 0, 1]
OTHER = [0, 0, 1, 0, 0, 0, 0, 1, 1, 0, 0, 0]


def read(text, **keywords):
    Path("trace").write_text(text, encoding="utf-8")
    return read_trace("trace", **keywords)


def counts(text, **keywords):
    with pytest.warns(batskit.BatskitWarning, match="bursts"):
        trace = read(text, **keywords)
    return trace.form, trace.packets, trace.losses


def check_two_hosts(text, ours, theirs):
    with pytest.raises(batskit.InputError, match=r"2 streams: .*\(12 packets\), .*--stream"):
        read(text)
    assert list(read(text, stream=ours).lost) == LOST
    assert list(read(text, stream=theirs).lost) == OTHER


def ping(header, reply, first, lost=LOST, host="far"):
    replies = [reply.format(n) for n, gone in enumerate(lost, first) if not gone]
    summary = f"{len(lost)} packets transmitted, {lost.count(0)} packets received, 9.0% packet loss"
    return [header, *replies, "", f"--- {host} ping statistics ---", summary, ""]


BSD_REPLY = "16 bytes from 2001:db8::1, icmp_seq={} hlim=64 time=9.889 ms"
LINUX_REPLY = "64 bytes from 2001:db8::1: icmp_seq={} ttl=64 time=0.056 ms"


@pytest.mark.parametrize("lost", [LOST, OTHER, [1] * 8 + [0] * 50 + [1] + [0] * 34 + [1] * 7])
@pytest.mark.parametrize(
    ("header", "reply", "first"),
    [
        ("PING6(56=40+8+8 bytes) 2001:db8::2 --> 2001:db8::1", BSD_REPLY, 0),
        ("PING(56=40+8+8 bytes) 2001:db8::2 --> 2001:db8::1", BSD_REPLY, 0),
        ("PING far (2001:db8::1) from 2001:db8::2: 56 data bytes", LINUX_REPLY, 0),
        ("PING far(2001:db8::1) from 2001:db8::2 eth0: 56 data bytes", LINUX_REPLY, 1),
        ("PING far (2001:db8::1) from 2001:db8::2 : 56 data bytes", LINUX_REPLY, 1),
        ("PING far(far (2001:db8::1)) from :: eth0: 56 data bytes", LINUX_REPLY, 1),
    ],
)
def test_ping_over_ipv6(header, reply, first, lost):
    assert list(read("\n".join(ping(header, reply, first, lost))).lost) == lost


def test_pings_to_two_hosts():
    ours, theirs = (
        ping(
            f"PING {host} ({address}) 56(84) bytes of data.",
            f"64 bytes from {address}: icmp_seq={{}} ttl=62 time=4.7 ms",
            1,
            lost,
            host,
        )
        for host, address, lost in [("far", "192.0.2.1", LOST), ("near", "192.0.2.2", OTHER)]
    )
    check_two_hosts("\n".join(ours + theirs), "far", "near")
    check_two_hosts("\n".join(ours[:3] + theirs[:5] + ours[3:] + theirs[5:]), "far", "near")


def test_windows_pings_to_two_hosts():
    text = ""
    for host, lost in ("far [192.0.2.1]", LOST), ("192.0.2.2", OTHER):
        reply = "Reply from 192.0.2.1: bytes=32 time=4ms TTL=62\n"
        text += f"Pinging {host} with 32 bytes of data:\n"
        text += "".join("Request timed out.\n" if gone else reply for gone in lost)
    check_two_hosts(text, "far", "192.0.2.2")


def test_a_column_is_not_for_ping():
    with pytest.warns(batskit.BatskitWarning, match="read as ping, so --column is not used"):
        read("\n".join(ping("PING far (::1) 56 data bytes", LINUX_REPLY, 1)), column="seq")


def fping(host, lost, *, timeouts=True):
    reply, timeout = "64 bytes, 0.046 ms (0.031 avg, 0% loss)", "timed out (NaN avg, 100% loss)"
    return "".join(
        f"[{1700000000 + n / 4:.5f}] {host} : [{n}], {timeout if gone else reply}\n"
        for n, gone in enumerate(lost)
        if timeouts or not gone
    )


FPING_SUMMARY = "\nfar : xmt/rcv/%loss = 12/6/50%, min/avg/max = 0.016/0.034/0.046\n"
FPING_TIMES = "far : " + " ".join("-" if gone else "0.04" for gone in LOST) + "\n"


@pytest.mark.parametrize(
    "text",
    [
        fping("far", LOST),
        fping("far", LOST) + FPING_SUMMARY,
        fping("far", LOST, timeouts=False) + FPING_SUMMARY,
        fping("far", LOST) + "far : duplicate for [1], 64 bytes, 9.1 ms\n",
        fping("far", LOST) + FPING_TIMES,
        FPING_TIMES,
    ],
    ids=range(6),
)
def test_fping(text):
    trace = read(text)
    assert (list(trace.lost), trace.form, trace.round_trip) == (LOST, "fping", True)
    assert trace.interval == (None if text == FPING_TIMES else 0.25)
    assert list(read(text + text).lost) == LOST + LOST


def test_fping_in_a_loop():
    summary = "far : xmt/rcv/%loss = 1/{}/0%\n"
    runs = [fping("far", [gone]) + summary.format(1 - gone) for gone in LOST]
    assert list(read("".join(runs)).lost) == LOST


def test_fping_to_two_hosts():
    lines = sorted((fping("far ", LOST) + fping("near", OTHER)).splitlines())
    check_two_hosts("\n".join(lines), "far", "near")


def test_the_counts_of_fping():
    interim = "[09:47:52]\nfar : xmt/rcv/%loss = 5/2/60%\n" * 2
    assert counts(FPING_SUMMARY) == counts(interim + FPING_SUMMARY) == ("fping", 12, 6)
    assert counts(interim) == ("fping", 10, 6)


def powershell_7(host, lost):
    heading = (
        f"\n   Destination: {host}\n\n"
        "Ping Source           Address                   Latency BufferSize Status\n"
        "                                                   (ms)        (B)\n"
        "---- ------           -------                   ------- ---------- ------\n"
    )
    failures = ["*           0     32 TimedOut", "192.0.2.9   *      * DestinationHostUn…"]
    rows = [failures[n % 2] if gone else "192.0.2.1  14  32 Success" for n, gone in enumerate(lost)]
    return heading + "".join(f"{n:4} DESKTOP-7        {row}\n" for n, row in enumerate(rows, 1))


def powershell_5(host, lost):
    heading = (
        "\nSource        Destination     IPV4Address      IPV6Address     Bytes    Time(ms)\n"
        "------        -----------     -----------      -----------     -----    --------\n"
    )
    error = (
        f"Test-Connection : Testing connection to computer '{host}' failed: Error due to lack of\n"
        f"resources\nAt line:1 char:1\n+ Test-Connection {host} -Count 12 -Delay 1\n+ ~~~~~~~~~~\n"
        "    + FullyQualifiedErrorId : TestConnectionException,Microsoft.PowerShell.Commands\n\n"
    )
    row = f"DESKTOP-7     {host}         192.0.2.1                        32       14      \n"
    return heading + "".join(error if gone else row for gone in lost)


def powershell_csv(host, lost):
    heading = '"Ping","Source","Destination","Address","Latency","Status","BufferSize"\n'
    return heading + "".join(
        f'"{n}","DESKTOP-7","{host}",,"0","{"TimedOut" if gone else "Success"}","32"\n'
        for n, gone in enumerate(lost, 1)
    )


@pytest.mark.parametrize("form", [powershell_7, powershell_5, powershell_csv])
def test_test_connection(form):
    for text in form("far", LOST), "".join(form("far", [gone]) for gone in LOST):
        Path("trace").write_text(text, encoding="utf-16", newline="\r\n")
        trace = read_trace("trace")
        assert (list(trace.lost), trace.form, trace.round_trip) == (LOST, "Test-Connection", True)
    check_two_hosts(form("far", LOST) + form("near", OTHER), "far", "near")


IPERF3_CLIENT = """Connecting to host far, port 5201
[ ID] Interval           Transfer     Bitrate         Jitter    Lost/Total Datagrams
[  5]   0.00-2.00   sec   256 KBytes  1.05 Mbits/sec  0.000 ms  0/200 (0%)  sender
[  5]   0.00-2.00   sec   256 KBytes  1.05 Mbits/sec  0.008 ms  50/200 (25%)  receiver
"""
IPERF3_SERVER = """Accepted connection from 192.0.2.2, port 46496
[ ID] Interval           Transfer     Bitrate         Jitter    Lost/Total Datagrams
[  5]   0.00-1.00   sec   128 KBytes  1.05 Mbits/sec  0.005 ms  30/100 (30%)
[  5]   1.00-2.00   sec   128 KBytes  1.05 Mbits/sec  0.008 ms  20/100 (20%)
[  5]   0.00-2.00   sec   256 KBytes  1.05 Mbits/sec  0.008 ms  50/200 (25%)  receiver
"""


def test_iperf3_with_the_output_of_the_server():
    text = f"{IPERF3_CLIENT}\nServer output:\n{IPERF3_SERVER}\niperf Done.\n"
    assert counts(text) == ("iperf3", 200, 50)
    assert counts(text + text) == counts(IPERF3_SERVER * 2) == ("iperf3", 400, 100)


def test_iperf2_as_csv():
    text = (SAMPLES / "iperf2-server.csv").read_text()
    *intervals, total = text.splitlines(keepends=True)
    for same in text, "".join(intervals), total, text.replace("192.0.2.", "2001:db8::"):
        assert counts(same) == ("iperf2", 3600, 180)
    parallel = text + text.replace(",3,", ",4,") + total.replace(",3,", ",-1,")
    for twice in (
        text + text,
        total + total.replace("40112", "40113"),
        "".join(intervals) + text,
        parallel,
    ):
        assert counts(twice) == ("iperf2", 7200, 360)

    both = text + total.replace("192.0.2.10", "192.0.2.11").replace(",180,", ",7,")
    with pytest.raises(batskit.InputError, match=r"2 streams: 192\.0\.2\.10 \(3,600 packets\)"):
        read(both)
    assert counts(both, stream="192.0.2.11") == ("iperf2", 3600, 7)


@pytest.mark.parametrize("rest", ["", ",0.000,0,-1,-0.000,0"])
def test_iperf2_without_the_counts_of_the_server(rest):
    with pytest.raises(batskit.InputError, match="keep the server's report"):
        read(f"20240301120000,192.0.2.10,34487,192.0.2.20,5001,2,0.0-2.0,130830,511457{rest}\n")


def test_iperf2_with_a_heading():
    heading = "time,srcaddress,srcport,dstaddr,dstport,transferid,istart,iend,bytes,speed,"
    udp = heading + "jitter,errors,datagrams,errpercent,outoforder,writecnt,writeerr,pps\n"
    tcp = heading + "writecnt,writeerr,tcpretry,tcpcwnd,tcppcwnd,tcprtt,tcprttvar\n"
    start = "+0100:20240301120000.655,192.0.2.10,40112,192.0.2.20,5001,1,"
    figures = [(0, 1, 30, 100), (1, 2, 20, 100), (0, 2, 50, 200)]
    row = start + "{}.0,{}.0,102900,823200,0.010,{},{},25.000,0,0,0,70.5\n"
    text = udp + "".join(row.format(*four) for four in figures)
    assert (counts(text), counts(text + text)) == (("iperf2", 200, 50), ("iperf2", 400, 100))
    with pytest.raises(batskit.InputError, match="run it with -u"):
        read(tcp + start + "0.0,1.0,102900,823200,9,0,3,14,10,200,20\n")


def test_mtr_to_two_hosts():
    report = "HOST: here  Loss%  Snt  Last\n  1.|-- gw  0.0%  200  1.0\n  2.|-- {}  {}  200  8.5\n"
    far, silent = report.format("far", "25.0%"), report.format("???", "100.0")
    assert counts(far + silent + far) == ("mtr", 600, 300)
    with pytest.raises(batskit.InputError, match="2 streams"):
        read(far + report.format("near", "5.0%"))
    assert counts(far + report.format("near", "5.0%"), stream="near") == ("mtr", 200, 10)
