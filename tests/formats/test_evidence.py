"""Which number is taken for the sequence number, and which rows for one stream."""

import json
import random
import re
import warnings
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.strategies import damaged

import batskit
from batskit._formats.traces.reader import read_trace

SAMPLES = Path(__file__).parent / "samples"
# What the samples record: 40 packets, of which 8 are lost in 5 runs.
USUAL = [int(packet in (3, 4, 11, 17, 18, 19, 26, 33)) for packet in range(40)]


def losses(seed, packets=120, loss=0.2):
    draw = random.Random(seed)
    return [0, *(int(draw.random() < loss) for _ in range(packets - 2)), 0]


LOST, OTHER = losses(1), losses(2)
GOT, OTHER_GOT = ([n for n, gone in enumerate(lost) if not gone] for lost in (LOST, OTHER))


def read(content, **keywords):
    Path("trace").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_trace("trace", **keywords)


def lost_in(content, **keywords):
    return list(read(content, **keywords).lost)


def lines(form, heading="", numbers=GOT):
    """A line for each packet received. n is its number, and row the line's."""
    return heading + "".join(form(n, row) + "\n" for row, n in enumerate(numbers))


@pytest.mark.parametrize(
    ("name", "keywords", "reading"),
    [
        ("wireshark-rtp.csv", {}, "RTP stream 0x1A2B3C4D"),
        ("three-streams.csv", {"stream": 1111}, "column 'seq' of stream '1111'"),
        ("status-words.csv", {}, "columns 'Packet' and 'Status'"),
        ("uplinks.jsonl", {}, "key 'f_cnt'"),
        ("serial-log.txt", {"column": "hello"}, "field 'hello'"),
        ("rtp.pcap", {}, "RTP stream 0x1A2B3C4D"),
    ],
)
def test_samples(name, keywords, reading):
    assert list(read_trace(SAMPLES / name, **keywords).lost) == USUAL
    with pytest.warns(batskit.BatskitWarning, match="only 5 runs"):
        trace = batskit.Trace(SAMPLES / name, **keywords)
    assert (trace.loss, trace.burst) == (0.2, 1.6)
    assert str(trace).startswith(f"{name}: {reading}, 40 packets")


@pytest.mark.parametrize(
    ("name", "note"),
    [
        ("serial-log.txt", "'hello' is the only number that counts up"),
        ("ping-missing-rows.csv", "no value under 'rtt' in 6 rows"),
    ],
)
def test_samples_that_are_read_with_a_note(name, note):
    with pytest.warns(batskit.BatskitWarning, match=note):
        assert list(read_trace(SAMPLES / name).lost) == USUAL


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("link-capacity.trace", "Mahimahi"),
        ("three-streams.csv", r"2222 \(39 packets\), 3333 \(38 .*1111 \(32 .*--stream 2222"),
    ],
)
def test_samples_that_are_refused(name, cause):
    with pytest.raises(batskit.InputError, match=cause):
        read_trace(SAMPLES / name)


def test_what_save_trace_writes():
    for lost in LOST, [0] * 500 + [1, 0], [1] * 500 + [0]:
        assert lost_in("lost\n" + "".join(f"{flag}\n" for flag in lost)) == lost


@pytest.mark.parametrize(
    ("text", "candidates"),
    [
        (lines(lambda n, row: f"{n + 7},214", "No.,Length\n"), "'No.' or 'Length'"),
        (lines(lambda n, row: f"{n + 7}\t0.5", "frame.number\tdelta\n"), "'frame.number'"),
        (lines(lambda n, row: f"{n},-70", "time,rssi\n"), "column 'time' counts"),
        (lines(lambda n, row: f"{1_700_000_000 + n},64"), "1 or 2"),
        (lines(lambda n, row: f"{20240301120000 + n}"), "column 1 counts"),
        (lines(lambda n, row: f"{20 * n + n % 3},64", "a,b\n"), "'a' or 'b'"),
        (lines(lambda n, row: f"{1448 * n + n % 7},0.5", "tcp.seq,t\n"), "'tcp.seq'"),
        (lines(lambda n, row: f"{n},{n + 500}", "a,b\n"), "'a' and 'b' could each"),
        (lines(lambda n, row: f"{n + 7},{row + 500}"), "1 and 2 could each"),
    ],
    ids=range(9),
)
def test_without_evidence_the_candidates_are_listed(text, candidates):
    with pytest.raises(batskit.InputError, match=f"{re.escape(candidates)}.*--column"):
        read(text)


def test_a_measurement_is_no_counter():
    for seed in range(20):
        draw = random.Random(seed)
        with pytest.raises(batskit.InputError, match="--column"):
            read(lines(lambda n, row, draw=draw: f"{row / 3:.2f},{draw.randrange(20, 900)}"))


