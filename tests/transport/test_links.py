"""Files over links with a rate and a queue, on the simulated network."""

import math

import numpy as np
import pytest
from support.network import Link, Network, address

import batskit
from batskit._transport.services.files.gauge import links_of

slow = pytest.mark.slow
MB = 10**6

# Each with its megabytes, and the share of the min-cut that must arrive.
PATHS = {
    "clean": (lambda: [Link(), Link()], 25, 0.88),
    "lossy": (lambda: [Link(0.1) for _ in range(4)], 25, 0.85),
    "lossier": (lambda: [Link(0.2) for _ in range(4)], 25, 0.82),
    "runs": (lambda: [Link(0.2, 8) for _ in range(4)], 25, 0.68),
    "unlike": (
        lambda: [Link(0.02, bits=50e6), Link(0.35, bits=30e6), Link(0.02, bits=16e6)],
        25,
        0.8,
    ),
    "satellite": (lambda: [Link(0.1, delay=0.28, queue=0.2), Link(0.1, delay=0.02)], 50, 0.72),
    "radio": (lambda: [Link(0.05, None, 4e5, 0.03, 0.3, jitter=0.02) for _ in range(2)], 1.5, 0.82),
    "modem": (lambda: [Link(0.05, bits=5e4, delay=0.1, queue=1)], 0.5, 0.8),
    "short queue": (lambda: [Link(0.05, queue=0.003) for _ in range(2)], 25, 0.8),
    "lost reports": (lambda: [Link(0.1, back_loss=0.4) for _ in range(6)], 15, 0.7),
    "reordering": (lambda: [Link(0.05, jitter=0.005, reorders=True) for _ in range(2)], 15, 0.8),
    "gigabit": (lambda: [Link(0.01, bits=1e9, queue=0.01) for _ in range(2)], 150, 0.7),
}


def floods(link):
    return link.down.overflows > 0.15 * link.down.packets


@slow
@pytest.mark.parametrize("name", PATHS)
def test_a_file_gets_what_the_links_can_carry(name):
    make, megabytes, share = PATHS[name]
    links = make()
    assert Network(links).transfer(round(megabytes * MB)).share() >= share
    assert not any(map(floods, links))


def test_each_link_sends_only_what_its_own_loss_needs():
    links = [Link(0.02, bits=50e6), Link(0.35, bits=30e6), Link(0.02, bits=16e6)]
    sending = Network(links).transfer(6 * MB)
    assert sending.share() > 0.8
    for link in links:
        # Headers take 45 of a packet's 1,500 bytes, and the start overshoots a little.
        assert link.down.bytes * (1 - link.loss) / (6 * MB) == pytest.approx(1500 / 1455, rel=0.02)
        assert link.back.bytes < 0.05 * link.down.bytes
    [way] = sending.sender.ways().values()
    assert [link["loss"] for link in way] == pytest.approx([0.02, 0.35, 0.02], abs=0.03)
    assert way[2]["rate"] == pytest.approx(16e6, rel=0.05)
    assert [link["round_trip"] for link in way[:2]] == pytest.approx([0.013] * 2, abs=0.005)
    assert np.argmax([link["busy"] for link in way]) == 2
    marks = [link["bottleneck"] for link in links_of({0: way}, ["relay"])]
    assert marks == [False, False, True]


def test_a_link_without_a_rate_is_not_called_the_bottleneck():
    sending = Network([Link(), Link()]).transfer(20)
    sending.finish()
    links = links_of(sending.sender.ways(), ["relay"])
    assert [(link["rate"], link["bottleneck"]) for link in links] == [(0, False)] * 2


@slow
@pytest.mark.parametrize("loss", [0, 0.1])
def test_alone_it_keeps_a_deep_queue_short(loss):
    link = Link(loss, delay=0.02, queue=0.5)
    Network([link]).transfer(10 * MB).finish()
    assert np.mean(link.down.waits) < 0.02


@pytest.mark.parametrize("queue", [0.003, pytest.param(0.5, marks=slow)])
def test_it_follows_a_rate_that_halves_and_comes_back(queue):
    link = Link(0.05, bits=8e6, delay=0.02, queue=queue)
    network = Network([link])
    network.transfer(12 * MB)
    for bits in 8e6, 4e6, 8e6:
        link.bits = bits
        network.run(3)
        before, link.down.waits = link.down.bytes, []
        network.run(2)
        assert 8 * (link.down.bytes - before) / 2 == pytest.approx(bits, rel=0.15)
        assert np.median(link.down.waits) < 0.05


@slow
@pytest.mark.parametrize("queue", [0.03, 0.5])
def test_two_transfers_share_a_link(queue):
    # Both senders' links run through one queue.
    first, second = (Link(0.1, bits=7e6, delay=0.02, queue=queue) for _ in range(2))
    second.down = first.down
    networks = Network([first]), Network([second], seed=2)
    networks[0].transfer(30 * MB)
    networks[0].run(2)
    networks[1].events, networks[1].order, networks[1].now = (
        networks[0].events,
        networks[0].order,
        networks[0].now,
    )
    networks[1].transfer(30 * MB)
    while networks[0].now < 30:
        networks[0].now = networks[1].now = networks[0].events[0][0]
        networks[0].run(0)
    slower, faster = sorted(one[-1].program.packets_between(10, 29) for one in networks)
    assert faster <= 2 * slower
    assert (slower + faster) * 1500 * 8 / 19 >= 0.9 * 7e6 * 0.9


