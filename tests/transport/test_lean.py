"""Short frames, the budget of reports, and links that are narrow, slow or policed."""

import itertools
import socket

import pytest
from support import wire
from support.network import IP_AND_UDP, Link, Network, Radio, Receiving, letter
from support.reference import FROZEN

import batskit

MB = 10**6


def radio(bits, mtu):
    return Link(0.1, bits=bits, delay=0, radio=Radio(), mtu=mtu)


@pytest.mark.parametrize("size", [20, 1000])
def test_a_tunnels_datagram_carries_at_most_16_bytes_of_ours(size):
    links = [Link(), Link()]
    network = Network(links)
    tunnel = network.tunnel()
    tunnel.steady(500, size, 1)
    tunnel.forget()
    tunnel.steady(500, size, 3)
    for link in links:
        assert link.down.bytes / len(tunnel.sent) - IP_AND_UDP - size <= 16


@pytest.mark.parametrize(("loss", "bits"), [(0, 20e6), (0.2, 20e6), (0.1, 2e5)])
def test_reports_and_their_notes_take_a_fifteenth_of_the_data_at_most(loss, bits):
    link = Link(loss, bits=bits)
    network = Network([link])
    network.transfer(round(bits / 4) + MB // 2).finish()
    assert link.back.bytes < link.down.bytes / 15


@pytest.mark.parametrize("queue", [0.05, 1])
def test_reports_keep_to_what_a_narrow_way_back_carries(queue):
    link = Link(0.05, bits=1e7, delay=0.02, back_bits=16e3, queue=queue)
    sending = Network([link]).transfer(10 * MB)
    assert sending.share() > 0.7
    assert queue < 1 or 8 * link.back.bytes / sending.seconds < 1.5 * 16e3


@pytest.mark.parametrize("mtu", [200, 256])
def test_a_file_fills_the_packets_of_a_narrow_link_and_never_exceeds_them(mtu):
    links = [Link(0.05, bits=1e6, mtu=mtu) for _ in range(2)]
    for link in links:
        link.down.seen, link.back.seen = [], []
    assert Network(links).transfer(200_000, mtu=mtu).share() > 0.55
    longest = max(len(one) for link in links for one in link.down.seen + link.back.seen)
    assert mtu - 20 < longest + IP_AND_UDP <= mtu


def test_a_relay_finds_an_mtu_of_200_that_nobody_has_named():
    sending = Network([Link(), Link(0.05, bits=1e6, mtu=200)]).transfer(200_000)
    sending.finish(20)
    assert [link["splits_packets"] for link in sending.sender.ways()[0]] == [False, True]


def test_a_tunnel_keeps_to_an_mtu_of_200_both_ways():
    link = Link(0.05, mtu=200)
    link.down.seen, link.back.seen = [], []
    network = Network([link])
    tunnel = network.tunnel(mtu=200, target=1e-6)
    network.run(0.1)  # an exit that has only just started delivers no repair
    tunnel.steady(200, 8, 0.5)
    datagrams = [network.draw.randbytes(size) for size in (0, *range(50, 180, 9), 1472, 9000)]
    for datagram in datagrams:
        tunnel.send(datagram)
        tunnel.answer(datagram, tunnel.at_server[0][1])
        network.run(0.06)
    assert tunnel.outcome()[0] == 0
    assert sorted((one for _, _, one in tunnel.at_clients), key=len) == datagrams
    assert max(map(len, link.down.seen + link.back.seen)) + IP_AND_UDP <= 200


def test_a_tunnel_keeps_to_an_mtu_of_200_with_no_way_back():
    link = Link(back_loss=1, mtu=200)
    tunnel = Network([link]).tunnel(mtu=200)
    tunnel.steady(50, 1000, 1)
    assert tunnel.outcome()[0] == 0


def test_the_tunnel_function_takes_an_mtu_of_200(line):
    server, sizes = line.port(), []
    server.settimeout(5)
    options = {"mtu": 200, "stop": line.stop, "timeout": 30}
    to = line.address
    line.threads.submit(batskit.tunnel, line.port(), to, exit=True, **options)
    line.forwarder(lambda one: sizes.append(len(one)) or True)
    to = line.address
    line.threads.submit(batskit.tunnel, line.port(), to, **options)
    host, port = line.address.split(":")
    with socket.socket(type=socket.SOCK_DGRAM) as client:
        client.sendto(bytes(range(250)) * 4, (host, int(port)))
        assert server.recv(2000) == bytes(range(250)) * 4
    assert max(sizes) + IP_AND_UDP <= 200


# With the seeds 2 and 3, the call is answered only after the sender has begun to send one way.
@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize(("mtu", "size", "share"), [(200, 30_000, 0.35), (1500, 100_000, 0.5)])
def test_a_radio_of_10_kbit_carries_a_file(mtu, size, share, seed):
    link = radio(1e4, mtu)
    assert Network([link], seed=seed).transfer(size, mtu=mtu).share(300) > share
    assert link.back.bytes < 0.1 * link.down.bytes


@pytest.mark.parametrize(("mtu", "size", "bits"), [(576, 150_000, 35e3), (256, 120_000, 28e3)])
def test_a_radio_of_50_kbit_is_well_used(mtu, size, bits):
    networks = [Network([radio(5e4, mtu)], seed=seed) for seed in range(1, 6)]
    assert sorted(one.transfer(size, mtu=mtu).finish() for one in networks)[2] >= bits


@pytest.mark.parametrize("seed", [8, 11, 13, 19, 21])
def test_a_receiver_stays_until_its_last_word_has_crossed_a_slow_link(seed):
    network = Network([Link(0.15, bits=12e3, delay=0, radio=Radio(), mtu=220)], seed=seed)
    sending, receiving = network.transfer(30_000, mtu=220), network[1].program

    def has_left():
        return receiving.done_at and receiving.file.may_leave(network.now)

    network.run(100, until=lambda: sending.seconds or has_left())
    assert sending.seconds


def test_a_policer_is_not_taken_for_random_loss():
    link = Link(bits=5e6, bucket=250e3, delay=0.01)
    assert Network([link]).transfer(6 * MB).share() > 0.85
    assert link.down.bytes < 1.25 * 6 * MB


def frozen_link(service):
    """A hello, its welcome, the caller's short frames, and the first report on them."""
    lines = (FROZEN / f"link-2-{service}.hex").read_text().split()
    hello, welcome, *frames, report = map(bytes.fromhex, lines)
    return hello, welcome, frames, report


def replay(network, service):
    """To host 1, on the link that it opens. Returns its report, and the frozen one."""
    hello, welcome, frames, report = frozen_link(service)
    network.links[0, 1].back.seen = answers = []
    network[1].receive(network[0].address, [hello])
    network.run(0.01)
    assert answers == [wire.sealed(welcome[:4] + answers[0][4:10] + welcome[10:-4])]
    numbered = [(one[:-4], int.from_bytes(one[1:3])) for one in frames]
    assert frames == [wire.short_frame(one, wire.link_in(welcome), n) for one, n in numbered]
    assert report == wire.short_frame(report[:-4], wire.link_in(welcome), 1, returning=True)
    renamed = [wire.short_frame(one, wire.link_in(answers[0]), n) for one, n in numbered]
    network[1].receive(network[0].address, renamed)
    network.run(0.1)
    return next(one for one in answers if letter(one) == b"."), report


def parts_of(report):
    """What it says of the frames, and its notes. Its times are left out."""
    end = 14 + int.from_bytes(report[12:14])
    fates, rest, notes = report[:6] + report[10:end], report[end:-4], {}
    while rest:
        length = int.from_bytes(rest[1:3])
        notes[chr(rest[0])], rest = rest[3 : 3 + length], rest[3 + length :]
    return fates, notes


@pytest.mark.parametrize("sample", ["file", "fragments"])
def test_the_frozen_short_frames_deliver_their_file(sample):
    network = Network([Link()])
    network[1].start(Receiving)
    (fates, notes), (frozen_fates, frozen_notes) = map(parts_of, replay(network, sample))
    assert network[1].program.copy.getvalue() == bytes(
        itertools.islice(itertools.cycle(range(251)), 900)
    )
    assert (fates, notes.keys(), notes["r"]) == (frozen_fates, {"r", "a"}, frozen_notes["r"])
    # The receiver's id is its own.
    assert notes["a"][:8] + notes["a"][12:] == frozen_notes["a"][:8] + frozen_notes["a"][12:]


def test_the_frozen_short_frames_deliver_their_datagrams():
    network = Network([Link()])
    tunnel = network.tunnel()
    network[0].stop()
    network.run(0.1)
    report, frozen = map(parts_of, replay(network, "tunnel"))
    assert [one for _, _, one in tunnel.at_server] == [
        b"over",
        b"the hills" * 30,
        b"and",
        b"far away",
    ]
    assert report == frozen
