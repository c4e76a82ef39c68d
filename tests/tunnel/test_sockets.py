"""Tunnels on real sockets, on loopback. Every node has a time-out, so each test ends by itself."""

import io
import json
import random
import resource
import select
import shutil
import socket
import subprocess
import sys
import threading
from pathlib import Path

import pytest
from support.line import wait_for

import batskit
from batskit._base import progress
from batskit._base.core import native
from batskit._transport.io import sockets

KEY = bytes(range(32))


def start(line, **options):
    to = line.address
    return line.threads.submit(
        batskit.tunnel, line.port(), to, stop=line.stop, timeout=30, **options
    )


def echo(line):
    port, senders = line.port(), set()
    port.settimeout(0.05)

    def serve():
        while not line.stop.is_set():
            try:
                datagram, sender = port.recvfrom(2**16)
            except TimeoutError:
                continue
            senders.add(sender)
            port.sendto(datagram, sender)

    line.threads.submit(serve)
    return senders


def client(line):
    host, port = line.address.split(":")
    opened = line.stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
    opened.connect((host, int(port)))
    opened.settimeout(5)
    return opened


@pytest.mark.slow
@pytest.mark.usefixtures("socket_calls")
@pytest.mark.parametrize("key", [None, KEY])
def test_several_clients_get_their_own_answers(line, key):
    senders, statuses = echo(line), []
    far = start(line, exit=True, key=key, drop=0.1, seed=1, on_status=statuses.append)
    line.relay(key=key, drop=0.1, seed=1)
    wait_for(lambda: statuses)  # an exit that has only just started delivers no repair
    near = start(line, key=key, target=1e-7, delay=100, loss=0.2)
    clients, draw = [client(line) for _ in range(3)], random.Random(1)
    # The last would pass for one of the tunnel's own datagrams.
    for datagram in *map(draw.randbytes, (0, 1, 1472, 65_507)), b"\xbaTK\1" + bytes(40):
        for index, one in enumerate(clients):
            one.send(datagram[index:])
        assert [one.recv(2**16) for one in clients] == [datagram[index:] for index in range(3)]
    line.stop.set()
    assert len(senders) == 3
    assert (near.result().sent, near.result().delivered, far.result().delivered) == (15, 15, 15)
    assert far.result().peers[0]["delay"] == 100


@pytest.mark.usefixtures("socket_calls")
@pytest.mark.parametrize("wildcard", ["0.0.0.0", "::"])
def test_ends_that_listen_on_every_address_answer_from_the_right_one(line, wildcard):
    echo(line)
    for is_exit in True, False:
        to = line.address
        port = line.port_on_every_address(wildcard, "127.0.0.2")
        line.threads.submit(batskit.tunnel, port, to, exit=is_exit, stop=line.stop, timeout=30)
    one = client(line)
    # The second is split into enough pieces to go as one run.
    for datagram in b"short", bytes(60_000):
        one.send(datagram)
        assert one.recv(2**16) == datagram


def test_one_relay_serves_a_file_and_a_tunnel_at_once(line):
    sink = line.port()
    relayed = line.relay()
    line.send(b"a file", batches=12)
    start(line)
    client(line).send(b"live")
    sink.settimeout(5)
    packets = []
    while not {b"S", b"D"} <= {packet[2:3] for packet in packets}:
        packets.append(sink.recv(2000))
    line.stop.set()
    batskit.decode_file(io.BytesIO(b"".join(p for p in packets if p[2:3] == b"S")), "copy")
    assert Path("copy").read_bytes() == b"a file"
    assert relayed.result().batches >= 1


def test_a_wrong_key_lets_nothing_through(line):
    senders, statuses = echo(line), []
    far = start(line, exit=True, key=KEY, on_status=statuses.append)
    start(line, key=KEY[::-1])
    client(line).send(b"forged")
    wait_for(lambda: len(statuses) > 1)  # by then plain datagrams have followed the calls
    line.stop.set()
    assert (senders, set(far.result().dropped)) == (set(), {"unauthenticated"})


