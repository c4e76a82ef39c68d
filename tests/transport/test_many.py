"""Many receivers and several paths, on the simulated network."""

import io

import pytest
from support.network import Link, Network, Receiving, Sending

slow = pytest.mark.slow
MB = 10**6


def group(members, **options):
    return Network(
        {(0, i + 1): Link(0.1, delay=0.001) for i in range(members)}, group=True, **options
    )


def two_paths():
    slower = {"loss": 0.2, "bits": 10e6, "delay": 0.04}
    return Network(
        {(0, 1): Link(0.1), (1, 3): Link(0.1), (0, 2): Link(**slower), (2, 3): Link(**slower)}
    )


@pytest.mark.parametrize(
    ("members", "megabytes", "cost", "share"),
    [
        (4, 4, 1.35, 0.6),
        pytest.param(8, 20, 1.35, 0.7, marks=slow),
        pytest.param(100, 6, 1.45, 0.45, marks=slow),
    ],
)
def test_a_group_costs_little_more_than_one_receiver(members, megabytes, cost, share):
    network = group(members, keyed=True)
    assert network.transfer(megabytes * MB, receivers=members).finish() >= share * 18e6
    sent = network.links[0, 1].down.bytes
    assert sent <= cost * megabytes * MB
    assert sum(link.back.bytes for link in network.links.values()) < sent / 10


@pytest.mark.parametrize("joins_at", [1.2, 4])
def test_a_member_may_join_late_and_holds_up_nobody(joins_at):
    network = group(3)
    sending = network.transfer(3 * MB, receivers=3)
    network[3].stop()
    network.run(joins_at)
    network[3].start(Receiving)
    sending.finish()
    assert max(network[i].program.done_at for i in (1, 2)) - sending.started < 2.2


@slow
@pytest.mark.parametrize("fate", ["dies", "falls behind"])
@pytest.mark.parametrize("member", [1, 2, 3])
def test_one_member_does_not_hold_up_the_rest(fate, member):
    network = group(3)
    sending = network.transfer(6 * MB)
    network.run(1)
    network.links[0, member].loss = 1 if fate == "dies" else 0.8
    others = [host for host in network.hosts[1:] if host.index != member]
    network.run(6, until=lambda: all(host.program.done_at for host in others))
    assert all(host.program.copy.getvalue() == sending.data for host in others)
    if fate == "dies":
        network.run(1)
        assert (sending.seconds, sending.sender.finished) == (None, 2)
        [named] = sending.sender.unfinished()
        assert named.startswith(f"192.0.2.{member + 1}:9000 stopped at block")
    else:
        sending.finish()


@pytest.mark.parametrize("megabytes", [pytest.param(25, marks=slow)])
def test_two_paths_add_up(megabytes):
    network = two_paths()
    assert network.transfer(megabytes * MB).finish() >= 0.75 * (18e6 + 8e6)
    fast, slower = (
        network.links[0, near].down.bytes * (1 - network.links[0, near].loss) for near in (1, 2)
    )
    assert fast / slower == pytest.approx(18 / 8, rel=0.15)


@slow
@pytest.mark.parametrize("cut", [(0, 1), (1, 3)])
def test_a_path_that_dies_costs_only_its_share(cut):
    network = two_paths()
    sending = network.transfer(6 * MB)
    network.run(1)
    network.links[cut].loss = 1
    sending.finish()
    assert sending.seconds < 1 + 4 * MB * 8 / 8e6 / 0.75


@slow
@pytest.mark.parametrize("at_the_sender", [False, True])
def test_a_fork_serves_both_and_the_link_before_it_carries_the_file_once(at_the_sender):
    branches = Link(0.1), Link(0.2, bits=10e6, delay=0.04)
    fork = 0 if at_the_sender else 1
    links = {(fork, fork + 1): branches[0], (fork, fork + 2): branches[1]}
    network = Network(links if at_the_sender else {(0, 1): Link(0.1)} | links)
    assert network.transfer(6 * MB).finish() >= 0.75 * 8e6
    assert network.links[0, 1].down.bytes * 0.9 < 1.12 * 6 * MB


def test_a_branch_that_dies_holds_up_the_other_for_two_seconds():
    network = Network({(0, 1): Link(), (1, 2): Link(), (1, 3): Link(), (3, 4): Link()})
    sending = network.transfer(6 * MB)
    network.run(1)
    network.links[3, 4].loss = 1
    network.run(5)
    assert network[2].program.copy.getvalue() == sending.data


def test_a_loop_of_relays_circulates_nothing():
    network = Network({pair: Link(0.1) for pair in [(0, 1), (1, 2), (2, 3), (3, 1), (2, 4)]})
    assert network.transfer(4 * MB).finish() >= 0.75 * 18e6
    assert max(link.down.bytes for link in network.links.values()) * 0.9 < 1.12 * 4 * MB
    network[0].stop()
    network[4].stop()
    network.run(15)
    before = [link.down.bytes + link.back.bytes for link in network.links.values()]
    network.run(5)
    assert before == [link.down.bytes + link.back.bytes for link in network.links.values()]


def test_a_short_file_waits_for_the_slower_branch_of_a_later_fork():
    network = Network({(0, 1): Link(), (1, 2): Link(), (1, 3): Link(0.1, delay=0.1)})
    sending = network.transfer(400_000)
    sending.finish()
    assert (sending.sender.finished, sending.seconds < 2) == (2, True)


def test_a_member_that_is_too_late_for_a_pipe_is_named_and_holds_up_nobody():
    network = group(2)
    data = network.draw.randbytes(3 * MB)
    network[1].start(Receiving)
    sending = network[0].start(
        lambda host: Sending(host, data, file=io.BufferedReader(io.BytesIO(data)))
    )
    network.run(1)
    network[2].start(Receiving)
    network.run(5, until=lambda: sending.seconds)
    assert (network[1].program.copy.getvalue(), sending.seconds is not None) == (data, True)
    assert sending.sender.unfinished() == ["192.0.2.3:9000 stopped at block 0"]
