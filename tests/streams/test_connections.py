"""Connections across the simulated network, as their applications see them."""

import socket

import numpy as np
import pytest
from support.network import TAGGING_KEY, Link, Network, address
from support.streams import Streams

import batskit
from batskit._base import limits
from batskit._transport.services.streams.sessions import PATIENCE

KEYS = {"none": None, "tagging": TAGGING_KEY, "encrypting": batskit.keygen()}


def lossy(loss=0.1, hops=2, seed=1, **options):
    return Network([Link(loss) for _ in range(hops)], seed=seed, **options)


def arrives_whole(streams, writer, reader, size, seconds=60):
    """Returns how long it took."""
    writer.write(streams.network.draw.randbytes(size), finish=True)
    took = streams.wait(lambda: reader.ending, seconds)
    assert (reader.ending, reader.read) == ("end", writer.written)
    return took


def test_a_half_close_passes_and_the_answer_still_comes():
    with Streams(lossy()) as streams:
        client, server = streams.pair()
        arrives_whole(streams, client, server, 300_000)
        assert client.ending is None
        arrives_whole(streams, server, client, 300_000)
        streams.network.run(1)
        assert streams.entry.report(0).tcp == {
            "open": 0,
            "connections": 1,
            "reset": 0,
            "refused": 0,
            "bytes_sent": 300_000,
            "bytes_delivered": 300_000,
        }
        assert streams.exit.pool.open == 0


def test_opening_costs_no_round_trip_and_bytes_go_as_they_come():
    with Streams(Network([Link(delay=0.05), Link(delay=0.05)]), echoes=True) as streams:
        streams.network.run(2)
        assert 0.2 < streams.echo_time(streams.connect(), size=1) < 0.21


def test_a_server_that_speaks_first_is_heard():
    with Streams(lossy()) as streams:
        client, server = streams.pair()
        server.write(b"SSH-2.0")
        streams.wait(lambda: client.read == b"SSH-2.0")


@pytest.mark.parametrize("who", [0, 1], ids=["client", "server"])
def test_a_reset_arrives_as_a_reset(who):
    with Streams(lossy()) as streams:
        ends = streams.pair()
        ends[who].write(bytes(10**6))
        streams.wait(lambda: ends[1 - who].read)
        ends[who].abort()
        streams.wait(lambda: ends[1 - who].ending)
        assert ends[1 - who].ending == "reset"


def test_a_refused_connection_is_reset_and_the_exit_says_why():
    with Streams(lossy()) as streams:
        streams.server.shutdown(socket.SHUT_RDWR)  # which keeps the port, but takes nobody
        client = streams.connect()
        streams.wait(lambda: client.ending)
        assert client.ending == "reset"
        assert "connection refused" in streams.exit.complaints(streams.network.now)[0]


@pytest.mark.parametrize("host", [0, -1], ids=["entry", "exit"])
@pytest.mark.parametrize("size", [10, 3 * 10**6], ids=["idle", "busy"])
def test_a_restarted_end_resets_both_applications_and_serves_new_ones(host, size):
    with Streams(lossy()) as streams:
        client, server = streams.pair()
        client.write(bytes(size))
        streams.network.run(0.5)
        streams.kill(host)
        streams.network[host].restart()
        streams.wait(lambda: client.ending and server.ending, 15)
        assert (client.ending, server.ending) == ("reset", "reset")
        arrives_whole(streams, *streams.pair(), 10_000)


@pytest.mark.parametrize("key", KEYS)
def test_a_connection_outlives_a_restarted_relay(key):
    with Streams(lossy(hops=3, key=KEYS[key]), echoes=True) as streams:
        client = streams.connect()
        streams.network.at(streams.network.now + 0.4, streams.network[1].restart)
        assert arrives_whole(streams, client, client, 10**6) > 0.4


@pytest.mark.parametrize("size", [10, 10**6], ids=["idle", "busy"])
@pytest.mark.parametrize("link", [(0, 1), (1, 2)], ids=["first", "last"])
@pytest.mark.slow
def test_a_connection_outlives_an_outage_of_a_minute(size, link):
    with Streams(network := lossy(), echoes=True) as streams:
        client = streams.connect()
        streams.echo_time(client)
        client.write(network.draw.randbytes(size))
        network.run(0.1)
        network.links[link].loss = 1
        network.run(60)
        network.links[link].loss = 0.1
        assert arrives_whole(streams, client, client, 1000) < 10


@pytest.mark.slow
def test_a_silence_beyond_the_patience_resets_both_applications():
    with Streams(network := lossy()) as streams:
        client, server = streams.pair()
        network.links[1, 2].loss = 1
        assert streams.wait(lambda: client.ending and server.ending, PATIENCE + 5) > PATIENCE - 5
        assert (client.ending, server.ending) == ("reset", "reset")


