"""Real sockets on loopback. Every side has a time-out, so each test ends by itself."""

import io
import json
import os
import random
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from support.line import wait_for

import batskit

DATA = random.Random(1).randbytes(3_000_000)
KEY = bytes(range(32))

pytestmark = pytest.mark.usefixtures("socket_calls")


def test_four_lossy_links_cost_less_than_any_code_without_recoding(line):
    arrival = line.receiver(drop=0.2, seed=1)
    for _ in range(3):
        line.relay(drop=0.2, seed=1)
    sent = line.send(DATA, rate="50M")
    assert Path("copy").read_bytes() == DATA
    assert sent.packets_sent / sent.source_packets <= 1.35
    assert [link["loss"] for link in sent.links] == pytest.approx([0.2] * 4, abs=0.08)
    assert arrival.result().dropped["lost"] > 400


@pytest.mark.parametrize("length", [0, 1, 128 * 1024, 128 * 1024 + 1])
def test_short_files(line, length):
    line.receiver(drop=0.3)
    assert line.send(DATA[:length]).acknowledged
    assert Path("copy").read_bytes() == DATA[:length]


@pytest.mark.slow
@pytest.mark.parametrize("host", ["127.0.0.1", "::1"])
@pytest.mark.parametrize("batched", [False, True])
def test_either_family_with_or_without_batched_calls(line, host, batched, monkeypatch):
    if batched:
        monkeypatch.setenv("BATSKIT_SOCKETS", "batched")
    try:
        line.receiver(host, key=KEY)
    except OSError:
        pytest.skip("this machine has no IPv6 loopback")
    line.relay(host, drop=0.1, key=KEY, recoding="systematic")
    line.send(DATA[:500_000], key=KEY)
    assert Path("copy").read_bytes() == DATA[:500_000]


@pytest.mark.slow
def test_a_one_way_link_is_paced_and_fits_the_mtu(line):
    port = line.port()
    sent = line.send(DATA[:20_000], batches=16, rate="2M", key=KEY)
    sizes = [len(port.recv(2000, socket.MSG_DONTWAIT)) for _ in range(sent.packets_sent)]
    assert max(sizes) <= 1500 - 48
    assert sent.seconds >= 8 * sum(sizes[16:]) / 2e6 - 0.01
    arrival = line.receiver(drop=0.2, seed=1)
    assert not line.send(DATA[:300_000], batches=20, rate="20M").acknowledged
    assert arrival.result().size == 300_000


@pytest.mark.slow
def test_noise_and_forgeries_are_counted_and_dropped(line):
    arrival = line.receiver(key=KEY)
    relayed = line.relay(key=KEY)
    line.send(b"forged", batches=1)
    line.send(b"forged", batches=1, key=KEY[::-1])
    line.send(b"true", key=KEY)
    line.stop.set()
    assert relayed.result().dropped["unauthenticated"] == 32
    assert "unauthenticated" not in arrival.result().dropped
    assert Path("copy").read_bytes() == b"true"


def test_one_relay_carries_two_transfers_at_once(line):
    sink = line.port()
    relayed = line.relay()
    list(
        line.threads.map(
            lambda data: line.send(data, batches=16, packet_size=100, rate="1M"),
            [DATA[:2000], DATA[1:2001]],
        )
    )
    line.stop.set()
    packets, count = [], relayed.result().packets_sent
    while len(packets) < count:  # the relay's hellos come between them
        packets += [one for one in [sink.recv(2000, socket.MSG_DONTWAIT)] if one[2:3] == b"S"]
    copies = set()
    for transfer in {packet[20:28] for packet in packets}:
        batskit.decode_file(
            io.BytesIO(b"".join(p for p in packets if p[20:28] == transfer)), "copy"
        )
        copies.add(Path("copy").read_bytes())
    assert copies == {DATA[:2000], DATA[1:2001]}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the packets were made")
def test_both_ends_hear_of_a_wrong_code(line):
    arrival = line.receiver(code=batskit.Code(packets=128, degrees={12: 1}), timeout=1)
    with pytest.raises(batskit.JobError, match="another code"):
        line.send(DATA)
    assert "another code" in str(arrival.exception())


