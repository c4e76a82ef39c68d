"""Pipes, sockets, names and threads that behave otherwise than is usual."""

import contextlib
import io
import os
import random
import resource
import socket
import stat
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from support.line import wait_for

import batskit
from batskit._transport.io import groups, sockets
from batskit._transport.io.addresses import Endpoint

DATA = random.Random(1).randbytes(200_000)
BATSKIT = [sys.executable, "-m", "batskit"]
IP_PKTINFO = 8  # Python 3.11 lacks the name


@contextlib.contextmanager
def hesitant_pipe(data, buffering=-1):
    """It does not block, and runs dry several times on the way."""
    reader, writer = os.pipe()
    os.set_blocking(reader, False)

    def feed():
        with open(writer, "wb") as file:
            for start in range(0, len(data), len(data) // 4):
                time.sleep(0.1)
                file.write(data[start : start + len(data) // 4])
                file.flush()

    with ThreadPoolExecutor() as threads, open(reader, "rb", buffering) as file:
        threads.submit(feed)
        yield file


@pytest.mark.slow
@pytest.mark.parametrize("buffering", [0, -1])
def test_nothing_yet_is_not_the_end_of_the_input(buffering, line):
    with hesitant_pipe(DATA, buffering) as source:
        assert batskit.encode_file(source, "sent", batches=12).size == len(DATA)
    with hesitant_pipe(Path("sent").read_bytes(), buffering) as source:
        batskit.recode_file(source, "relayed")
    with hesitant_pipe(Path("relayed").read_bytes(), buffering) as source:
        batskit.decode_file(source, "decoded")
    line.receiver()
    with hesitant_pipe(DATA, buffering) as source:
        batskit.send(source, line.address)
    assert Path("decoded").read_bytes() == Path("copy").read_bytes() == DATA


@pytest.mark.slow
@pytest.mark.parametrize(
    "words", ["decode sent -o -", "ranks --loss 0.2 --hops 1000 --batch-size 2 --json"]
)
def test_a_full_output_that_does_not_block_is_waited_for(words):
    batskit.encode_file(io.BytesIO(DATA), "sent", batches=12)
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    filled = os.write(writer, bytes(2**20))
    with subprocess.Popen([*BATSKIT, *words.split()], stdout=writer) as process:
        os.close(writer)
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(2)
        with open(reader, "rb") as file:
            found = file.read()[filled:]
    assert (process.returncode, found) == (0, subprocess.check_output([*BATSKIT, *words.split()]))


@pytest.mark.parametrize("buffering", [0, -1])
@pytest.mark.parametrize("blocking", [True, False])
def test_a_pipe_that_pauses_holds_up_nothing_that_was_read(line, buffering, blocking):
    block, copy = 128 * 64, io.BytesIO()
    line.threads.submit(batskit.receive, line.port(), copy, drop=0.2, seed=1, timeout=20)
    reader, writer = os.pipe()
    os.set_blocking(reader, blocking)
    with open(reader, "rb", buffering) as source:
        with open(writer, "wb", 0) as pipe:
            pipe.write(DATA[: 7 * block + 100])
            sent = line.threads.submit(batskit.send, source, line.address, packet_size=64)
            wait_for(lambda: copy.tell() > 7 * block)
            during_the_pause = copy.tell()
            pipe.write(DATA[7 * block + 100 : 9 * block])
        assert sent.result().acknowledged
    assert (during_the_pause, copy.getvalue()) == (7 * block + 100, DATA[: 9 * block])


def test_a_receiver_whose_first_write_fails_tells_the_sender(line):
    with open("/dev/full", "wb", 0) as full:
        line.threads.submit(batskit.receive, line.port(), full, timeout=20)
        with pytest.raises(batskit.JobError, match="gave up"):
            line.send(b"x", timeout=5)


@pytest.mark.slow
@pytest.mark.parametrize(("command", "status_when_idle"), [("relay", 1), ("tunnel", 0)])
def test_a_node_outlives_the_reader_of_its_log(line, command, status_when_idle):
    program = (
        "from batskit._base import progress; progress._LOG_SECONDS = 0; import batskit.__main__"
    )
    line.port()
    words = f"{command} --listen 127.0.0.1:0 --to {line.address} --timeout 1.2".split()
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as log:
        done = subprocess.run(
            [sys.executable, "-c", program, *words], stdout=subprocess.PIPE, stderr=log, timeout=60
        )
    assert (done.returncode, done.stdout.startswith(b"0 ")) == (status_when_idle, True)


def test_a_file_that_shrinks_is_not_taken_as_whole():
    class Shrinking(io.BytesIO):
        def write(self, data):
            os.truncate("file", 300_000)
            return len(data)

    Path("file").write_bytes(DATA * 5)
    with pytest.raises(batskit.JobError, match="became shorter"):
        batskit.encode_file("file", Shrinking(), batches=12)


def test_the_folder_is_synced_before_the_transfer_is_acknowledged(line, monkeypatch):
    events, fsync = [], os.fsync

    def slow_fsync(descriptor):
        time.sleep(0.1)
        fsync(descriptor)
        events.append((stat.S_ISDIR(os.fstat(descriptor).st_mode), os.path.exists("copy")))

    monkeypatch.setattr(os, "fsync", slow_fsync)
    line.receiver()
    line.send(DATA)
    assert events == [(False, False), (True, True)]


def test_high_descriptors_and_a_callers_blocking_socket(line):
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, 2048)), hard))
    for _ in range(1030):
        line.stack.callback(os.close, os.open(os.devnull, os.O_RDONLY))
    port = line.port()
    arrival = line.threads.submit(batskit.receive, port, "copy", timeout=20)
    line.relay()
    line.send(DATA)
    assert arrival.result().size == len(DATA)
    assert (port.fileno() >= 1024, port.getblocking()) == (True, True)
    assert os.get_blocking(port.fileno())