@pytest.mark.usefixtures("two_addresses")
def test_a_closed_address_of_the_server_costs_no_datagram(line):
    server = line.port()
    server.settimeout(5)
    line.address = line.address.replace("127.0.0.1", "both.test")
    start(line, exit=True)
    start(line)
    one, datagrams = client(line), [b"%d" % number for number in range(20)]
    for datagram in datagrams:
        one.send(datagram)
    assert [server.recv(100) for _ in datagrams] == datagrams


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*cannot be looked up yet")
@pytest.mark.parametrize("at_first", ["no network", "a silent address"])
def test_an_entry_follows_its_next_hops_name(line, monkeypatch, at_first):
    server = line.port()
    server.settimeout(15)
    start(line, exit=True, key=KEY)
    far, silent, real = line.address.split(":"), line.port().getsockname(), socket.getaddrinfo
    answers = iter([None if at_first == "no network" else silent])

    def resolve(host, port, **options):
        address = next(answers, far) if host == "moving.test" else (host, port)
        if address is None:
            raise socket.gaierror(socket.EAI_AGAIN, "Temporary failure in name resolution")
        return real(*address, **options)

    monkeypatch.setattr(socket, "getaddrinfo", resolve)
    line.address = "moving.test:9000"
    start(line, key=KEY)
    sender = client(line)
    wait_for(lambda: sender.send(b"live") and select.select([server], [], [], 0.1)[0])
    assert server.recv(99) == b"live"


@pytest.mark.slow
def test_the_time_out_counts_from_the_last_datagram(line):
    line.port()
    to, statuses = line.address, []
    running = line.threads.submit(
        batskit.tunnel, line.port(), to, timeout=2, on_status=statuses.append
    )
    wait_for(lambda: statuses)
    client(line).send(b"late")
    assert running.result().sent == 1
    assert running.result().seconds > statuses[0].seconds + 1.99


@pytest.mark.slow
def test_an_exit_that_dies_behind_a_relay_is_noticed(line):
    echo(line)
    to, dies = line.address, threading.Event()
    line.threads.submit(batskit.tunnel, line.port(), to, exit=True, stop=dies, timeout=30)
    line.relay()
    statuses = []
    near, sender = start(line, on_status=statuses.append), client(line)
    wait_for(lambda: sender.send(b"live") and statuses and statuses[-1].peers[0]["there"])
    dies.set()
    wait_for(lambda: sender.send(b"live") and near.done())
    assert "reports have stopped" in str(near.exception(timeout=0))  # warnings are errors here


@pytest.mark.slow
def test_complaints_stand_side_by_side_and_end_with_their_cause(line, capsys, monkeypatch):
    monkeypatch.setattr(sockets, "RECENT_SECONDS", 1.5)
    monkeypatch.setattr(progress, "_LOG_SECONDS", 0)
    line.port().close()
    server, far = line.address, line.port()
    stranger = client(line)
    start(line, key=KEY)
    sender = client(line)

    def run_exit():
        with batskit.show_progress():
            batskit.tunnel(far, server, exit=True, key=KEY, stop=line.stop, timeout=30)

    def status_ends_with(words):
        sender.send(b"never answered")
        return capsys.readouterr().err.rstrip().endswith(words)

    def complains_of_both():
        stranger.send(b"no key")
        return status_ends_with("lack the right key; server: connection refused")

    line.threads.submit(run_exit)
    wait_for(complains_of_both)
    with socket.socket(type=socket.SOCK_DGRAM) as late_server:
        late_server.bind(("127.0.0.1", int(server.split(":")[1])))
        wait_for(lambda: status_ends_with(")"))  # of the delay


@pytest.mark.slow
def test_a_target_out_of_reach_is_said(line):
    echo(line)
    start(line, exit=True, drop=0.7, seed=1)
    near, sender = start(line, delay=5, target=1e-9), client(line)
    wait_for(lambda: all(sender.send(bytes(100)) for _ in range(10)) and near.done())
    assert "cannot be met within 5 ms" in str(near.exception(timeout=5))  # warnings are errors here


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--exit --delay 20", "learns delay from the entry"),
        ("--delay 0", "milliseconds"),
        ("--target 0", "target"),
        ("--mtu 100", "MTU"),
        ("--loss 1", "delivers nothing"),
        ("--loss 0.1 --burst 100", "burst"),
        ("--hops 100", "links"),
    ],
)
def test_bad_flags(flags, cause):
    words = f"tunnel --listen 127.0.0.1:0 --to 127.0.0.1:9 --timeout 0.1 {flags}"
    done = subprocess.run(
        [sys.executable, "-m", "batskit", *words.split()], capture_output=True, text=True
    )
    assert (done.returncode, cause in done.stderr, done.stderr.count("\n")) == (2, True, 1)


