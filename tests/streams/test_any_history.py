"""Whatever the applications and the network do, what is read is a prefix of what was written."""

import random

import pytest
from support.network import Link, Network
from support.streams import Streams

NAME_BYTES = 8  # that a client writes first, so that its server's end can be found
SEEDS = [*range(3), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 20))]


class History:
    def __init__(self, seed):
        self.draw = draw = random.Random(seed)
        links = [Link(draw.uniform(0, 0.3), jitter=0.01, reorders=True) for _ in range(3)]
        self.network = Network(links, seed=seed)
        self.streams = Streams(self.network)
        self.aborted, self.an_end_was_restarted = set(), False

    def talker(self):
        streams = self.streams
        still_open = [one for one in streams.clients + streams.served if one.socket.fileno() >= 0]
        return self.draw.choice(still_open) if still_open else self.connect()

    def connect(self):
        return self.streams.connect().write(self.draw.randbytes(NAME_BYTES))

    def write(self):
        if not (talker := self.talker()).finishes:
            talker.write(self.draw.randbytes(round(10 ** self.draw.uniform(0, 5.6))))

    def pause_or_go_on(self):
        talker = self.talker()
        talker.is_reading = len(talker.read) < NAME_BYTES or not talker.is_reading

    def finish(self):
        self.talker().finishes = True

    def abort(self):
        self.aborted.add(talker := self.talker())
        talker.abort()

    def change_a_loss(self):
        self.draw.choice(list(self.network.links.values())).loss = self.draw.choice([0, 0.3, 1])

    def restart_a_relay(self):
        self.network[self.draw.choice([1, 2])].restart()

    def restart_an_end(self):
        self.streams.kill(host := self.draw.choice([0, -1]))
        self.network[host].restart()
        self.an_end_was_restarted = True

    def play(self):
        weights = {
            self.connect: 4,
            self.write: 12,
            self.pause_or_go_on: 3,
            self.finish: 2,
            self.abort: 1,
            self.change_a_loss: 2,
            self.restart_a_relay: 1,
            self.restart_an_end: 0.3,
        }
        for step in self.draw.choices(list(weights), list(weights.values()), k=50):
            step()
            self.network.run(self.draw.expovariate(10))

    def settle(self):
        """The links come back, and every application reads on and finishes."""

        def is_over():
            talkers = self.streams.clients + self.streams.served
            for one in talkers:
                one.is_reading = one.finishes = True
            return all(one.ending or one in self.aborted for one in talkers)

        for link in self.network.links.values():
            link.loss = 0.1
        self.streams.wait(is_over, 60)


@pytest.mark.parametrize("seed", SEEDS)
def test_what_is_read_is_a_prefix_and_a_clean_end_means_all_of_it(seed):
    history = History(seed)
    with history.streams as streams:
        history.play()
        history.settle()
    servers = {bytes(one.read[:NAME_BYTES]): one for one in streams.served if one.read}
    assert len(servers) == sum(bool(one.read) for one in streams.served), "one came twice"
    for client in streams.clients:
        server = servers.pop(bytes(client.written[:NAME_BYTES]), None)
        for reader, writer in [(client, server), (server, client)] if server else []:
            assert writer.written.startswith(reader.read)
            if reader.ending == "end":
                assert writer.has_finished
                assert reader.read == writer.written
        if not (history.an_end_was_restarted or history.aborted & {client, server}):
            assert server or any(not one.read for one in history.aborted)
            assert not server or (client.ending, server.ending) == ("end", "end")
    assert not servers
