"""TCP across the simulated network. The applications' sockets are real ones on loopback, which
hands bytes over at once, so the network's clock is the only one."""

import contextlib
import select
import socket
import struct

from batskit._transport.io.addresses import Lookup
from batskit._transport.io.tcp import TcpListener
from batskit._transport.services.files.receiver import Receiver
from batskit._transport.services.streams.ends import Entry, Exit
from support.network import TICK

_BUFFER = 2**16  # bytes, so that a reader that stalls is felt soon


class Talker:
    """One application's end of a connection. Its `ending` becomes "end" or "reset"."""

    def __init__(self, opened):
        self.socket, self.unsent, self.written, self.read = opened, b"", bytearray(), bytearray()
        self.ending, self.is_reading, self.echoes, self.finishes = None, True, False, False
        self.has_finished = False
        opened.setblocking(False)
        opened.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def write(self, data, finish=False):
        self.written += data
        self.unsent = memoryview(bytes(self.unsent) + data)
        self.finishes |= finish
        return self

    def abort(self):
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self.socket.close()

    def pump(self):
        try:
            with contextlib.suppress(BlockingIOError):
                while self.is_reading and not self.ending:
                    self.read += (data := self.socket.recv(2**18))
                    self.ending = None if data else "end"
                    if self.echoes:
                        self.write(data, finish=not data)
            with contextlib.suppress(BlockingIOError):
                while self.unsent:
                    self.unsent = self.unsent[self.socket.send(self.unsent) :]
                if self.finishes and not self.has_finished:
                    self.socket.shutdown(socket.SHUT_WR)
                    self.has_finished = True
        except OSError:
            self.ending = self.ending or "reset"
            self.socket.close()


class Streams(contextlib.ExitStack):
    """Host 0 is the entry and the last one the exit. `served` has the server's ends."""

    def __init__(self, network, *, echoes=False, mtu=1500, service=""):
        super().__init__()
        self.network, self.echoes, self.mtu, self.service = network, echoes, mtu, service
        self.clients, self.served = [], []
        self.server, self.front = self._listening(), self._listening()
        self.callback(self._close_all)
        network.start_relays(mtu)
        network[-1].start(self._end, mtu=mtu)
        network[0].start(self._end, mtu=mtu)
        self._pump()

    @property
    def entry(self):
        return self.network[0].program.end

    @property
    def exit(self):
        return self.network[-1].program.end

    def connect(self):
        opened = socket.socket()
        opened.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER)
        opened.connect(self.front.getsockname())
        self.clients.append(Talker(opened))
        return self.clients[-1]

    def pair(self):
        """A client, and the server's end of its connection."""
        client, count = self.connect(), len(self.served)
        self.wait(lambda: len(self.served) > count)
        return client, self.served[-1]

    def wait(self, condition, seconds=30):
        """Returns how long it took."""
        began = self.network.now
        self.network.run(seconds, until=condition)
        assert condition(), "the condition did not come about"
        return self.network.now - began

    def echo_time(self, client, size=100):
        client.write(self.network.draw.randbytes(size))
        return self.wait(lambda: len(client.read) == len(client.written))

    def kill(self, host):
        """As when its process dies: its sockets close, and the links are told nothing."""
        self.network[host].stop()
        self.network[host].program.end.close()

    def _listening(self):
        opened = self.enter_context(socket.create_server(("127.0.0.1", 0), backlog=4096))
        opened.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER)
        opened.setblocking(False)
        return opened

    def _end(self, host):
        room, now = self.mtu - host.session.overhead, self.network.now
        if host.index == 0:
            return _Running(
                host, Entry(host.node, TcpListener(self.front), self.service, room, now)
            )
        server = Lookup("{}:{}".format(*self.server.getsockname()))
        return _Running(host, Exit(host.node, server, self.service, room, now))

    def _pump(self):
        with contextlib.suppress(OSError):
            while True:
                self.served.append(Talker(self.server.accept()[0]))
                self.served[-1].echoes = self.echoes
        for talker in self.clients + self.served:
            if talker.socket.fileno() >= 0:
                talker.pump()
        for host in self.network[0], self.network[-1]:
            if host.node and host.program.ready():
                host.wake(self.network.now)
        self.network.at(self.network.now + TICK, self._pump)

    def _close_all(self):
        for host in self.network[0], self.network[-1]:
            if host.node:
                host.program.end.close()
        for talker in self.clients + self.served:
            talker.socket.close()


class _Running:
    def __init__(self, host, end):
        self.end, self.receiver = end, Receiver(host.node)
        self.receiver.serve([end], host.network.now)

    def ready(self):
        poll = select.poll()
        for one in self.end.sockets():
            poll.register(one.fileno(), select.POLLIN)
        return {descriptor for descriptor, _ in poll.poll(0)}

    def before(self, now):
        self.receiver.take(set(), now)
        self.end.take(self.ready(), now)

    def after(self, now):
        return min(self.receiver.give(now), self.end.give(now))
