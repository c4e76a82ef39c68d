"""The one simulated network of the transport's tests: real nodes, real packets of their real size,
and links with a rate, a queue and losses, on a clock of our own."""

import heapq
import hmac
import io
import itertools
import math
import random
import socket
from collections import defaultdict, deque
from dataclasses import dataclass, field

import numpy as np

import batskit
from batskit._base.core import native
from batskit._codec.recoding import Recoder
from batskit._transport.io.addresses import Endpoint
from batskit._transport.io.lanes import Lane
from batskit._transport.link.played_loss import PlayedLoss
from batskit._transport.node.settings import set_links
from batskit._transport.secure.keys import session_for
from batskit._transport.services.datagrams.ends import End
from batskit._transport.services.datagrams.terms import Terms
from batskit._transport.services.files.inputs import Input
from batskit._transport.services.files.into_file import OneFile
from batskit._transport.services.files.into_folder import IntoFolder
from batskit._transport.services.files.outputs import Output
from batskit._transport.services.files.receiver import Receiver
from batskit._transport.services.files.sender import Plan, Sender
from support import links

TICK = 0.001  # a node sleeps in whole milliseconds
WAKING = 0.0002  # and takes together what arrives within this time
EPOCH = 1.8e9  # the wall clock, when the steady one reads 0
IP_AND_UDP = 28
TAGGING_KEY = bytes(range(32))
LISTENING = native.MOST_HOPS  # the socket
ENVELOPE, TAG_BYTES = b"\xbaTK\1", 16  # of a key that only authenticates
CALL_END = 22  # in a hello, where the MTU of a caller that reads short frames follows


def address(host, port=9000):
    return Endpoint(socket.AF_INET, (f"192.0.2.{host + 1}", port)).packed()


def opened(datagram):
    return datagram[len(ENVELOPE) + TAG_BYTES :] if datagram.startswith(ENVELOPE) else datagram


def letter(datagram):
    """What kind of datagram it is. A short frame has no letter, and gets a dot."""
    content = opened(datagram)
    return content[2:3] if content[0] == 0xBA else b"."


def as_of_link_1(datagram, key):
    """Without the MTU in its hello, a caller is taken for one that reads only long frames."""
    if letter(datagram) != b"H":
        return datagram
    hello = opened(datagram)[:CALL_END]
    hello += native.crc32c(hello).to_bytes(4)
    return ENVELOPE + hmac.digest(key, hello, "sha256")[:TAG_BYTES] + hello if key else hello


@dataclass
class Link:
    """Loss comes after the queue, so that a lost packet has taken its turn. Any of these may be
    changed while the network runs. `drops(datagram, is_back)` may lose more."""

    loss: float = 0.0
    burst: float | None = None
    bits: float = 20e6
    delay: float = 0.005  # one way
    queue: float = 0.05  # seconds
    back_loss: float | None = None
    jitter: float = 0.0
    reorders: bool = False  # or else a packet that jitter holds up, holds up those behind it
    mtu: int = 1500
    back_bits: float | None = None
    bucket: float = 0  # bytes; with any, the rate is a policer's, and nothing waits
    radio: "Radio | None" = None  # that both its ways share, perhaps with other links
    record: bytes = b""
    stalls: object = None  # of a time, when a packet that is ready then arrives
    drops: object = None
    down: "Way" = field(default_factory=lambda: Way())
    back: "Way" = field(default_factory=lambda: Way(is_back=True))


class Radio:
    """One channel, on which the hosts that have a frame take turns."""

    GAP, QUEUE = 20, 50  # the bytes whose time a frame takes beyond its own; frames of a host

    def __init__(self):
        self.waiting, self.is_busy = {}, False

    def take(self, network, host, seconds, arrive):
        """Returns whether the host's queue had room."""
        queue = self.waiting.setdefault(host, deque())
        has_room = len(queue) < self.QUEUE
        queue.extend([(seconds, arrive)] * has_room)
        if not self.is_busy:
            self._send_next(network)
        return has_room

    def _send_next(self, network):
        host = next((one for one, queue in self.waiting.items() if queue), None)
        self.is_busy = host is not None
        if self.is_busy:
            self.waiting[host] = self.waiting.pop(host)  # so its next turn is the last
            seconds, arrive = self.waiting[host].popleft()
            network.at(network.now + seconds, arrive)
            network.at(network.now + seconds, self._send_next, network)