def test_times_that_repeat_are_doubted_even_if_they_rise_by_one():
    with pytest.warns(batskit.BatskitWarning, match="Mahimahi"):
        read(lines(lambda n, row: f"{n}" + f"\n{n}" * (n % 6 == 0)))


def test_a_frame_may_be_a_packet_or_a_row_of_a_capture():
    with pytest.warns(batskit.BatskitWarning, match="capture's frames"):
        assert lost_in(lines(lambda n, row: f"{n},5", "frame_no,length\n")) == LOST
    with pytest.warns(batskit.BatskitWarning, match="capture's frames"):
        read(lines(lambda n, row: f"{n + 5}\t{n / 50:.9f}\t214"))


def test_a_counter_with_much_loss_is_read_with_a_warning():
    lost = losses(3, 2000, 0.85)
    text = "".join(f"{n},-70\n" for n, gone in enumerate(lost) if not gone)
    with pytest.warns(batskit.BatskitWarning, match="few of them follow"):
        assert lost_in(text) == lost
    assert lost_in(text, column=1) == lost


@pytest.mark.parametrize(
    "text",
    [
        lines(lambda n, row: f"{2 * row + 1},{n}", "frame.number,rtp.seq\n"),
        lines(lambda n, row: f"{n},{n + 65536}", "rtp.seq,rtp.extseq\n"),
        lines(lambda n, row: f"{1_700_000_000 + n},{n}"),
        lines(lambda n, row: f"{n + 9},{n}", "ms,n\n"),
        lines(lambda n, row: f"7,{n}", "id,count\n"),
        lines(lambda n, row: f"{n / 4} {n}".replace(".", ",")),
        lines(lambda n, row: f"{'early' if n % 9 else 'late'} {n}"),
        lines(lambda n, row: f"0,5;{n}", "Run 3;\nt;seq\n[s];-\n") + "Total;7140\n",
        lines(lambda n, row: f"| {n} | -70 |", "| seq | rssi |\n|---|---|\n"),
        lines(lambda n, row: f'"a\nb",{n}', "note,seq\n"),
        lines(lambda n, row: f"{n},-70", "rate,100\nsize,64\n\nseq,rssi\n"),
        lines(lambda n, row: f"{n},-70" + "\nseq,rssi" * (row == 9), "seq,rssi\n"),
        lines(lambda n, row: f"{n} # fine"),
        lines(lambda n, row: f"room 5 # b,{n},R&D", "place,seq,team\n"),
        lines(lambda n, row: f"sum,{n}", "kind,seq\n"),
        lines(lambda n, row: f"+RCV=1,5,{n},-80,9"),
        lines(lambda n, row: f"{'sum' if row == 9 else 'data'},{n}", "kind,seq\n"),
        lines(lambda n, row: f"{row + 1},{n}", "id,count\n"),
    ],
    ids=range(18),
)
def test_tables_with_evidence(text):
    assert lost_in(text) == LOST


@pytest.mark.parametrize("column", ["b", "B", 2, "2"])
def test_the_user_names_the_column(column):
    trace = read(lines(lambda n, row: f"{row},{n}", "seq,b\n"), column=column)
    assert (list(trace.lost), trace.reading) == (LOST, "column 'b'")


def test_the_user_names_a_column_of_flags():
    text = "up,down\n" + "".join(f"{a},{b}\n" for a, b in zip(LOST, OTHER, strict=True))
    assert lost_in(text, column="down", lost=1) == OTHER
    with pytest.raises(batskit.InputError, match=r"no column 'left'.*'up' and 'down'"):
        read(text, column="left")


@pytest.mark.parametrize("keywords", [{"column": ""}, {"stream": 1.5}, {"column": True}])
def test_keywords_are_checked(keywords):
    with pytest.raises(batskit.InputError, match="must be a name or a number"):
        read("1\n2\n4\n", **keywords)


@pytest.mark.parametrize("row", ["NA,NA,NA", "nan,nan,nan", "5.5,,", "5.5,null,-"])
def test_rows_without_a_number_are_the_losses(row):
    lost = [1, *LOST, 1, 1]
    rows = [row if gone else f"{n}.5,{n},20.5" for n, gone in enumerate(lost)]
    assert lost_in("\n".join(["time,seq,rtt", *rows])) == lost


def test_rows_without_a_number_that_are_not_the_losses():
    text = lines(lambda n, row: f"0.5,{n}" + "\n0.5," * (row < 3), "t,seq\n")
    with pytest.warns(batskit.BatskitWarning, match="3 rows without a sequence number"):
        assert lost_in(text) == LOST


@pytest.mark.parametrize(
    "word", ["Error", "FAILED", "Request timed out.", "DestinationHostUnreachable"]
)
def test_words_for_a_loss(word):
    rows = [f"{n},{word if gone else 'Success'}" for n, gone in enumerate(LOST)]
    assert lost_in("\n".join(["Packet,Status", *rows])) == LOST