@pytest.mark.parametrize("key", KEYS)
def test_a_connection_outlives_a_change_of_the_entrys_address(key):
    with Streams(network := lossy(key=KEYS[key]), echoes=True) as streams:
        client = streams.connect()
        streams.echo_time(client)
        network[0].address = address(50)
        assert arrives_whole(streams, client, client, 100_000) < 3


@pytest.mark.slow
def test_two_paths_carry_more_than_one_in_both_directions():
    pairs = (0, 1), (0, 2), (1, 3), (2, 3)
    with Streams(Network({pair: Link(0.1, bits=4e6) for pair in pairs})) as streams:
        client, server = streams.pair()
        for ends in (client, server), (server, client):
            assert 8 * 2e6 / arrives_whole(streams, *ends, 2 * 10**6) > 1.3 * 0.9 * 4e6


def test_a_connection_outlives_the_death_of_one_of_two_paths():
    network = Network({pair: Link(0.1) for pair in [(0, 1), (0, 2), (1, 3), (2, 3)]})
    with Streams(network, echoes=True) as streams:
        client = streams.connect()
        network.at(network.now + 0.3, network[1].stop)
        assert 0.3 < arrives_whole(streams, client, client, 2 * 10**6) < 8


def test_the_narrowest_links_carry_it():
    with Streams(
        Network([Link(0.1, mtu=200), Link(0.1, mtu=200)]), echoes=True, mtu=200
    ) as streams:
        client = streams.connect()
        arrives_whole(streams, client, client, 50_000)


@pytest.mark.slow
def test_a_reader_that_stalls_holds_up_no_other_and_is_held_to_its_window():
    with Streams(lossy()) as streams:
        writer, stalled = streams.pair()
        stalled.is_reading = False
        writer.write(bytes(3 * 10**7))
        streams.network.run(4)
        sent = streams.entry.pool.counts["bytes_sent"]
        assert sent - streams.exit.pool.counts["bytes_delivered"] <= 2**21
        assert arrives_whole(streams, *streams.pair(), 10**6) < 0.8
        assert streams.entry.pool.counts["bytes_sent"] == sent + 10**6
        stalled.is_reading = True
        streams.wait(lambda: len(stalled.read) > sent)


@pytest.mark.slow
def test_connections_share_evenly_and_a_keystroke_does_not_wait_behind_them():
    with Streams(lossy(hops=4)) as streams:
        typist, shell = streams.pair()
        shell.echoes = True
        downloads = [streams.pair() for _ in range(3)]
        for _, server in downloads:
            server.write(bytes(10**7))
        assert np.median([streams.echo_time(typist) for _ in range(40)]) < 0.08  # of which 0.04 own
        sizes = [len(client.read) for client, _ in downloads]
        assert min(sizes) > 0.8 * max(sizes) > 10**6


@pytest.mark.slow
@pytest.mark.parametrize(("loss", "echo"), [(0.1, 0.055), (0.2, 0.065)])
@pytest.mark.parametrize("direction", [1, -1], ids=["out", "back"])
def test_four_lossy_links_carry_most_of_their_min_cut(loss, echo, direction):
    with Streams(lossy(loss, hops=4)) as streams:
        typist, shell = streams.pair()
        shell.echoes = True
        assert np.median([streams.echo_time(typist) for _ in range(50)]) < echo
        took = arrives_whole(streams, *streams.pair()[::direction], 10**7)
        assert 8e7 / took > 0.85 * 20e6 * (1 - loss)


@pytest.mark.slow
@pytest.mark.parametrize("loss", [0.2, 0.5])
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_download_after_much_typing_is_not_held_to_the_typists_rate(loss, seed):
    links = [Link(loss, back_loss=0.2, jitter=0.004) for _ in range(4)]
    with Streams(network := Network(links, seed=seed), echoes=True) as streams:
        typist = streams.connect()
        while network.now < 15:
            streams.echo_time(typist)
            network.run(0.02)
        streams.echoes = False
        assert arrives_whole(streams, *streams.pair(), 2 * 10**6) < 8


def test_connections_beyond_the_limit_are_reset_and_the_entry_says_why(monkeypatch):
    monkeypatch.setattr(limits, "STREAM_CONNECTIONS", 3)
    with Streams(lossy(), echoes=True) as streams:
        *taken, refused = (streams.connect() for _ in range(4))
        for client in taken:
            streams.echo_time(client)
        assert refused.ending == "reset"
        assert streams.entry.complaints(streams.network.now) == [
            "connections are refused, as 3 are open"
        ]


def test_an_entry_whose_service_no_exit_has_resets_its_clients_and_says_why():
    with Streams(lossy()) as streams:
        streams.kill(0)
        streams.service = "other"
        streams.network[0].restart()
        client = streams.connect()
        streams.wait(lambda: client.ending, 5)
        assert client.ending == "reset"
        assert "no node on the way has a TCP exit" in streams.entry.complaints(0)[0]
        assert not streams.served
