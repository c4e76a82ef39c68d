"""The parts of the protocol that have no I/O, on a clock of our own."""

import heapq
import io
import itertools
import random
import zlib

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import wire

import batskit
from batskit._base.core import native
from batskit._codec.recoding import Recoder
from batskit._transport.acknowledgements import Acknowledgement, Status, read_acknowledgement
from batskit._transport.assembly import Assembler
from batskit._transport.envelopes import Envelope
from batskit._transport.flight import Flight
from batskit._transport.gathering import Gatherer
from batskit._transport.intake import Intake
from batskit._transport.splitting import Splitter
from batskit._transport.streams import Input

CODE = batskit.default_code()


@pytest.mark.parametrize(
    ("delay", "jitter", "slowest"), [(0.001, 0, 2.3), (0.25, 0, 5), (0.05, 0.005, 3.5)]
)
def test_delay_reordering_and_lost_acknowledgements_cost_little(delay, jitter, slowest):
    draw, pace = random.Random(1), 0.001
    data = draw.randbytes(200 * 128 * 4)
    encoders = Splitter(CODE, 4).encoders(Input(io.BytesIO(data), "data"), 1)
    flight = Flight(encoders, 200, 16, 2**16, 2**16 / pace)
    assembler, order = Assembler(CODE, output := io.BytesIO(), Intake(0, 0)), itertools.count()
    under_way, sent = [], 0

    def post(item, now):
        heapq.heappush(under_way, (now + delay + draw.uniform(0, jitter), next(order), item))

    for now in itertools.takewhile(
        lambda now: now < 30 and not assembler.done, itertools.count(0, pace)
    ):
        if batch := flight.next_batch(now):
            sent += 1
            post([native.parse(packet) for packet in batch if draw.random() > 0.25], now)
        while under_way and under_way[0][0] <= now:
            if isinstance(item := heapq.heappop(under_way)[2], Acknowledgement):
                flight.hear(item, now)
            elif all(map(assembler.add, item)) and draw.random() < 0.4:
                latest, delivered = (item[-1].block, item[-1].batch), assembler.tally.delivered
                post(
                    Acknowledgement(
                        Status.RECEIVING,
                        1,
                        assembler.base,
                        latest,
                        delivered,
                        assembler.shortfalls(512),
                    ),
                    now,
                )
    assert output.getvalue() == data
    assert sent < 1.15 * 200 * 128 / 12
    assert now < slowest * 1.15


def test_a_relay_waits_for_a_slow_link_and_forwards_stragglers():
    out, encoder = [], batskit.Encoder(CODE, bytes(1280), 10)
    gatherer, clock = (
        Gatherer(Recoder(None, "random", 1), Intake(0, 0), out.extend),
        itertools.count(0, 0.1),
    )
    for batch in range(10):
        out.clear()
        for packet, now in zip(encoder.batch(batch), clock, strict=False):
            gatherer.release_due(now)
            gatherer.take([native.parse(packet)], now)
        assert len(out) == (16 if batch else 31)


def test_wild_headers_take_bounded_room():
    packet, draw = (
        bytearray(batskit.Encoder(CODE, bytes(1280), 10).batch(0)[0][:-4]),
        random.Random(1),
    )
    assembler = Assembler(CODE, io.BytesIO(), Intake(0, 0))
    gatherer = Gatherer(Recoder(1, "random", 1), Intake(0, 0), lambda packets: None)
    for turn in range(2000):
        packet[20:36] = draw.randbytes(8) + turn.to_bytes(4) + draw.randbytes(4)
        gatherer.take([parsed := native.parse(wire.sealed(packet))], 0)
        assembler.add(parsed)
    assert gatherer.batches >= 2000 - 256
    assert len(assembler.shortfalls(2000)) < 700


def test_frozen_acknowledgement_and_envelope():
    news = Acknowledgement(Status.RECEIVING, 2, 3, (4, 5), 6, (7, 0, None))
    content = bytes.fromhex(
        "ba544101 00 0000000000000002 00000003 00000004 00000005 0000000000000006 0007 0000 ffff"
    )
    assert bytes(news) == content + zlib.crc32(content).to_bytes(4)
    assert read_acknowledgement(bytes(news)) == news
    # The tag is the first test case of RFC 4231.
    tag = bytes.fromhex("b0344c61d8db38535ca8afceaf0bf12b")
    assert Envelope(b"\x0b" * 20).seal([b"Hi There"]) == [b"\xbaTK\1" + tag + b"Hi There"]


@given(st.binary(max_size=60))
def test_any_acknowledgement_is_refused_or_read_in_full(rest):
    content = b"\xbaTA\1" + rest
    datagram = content + zlib.crc32(content).to_bytes(4)
    assert bytes(read_acknowledgement(datagram) or datagram) == datagram
    assert read_acknowledgement(content + bytes(4)) is None