def test_the_cap_holds():
    link = Link(0.1)
    sending = Network([link]).transfer(MB, rate=2e6)
    sending.finish()
    assert 0.9 * 2e6 <= 8 * link.down.bytes / sending.seconds <= 1.01 * 2e6


def test_a_relay_before_a_slow_link_holds_little():
    network = Network([Link(bits=1e8), Link(bits=2e6)])
    network.transfer(2 * MB).finish()
    assert network[1].program.most_memory < 0.6 * MB
    assert network.links[0, 1].down.bytes < 1.15 * 2 * MB


@slow
@pytest.mark.parametrize("what", [0, 1, 2, "relay"])
def test_it_is_back_at_full_speed_within_two_seconds(what):
    links = [Link(0.1, bits=8e6) for _ in range(3)]
    network = Network(links, keyed=True)
    sending = network.transfer(6 * MB)
    network.run(2)
    if what == "relay":
        network[1].stop()
    else:
        links[what].loss = 1
    network.run(8)
    if what == "relay":
        network[1].restart()
    else:
        links[what].loss = 0.1
    back_at = network.now
    sending.finish()
    assert (
        network[-1].program.packets_between(back_at + 1, back_at + 2) > 0.85 * 0.9 * 8e6 / 8 / 1500
    )


@pytest.mark.parametrize("host", [0, 1, 2])
def test_any_node_may_change_its_address(host):
    network = Network([Link(0.1, bits=8e6), Link(0.1, bits=8e6)], keyed=True)
    sending = network.transfer(3 * MB)
    network.run(1)
    network[host].address = address(100)
    assert sending.share() > 0.7


def test_a_receiver_that_is_restarted_gets_the_file_anew():
    network = Network([Link(0.1), Link(0.1)])
    sending = network.transfer(3 * MB)
    network.run(1)
    network[-1].restart()
    sending.finish()
    assert not sending.sender.unfinished()


@slow
@pytest.mark.parametrize("mtu", [1280, 576])
@pytest.mark.parametrize("since", [0, 0.5])
def test_a_link_that_silently_drops_long_packets(mtu, since):
    links = [Link(0.02), Link(0.02)]
    network = Network(links)
    sending = network.transfer(4 * MB)
    network.run(since)
    links[1].mtu = mtu
    assert sending.share() > 0.5
    assert [link["splits_packets"] for link in sending.sender.ways()[0]] == [False, True]


def test_long_packets_are_tried_again():
    link = Link(mtu=1280)
    network = Network([link])
    sending = network.transfer(5 * MB)
    network.run(1)
    link.mtu = 1500
    sending.finish()
    assert not sending.sender.ways()[0][0]["splits_packets"]


def is_plain(datagram):
    return datagram[2:3] in b"SAPE"


def without_frames(datagram, _):
    """Two new nodes then see each other as they would see an earlier release."""
    return not is_plain(datagram)


@slow
@pytest.mark.parametrize("plain", [[0], [1], [0, 1, 2]], ids=str)
def test_links_without_reports_still_deliver_and_do_not_flood(plain):
    links = [Link(0.1, bits=8e6, drops=without_frames if i in plain else None) for i in range(3)]
    assert Network(links).transfer(4 * MB).share() > 0.4
    assert not any(map(floods, links))


@slow
@pytest.mark.parametrize("seed", range(6))
def test_the_startups_overflow_on_a_plain_link_is_not_taken_for_its_loss(seed):
    links = [Link(0.1, bits=8e6, drops=without_frames), Link(0.1, bits=8e6), Link(0.1, bits=8e6)]
    assert Network(links, seed=seed).transfer(8 * MB).share() > 0.4
    assert not floods(links[0])


def test_a_plain_link_that_drops_long_packets_gets_short_ones():
    Network([Link(), Link(mtu=1280, drops=without_frames)]).transfer(MB).finish()


@pytest.mark.parametrize(
    ("code", "most"),
    [
        # Without a precode, its blocks' last symbols take many packets to be met and solved.
        (batskit.Code(packets=40, batch_size=8, field=2, degrees={9: 0.5, 20: 0.5}), 1.6),
        (batskit.Code(packets=300, batch_size=256, field=16, degrees={200: 1}), 1.35),
        (batskit.Code(packets=64, degrees={5: 1}, precode="peg:3,6", sampling="balanced"), 1.35),
    ],
    ids=["binary", "large batches", "low degrees"],
)
def test_any_code_costs_little_more_than_its_packets(code, most):
    link = Link(0.2)
    sending = Network([Link(0.2), link]).transfer(2 * MB, code=code)
    sending.finish()
    assert link.down.packets * 0.8 < most * math.ceil(
        2 * MB / sending.sender.supply.blocks.packet_size
    )


@pytest.mark.parametrize("size", [0, 1, 1386 * 128 - 1, 1386 * 128, 1386 * 128 + 1])
def test_a_short_file_takes_a_few_round_trips(size):
    sending = Network([Link(0.05, delay=0.05), Link(0.05, delay=0.05)]).transfer(size)
    sending.finish()
    assert sending.seconds < 1.5
