"""Files that pass for other traces or matrices than they are, each with others of its kind."""

import json
import random
import warnings
from pathlib import Path

import pytest

import batskit
from batskit._formats.traces.reader import ADAPTERS, read_trace

FILES = Path(__file__).parent / "misread"


def text_of(name):
    return (FILES / name).read_text(encoding="utf-8")


def read(text, **keywords):
    Path("trace").write_text(text, encoding="utf-8")
    return read_trace("trace", **keywords)


def counts(text, **keywords):
    with pytest.warns(batskit.BatskitWarning, match="bursts"):
        trace = read(text, **keywords)
    return trace.packets, trace.losses


def column(values, heading="seq\n"):
    return heading + "".join(f"{value}\n" for value in values)


def test_the_two_directions_of_iperf2():
    text = text_of("iperf2-both-ways.txt")
    with pytest.raises(batskit.InputError, match=r"2 streams.*of 0\.2, 0;.*--stream 192\.0\.2\.1$"):
        read(text)
    assert counts(text, stream="192.0.2.1") == (900, 180)
    with pytest.raises(batskit.InputError, match="no loss among its 900"):
        read(text, stream="192.0.2.2")


def test_iperf2_in_reverse():
    assert counts(text_of("iperf2-reverse.txt")) == (900, 180)


IPERF3 = "Connecting to host far, port 5201\n{}[ ID] Interval  Transfer  Bitrate  Jitter\n"
ROW = "[  {}]{}   0.00-2.00   sec   256 KBytes  1.05 Mbits/sec  0.008 ms  {}/200 (9%)  receiver\n"


@pytest.mark.parametrize(
    "text",
    [
        IPERF3.format("") + ROW.format(5, "[TX-C]", 50) + ROW.format(7, "[RX-C]", 10),
        IPERF3.format("")
        + ROW.format(5, "", 50)
        + IPERF3.format("Reverse mode, remote host far is sending\n")
        + ROW.format(5, "", 10),
    ],
    ids=["at once", "in turn"],
)
def test_the_two_directions_of_iperf3(text):
    with pytest.raises(batskit.InputError, match=r"to far .*from far .*0\.25, 0\.05"):
        read(text)
    assert (counts(text, stream="to"), counts(text, stream="from")) == ((200, 50), (200, 10))


def test_the_events_of_iperf3():
    events = text_of("iperf3-stream.jsonl").splitlines(keepends=True)
    assert counts("".join(events)) == counts("".join(events[:-1])) == (900, 180)
    assert counts("".join(events[:3])) == (600, 120)
    assert counts("".join(events[:3] + events)) == (1500, 300)
    forward = "".join(events).replace('"reverse": 1', '"reverse": 0')
    with pytest.raises(batskit.InputError, match="2 streams"):
        read("".join(events) + forward)


@pytest.mark.parametrize(
    "hosts",
    [
        ["192.0.2.1", "192.0.2.2", "192.0.2.3"],
        ["2001:db8::1", "2001:db8::2", "2001:db8::3"],
        ["one.example", "two.example", "three.example"],
        ["gateway", "printer", "attic"],
    ],
    ids=lambda hosts: hosts[0],
)
def test_hosts_in_a_column_without_a_heading(hosts):
    text = text_of("three-hosts-no-heading.log")
    for number, host in enumerate(hosts, 1):
        text = text.replace(f"192.0.2.{number}", host)
    with pytest.raises(batskit.InputError, match=f"3 streams: {hosts[0]} .*losses of 0, 0, 1;"):
        read(text)
    trace = read(text.replace("OK", "FAILED", 1), stream=hosts[0])
    assert list(trace.lost) == [1] + [0] * 59


def test_a_second_address_far_down_the_file():
    rows = [f"192.0.2.{1 + n // 400},{'lost' if n % 5 == 1 else 'ok'}" for n in range(800)]
    with pytest.raises(batskit.InputError, match="2 streams"):
        read(column(rows, ""))


@pytest.mark.parametrize("remarks", [("fine", "late", "refused"), ("192.0.2.1", "192.0.2.9", "")])
def test_a_column_that_explains_the_losses_marks_no_streams(remarks):
    lost = [int(n % 5 == 1) for n in range(60)]
    rows = [f"{gone},{remarks[gone * (1 + n % 2)]}" for n, gone in enumerate(lost)]
    assert list(read(column(rows, "lost,remark\n")).lost) == lost


def test_percentages_are_not_flags():
    text = text_of("percent-per-run.csv")
    with pytest.warns(batskit.BatskitWarning, match=r"may be in percent.*0\.002"):
        assert read(text).losses == 5
    assert read(text, lost=1).losses == 5
    for heading in "Packet loss (%)", "% lost", "loss_percent":
        for keywords in {}, {"lost": 1}, {"column": 3}:
            with pytest.raises(batskit.InputError, match="holds percentages"):
                read(text.replace("Packet loss", heading), **keywords)


def test_a_list_in_which_most_packets_show_no_number():
    with pytest.raises(batskit.InputError, match=r"28 rows.*most of its packets; give the capture"):
        read_trace(FILES / "tshark-mpeg-ts.txt")


