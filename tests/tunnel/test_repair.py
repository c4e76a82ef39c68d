"""What a tunnel loses, adds and costs, on the simulated network."""

import itertools
import math

import numpy as np
import pytest
from support.network import Link, Network, Receiving, Sending

from batskit._base.core import native

slow = pytest.mark.slow


def started(line, seed=1, *, long_frames=False, **terms):
    network = Network(line, seed=seed, long_frames=long_frames)
    tunnel = network.tunnel(**terms)
    network.run(1)
    return tunnel


def short_links(loss=0.1, burst=None, count=4, **figures):
    return [Link(loss, burst, delay=0.002, **figures) for _ in range(count)]


def one_way(loss=0.1, burst=None, count=4):
    return short_links(loss, burst, count, back_loss=1, bits=1e9)


def without_frames(datagram, _):
    """Two new nodes then see each other as they would see an earlier release."""
    return datagram[2:3] not in b"DRL"


@pytest.mark.parametrize(("loss", "burst", "depth"), [(0.1, 0, 1), (0.2, 3, 1), (0.2, 3, 2)])
def test_the_plan_is_that_of_every_pattern_of_losses(loss, burst, depth):
    turns_good = 1 / burst if burst else 1 - loss
    turns_bad = turns_good * loss / (1 - loss)
    step = np.array([[1 - turns_bad, turns_bad], [turns_good, 1 - turns_good]])

    def residual(repairs):
        steps = [np.linalg.matrix_power(step, depth)] * 3 + [step] * repairs
        return sum(
            (loss if lost[0] else 1 - loss)
            * math.prod(s[pair] for s, pair in zip(steps, itertools.pairwise(lost), strict=True))
            * sum(lost)
            / len(lost)
            for lost in itertools.product((0, 1), repeat=4 + repairs)
            if sum(lost) > repairs
        )

    repairs, found = native.plan_repair(
        loss, burst, depth, symbols=4, unmended=1, target=0.02, most=99
    )
    assert found == pytest.approx(residual(repairs), rel=1e-12)
    assert found <= 0.02 < residual(repairs - 1)


def test_the_plan_counts_on_requests_for_the_symbols_alone():
    def residual(repairs):
        chances = [0.2 * 0.3] * 4 + [0.2] * repairs
        return sum(
            math.prod(p if one else 1 - p for p, one in zip(chances, lost, strict=True))
            * sum(lost)
            / len(lost)
            for lost in itertools.product((0, 1), repeat=len(chances))
            if sum(lost) > repairs
        )

    repairs, found = native.plan_repair(0.2, 0, 1, symbols=4, unmended=0.3, target=1e-3, most=99)
    assert found == pytest.approx(residual(repairs), rel=1e-12)
    assert found <= 1e-3 < residual(repairs - 1)


def test_any_packets_as_many_as_the_datagrams_give_them_all():
    for lost in itertools.combinations(range(7), 3):
        [link], turns = one_way(0, count=1), itertools.count()
        tunnel = started([link], loss=0.05, target=1e-3)
        link.drops = lambda one, _, lost=lost, turns=turns: one[2:3] != b"H" and next(turns) in lost
        for size in 0, 1, 700, 33:
            tunnel.send(tunnel.network.draw.randbytes(size))
        assert tunnel.outcome()[0] == 0


STREAMS = {
    "fast": (short_links, 50, (1000, 1000), 1.25),
    "slow": (short_links, 200, (20, 1000), 1.45),
    "runs": (lambda: [Link(0.1, 4) for _ in range(2)], 200, (500, 1316), 1.25),
    "one request": (lambda: [Link(0.1, delay=0.02) for _ in range(2)], 100, (1000, 1000), 1.3),
    "no request": (lambda: [Link(0.1, delay=0.15) for _ in range(2)], 100, (1000, 1000), 1.36),
    "plain links": (lambda: short_links(bits=1e9, drops=without_frames), 50, (1000, 1000), 1.55),
}


@slow
@pytest.mark.parametrize("datagrams", [3000, 20_000])
@pytest.mark.parametrize("name", STREAMS)
def test_it_repairs_no_more_than_time_requires(name, datagrams):
    make, delay, (per_second, size), most = STREAMS[name]
    links = make()
    tunnel = started(links, delay=delay)
    tunnel.steady(per_second, size, datagrams / per_second)
    lost, delays, cost = tunnel.outcome()
    # A batch that fails loses a dozen datagrams, which a short run must allow for once. It also
    # pays more for its start, before the links are known.
    is_short = datagrams < 20_000
    assert lost <= max(1e-3, 15 / datagrams)
    assert cost <= most + 0.04 * is_short
    assert (np.median(delays) < 10, np.quantile(delays, 0.99) <= delay + 10) == (True, True)
    status = tunnel.status()
    assert [loss for loss, _, _ in status["links"]] == pytest.approx([0.1] * len(links), abs=0.06)
    assert status["repaired"] == pytest.approx((1 - 0.9 ** len(links)) * datagrams, rel=0.3)


