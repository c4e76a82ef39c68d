"""When a relay between two one-way links lets a batch go, on the simulated network."""

import itertools
import math
import random
from collections import Counter

import numpy as np
import pytest
from support import links, wire
from support.network import Link, Network

import batskit
from batskit._base.core import native
from batskit._transport.services.files.blocks import codes_for

CODE = batskit.default_code()


def one_way_relay(**options):
    link = Link(bits=math.inf, delay=0, mtu=2**16)
    network = Network([Link(), link])
    return network, network.start_relays(**options)[0], link


def relayed(packets, gap, recoding="random"):
    """The packets that leave, with their times. None stands for one that was lost."""
    (network, _, link), out = one_way_relay(recoding=recoding), []
    link.drops = lambda datagram, _: (
        datagram[2:3] != b"S" or out.append((network.now - 1, datagram))
    )
    for turn, packet in enumerate(packets):
        if packet:
            network.at(1 + turn * gap, network[1].receive, network[0].address, [packet])
    network.run(len(packets) * gap + 60 * gap + 3)
    return out


def interleaved(depth, groups):
    encoders = [batskit.Encoder(CODE, bytes(128), 1, block=block) for block in range(depth)]
    rounds = (zip(*(one.batch(batch) for one in encoders), strict=True) for batch in range(groups))
    return [packet for group in rounds for turn in group for packet in turn]


def lose(packets, link):
    return [None if lost else packet for packet, lost in zip(packets, link, strict=False)]


def ranks(packets):
    spans = {}
    for packet in map(native.parse, filter(None, packets)):
        spans.setdefault(packet.batch_name, native.BatchSpan(packet)).add(packet)
    return {name: span.rank for name, span in spans.items()}


@pytest.mark.slow
@pytest.mark.parametrize("depth", [1, 2, 8, 64, 256])
@pytest.mark.parametrize("reordering", [0, 20])
def test_it_holds_as_many_batches_as_are_interleaved(depth, reordering):
    draw = random.Random(depth)
    packets = lose(interleaved(depth, max(300 // depth, 4)), links.gilbert(draw, 0.2, 4))
    places = [place + draw.uniform(0, reordering) for place in range(len(packets))]
    packets = [packets[place] for place in np.argsort(places)]
    out = [packet for _, packet in relayed(packets, 1e-4, "systematic")]
    assert ranks(out) == ranks(packets)
    # A batch that is let go too soon costs its stragglers on top of its 16.
    assert len(out) <= 1.01 * 16 * len(ranks(packets))
    last_place, distances = {}, []
    for place, packet in enumerate(out):
        distances.append(place - last_place.get(packet[28:36], place))
        last_place[packet[28:36]] = place
    assert np.median(distances) >= 0.8 * depth


@pytest.mark.parametrize(("depth", "gap"), [(1, 0.1), (1, 0.001), (16, 0.001)])
def test_it_sends_as_evenly_as_the_packets_came(depth, gap):
    packets = lose(interleaved(depth, 200 // depth), links.gilbert(random.Random(1), 0.1, 1.2))
    times = np.array([time for time, _ in relayed(packets, gap)])
    assert len(times) <= 1.01 * len(packets)
    # The queue that they would make on a link that is a tenth faster than they came.
    ahead = np.arange(times.size) - times / gap * 1.1
    assert (ahead - np.minimum.accumulate(ahead)).max() < 8 + depth
    assert times[-1] < (len(packets) + 40 * depth) * gap


def test_a_straggler_goes_on_unchanged_if_it_adds_to_the_rank():
    first, *rest = interleaved(1, 4)
    out = [packet for _, packet in relayed([*rest, *[None] * 50, first, first], 0.001)]
    assert (len(out), out.count(first)) == (4 * 16 + 1, 1)


def test_a_batch_that_is_sent_again_later_is_relayed_again():
    packets = interleaved(1, 2)
    assert len(relayed([*packets, *[None] * 400, *packets], 0.001)) == 2 * len(packets)


@pytest.mark.slow
def test_adaptive_relays_reach_the_models_capacity_within_their_budget():
    draw, packets = random.Random(1), interleaved(8, 250)
    for _ in range(3):
        arrived = lose(packets, links.gilbert(draw, 0.2, 1.25))
        packets = [packet for _, packet in relayed(arrived, 1e-4, "adaptive")]
        assert len(packets) == pytest.approx(16 * 2000, rel=0.005)
    found = list(ranks(lose(packets, links.gilbert(draw, 0.2, 1.25))).values())
    error = 5 * np.std(found) / math.sqrt(len(found))
    model = batskit.LineNetwork(0.2, hops=4, recoding="adaptive").ranks().capacity
    assert np.mean(found) == pytest.approx(model, abs=error)
    assert model - error > batskit.LineNetwork(0.2, hops=4).ranks().capacity


def test_recode_shares_out_the_packets_of_one_call():
    encoder = batskit.Encoder(CODE, bytes(128), 1)
    packets = itertools.chain(*(encoder.batch(i)[:rank] for i, rank in enumerate((3, 9, 15))))
    counts = Counter(packet[35] for packet in batskit.recode(packets, recoding="adaptive"))
    assert (counts[0] < counts[1] < counts[2], counts.total()) == (True, 48)


@pytest.mark.parametrize("transfers", [1, 3000])
def test_wild_headers_take_bounded_room(transfers):
    packet = bytearray(batskit.Encoder(CODE, bytes(128 * 20_000), 20_000).batch(0)[0][:-4])
    network, relay, _ = one_way_relay(packets=1)
    assembly = native.Assembly(codes_for(CODE), 48 * 2**20, base=0)
    for turn in range(4000):
        packet[20:36] = (turn % transfers).to_bytes(8) + turn.to_bytes(4) + turn.to_bytes(4)
        sealed = bytes(packet) + native.crc32c(bytes(packet)).to_bytes(4)
        network[1].receive(network[0].address, [sealed])
        network.run(1e-6)
        assembly.add(native.parse(sealed), network[1].node.intake)
    assert sealed == wire.sealed(packet)
    assert 2**20 < relay.most_memory <= 64 * 2**20
    assert len(assembly.shortfalls(2000)) <= 15
