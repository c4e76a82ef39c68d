"""The datagrams beside the packets, and the envelope around all of them."""

import contextlib
import hmac
import os
import random
import signal
import socket
import zlib
from pathlib import Path

import pytest
from support import wire
from support.network import Link, Network, Receiving

import batskit
from batskit._base.core import native
from batskit._transport.io import sockets
from batskit._transport.io.addresses import Lookup, in_words
from batskit._transport.io.next_hop import NextHop
from batskit._transport.secure.keys import session_for


def framed(text):
    content = bytes.fromhex(text)
    return content + zlib.crc32(content).to_bytes(4)


def test_a_receiver_answers_plain_datagrams_as_the_specification_says():
    network = Network([Link()])
    network.links[0, 1].back.seen = answers = []
    network[1].start(Receiving)
    encoder = batskit.Encoder(batskit.default_code(), bytes(128 * 64), 64, transfer=2, block=1)
    ping = framed("ba545001 0000000000000002 0000000000000003")
    network[1].receive(network[0].address, [*encoder.batch(5)[:6], ping])
    network.run(0.001)
    assert answers == [
        framed("ba544501 0000000000000002 0000000000000003"),
        framed("ba544101 00 0000000000000002 00000000 00000001 00000005 0000000000000006 ffff007a"),
    ]


@contextlib.contextmanager
def connected(key):
    with socket.socket(type=socket.SOCK_DGRAM) as far:
        far.bind(("127.0.0.1", 0))
        far.settimeout(5)
        hop = NextHop(Lookup(in_words(far.getsockname())), sockets.socket_options())
        hop.session = session_for(key)
        with contextlib.closing(hop):
            yield hop, far


def send(hop, *datagrams):
    outbox = native.Outbox()
    for datagram in datagrams:
        outbox.add(datagram)
    hop.session.seal(outbox, 0.0)
    hop.send(outbox, hop.way.address)


def test_the_frozen_envelope():
    with connected(b"\x0b" * 20) as (hop, far):
        send(hop, b"Hi There")
        # The tag is the first test case of RFC 4231.
        tag = bytes.fromhex("b0344c61d8db38535ca8afceaf0bf12b")
        assert far.recv(99) == b"\xbaTK\1" + tag + b"Hi There"


@pytest.mark.usefixtures("kernel", "socket_calls")
@pytest.mark.parametrize("key_size", [16, 64, 65])
def test_every_datagram_leaves_whole_under_pythons_own_hmac(key_size):
    draw = random.Random(1)
    key = draw.randbytes(key_size)
    with connected(key) as (hop, far):
        for size in 0, 1, 55, 56, 63, 64, 119, 120, 1084, 9000:
            sizes = [size] * (19 if size < 2000 else 3) + [size + 1, size]
            contents = [draw.randbytes(one) for one in sizes]
            send(hop, *contents)
            for content in contents:
                tag = hmac.digest(key, content, "sha256")[:16]
                assert far.recv(9999) == b"\xbaTK\1" + tag + content


def test_a_changed_bit_anywhere_fails_authentication():
    key, content = bytes(16), wire.PING
    sealed = b"\xbaTK\1" + hmac.digest(key, content, "sha256")[:16] + content
    with connected(key) as (hop, far):
        changed = [
            sealed[:i] + bytes([sealed[i] ^ 1]) + sealed[i + 1 :] for i in range(len(sealed))
        ]
        send(hop, b"")
        near, inbox = far.recvfrom(99)[1], native.Inbox()
        for datagrams, taken in ([*changed, sealed[:19], b""], 0), ([sealed], 1):
            for datagram in datagrams:
                far.sendto(datagram, near)
            hop.receive(hop.way, inbox)
            hop.session.open(inbox, 0.0)
            assert (len(inbox), len(inbox.senders())) == (len(datagrams), taken)


def test_segments_that_the_system_refuses_go_one_by_one():
    no_check = 11  # Linux segments only what it may give a checksum
    with connected(None) as (hop, far):
        if not hop.way.port.segments:
            pytest.skip("this system has no UDP segmentation")
        hop.way.socket.setsockopt(socket.SOL_SOCKET, no_check, 1)
        send(hop, *(bytes([number]) * 100 for number in range(40)))
        assert [far.recv(999) for _ in range(40)] == [bytes([n]) * 100 for n in range(40)]
        assert (hop.way.port.segments, hop.error) == (False, "")


@pytest.mark.parametrize(
    "words",
    [
        "send file --to 127.0.0.1:9",
        "relay --listen 127.0.0.1:0 --to 127.0.0.1:9",
        "receive --listen 127.0.0.1:0 -o copy",
        "receive --listen 127.0.0.1:0 --folder inbox",
        "tunnel --listen 127.0.0.1:0 --to 127.0.0.1:9",
    ],
)
def test_a_core_without_sockets_says_so_and_leaves_nothing_behind(words, command, monkeypatch):
    monkeypatch.delattr(native, "Port", raising=False)
    monkeypatch.setattr(signal, "signal", lambda *_: None)  # the tests keep their own Ctrl-C
    Path("file").touch()
    assert "need Linux" in command(f"{words} --timeout 0.1", status=1).err
    assert os.listdir() == ["file"]
