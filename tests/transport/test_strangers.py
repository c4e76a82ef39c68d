"""Replays, forged addresses and hostile frames, on the simulated network."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import wire
from support.network import Link, Network, Receiving, Sending, address, letter
from support.reference import FROZEN

import batskit
from batskit._base.core import native

STRANGER = address(99)
either_length = pytest.mark.parametrize("long_frames", [False, True], ids=["short", "long"])


def recorded(size=200_000, **options):
    """A line that has carried a file, and has kept all that crossed its links."""
    network = Network([Link(), Link()], **options)
    for link in network.links.values():
        link.down.seen, link.back.seen = [], []
    network.transfer(size).finish()
    network.run(0.1)
    return network


@either_length
@pytest.mark.parametrize("link", [0, 1])
def test_a_recorded_transfer_does_not_deliver_its_file_again(link, long_frames):
    network = recorded(keyed=True, long_frames=long_frames)
    network[0].stop()
    tape = list(network.links[link, link + 1].down.seen)
    for restarted in (2,), (1, 2):
        for host in restarted:
            network[host].restart()
        for host in 1, 2:
            network[host].receive(STRANGER, tape)
        network.run(1)
        assert network[2].program.copy.getvalue() == b""
    assert sum(map(len, network.strays[STRANGER])) < sum(map(len, tape)) / 100


@either_length
def test_replays_do_not_divert_the_reports(long_frames):
    links = [Link(0.1, bits=4e6)]
    network = Network(links, keyed=True, long_frames=long_frames)
    links[0].down.seen = []
    sending = network.transfer(10**6)
    for _ in range(20):
        tape = list(links[0].down.seen)
        network.run(0.1)
        network[1].receive(STRANGER, tape[-50:])
    assert sending.share() > 0.8
    assert set(map(letter, network.strays[STRANGER])) <= {b"w"}


@pytest.mark.parametrize("what", ["hello", "packet", "ping", "frame", "short frame"])
def test_an_address_that_has_not_answered_gets_at_most_three_times_its_bytes(what):
    network = Network([Link()], long_frames=what in ("packet", "frame"))
    network.links[0, 1].down.seen = seen = []
    network.links[0, 1].back.seen = answers = []
    tunnel = network.tunnel() if "frame" in what else None
    if tunnel:
        tunnel.send(b"ask")
    else:
        network.transfer(10**7)
    network.run(0.1)
    network[0].stop()
    if what == "frame":
        # A true frame from a forged address, whose application then answers at length.
        last = next(one for one in reversed(seen) if one[2:3] == b"V")
        bait = [wire.sealed(last[:10] + (1000).to_bytes(5) + last[15:-4])]
    elif what == "short frame":
        last = next(one for one in reversed(seen) if letter(one) == b".")
        bait = [wire.short_frame(last[:-4], wire.link_in(answers[0]), 1000)]
    elif what == "hello":
        bait = [wire.sealed(b"\xbaTH\1" + bytes(6) + b"a new caller")]
    else:
        network[1].restart()
        bait = (
            [wire.PING] if what == "ping" else [next(one for one in seen if len(one) > 1000)[22:-4]]
        )
    network[1].receive(STRANGER, bait)
    for _ in range(200 if tunnel else 0):
        tunnel.answer(bytes(100), tunnel.at_server[0][1])
    network.run(30)
    # One datagram may begin on the last of the credit.
    assert 0 < sum(map(len, network.strays[STRANGER][:-1])) + 1 <= 3 * len(bait[0])
    assert network.strays[STRANGER]


def test_a_relay_does_not_multiply_single_packets():
    network = recorded(size=10**6, long_frames=True)
    network[2].stop()
    network[1].restart()
    packets = [one[22:-4] for one in network.links[0, 1].down.seen if len(one) > 1000][::16]
    network.links[1, 2].down.seen = seen = []
    network[0].stop()
    network[1].receive(STRANGER, packets)
    network.run(5)
    assert len(packets) <= sum(len(one) > 1000 for one in seen) <= 3 * len(packets)


def test_a_flood_of_callers_does_not_evict_a_neighbour():
    network = Network([Link(bits=4e6)])
    sending = network.transfer(10**6)
    for wave in range(10):
        network.run(0.1)
        hellos = [
            wire.sealed(b"\xbaTH\1" + bytes(6) + (1000 * wave + n).to_bytes(8) + bytes(4))
            for n in range(500)
        ]
        network[1].receive(STRANGER, hellos)
    assert sending.share() > 0.8


def edited(datagrams, edits):
    """Without their checksums."""
    contents = [bytearray(one[:-4]) for one in datagrams]
    for which, place, value in edits:
        content = contents[which % len(contents)]
        content[place % len(content)] = value
    return list(map(bytes, contents))


def any_edits(first_place):
    edit = st.tuples(st.integers(0, 999), st.integers(first_place, 199), st.integers(0, 255))
    return st.lists(edit, min_size=1)


@either_length
@given(edits=any_edits(3))
def test_reports_of_any_content_do_no_harm(long_frames, edits):
    link = Link()
    network = Network([link], long_frames=long_frames)
    link.back.seen = []
    network.transfer(300_000)
    network.run(0.05)
    name = wire.link_in(link.back.seen[0])
    reports = edited([one for one in link.back.seen if letter(one) in b"n."], edits)
    reports = [
        wire.sealed(one[:10] + number.to_bytes(5) + one[15:])
        if long_frames
        else wire.short_frame(one, name, number, returning=True)
        for number, one in enumerate(reports, 10_000)  # so that none is taken for a replay
    ]
    network[0].receive(network[1].address, reports, socket_index=0)
    try:
        network.run(1)
    except batskit.JobError:  # without a key, a forger can end a transfer
        return
    assert link.down.bytes < 20e6 / 8 * 1.1 * 3


@pytest.mark.parametrize("service", ["file", "tunnel"])
@given(edits=any_edits(0))
def test_short_frames_of_any_content_leave_a_relay_at_work(service, edits):
    links = [Link(0.1), Link()]
    network = Network(links)
    links[0].down.seen, links[0].back.seen = [], []
    if service == "file":
        network.transfer(30_000, packet_size=2000 if len(edits) % 2 else None)
        network.run(0.1)
    else:
        network.tunnel().steady(500, 30, 0.1)
    name = wire.link_in(links[0].back.seen[0])
    frames = edited([one for one in links[0].down.seen if letter(one) == b"."], edits)
    forged = [wire.short_frame(one, name, number) for number, one in enumerate(frames, 1000)]
    network[1].receive(network[0].address, forged)
    network[0].stop()
    network.run(0.1)
    network[2].start(Receiving)
    network[0].start(lambda host: Sending(host, b"still there")).finish()


def test_the_frozen_frames_are_still_understood():
    frames = [bytes.fromhex(line) for line in (FROZEN / "link-1.hex").read_text().split()]
    network = Network([Link()])
    network[1].start(Receiving)
    network.links[0, 1].back.seen = answers = []
    network[1].receive(network[0].address, frames[:1])
    network.run(0.01)
    [welcome] = answers
    assert welcome == wire.sealed(b"\xbaTw\1" + welcome[4:10] + frames[0][10:22])

    def on_this_link(frame):
        frame = frame[:4] + welcome[4:10] + frame[10:-4]
        return frame + native.crc32c(frame[:22] if frame[2:3] == b"F" else frame).to_bytes(4)

    network[1].receive(
        network[0].address, [on_this_link(one) for one in frames if one[2:3] == b"F"]
    )
    network.run(0.001)
    assert network[1].program.copy.getvalue() == b"Hello"
    frozen = next(one for one in frames if one[2:3] == b"n")
    # The same report, but for the link's id, the receiver's id and the checksum.
    assert masked(answers[1]) == masked(frozen)


def masked(report):
    note = report.index(b"a", 26)
    return report[:4] + report[10 : note + 11] + report[note + 15 : -4]