@pytest.mark.usefixtures("two_addresses")
@pytest.mark.parametrize("options", [{}, {"batches": 10}])
def test_a_names_second_address_is_tried(line, options):
    arrival = line.receiver()
    line.address = line.address.replace("127.0.0.1", "both.test")
    line.send(DATA, **options)
    assert arrival.result().size == len(DATA)


@pytest.mark.usefixtures("two_addresses")
def test_every_address_of_a_name_is_listened_on(line):
    line.port().close()
    name = line.address.replace("127.0.0.1", "both.test")
    line.threads.submit(batskit.receive, name, "copy", timeout=20)
    assert line.send(DATA).acknowledged


@pytest.mark.slow
@pytest.mark.usefixtures("socket_calls")
@pytest.mark.parametrize(
    ("wildcard", "host"), [("0.0.0.0", "127.0.0.2"), ("::", "127.0.0.2"), ("::", "[::1]")]
)
def test_answers_leave_from_the_address_that_was_sent_to(line, wildcard, host):
    # Left to itself, the system would answer from 127.0.0.1.
    far = line.port_on_every_address(wildcard, host)
    line.threads.submit(batskit.receive, far, "copy", timeout=5)
    to = line.address
    near = line.port_on_every_address(wildcard, host)
    relayed = line.threads.submit(batskit.relay, near, to, stop=line.stop, timeout=30)
    assert line.send(DATA, timeout=5).acknowledged
    line.stop.set()
    relayed.result()
    assert not near.getsockopt(socket.IPPROTO_IP, IP_PKTINFO)


def test_sending_one_way_to_a_closed_port_says_so(line):
    line.port().close()
    with pytest.warns(batskit.BatskitWarning, match="refused"):
        line.send(b"Hello", batches=12)


def test_an_outage_just_as_the_file_is_whole_does_not_fail_the_sender(line):
    arrival, far = line.receiver(), ("127.0.0.1", int(line.address.split(":")[1]))
    middle = line.port()
    middle.settimeout(0.05)

    def forward():
        near, down_until = None, None
        while not line.stop.is_set():
            with contextlib.suppress(TimeoutError):
                datagram, sender = middle.recvfrom(2**16)
                if down_until is None and sender == far and os.path.exists("copy"):
                    down_until = time.monotonic() + 1
                if sender != far:
                    near = sender
                if down_until is None or time.monotonic() > down_until:
                    middle.sendto(datagram, near if sender == far else far)

    line.threads.submit(forward)
    assert line.send(DATA, timeout=5).acknowledged
    assert arrival.result(timeout=2).size == len(DATA)  # without the farewell it would stay for 3 s


def test_a_path_that_drops_large_datagrams_still_carries_the_file(line):
    line.receiver()
    line.forwarder(lambda datagram: len(datagram) < 600)
    [link] = line.send(DATA).links
    assert (link["splits_packets"], Path("copy").read_bytes()) == (True, DATA)


def test_a_small_buffer_that_overflows_is_named(line):
    with contextlib.closing(
        sockets.Listener(port := line.port(), sockets.SocketOptions())
    ) as listener:
        port.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        line.send(DATA, batches=10)
        list(listener.arrivals({port.fileno()}))
        line.send(b"", batches=1)
        with pytest.warns(batskit.BatskitWarning, match="rmem_max"):
            list(listener.arrivals({port.fileno()}))