@dataclass
class Way:
    is_back: bool = False
    free_at: float = 0.0
    last_arrival: float = 0.0
    bytes: int = 0  # offered, with their IP headers
    packets: int = 0
    overflows: int = 0
    waits: list = field(default_factory=list)
    seen: list | None = None  # set it to a list, to get the datagrams
    chain: tuple = (None, None)

    def loses(self, link, draw):
        loss = link.back_loss if self.is_back and link.back_loss is not None else link.loss
        if not link.record and not (link.burst and 0 < loss < 1):
            return draw.random() < loss
        if self.chain[0] != (loss, link.burst):
            chain = (
                links.replayed(draw, link.record)
                if link.record
                else links.gilbert(draw, loss, link.burst)
            )
            self.chain = (loss, link.burst), chain
        return next(self.chain[1])

    def enter(self, link, datagram, now):
        """When the datagram has left the queue, unless that is full."""
        size = len(datagram) + IP_AND_UDP
        self.bytes, self.packets = self.bytes + size, self.packets + 1
        if self.seen is not None:
            self.seen.append(datagram)
        bits = link.back_bits if self.is_back and link.back_bits else link.bits
        wait = 0 if link.radio else max(self.free_at - now, 0)
        if wait > (8 * link.bucket / bits or link.queue) or size > link.mtu:
            self.overflows += size <= link.mtu
            return None
        self.waits.append(wait)
        self.free_at = now + wait + 8 * size / bits
        return now if link.bucket else self.free_at

    def cross(self, link, datagram, left_at, draw):
        if self.loses(link, draw) or (link.drops and link.drops(datagram, self.is_back)):
            return None
        arrival = left_at + link.delay + (draw.uniform(0, link.jitter) if link.jitter else 0)
        arrival = link.stalls(arrival) if link.stalls else arrival
        self.last_arrival = arrival if link.reorders else max(arrival, self.last_arrival)
        return self.last_arrival


class Host:
    """A node, and what runs on it. Restarting it loses all that."""

    def __init__(self, network, index, hops):
        self.network, self.index, self.hops = network, index, hops
        self.address, self.clock_error, self.wakes_at = address(index), 0.0, math.inf
        self.arrivals, self.node, self.program = defaultdict(list), None, None
        self.key = network.key

    def start(self, program, *, rate=math.inf, mtu=1500):
        network = self.network
        self.program_of, self.options = program, {"rate": rate, "mtu": mtu}
        self.node = native.Node(network.draw.getrandbits(64), network.now)
        self.session = session_for(self.key)
        set_links(self.node, PlayedLoss(0), self.session, rate, mtu)
        for hop, members in enumerate(self.hops):
            is_group = isinstance(members, tuple)
            self.node.add_hop(hop, calls=True)
            self.node.next_hop(hop).set_peer(
                address(200 if is_group else members), mtu, is_group=is_group
            )
        self.program = program(self)
        self.wake(network.now)
        return self.program

    def restart(self):
        return self.start(self.program_of, **self.options)

    def stop(self):
        self.node = None

    @property
    def clocks(self):
        return self.network.now, EPOCH + self.network.now + self.clock_error

    def wake(self, time):
        if time < self.wakes_at:
            self.wakes_at = time
            self.network.at(time, self.turn, time)

    def receive(self, sender, datagrams, socket_index=LISTENING):
        self.arrivals[socket_index, sender] += datagrams
        self.wake(self.network.now)

    def turn(self, time):
        if time != self.wakes_at:
            return
        network, now = self.network, self.network.now
        arrivals, self.arrivals, self.wakes_at = self.arrivals, defaultdict(list), math.inf
        if not self.node:
            return
        for (socket_index, sender), datagrams in arrivals.items():
            network.inbox.fill(datagrams, sender)
            self.session.open(network.inbox, now)
            self.node.take(network.inbox, socket_index, *self.clocks)
        self.program.before(now)
        for socket_index, to, outbox in self.node.advance(*self.clocks):
            self.session.seal(outbox, now)
            network.send(self, socket_index, to, outbox.datagrams())
        due = min(self.program.after(now), self.node.due(), now + 0.1)
        self.wake(now + (math.ceil((due - now) / TICK) * TICK if due > now else WAKING))


