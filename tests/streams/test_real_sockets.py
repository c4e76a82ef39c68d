"""`tunnel --tcp` and a node's TCP ends, on loopback."""

import asyncio
import contextlib
import json
import random
import signal
import socket
import sys
from pathlib import Path

import pytest
from support.daemon import Daemon, address_of, answer_from, echo, scraped
from support.line import wait_for

import batskit
from batskit._transport.services.streams import segments
from batskit._transport.services.streams.segments import Kind, Segment

FROZEN = Path(__file__).parents[1] / "frozen" / "segments-1.bin"


def bound(line):
    """A TCP socket, and its address."""
    opened = line.stack.enter_context(socket.create_server(("127.0.0.1", 0), backlog=1024))
    return opened, "{}:{}".format(*opened.getsockname())


def tunnel_to(line, server, **options):
    """Returns the entry's address, and its future."""
    ends = {"tcp": True, "stop": line.stop, "timeout": 60} | options
    line.threads.submit(batskit.tunnel, line.port(), server, exit=True, **ends)
    line.relay(**options)
    front, address = bound(line)
    return address, line.threads.submit(batskit.tunnel, front, line.address, **ends)


async def _echo(reader, writer):
    with contextlib.closing(writer):
        while data := await reader.read(2**16):
            writer.write(data)
            await writer.drain()


async def echoed(entry, data):
    reader, writer = await asyncio.open_connection(*address_of(entry))
    with contextlib.closing(writer):
        writer.write(data)
        writer.write_eof()
        return await reader.read()


def with_an_echo_on(server, work, seconds=60):
    async def run():
        async with await asyncio.start_server(_echo, sock=server.dup(), backlog=1024):
            return await asyncio.wait_for(work(), seconds)

    return asyncio.run(run())


@pytest.mark.slow
def test_three_hundred_connections_at_once_all_arrive_whole(line):
    server, address = bound(line)
    entry, ended = tunnel_to(line, address, drop=0.1, seed=1, key=batskit.keygen())
    draw = random.Random(1)
    sent = [draw.randbytes(draw.randrange(200_000)) for _ in range(300)]

    async def all_at_once():
        return await asyncio.gather(*(echoed(entry, data) for data in sent))

    assert with_an_echo_on(server, all_at_once) == sent
    line.stop.set()
    figures = ended.result().tcp
    assert (figures["connections"], figures["reset"]) == (300, 0)
    assert figures["bytes_sent"] == figures["bytes_delivered"] == sum(map(len, sent))


def two_nodes(line, server, more_of_exit="", more_of_entry=""):
    exit = Daemon(
        line,
        "exit",
        f'listen = "127.0.0.1:0"\nmetrics = "127.0.0.1:0"\n'
        f'[[exit]]\nservice = "web"\nto = "{server}"\ntcp = true\n{more_of_exit}',
    )
    to = exit.wait_for(r"Listening on (\S+\d)")[1]
    entry = Daemon(
        line,
        "entry",
        f'to = ["{to}"]\n'
        f'[[entry]]\nservice = "web"\nlisten = "127.0.0.1:0"\ntcp = true\n{more_of_entry}',
    )
    return entry, exit, entry.wait_for(r"Entry on (\S+) for .*TCP")[1]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_ten_thousand_connections_in_a_row_leave_memory_and_descriptors_flat(line):
    server, address = bound(line)
    *nodes, entry = two_nodes(line, address)

    def use(node):
        folder = Path(f"/proc/{node.process.pid}")
        pages = int((folder / "statm").read_text().split()[1])
        return 4096 * pages, len(list((folder / "fd").iterdir()))

    async def in_a_row(count):
        for number in range(count):
            assert await echoed(entry, b"%d" % number) == b"%d" % number
        await asyncio.sleep(0.5)
        return list(map(use, nodes))

    early = with_an_echo_on(server, lambda: in_a_row(2000), 300)
    late = with_an_echo_on(server, lambda: in_a_row(8000), 600)
    for (memory, descriptors), (later_memory, later_descriptors) in zip(early, late, strict=True):
        assert later_descriptors == descriptors
        assert later_memory - memory < 2**20  # which a leak of 130 bytes for each would pass


@pytest.mark.slow
def test_a_node_serves_tcp_and_udp_of_one_name_through_a_reload_and_counts_them(line):
    server, address = bound(line)
    server.settimeout(15)
    entry, exit, front = two_nodes(
        line,
        address,
        f'[[exit]]\nservice = "web"\nto = "{echo(line, b"udp")}"\n',
        '[[entry]]\nservice = "web"\nlisten = "127.0.0.1:0"\n',
    )
    with socket.create_connection(address_of(front), 15) as client, server.accept()[0] as served:
        metrics = exit.wait_for(r"Metrics at http://([^/]+)")[1]
        exit.process.send_signal(signal.SIGHUP)
        wait_for(lambda: scraped(metrics)["batskit_reloads_total", "applied"] == 1)
        client.sendall(b"hello")
        assert served.recv(9) == b"hello"
        assert answer_from(entry.wait_for(r"Entry on (\S+) for [^,\n]*\n")[1]) == b"udp?"
        wait_for(lambda: scraped(metrics)["batskit_tcp_connections_open", address, "exit", "web"])
        exit.process.terminate()
        with pytest.raises(ConnectionResetError):
            client.recv(1)
    assert exit.process.wait(5) == 0


@pytest.mark.slow
def test_an_entry_that_is_killed_leaves_its_client_a_reset(line):
    server, address = bound(line)
    server.settimeout(15)
    entry, _, front = two_nodes(line, address)
    with socket.create_connection(address_of(front), 15) as client, server.accept()[0]:
        entry.process.kill()
        with pytest.raises(ConnectionResetError):
            client.recv(1)


def test_the_command_prints_its_figures(command):
    printed = command(
        "tunnel --tcp --exit --listen 127.0.0.1:0 --to 127.0.0.1:9 --timeout 0.1 --json"
    )
    assert json.loads(printed.out.splitlines()[-1])["tcp"]["connections"] == 0


@pytest.mark.parametrize("flag", ["--delay 20", "--ordered", "--loss 0.1", "--target 0.01"])
def test_a_flag_for_datagrams_is_refused(command, flag):
    line = f"tunnel --tcp --listen 127.0.0.1:0 --to 127.0.0.1:9 {flag}"
    assert "is for datagrams" in command(line, status=2).err


def test_a_port_that_is_taken_is_named(line, command):
    address = bound(line)[1]
    error = command(f"tunnel --tcp --listen {address} --to 127.0.0.1:9", status=1).err
    assert f"cannot listen on '{address}'" in error


def test_the_frozen_block_reads_and_is_written_alike():
    block = FROZEN.read_bytes()
    expected = [
        Segment(Kind.HELLO, 1, 1400),
        Segment(Kind.DATA, 7, 2**33, b"bytes"),
        Segment(Kind.END, 7, 2**33 + 5),
        Segment(Kind.RESET, 8),
        Segment(Kind.LIMIT, 9, 2**18),
        Segment(Kind.BLOCKED, 9, 2**17),
    ]
    assert list(segments.segments_in(block)) == expected
    assert b"".join(one.packed() for one in expected) == block[segments.ADDRESSEE_BYTES :]
    with pytest.raises(batskit.JobError, match="damaged"):
        list(segments.segments_in(block[:-1]))