def two_streams(form, heading="", offset=500):
    rows = sorted([(n, "a", n) for n in GOT] + [(n, "b", n + offset) for n in OTHER_GOT])
    return heading + "".join(form.format(name, number) + "\n" for _, name, number in rows)


@pytest.mark.parametrize("offset", [0, 7, 500])
@pytest.mark.parametrize(
    ("form", "heading"),
    [
        ("{},{}", "node,seq\n"),
        ("{},{}", "who,seq\n"),
        ("{};{}", ""),
        ("got seq={1} from={0}", ""),
        ('{{"deviceInfo": {{"devEui": "{}"}}, "fCnt": {}}}', ""),
    ],
)
def test_streams_are_never_merged(form, heading, offset):
    text = two_streams(form, heading, offset)
    keywords = {"column": 2} if form == "{};{}" else {}
    with pytest.raises(batskit.InputError, match="2 streams") as refusal:
        read(text, **keywords)
    assert f"a ({len(GOT)} packets)" in str(refusal.value)
    assert f"b ({len(OTHER_GOT)} packets)" in str(refusal.value)
    assert lost_in(text, stream="a", **keywords) == LOST
    assert lost_in(text, stream="B", **keywords) == OTHER
    with pytest.raises(batskit.InputError, match=r"no stream 'c'; it has . \("):
        read(text, stream="c", **keywords)


def test_a_second_stream_that_starts_late():
    ours = losses(4, 900)
    rows = [f"1,{n}" for n, gone in enumerate(ours) if not gone] + [f"2,{n + 950}" for n in GOT]
    with pytest.raises(batskit.InputError, match="2 streams"):
        read("\n".join(["ssrc,seq", *rows]))


def test_streams_one_after_the_other_in_a_column_of_unknown_meaning():
    text = "".join(f"x,{n}\n" for n in GOT) + "".join(f"y,{n + 300}\n" for n in OTHER_GOT)
    with pytest.warns(batskit.BatskitWarning, match="column 1 changes at the gap.*--stream"):
        read(text)
    assert lost_in(text, stream="y") == OTHER


def test_streams_that_no_column_tells_apart():
    with pytest.raises(batskit.InputError, match="several streams that take turns"):
        read(two_streams("{1}", "seq\n"))


def test_streams_of_flags():
    rows = [f"near,{a}\nfar,{b}" for a, b in zip(LOST, OTHER, strict=True)]
    text = "\n".join(["host,lost", *rows])
    with pytest.raises(batskit.InputError, match="2 streams"):
        read(text)
    assert lost_in(text, stream="far") == OTHER