class Network:
    """`links` is a list, for a line, or maps pairs of host numbers to links. A `group` is a set of
    hosts that host 0 reaches by multicast, through the queue of its link to the first of them.
    With `long_frames`, the nodes see each other as they would see release 1.2."""

    def __init__(self, links, *, seed=1, keyed=False, key=None, group=False, long_frames=False):
        self.links = (
            links if isinstance(links, dict) else {(i, i + 1): link for i, link in enumerate(links)}
        )
        self.now, self.draw = 1.0, random.Random(seed)
        self.key, self.long_frames = TAGGING_KEY if keyed else key, long_frames
        self.events, self.order, self.inbox = [], itertools.count(), native.Inbox()
        count = 1 + max(map(max, self.links))
        self.hosts = [
            Host(self, i, [far for near, far in self.links if near == i]) for i in range(count)
        ]
        if group:
            self.hosts[0].hops = [tuple(self.hosts[0].hops)]
        self.strays = defaultdict(list)  # by an address that no host has

    def __getitem__(self, index):
        return self.hosts[index]

    def at(self, time, action, *arguments):
        heapq.heappush(self.events, (time, next(self.order), action, arguments))

    def run(self, seconds, until=lambda: False):
        end = self.now + seconds
        while self.events and self.events[0][0] <= end and not until():
            self.now, _, action, arguments = heapq.heappop(self.events)
            action(*arguments)
        if not until():
            self.now = end

    def send(self, host, socket_index, to, datagrams):
        if socket_index < len(host.hops) and isinstance(members := host.hops[socket_index], tuple):
            first = self.links[host.index, members[0]]
            left = [(one, first.down.enter(first, one, self.now)) for one in datagrams]
            for member in members:
                self._carry(self.links[host.index, member], False, left, host, self[member])
            return
        if self.long_frames:
            datagrams = [as_of_link_1(one, host.key) for one in datagrams]
        other = next((one for one in self.hosts if one.address == to), None)
        if other is None:
            self.strays[to] += datagrams
            return
        is_back = socket_index >= len(host.hops)
        link = self.links[(other.index, host.index) if is_back else (host.index, other.index)]
        way = link.back if is_back else link.down
        left = [(one, way.enter(link, one, self.now)) for one in datagrams]
        if not link.radio:
            self._carry(link, is_back, left, host, other)
        for one in (one for one, left_at in left if link.radio and left_at):
            seconds = 8 * (len(one) + IP_AND_UDP + Radio.GAP) / link.bits

            def arrive(one=one):
                self._carry(link, is_back, [(one, self.now)], host, other)

            way.overflows += not link.radio.take(self, host, seconds, arrive)

    def _carry(self, link, is_back, left, near, far):
        way, together = link.back if is_back else link.down, defaultdict(list)
        for datagram, left_at in left:
            if left_at is not None and (arrival := way.cross(link, datagram, left_at, self.draw)):
                together[math.ceil(arrival / WAKING)].append(datagram)
        socket_index = LISTENING
        if is_back:
            socket_index = 0 if isinstance(far.hops[0], tuple) else far.hops.index(near.index)
        for slot, datagrams in together.items():
            self.at(slot * WAKING, far.receive, near.address, datagrams, socket_index)

    def start_relays(self, mtu=1500, **options):
        ends = {0} | {host.index for host in self.hosts if not host.hops}
        return [
            host.start(lambda host: Relay(host, **options), mtu=mtu)
            for host in self.hosts
            if host.index not in ends
        ]

    def transfer(self, size, *, rate=math.inf, mtu=1500, **plan):
        """Starts host 0 sending, those with no next hop receiving, and the others relaying."""
        data = self.draw.randbytes(size)
        self.start_relays(mtu)
        for host in self.hosts:
            if not host.hops:
                host.start(lambda host: Receiving(host, plan.get("code"), plan.get("service", "")))
        return self[0].start(lambda host: Sending(host, data, **plan), rate=rate, mtu=mtu)

    def tunnel(self, *, mtu=1500, rate=math.inf, service="", **terms):
        self.start_relays()
        tunnel = Tunnel(self, mtu, Terms(**terms), service)
        self[-1].start(tunnel.end, mtu=mtu)
        self[0].start(tunnel.end, mtu=mtu, rate=rate)
        return tunnel


class Relay:
    def __init__(self, host, recoding="random", packets=None):
        self.tunnels, self.files = host.node.tunnels, host.node.forwarder
        Recoder(packets, recoding, host.index).apply_to(self.files)
        self.most_memory = 0

    def before(self, now):
        pass

    def after(self, now):
        self.most_memory = max(self.most_memory, self.files.memory)
        return math.inf


class Receiving:
    def __init__(self, host, code=None, service=""):
        self.copy, self.done_at, self.history = io.BytesIO(), None, []
        code = code or batskit.default_code()
        self.file = OneFile(
            host.node, service, code, Output().begin(self.copy), Lane(), self.copy.flush
        )
        self.receiver = Receiver(host.node)
        self.receiver.serve([self.file], host.network.now)

    def before(self, now):
        self.receiver.take(set(), now)

    def after(self, now):
        due = self.receiver.give(now)
        self.history.append((now, self.file.assembler.blocks.delivered))
        self.done_at = self.file.placed_at if self.file.placed_at <= now else None
        return due

    def packets_between(self, start, end):
        times, delivered = np.array(self.history).T
        return float(np.diff(np.interp([start, end], times, delivered))[0])