def test_a_full_send_buffer_holds_up_nothing():
    """A UNIX socket keeps what it sent until that is read, as a slow device does."""
    near, far = socket.socketpair(type=socket.SOCK_DGRAM)
    with near, far:
        port = native.Port(near.fileno(), native.Calls.batched, listens=False, hears_refusals=False)

        def send(count):
            outbox = native.Outbox()
            for _ in range(count):
                outbox.add(bytes(1000))
            port.send(outbox, b"")

        send(5000)
        before = resource.getrusage(resource.RUSAGE_THREAD).ru_nvcsw  # how often it has slept
        for _ in range(100):
            send(50)
        assert resource.getrusage(resource.RUSAGE_THREAD).ru_nvcsw < before + 100
        assert far.recv(2000) == bytes(1000)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("irtt"), reason="irtt is not installed")
def test_irtt_runs_through_the_commands(line):
    def spawn(*words):
        process = line.stack.enter_context(subprocess.Popen(words, stdout=subprocess.PIPE))
        line.stack.callback(process.terminate)
        return process

    def node(words):
        to = line.address
        line.port().close()
        flags = f"{words} --listen {line.address} --to {to} --timeout 30 --json"
        return spawn(sys.executable, "-m", "batskit", *flags.split())

    line.port().close()
    spawn("irtt", "server", "-b", line.address, "-i", "0")
    far = node("tunnel --exit --drop 0.1 --seed 1")
    node("relay --drop 0.1 --seed 2")
    near = node("tunnel --target 1e-6 --delay 100")
    for end in far, near:  # each speaks once it has run for a second
        end.stdout.readline()
    words = f"irtt client -i 5ms -d 3s -l 400 --wait=1s -Q -o result.json {line.address}"
    subprocess.run(words.split(), check=True, timeout=60)
    stats = json.loads(Path("result.json").read_text())["stats"]
    assert stats["packets_received"] == stats["packets_sent"] > 300
    assert stats["duplicates"] == 0
    near.terminate()
    last = json.loads(near.stdout.read().splitlines()[-1])
    assert (near.wait(), last["lost"], len(last["peers"][0]["links"])) == (0, 0, 2)
    assert last["peers"][0]["there"]["repaired"] > 20


@pytest.mark.slow
def test_an_exit_follows_its_servers_name(line, monkeypatch):
    old, new, real = line.port(), line.port(), socket.getaddrinfo
    server = [old]

    def resolve(host, port, **options):
        return real(*server[0].getsockname() if host == "moving.test" else (host, port), **options)

    monkeypatch.setattr(socket, "getaddrinfo", resolve)
    line.address = "moving.test:9000"
    start(line, exit=True)
    start(line)
    sender = client(line)
    for server[0] in old, new:
        wait_for(lambda: sender.send(b"live") and select.select(server, [], [], 0.1)[0])


def test_answers_over_ipv6_fit_the_mtu(line):
    echo(line)
    to = line.address
    line.threads.submit(
        batskit.tunnel, line.port("::1"), to, exit=True, mtu=1280, stop=line.stop, timeout=30
    )
    sizes = []
    line.forwarder(lambda _: True, host="::1", returning=lambda one: sizes.append(len(one)))
    start(line)
    sender = client(line)
    for size in [1000, *range(1100, 1300, 7), 9000]:
        sender.send(bytes(size))
        assert len(sender.recv(9999)) == size
    assert 1100 < max(sizes) <= 1280 - 48


def test_each_link_may_have_a_burst_of_its_own_beside_a_played_loss():
    ends = "127.0.0.1:0", "127.0.0.1:9000"
    assert batskit.tunnel(*ends, loss="0.1,0.2", burst="2,4", drop=0.1, timeout=0.01).lost == 0


@pytest.mark.parametrize("wrong", [{"stop": True}, {"on_status": "print"}])
def test_an_argument_of_the_wrong_kind_is_named(wrong):
    with pytest.raises(batskit.InputError, match=next(iter(wrong))):
        batskit.tunnel("127.0.0.1:0", "127.0.0.1:9000", timeout=0.01, **wrong)


def test_a_flag_that_is_given_twice_is_warned_of(command):
    flags = "--exit --listen 127.0.0.1:0 --to 127.0.0.1:9000 --to 127.0.0.1:9001 --timeout 0.01"
    assert "only the last counts: '127.0.0.1:9001'" in command(f"tunnel {flags}").err