@pytest.mark.parametrize("many", [False, True])
def test_threads_may_share_a_new_decoder(many):
    code, start = batskit.default_code(), threading.Barrier(2)
    # Exactly as many packets as the block needs, so that none may be lost.
    packets = batskit.Encoder(code, DATA[:1600], 100).batch(0)

    def feed(decoder, half):
        start.wait()
        return decoder.add_many(half) if many else list(map(decoder.add, half))

    with ThreadPoolExecutor(2) as threads:
        for _ in range(300):
            decoder = batskit.Decoder(code)
            list(threads.map(feed, [decoder] * 2, [packets[:8], packets[8:]]))
            assert decoder.result() == DATA[:1600]


@pytest.mark.slow
@pytest.mark.parametrize("work", ["encoder.batch(0)", "batskit.recode(packets)"])
def test_a_daemon_thread_at_work_lets_the_interpreter_exit(work):
    program = f"""
import batskit, threading
encoder = batskit.Encoder(batskit.default_code(), bytes(128 * 60_000), 60_000)
packets = encoder.batch(0)
at_work = threading.Semaphore(0)
def work():
    while True:
        {work}
        at_work.release()
for _ in range(3):
    threading.Thread(target=work, daemon=True).start()
for _ in range(9):
    at_work.acquire()
"""
    for _ in range(3):
        done = subprocess.run([sys.executable, "-c", program], capture_output=True, timeout=60)
        assert (done.returncode, done.stderr) == (0, b"")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*cannot be looked up yet")
@pytest.mark.parametrize("at_first", ["no network", "a silent address", "a silent one of two"])
def test_a_name_is_looked_up_again(line, monkeypatch, at_first):
    silent, real, asked = line.port().getsockname(), socket.getaddrinfo, []
    port = line.port()

    def resolve(host, *rest, **options):
        asked.append(host)
        if at_first == "no network" and len(asked) < 3:
            raise socket.gaierror(socket.EAI_AGAIN, "Temporary failure in name resolution")
        addresses = [port.getsockname()]
        if at_first == "a silent one of two":
            addresses.insert(0, silent)
        elif len(asked) == 1:
            addresses = [silent]
        return [found for one in addresses for found in real(*one, **options)]

    monkeypatch.setattr(socket, "getaddrinfo", resolve)
    line.threads.submit(batskit.receive, port, "copy", timeout=20)
    assert batskit.send(io.BytesIO(DATA), "moving.test:9000", timeout=10).acknowledged


def test_packets_carry_their_class_of_service(line):
    port = line.port()
    port.setsockopt(socket.IPPROTO_IP, socket.IP_RECVTOS, 1)
    line.send(b"marked", batches=1, dscp=46)
    assert port.recvmsg(2000, 99)[1] == [(socket.IPPROTO_IP, socket.IP_TOS, bytes([46 << 2]))]
    with pytest.raises(batskit.InputError, match="DSCP"):
        line.send(b"marked", dscp=64)


@pytest.mark.slow
def test_a_saved_trace_gives_the_links_loss(line):
    arrival = line.receiver(drop=0.2, burst=4, seed=1, save_trace="link.csv")
    [link] = line.send(DATA * 20, rate="50M").links
    arrival.result()
    trace = batskit.Trace("link.csv")
    # Some 3,600 packets with 180 runs: five standard deviations are 0.08 and 1.3.
    assert (trace.loss, trace.burst) == (pytest.approx(0.2, abs=0.08), pytest.approx(4, abs=1.3))
    assert (link["loss"], link["bottleneck"]) == (pytest.approx(0.2, abs=0.12), True)


def test_a_file_that_cannot_be_read_is_named():
    with open("file", "wb") as file, pytest.raises(batskit.InputError, match="not opened for"):
        batskit.send(file, "127.0.0.1:9000")
    with pytest.raises(batskit.InputError, match="closed"):
        batskit.send(file, "127.0.0.1:9000")


def test_macos_gets_the_options_that_it_documents(monkeypatch):
    class Recording(list):
        def setsockopt(self, *option):
            self.append(option)

    monkeypatch.setattr(sys, "platform", "darwin")
    ipv4 = Endpoint(socket.AF_INET, ("239.1.2.3", 9000))
    groups.send_to(ipv6 := Recording(), Endpoint(socket.AF_INET6, ("ff12::1", 9000, 0, 0)), 0, None)
    groups.join(joined := Recording(), ipv4, 0)
    groups.join(joined, ipv4, 3)
    assert ipv6 == []  # an interface of 0 is refused
    # An ip_mreq has 8 bytes, and a group_req 132.
    assert [(name, len(value)) for _, name, value in joined] == [
        (socket.IP_ADD_MEMBERSHIP, 8),
        (80, 132),
    ]