class Collecting:
    """Receives into the folder "inbox"."""

    def __init__(self, host):
        self.receiver, code = Receiver(host.node), batskit.default_code()
        self.receiver.serve([IntoFolder(host.node, "", code, "inbox", Lane, lambda _: None)], 0)

    def before(self, now):
        self.receiver.take(set(), now)

    def after(self, now):
        return self.receiver.give(now)


class Sending:
    def __init__(self, host, data, code=None, file=None, **plan):
        self.network, self.data, self.started, self.seconds = (
            host.network,
            data,
            host.network.now,
            None,
        )
        plan = Plan(
            code or batskit.default_code(),
            host.options["mtu"] - IP_AND_UDP - host.session.overhead,
            **plan,
        )
        file = Input(file or io.BytesIO(data), "data")
        self.sender = Sender(host.node, len(host.hops), file, None, plan, Lane(), self.started)

    def before(self, now):
        self.sender.take(set(), now)
        if self.seconds is None and self.sender.done:
            self.seconds = now - self.started
            self.sender.leave(now)

    def after(self, now):
        return self.sender.give(now)

    def finish(self, most_seconds=120, receivers=None):
        """Returns the bits of data a second, once the copies are seen to be right."""
        self.network.run(most_seconds, until=lambda: self.seconds is not None)
        assert self.seconds is not None, "the transfer did not end"
        for host in receivers or [one for one in self.network.hosts if not one.hops]:
            assert host.program.copy.getvalue() == self.data
        return 8 * len(self.data) / self.seconds

    def share(self, most_seconds=120):
        """Of a line's min-cut."""
        cut = min(link.bits * (1 - link.loss) for link in self.network.links.values())
        return self.finish(most_seconds) / cut


class Tunnel:
    """Both ends, and the application. `at_server` and `at_clients` hold the time, the flow or the
    client, and the datagram."""

    def __init__(self, network, mtu, terms, service=""):
        self.network, self.mtu, self.terms, self.service = network, mtu, terms, service
        self.sent, self.at_server, self.at_clients = {}, [], []

    def end(self, host):
        return _End(self, host)

    def send(self, datagram, client=b"client"):
        self.sent[datagram] = self.network.now
        self.network[0].program.waiting.append((datagram, client, b""))
        self.network[0].wake(self.network.now)

    def answer(self, datagram, flow):
        self.network[-1].program.waiting.append((datagram, b"", flow))
        self.network[-1].wake(self.network.now)

    def play(self, schedule):
        """Sends a datagram of each size at its time from now, and runs until the last."""
        network = self.network
        for time, size in schedule:
            network.at(network.now + time, self.send, network.draw.randbytes(size))
        network.run(time)

    def steady(self, per_second, size, seconds):
        sizes = size if callable(size) else lambda: size
        self.play([((i + 1) / per_second, sizes()) for i in range(round(per_second * seconds))])

    def status(self):
        return self.network[0].program.status()["out"]

    def forget(self):
        """So that the outcome is of what follows."""
        self.sent.clear()
        for link in self.network.links.values():
            link.down.bytes = 0

    def outcome(self):
        """After a rest: the share lost, the delays in ms beyond the links' own, and the IP bytes
        for each of the application's on the costliest link."""
        all_links = self.network.links.values()
        self.network.run(1 + sum(link.delay for link in all_links))
        delivered = [(at, one) for at, _, one in self.at_server if one in self.sent]
        assert len({one for _, one in delivered}) == len(delivered), "a datagram came twice"

        def own(datagram):
            bits = 8 * (len(datagram) + IP_AND_UDP)
            return sum(link.delay + bits / link.bits for link in all_links)

        delays = np.array([1000 * (at - self.sent[one] - own(one)) for at, one in delivered])
        cost = max(link.down.bytes for link in all_links) / sum(
            len(one) + IP_AND_UDP for one in self.sent
        )
        return 1 - len(delivered) / len(self.sent), delays, cost


class _End:
    def __init__(self, tunnel, host):
        self.network, self.tunnels, self.is_entry = host.network, host.node.tunnels, host.index == 0
        room = tunnel.mtu - host.session.overhead
        self.end = End(
            host.node,
            tunnel.service,
            tunnel.terms if self.is_entry else None,
            room,
            self.network.now,
        ).end
        self.arrivals = tunnel.at_clients if self.is_entry else tunnel.at_server
        self.waiting, self.inbox = [], host.network.inbox

    def status(self):
        return self.tunnels.status(self.end, self.network.now)[0]

    def before(self, now):
        for datagram, client, flow in self.waiting:
            self.inbox.fill([datagram], client)
            self.tunnels.take_datagrams(self.end, self.inbox, flow, now)
        self.waiting.clear()

    def after(self, now):
        for where, outbox in self.end.take_deliveries():
            self.arrivals += [(now, where, one) for one in outbox.datagrams()]
        return math.inf