@slow
@pytest.mark.parametrize("drops", [None, without_frames], ids=["frames", "plain"])
@pytest.mark.parametrize(
    ("burst", "per_second", "seconds", "sizes"),
    [
        (2, 1000, 30, [1000]),
        (None, 1000, 20, [40, 200, 1200, 1472, 5000]),
        (None, 20, 300, [1000]),
        (2, 20, 300, [1000]),
        (4, 20_000, 8, [100]),  # its first 25 ms go by the flags, and may lose a hundred
    ],
)
def test_it_meets_its_target_with_no_flags_changed(burst, per_second, seconds, sizes, drops):
    tunnel = started(short_links(0.1, burst, bits=1e9, drops=drops))
    tunnel.steady(per_second, lambda: tunnel.network.draw.choice(sizes), seconds)
    assert tunnel.outcome()[0] <= 1e-3


@slow
@pytest.mark.parametrize("drops", [None, without_frames], ids=["frames", "plain"])
def test_it_follows_a_step_in_the_loss_within_a_second(drops):
    links, costs, losses = short_links(0, drops=drops), [], []
    tunnel = started(links)
    for loss in 0.02, 0.15, 0.02:
        for link in links:
            link.loss = loss
        tunnel.steady(1000, 1000, 1)
        tunnel.outcome()
        tunnel.forget()
        tunnel.steady(1000, 1000, 2)
        lost, _, cost = tunnel.outcome()
        costs.append(cost)
        losses.append(lost * 2000)
    assert sum(losses) <= 15
    assert max(costs[0], costs[2]) < (1.35 if drops else 1.12) < costs[1]


def test_clean_links_add_little_and_idle_ones_next_to_nothing():
    links = short_links(0)
    tunnel = started(links)
    tunnel.steady(1000, 1000, 2)
    lost, delays, cost = tunnel.outcome()
    assert (lost, cost < 1.03) == (0, True)
    # The first batch closes before the links are known to be clean, and its repair takes its time.
    assert (delays[:100].max() < 10, delays[100:].max() < 2) == (True, True)
    before = [link.down.packets for link in links]
    tunnel.network.run(10)
    assert max(link.down.packets - count for link, count in zip(links, before, strict=True)) <= 20
    assert max(host.program.tunnels.memory for host in tunnel.network.hosts) == 0


@pytest.mark.parametrize(("long_frames", "ours"), [(False, 15), (True, 48)])
def test_short_datagrams_are_not_padded(long_frames, ours):
    link = Link()
    tunnel = started([link], long_frames=long_frames)
    tunnel.steady(10, 10, 0.5)
    tunnel.network.run(0.1)
    link.down.seen = []
    for size in 10, 1000:
        tunnel.send(bytes(size))
    tunnel.network.run(0.001)
    assert [len(packet) for packet in link.down.seen] == [10 + ours, 1000 + ours]


def test_with_no_way_back_it_goes_by_its_flags():
    tunnel = started(one_way(0.2, 2, count=3), loss=0.2, burst=2, links=3)
    tunnel.steady(1000, 1000, 4)
    assert tunnel.outcome()[0] <= 25 / 4000
    assert not tunnel.status()["has_reports"]


@slow
@pytest.mark.parametrize("drops", [None, without_frames], ids=["frames", "plain"])
@pytest.mark.parametrize("cut", [0, 1])
def test_when_reports_stop_it_goes_by_its_flags_and_says_so(cut, drops):
    links = short_links(0, count=2, drops=drops)
    tunnel = started(links, loss=0.2)
    tunnel.steady(400, 1000, 1)
    tunnel.network.run(20)  # being idle is no reason for doubt
    assert tunnel.status()["has_reports"]
    links[cut].loss, links[cut].back_loss = 0.15, 1
    tunnel.steady(400, 1000, 2.5)
    assert not tunnel.status()["has_reports"]
    tunnel.outcome()
    tunnel.forget()
    tunnel.steady(400, 1000, 2)
    assert tunnel.outcome()[0] <= 10 / 800  # one batch; with no repair it would be 120
    links[cut].loss = links[cut].back_loss = 0
    tunnel.steady(400, 1000, 1)
    assert tunnel.status()["has_reports"]


@slow
@pytest.mark.parametrize("queue", [0.002, 0.2])
def test_overload_does_little_worse_than_no_tunnel_and_says_why(queue):
    tunnel = started([Link(), Link(0.02, bits=6e6, queue=queue)])
    tunnel.steady(1000, 1000, 5)
    assert (tunnel.status()["falls_short"], tunnel.status()["overloaded"]) == (True, True)
    lost, _, cost = tunnel.outcome()
    # The tunnel's 16 bytes of headers are all that it takes from the link's rate.
    assert lost < 1 - 0.98 * 6e6 / (8 * 1000 * (1028 + 16)) + 0.02
    assert cost < 1.2