@pytest.mark.parametrize(
    "line",
    [
        "{}",
        "got seq={} len=20",
        '{{"seq": {}}}',
        "64 bytes from far: icmp_seq={} ttl=62 time=4 ms",
        "  1   0.5 192.0.2.1 → 192.0.2.2 RTP 214 PT=0, SSRC=0x1, Seq={}, Time=0",
    ],
)
def test_noise_is_no_count(line):
    with pytest.raises(batskit.InputError, match="do not count"):
        read_trace(FILES / "random-sequence-numbers.csv")
    draw = random.Random(1)
    for rows, values in (400, 65536), (400, 256), (400, 900), (3000, 4096):
        text = column((line.format(draw.randrange(values)) for _ in range(rows)), "")
        with pytest.raises(batskit.InputError, match="do not count"):
            read(text, column=1 if line == "{}" else None)


def test_the_uplinks_own_counter():
    for keywords in {}, {"column": "f_cnt"}:
        trace = read_trace(FILES / "uplinks-battery.jsonl", **keywords)
        assert (trace.packets, trace.losses) == (40, 8)
        assert trace.reading == "key 'uplink_message.f_cnt'"


@pytest.mark.parametrize("row", ["timeout,", "lost", "a,,"])
def test_a_first_row_without_a_number_is_named(row):
    heading, start = ("host,seq,rtt\n", "a,") if row == "a,," else ("seq,rtt\n", "")
    with pytest.warns(batskit.BatskitWarning, match="line 2.*left out"):
        trace = read(column([row, *(f"{start}{n},2.5" for n in (2, 3, 5, 6))], heading))
    assert list(trace.lost) == [0, 0, 1, 0, 0]


GOT = [n for n in range(300) if n % 5 != 2]


@pytest.mark.parametrize(
    "text",
    [
        "timeout\ntimeout\ntimeout\n" + column((f"{n},-70" for n in GOT), ""),
        "Run 1\nat noon\n" + column(GOT, "seq\n-\n").replace("seq\n-", "seq\n[ms]"),
        column((f"got seq={n}" + "\nbattery low" * (n in (5, 50)) for n in GOT), "boot\n"),
        column((json.dumps({"seq": n}) for n in GOT), '{"joined": true}\n' * 3),
    ],
    ids=["no heading", "titles", "log", "json"],
)
def test_rows_that_were_passed_over_are_counted(text, command):
    Path("log").write_text(text)
    assert "300 packets, loss 0.2000" in (line := str(batskit.Trace("log")))
    assert line.endswith("; 3 rows passed over")
    assert "3 rows passed over" in command("ranks --trace log").out


@pytest.mark.parametrize("format", ADAPTERS)
def test_any_format_on_any_file_gives_a_recording_or_an_input_error(format):
    refusals = 0
    for path in [*FILES.iterdir(), *(FILES.parent / "samples").iterdir()]:
        try:
            with warnings.catch_warnings(action="ignore", category=batskit.BatskitWarning):
                trace = read_trace(path, format=format)
        except batskit.InputError:
            refusals += 1
        else:
            assert 0 < trace.losses < trace.packets
    assert refusals > 0


def test_the_peg_program_with_a_padded_first_line():
    rows = [[1, 2, 5, 7], [2, 3, 6], [3, 4, 7, 8], [1, 4, 6]]
    expected = [[int(column in row) for column in range(1, 9)] for row in rows]
    text = text_of("peg-padded-first-line.dat")
    for same in (
        text,
        text.replace("4 0", "4 0 0", 1),
        text.replace("8 4 4 0", "8 0 0 0\n4 0 0 0\n4 0 0 0"),
    ):
        Path("h").write_text(same)
        assert batskit.Precode.load("h").matrix().toarray().tolist() == expected


@pytest.mark.parametrize(
    "text",
    [
        "1,1,0,1,\n0,1,1,1,\n",
        "a;b;c;d;e\n1;1;0;1;\n0;1;1;1;\n",
        ",0,1,2,3,4\n0,1,1,0,1,\n1,0,1,1,1,\n",
        "a\tb\tc\td\te\n1\t1\t0\t1\t\n0\t1\t1\t1\t\n",
    ],
)
def test_an_empty_last_column_of_a_matrix_is_named(text):
    Path("h").write_text(text)
    with pytest.warns(batskit.BatskitWarning, match="last column is empty"):
        assert batskit.Precode.load("h").matrix().shape == (2, 4)


def test_names_that_do_not_take_turns_are_joined_with_a_warning():
    lost = [int(n % 5 == 1) for n in range(60)]
    rows = [f"{'Mon' if n < 30 else 'Tue'} {'lost' if x else 'ok'}" for n, x in enumerate(lost)]
    with pytest.warns(batskit.BatskitWarning, match="column 1 has 2 names.*--stream"):
        assert list(read(column(rows, "")).lost) == lost
    assert list(read(column(rows, ""), stream="Tue").lost) == lost[30:]


def replies(numbers, stamp=lambda n: ""):
    return "".join(f"{stamp(n)}64 bytes from far: icmp_seq={n} ttl=62\n" for n in numbers)


def test_the_end_of_a_ping_log_is_read_without_its_summary():
    summary = "900 packets transmitted, 700 received, 22% packet loss\n"
    assert list(read(replies([895, 896, 899, 900]) + summary).lost) == [0, 0, 1, 1, 0, 0]


def test_ping_stamped_with_the_time_of_day_runs_past_midnight():
    def stamp(n):
        return f"23:59:{50 + 2 * n} " if n < 5 else f"00:00:{2 * n - 10:02} "

    assert read(replies([1, 2, 4, 7, 9], stamp)).interval == 2


def test_a_bad_first_word_among_flags_is_named():
    with pytest.raises(batskit.InputError, match="line 1: 'Fine' is not a flag"):
        read(text_of("three-hosts-no-heading.log").replace("OK", "Fine", 1))