@pytest.mark.slow
def test_each_side_times_out_with_a_cause(line):
    arrival = line.receiver(key=KEY, timeout=1)
    with pytest.raises(batskit.JobError, match="timed out: no acknowledgement"):
        line.send(DATA, timeout=0.3)
    assert "same key" in str(arrival.exception())
    assert os.listdir() == []


@pytest.mark.slow
def test_a_transfer_survives_a_relay_being_killed_and_restarted(line):
    arrival, to = line.receiver(drop=0.2), line.address
    line.port().close()
    words = f"relay --listen {line.address} --to {to} --drop 0.2 --timeout 30 --json"
    command = [sys.executable, "-m", "batskit", *words.split()]
    with subprocess.Popen(command) as first:
        sending = line.threads.submit(line.send, DATA, rate="20M")
        wait_for(lambda: any(os.path.getsize(name) for name in os.listdir()))
        first.kill()
    assert not arrival.done()
    with subprocess.Popen(command, stdout=subprocess.PIPE) as second:
        sent = sending.result()
        second.terminate()
        assert json.load(second.stdout)["packets_sent"] > 0
    assert Path("copy").read_bytes() == DATA
    assert sent.packets_sent / sent.source_packets < 1.9


class Failing(io.BytesIO):
    def read(self, count):
        if self.tell() > 1_000_000:
            raise OSError(5, "unplugged")
        return super().read(count)


def is_no_farewell(datagram):
    return not datagram.startswith(b"\xbaTP")


@pytest.mark.slow
def test_a_sender_that_starts_again_is_heard(line):
    arrival = line.receiver()
    line.forwarder(is_no_farewell)  # so that the sender seems to have been killed
    with pytest.raises(batskit.JobError, match="unplugged"):
        batskit.send(Failing(DATA), line.address, rate="20M")
    line.send(DATA[1:200_000], timeout=1)
    assert (arrival.result().size, Path("copy").read_bytes()) == (199_999, DATA[1:200_000])


@pytest.mark.slow
def test_a_new_sender_cannot_erase_a_file_that_is_appended_to(line):
    Path("log").write_bytes(b"earlier")
    with open("log", "ab") as log:
        target = f"/dev/fd/{log.fileno()}"
        arrival = line.threads.submit(batskit.receive, line.port(), target, timeout=4)
        line.forwarder(is_no_farewell)
        with pytest.raises(batskit.JobError, match="unplugged"):
            batskit.send(Failing(DATA), line.address, rate="20M")
        with pytest.raises(batskit.JobError, match="gave up"):  # while this one was waiting
            line.send(b"other", timeout=1)
        assert "timed out" in str(arrival.exception())
    assert Path("log").read_bytes().startswith(b"earlier" + DATA[:1000])


@pytest.mark.slow
@pytest.mark.parametrize("from_a_pipe", [False, True])
def test_a_receiver_that_starts_again_gets_all_that_can_be_read_again(line, from_a_pipe):
    class Dying(io.BytesIO):
        def write(self, data):
            if self.tell() > 500_000:
                raise SystemExit  # without a last word, as if killed
            return super().write(data)

    first = line.threads.submit(batskit.receive, port := line.port(), Dying(), timeout=20)
    source = io.BufferedReader(io.BytesIO(DATA)) if from_a_pipe else io.BytesIO(DATA)
    sending = line.threads.submit(batskit.send, source, line.address, rate="50M")
    assert isinstance(first.exception(), SystemExit)
    line.threads.submit(batskit.receive, port, "copy", timeout=4)
    if from_a_pipe:
        assert "restarted" in str(sending.exception())
    else:
        assert (sending.result().receivers, Path("copy").read_bytes()) == (1, DATA)


@pytest.mark.slow
def test_the_pace_does_not_count_against_the_time_out(line):
    line.receiver()
    assert line.send(DATA[:20_000], rate="150k", timeout=0.6).acknowledged


@pytest.mark.parametrize(
    "address", ["9000", ":9000", "127.0.0.1", "127.0.0.1:70000", "::1:9000", None]
)
def test_nothing_listens_unless_told_where(address):
    with pytest.raises(batskit.InputError, match="HOST:PORT"):
        batskit.receive(address, "copy", timeout=0.1)