def test_a_dip_in_the_rate_leaves_nothing_behind():
    link = Link(0.02, bits=6e6, queue=0.2)
    tunnel = started([link])
    for link.bits, seconds in (6e6, 3), (3e6, 1), (6e6, 4):
        tunnel.steady(500, 1000, seconds)
    tunnel.forget()
    tunnel.steady(500, 1000, 2)
    lost, delays, cost = tunnel.outcome()
    assert (lost, np.median(delays) < 5, cost < 1.15) == (0, True, True)


def test_key_frames_are_smoothed_out():
    tunnel = started([Link(0.02, queue=0.06)], delay=200)
    tunnel.play(
        [(frame / 30, 1200) for frame in range(240) for _ in range(10 if frame % 30 else 200)]
    )
    lost, delays, _ = tunnel.outcome()
    assert (lost < 5e-3, np.quantile(delays, 0.99) < 210) == (True, True)


@pytest.mark.parametrize(("loss", "queue"), [(0.02, 0.05), (0.1, 1)])
def test_a_slow_radio_is_not_filled_with_copies(loss, queue):
    tunnel = started([Link(loss, bits=128e3, queue=queue)])
    tunnel.steady(34, 100, 60)
    lost, delays, _ = tunnel.outcome()
    assert (lost < 1e-2, np.median(delays) < 100) == (True, True)


@slow
def test_a_link_that_stalls_loses_no_batch():
    tunnel = started(
        [Link(0.1, stalls=lambda time: max(time, time // 0.1 * 0.1 + 0.03)), Link(0.1)]
    )
    tunnel.steady(1000, 1000, 8)
    assert tunnel.outcome()[0] < 2e-3


def test_the_status_goes_by_what_was_lost_in_fact():
    links = short_links(0, count=2)
    tunnel = started(links, long_frames=True)
    links[1].drops = lambda one, _: (
        len(one) > 1000 and (one[-5] % 16 == 0 or one[18] & 2)
    )  # and all repair
    tunnel.steady(1000, 1000, 2)
    assert tunnel.status()["falls_short"]


def test_a_link_that_drops_long_packets_splits_them_and_says_so():
    tunnel = started([Link(0.02), Link(0.02, mtu=1280)])
    tunnel.steady(200, 1300, 1)
    tunnel.forget()
    tunnel.steady(200, 1300, 2)
    assert tunnel.status()["splits_packets"]
    assert tunnel.outcome()[0] == 0


def test_the_cap_holds():
    link = Link(0.1)
    tunnel = started([link], rate=2e6)
    tunnel.forget()
    tunnel.steady(500, 1000, 4)
    assert 0.95 * 2e6 < 8 * link.down.bytes / 4 < 1.01 * 2e6
    assert tunnel.status()["overloaded"]


@slow
def test_a_tunnel_keeps_its_terms_beside_a_file():
    """The relay's link to host 3 carries both, and there they part."""
    shared = Link(0.1)
    network = Network(
        {
            (0, 2): Link(),
            (1, 2): Link(bits=5e7),
            (2, 3): shared,
            (3, 5): Link(),
            (3, 4): Link(bits=5e7),
        }
    )
    tunnel = network.tunnel()
    network[4].start(Receiving)
    sending = network[1].start(lambda host: Sending(host, network.draw.randbytes(12 * 10**6)))
    network.run(1)
    tunnel.steady(500, 1000, 5)
    assert sending.seconds is None
    assert len(tunnel.sent) - len(tunnel.at_server) < 50  # those under way
    network.run(0.5)
    delays = [1000 * (at - tunnel.sent[one] - 0.015) for at, _, one in tunnel.at_server]
    assert (len(delays), np.quantile(delays, 0.99) <= 60) == (len(tunnel.sent), True)
    assert sending.finish(receivers=[network[4]]) > 0.65 * 18e6


@slow
def test_fast_streams_interleave_their_batches():
    [link] = one_way(0, count=1)
    tunnel, link.down.seen = started([link]), []
    tunnel.steady(20_000, 16, 1)
    batches = [packet[28:32] for packet in link.down.seen if packet[2:3] == b"D"]
    assert len(set(batches[-6:])) >= 5
    assert tunnel.outcome()[0] == 0


@pytest.mark.parametrize("size", [1200, 8000, 60_000])
def test_overload_drops_whole_datagrams(size):
    tunnel = started([Link()], rate=5e6)
    tunnel.forget()
    tunnel.steady(7.2e6 / 8 / size, size, 3)
    # The cap has room for 69% of what is offered, less the headers.
    assert 0.58 < 1 - tunnel.outcome()[0] < 0.72


def test_nothing_circulates_between_relays_that_list_each_other():
    network = Network({(0, 1): Link(), (1, 3): Link(1), (1, 2): Link(), (2, 1): Link()})
    tunnel = network.tunnel()
    network[3].stop()
    tunnel.steady(1, 100, 40)
    loop = [network.links[pair].down for pair in ((1, 2), (2, 1))]
    before = sum(way.packets for way in loop)
    network.run(10)
    assert 0 < sum(way.packets for way in loop) - before < 40  # five keep-alives, once round
