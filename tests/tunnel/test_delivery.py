"""Each datagram once and whole, whatever happens to the packets and the nodes."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import wire
from support.network import EPOCH, LISTENING, Link, Network, address, letter
from support.reference import FROZEN

STRANGER = address(99)
either_kind = pytest.mark.parametrize("plain", [False, True], ids=["frames", "plain"])


def started(hops, link_loss=0.0, *, plain=False, keyed=False, seed=1, long_frames=False, **terms):
    """On `plain` links the nodes see each other as they would see an earlier release."""
    drops = (lambda datagram, _: letter(datagram) not in b"DRL") if plain else None
    links = [Link(link_loss, bits=1e10, delay=0.001, mtu=2**16, drops=drops) for _ in range(hops)]
    for link in links:
        link.down.seen, link.back.seen = [], []
    network = Network(links, keyed=keyed, seed=seed, long_frames=long_frames)
    tunnel = network.tunnel(**terms)
    network.run(0.1)
    return network, tunnel


def delivered(arrivals):
    return [datagram for _, _, datagram in arrivals]


@either_kind
@pytest.mark.parametrize("mtu", [576, 1500, 9000])
def test_datagrams_keep_their_bytes_and_boundaries_both_ways(mtu, plain):
    network, tunnel = started(3, 0.05, plain=plain, mtu=mtu, target=1e-6, keyed=True)
    tunnel.steady(400, 8, 0.5)
    sizes = [0, 1, *range(mtu - 146, mtu - 140), 3 * mtu, 65_507, 65_527]
    datagrams = [network.draw.randbytes(size) for size in sizes]
    for datagram in datagrams:
        tunnel.send(datagram)
        tunnel.answer(datagram, tunnel.at_server[0][1])
        network.run(0.06)
    assert tunnel.outcome()[0] == 0
    assert sorted(delivered(tunnel.at_clients), key=len) == datagrams
    # The headers of UDP and IPv6 come on top.
    assert (
        max(len(one) for link in network.links.values() for one in link.down.seen + link.back.seen)
        <= mtu - 48
    )


def test_answers_go_to_the_client_that_asked():
    network, tunnel = started(2, 0.05, target=1e-6)
    for client in (b"%d" % n for n in range(600)):
        tunnel.send(client, client)
        network.run(0.001)
    tunnel.outcome()
    for _, flow, datagram in tunnel.at_server:
        tunnel.answer(datagram, flow)
        network.run(0.001)
    network.run(0.2)
    assert len({flow for _, flow, _ in tunnel.at_server}) == 600
    # The table holds the latest 512.
    assert sorted((int(to), int(one)) for _, to, one in tunnel.at_clients) == [
        (n, n) for n in range(88, 600)
    ]
    counts = network[0].program.status()["back"]
    assert (counts["delivered"], counts["lost"]) == (512, 88)


def test_a_client_that_only_listens_is_not_idle():
    network, tunnel = started(1)
    tunnel.send(b"subscribe", b"listener")
    network.run(0.01)
    [(_, flow, _)] = tunnel.at_server
    for number in range(700):
        tunnel.send(b"a question", b"%d" % number)
        tunnel.answer(b"news", flow)
        network.run(0.001)
    network.run(0.01)
    assert [to for _, to, _ in tunnel.at_clients] == [b"listener"] * 700


@either_kind
@pytest.mark.parametrize("ordered", [False, True])
def test_order_is_kept_on_request(ordered, plain):
    network, tunnel = started(3, 1 / 8, plain=plain, ordered=ordered, target=0.2)
    tunnel.steady(500, 20, 3)
    lost, delays, _ = tunnel.outcome()
    times = [tunnel.sent[datagram] for datagram in delivered(tunnel.at_server)]
    assert (times == sorted(times)) == ordered
    assert (lost > 0, lost < 0.2, delays.max() < 75) == (plain, True, True)
    counts = network[-1].program.status()["back"]
    assert counts["delivered"] == len(times)
    assert counts["lost"] == pytest.approx(1500 * lost, abs=3)  # it cannot know of the two ends


def test_order_does_not_cost_the_first_datagram():
    (network, tunnel), losses = started(1, ordered=True), iter([True])
    network.links[0, 1].drops = lambda _, is_back: not is_back and next(losses, False)
    for datagram in b"1", b"2", b"3":
        tunnel.send(datagram)
    network.run(0.2)
    assert delivered(tunnel.at_server) == [b"1", b"2", b"3"]


@either_kind
@pytest.mark.parametrize("restarted", [[1], [2], [1, 2]], ids=["relay", "exit", "both"])
def test_repair_brings_nothing_twice_after_a_restart(restarted, plain):
    network, tunnel = started(2, plain=plain, delay=1000)
    for link in network.links.values():
        link.back_loss = 1  # so that each node still owes the datagram
    tunnel.send(b"once")
    network.run(0.4)
    for link in network.links.values():
        link.back_loss = 0
    for place in restarted:
        network[place].restart()
    network.run(3)
    assert delivered(tunnel.at_server) == [b"once"]


@pytest.mark.parametrize("seed", range(4))
def test_bursts_and_pauses_change_the_interleaving_and_lose_nothing(seed):
    network, tunnel = started(1, plain=seed % 2, seed=seed, delay=1000)
    bursts, draw = [(257, 2), (1100, 0.1)] if seed < 2 else [], network.draw
    bursts += [(draw.randrange(1200), 2 * draw.random() ** 2) for _ in range(6)]
    for count, pause in bursts:
        for _ in range(count):
            tunnel.send(draw.randbytes(16))
        network.run(pause)
    assert tunnel.outcome()[0] == 0


@either_kind
def test_copies_and_reordering_deliver_nothing_twice(plain):
    network, tunnel = started(3, 0.1, plain=plain)
    for link in network.links.values():
        link.jitter, link.reorders = 0.003, True
    for _ in range(300):
        tunnel.steady(1000, 30, 0.005)
        near = network.draw.randrange(3)
        copies = network.draw.choices(network.links[near, near + 1].down.seen[-500:], k=3)
        copies = [one for one in copies if not plain or one[2:3] != b"H"]
        network[near + 1].receive(network[near].address, copies)
    assert tunnel.outcome()[0] < 0.01


@either_kind
@pytest.mark.parametrize("place", [0, 1, 2, 3])
@pytest.mark.parametrize("keyed", [False, True])
def test_any_node_may_be_restarted(place, keyed, plain):
    network, tunnel = started(3, 0.05, plain=plain, keyed=keyed)
    tunnel.steady(500, 30, 0.52)
    tunnel.answer(b"before", tunnel.at_server[-1][1])
    tunnel.steady(500, 30, 0.1)
    network[place].restart()
    tunnel.steady(500, 30, 0.5)
    tunnel.answer(b"after", tunnel.at_server[-1][1])
    # A new exit hands over nothing that was repaired within a delay and a batch: 46 datagrams, of
    # which the links lose 6.5, give or take 2.4.
    # It cannot tell whose a short frame is, so that includes the 15 or so that leave before its
    # neighbour calls again.
    most = 10 if place < 3 else 16 if plain else 16 + 15
    assert tunnel.outcome()[0] * len(tunnel.sent) < most
    assert delivered(tunnel.at_clients) == [b"before", b"after"]


@either_kind
@pytest.mark.parametrize("link", [0, 1])
@pytest.mark.parametrize("since", ["nothing", "silence", "restart", "minutes"])
def test_with_a_key_replays_are_refused(link, since, plain):
    network, tunnel = started(2, plain=plain, keyed=True)
    tunnel.steady(500, 1000, 0.1)
    tunnel.outcome()
    recorded, count = list(network.links[link, link + 1].down.seen), len(tunnel.at_server)
    if since == "restart":
        network[1].restart()
        network[2].restart()
    network.links[0, 1].loss = 1
    network.run({"silence": 20, "minutes": 200}.get(since, 0))
    # Neither is anything delivered again, nor does the way back turn to the replaying host.
    for host in network.hosts:
        host.receive(STRANGER, recorded, LISTENING if host.index else 0)
    network.run(0.3)
    assert len(tunnel.at_server) == count
    assert set(map(letter, network.strays[STRANGER])) <= {b"w", b"u"}
    network.links[0, 1].loss = 0
    tunnel.steady(10, 1000, 6)
    assert len(tunnel.at_server) > count + 55


@pytest.mark.parametrize("error", [-EPOCH, -3600, 3600])
@pytest.mark.parametrize("when", ["from the start", "later"])
@pytest.mark.parametrize("place", [0, 2])
def test_with_a_way_back_no_clock_needs_to_be_right(error, when, place):
    network, tunnel = started(2, 0.05, keyed=True)
    tunnel.steady(100, 30, 0.5)
    network[place].clock_error = error
    if when == "from the start":
        network[place].restart()
    tunnel.steady(100, 30, 0.5)
    tunnel.forget()
    tunnel.steady(100, 30, 1)
    assert tunnel.outcome()[0] == 0


def test_without_a_way_back_a_clock_that_is_set_right_again_serves():
    network, tunnel = started(1, plain=True, keyed=True)
    network[1].clock_error = 3600
    network[1].restart()
    tunnel.steady(100, 30, 0.5)
    assert not tunnel.at_server
    network[1].clock_error = 0
    tunnel.forget()
    tunnel.steady(100, 30, 0.5)
    assert tunnel.outcome()[0] == 0


def test_the_delay_gauge_follows_clocks_that_drift_apart():
    network, tunnel = started(1)
    for _ in range(45):  # the link's delay stands in for the drift, which looks the same
        network.links[0, 1].delay += 1
        tunnel.steady(1, 30, 2)
    network.links[0, 1].back_loss = 1
    gauge, highest = network[1].program, 0
    for _ in range(60):
        tunnel.steady(1, 30, 1)
        highest = max(highest, gauge.status()["back"]["high_delay"])
    assert 0 < highest <= 4000  # the drift of ten seconds


def test_memory_stays_within_its_cap():
    network, tunnel = started(1, plain=True, delay=10_000, loss=0, ordered=True, mtu=65_535)
    link = network.links[0, 1]
    link.loss, link.back_loss, link.down.seen = 0.01, 1, None
    for _ in range(1300):
        tunnel.send(bytes(60_000))
        network.run(0.001)
        tunnel.at_server.clear()
        assert max(host.program.tunnels.memory for host in network.hosts) <= 64 * 2**20
    assert network[1].program.tunnels.memory > 32 * 2**20


def frozen(name="tunnel-1.hex"):
    return [bytes.fromhex(line) for line in (FROZEN / name).read_text().split()]


def test_the_frozen_packets_deliver_their_datagrams():
    packets = frozen()
    for lost in range(4):
        network, tunnel = started(1, plain=True, seed=2)
        sources = [packet for packet in packets if packet[2:3] == b"D"]
        network[1].receive(
            network[0].address, [one for one in packets if one not in sources[:lost]]
        )
        network.run(0.01)
        assert set(delivered(tunnel.at_server)) == {b"over", b"the hills", b"and far away"}
    network, tunnel = started(1, plain=True)
    session = network[0].program.status()["id"].to_bytes(4)
    report = wire.sealed(packets[-1][:6] + session + b"\xff" + packets[-1][11:-4])
    network[0].receive(network[1].address, [report], socket_index=0)
    network.run(0.001)
    assert tunnel.status()["delivered"] == 3


@pytest.mark.parametrize("lost", [0, 1])
def test_the_frozen_frames_deliver_their_datagram(lost):
    network, tunnel = started(1, long_frames=True)
    link = network.links[0, 1].back.seen[0][4:10]
    frames = [one for one in frozen("link-1.hex") if one[2:3] == b"V"]
    if lost:  # the context comes with a keep-alive, and the datagram by its repair
        keep_alive = frames[0][:18] + b"\x07" + frames[0][19:39] + bytes(2) + bytes(4)
        frames = [keep_alive, *frames[1:]]
    renamed = [one[:4] + link + (100 + n).to_bytes(5) + one[15:-4] for n, one in enumerate(frames)]
    network[1].receive(network[0].address, list(map(wire.sealed, renamed)))
    network.run(0.01)
    assert delivered(tunnel.at_server) == [b"over"]


def test_plain_packets_are_as_the_specification_says():
    network, tunnel = started(1, plain=True, delay=20, loss=0.05, links=1)
    for text in b"over", b"the hills", b"and far away":
        tunnel.send(text)
    network.run(0.1)
    sent = network.links[0, 1].down.seen
    sources = [packet for packet in sent if packet[2:3] == b"D"]
    for index, (packet, text) in enumerate(zip(sources, [b"over", b"the hills"], strict=False)):
        assert packet == wire.sealed(packet[:-4])
        assert packet[:6] + packet[28:42] == bytes.fromhex(
            f"ba544401 00 00 00000000 01 0014 28 0d 00 01 00 {index:02x} 00"
        )
        assert int.from_bytes(packet[18:24]) == pytest.approx(1000 * EPOCH + 1100, abs=1)
        assert (
            packet[44:-4]
            == bytes.fromhex(f"{len(text):04x} 00000000 {index:08x} 00 01 044c") + text
        )
    symbols = [list(packet[44:-4].ljust(26, b"\0")) for packet in sources]
    repairs = [packet for packet in sent if packet[2:3] == b"R" and packet[56]]
    assert len(repairs) >= 3
    for row, packet in enumerate(repairs):
        coefficients = wire.field(256)([(128 + row) ^ i for i in range(3)]) ** -1
        payload = bytes(wire.multiply(256, [coefficients.tolist()], symbols)[0])
        assert packet[40:-4] == bytes([row]) + (0b111).to_bytes(16) + payload


@given(st.lists(st.tuples(st.integers(0, 99), st.integers(2, 99), st.integers(0, 255))))
def test_packets_of_any_content_do_no_harm(edits):
    packets = [bytearray(packet[:-4]) for packet in frozen() + frozen("link-1.hex")]
    for which, place, value in edits:
        packet = packets[which % len(packets)]
        packet[place % len(packet)] = value
    network, tunnel = started(2)
    for host in network.hosts:
        host.receive(STRANGER, list(map(wire.sealed, packets)), LISTENING if host.index else 0)
    network.run(0.01)
    network[0].restart()
    tunnel.send(b"still there")
    network.run(0.1)
    assert b"still there" in delivered(tunnel.at_server)


@pytest.mark.parametrize("seed", range(8))
def test_what_left_before_its_link_opened_is_repaired_in_advance(seed):
    links = [Link(0.2, delay=0.001, back_loss=0) for _ in range(2)]
    network = Network(links, seed=seed)
    tunnel = network.tunnel(target=1e-7, delay=100, loss=0.2)
    network.run(0.3)
    network[0].start(tunnel.end)
    datagrams = [bytes([number]) for number in range(5)]
    for datagram in datagrams:
        tunnel.send(datagram)
    network.run(1)
    assert sorted(delivered(tunnel.at_server)) == datagrams