@pytest.mark.parametrize("path", [lambda n: n % 2, lambda n: n > 60, lambda n: n // 10 % 3])
def test_one_count_over_several_paths_is_one_stream(path):
    assert lost_in(lines(lambda n, row: f"p{path(n)},{n}", "link,seq\n")) == LOST


def test_several_gateways_hear_one_stream():
    text = two_streams("{},{}", "gateway,fcnt\n", offset=0)
    with pytest.warns(batskit.BatskitWarning, match="repeats"):
        assert lost_in(text) == [a & b for a, b in zip(LOST, OTHER, strict=True)]
    assert lost_in(text, stream="b") == OTHER


def things_stack(n):
    uplink = {"f_port": 1, "decoded_payload": {"status": "ok" if n % 7 else "error"}}
    uplink |= {"f_cnt": n} if n else {}
    return {"end_device_ids": {"device_id": "a", "dev_addr": "260B"}, "uplink_message": uplink}


def chirpstack(n):
    return {"deviceInfo": {"devEui": "01"}, "adr": True, "fCnt": n, "rxInfo": [{"uplinkId": n}]}


@pytest.mark.parametrize("uplink", [things_stack, chirpstack])
@pytest.mark.parametrize(
    "write",
    [
        lambda items: "".join(json.dumps(item) + "\n" for item in items),
        lambda items: "".join(f"v3/app/devices/a/up {json.dumps(item)}\n" for item in items),
        lambda items: "\n".join(json.dumps(item, indent=2) for item in items),
        lambda items: json.dumps(items, indent=1),
        lambda items: json.dumps({"count": len(items), "result": items}),
    ],
)
def test_uplinks_as_json(uplink, write):
    items = [uplink(n) for n in GOT]
    items.insert(5, {"join_accept": {"session_key_id": "x"}})
    assert lost_in(write(items)) == LOST


def test_json_by_a_key_that_the_user_names():
    text = lines(lambda n, row: json.dumps({"a": {"n": row + 5}, "b": {"n": n}}))
    assert lost_in(text, column="b.n") == LOST
    with pytest.raises(batskit.InputError, match=r"more than one key 'n'.*'a\.n' and 'b\.n'"):
        read(text, column="n")


def test_json_lines_of_flags():
    assert lost_in(pd.DataFrame({"lost": LOST}).to_json(orient="records", lines=True)) == LOST


def test_damaged_json_lines():
    text = lines(lambda n, row: json.dumps(chirpstack(n)))
    with pytest.warns(batskit.BatskitWarning, match="cut off in line"):
        assert lost_in(text + '{"deviceInfo": {"dev') == LOST
    with pytest.raises(batskit.InputError, match=f"line {len(GOT)}: not valid JSON"):
        read(text[:-2] + ",}")
    with pytest.raises(batskit.InputError, match="line 2: not valid JSON"):
        read(text.replace(f'"fCnt": {GOT[1]},', '"fCnt": ,'))


BOOT = "ets Jun  8 2016 00:22:57\nrst:0x1 (POWERON_RESET),boot:0x13\nload:0x3fff0018,len:4\n"


@pytest.mark.parametrize(
    "text",
    [
        lines(lambda n, row: f"I ({1000 * n + 31}) rx: seq={n} rssi=-{70 + n % 9}", BOOT),
        lines(lambda n, row: f"[{n}.120] Packet #{n}, RSSI: -80, SNR: 9.5", BOOT),
        lines(lambda n, row: f"\x1b[32mreceived packet 12 bytes, counter: {n}\x1b[0m"),
        lines(lambda n, row: f"2024-03-01 12:00:{n % 60:02} seq {n}, lost: {n - row}"),
        lines(lambda n, row: f"seq: {n}\nRSSI: -80\nlength: 12\n"),
        b"\0\xfe\x81" + lines(lambda n, row: f"RX seq 0x{n:04x} len 20", BOOT).encode(),
    ],
    ids=range(6),
)
def test_logs_that_name_their_counter(text):
    assert lost_in(text) == LOST


@pytest.mark.parametrize(
    "text",
    [
        lines(lambda n, row: f"12:{n // 60:02}:{n % 60:02} got 'ping {n}' from 10.0.0.7", BOOT),
        lines(lambda n, row: f"{row + 1}: got hello {n} at {1_700_000_000 + n}"),
        lines(lambda n, row: f"rx 20 {n} -80" + "\nbattery low" * (n % 9 == 0), BOOT),
        lines(lambda n, row: f"12:00:00.120 -> {n}") + "12:00:01.120 -> going to sleep\n",
        lines(lambda n, row: f"{row + 1},got hello {n}", "line,message\n"),
        lines(lambda n, row: f"Packet {row + 1} received: hello {n}"),
    ],
    ids=range(6),
)
def test_logs_with_one_number_that_counts(text):
    with pytest.warns(batskit.BatskitWarning, match="only number that counts up"):
        assert lost_in(text) == LOST


def test_a_log_that_also_reports_its_losses():
    rows = [f"seq {n} {'timed out' if gone else 'took 5 ms'}" for n, gone in enumerate(LOST)]
    with pytest.warns(batskit.BatskitWarning, match="such as 'timed out'"):
        assert lost_in("\n".join(rows)) == LOST


@pytest.mark.parametrize("word", ["TX", "Sending", "warning: expected"])
def test_a_log_that_also_names_packets_that_have_not_arrived(word):
    rows = [f"{word} seq={n}" + f"\ngot seq={n}" * (not gone) for n, gone in enumerate(LOST)]
    with pytest.warns(batskit.BatskitWarning, match="120 lines with a word such as"):
        assert lost_in("\n".join(rows)) == LOST


def test_a_log_with_two_counters():
    text = lines(lambda n, row: f"got alpha={n} beta={n + 500}")
    with pytest.raises(batskit.InputError, match="'alpha' and 'beta' could each"):
        read(text)
    assert lost_in(text, column="beta") == LOST


TEXTS = [path.read_text()[:900] for path in sorted(SAMPLES.iterdir()) if path.suffix != ".pcap"]


@settings(max_examples=300)
@given(damaged(TEXTS), st.sampled_from([None, "1", "seq"]), st.sampled_from([None, "1111"]))
def test_any_text_gives_a_recording_or_an_input_error(text, column, stream):
    try:
        with warnings.catch_warnings(action="ignore", category=batskit.BatskitWarning):
            trace = read(text, column=column, stream=stream)
    except batskit.InputError:
        return
    assert 0 < trace.losses < trace.packets


def test_the_user_names_the_format(command):
    Path("link.csv").write_text(lines(lambda n, row: f"{n},Reply from far", "seq,note\n"))
    command("ranks --trace link.csv", status=2)
    assert "column 'seq'" in command("ranks --trace link.csv --format table").out
    assert "format must be" in command("ranks --trace link.csv --format csv", status=2).err
    assert "give --trace too" in command("ranks --loss 0.1 --format table", status=2).err
