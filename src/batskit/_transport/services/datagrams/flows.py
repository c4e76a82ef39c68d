"""The exit's sockets: one for each client, so that the server can tell them apart."""

import contextlib
import errno
import math
import os
import socket
from collections import OrderedDict

from batskit._base.core import native
from batskit._base.errors import warn
from batskit._transport.io import sockets
from batskit._transport.io.addresses import Endpoint, Lookup
from batskit._transport.io.next_hop import UNREACHABLE

_IDLE_SECONDS = 300  # after which a client's socket is closed, as a router's would be
_SILENCE_SECONDS = 1.0  # of the server, after which its name is looked up again
_REFUSAL_SECONDS = 1.0  # within which word comes that an address is closed
# The first datagrams of a client are kept up to these bytes, with so many counted for each object.
_MOST_KEPT, _BYTES_PER_OBJECT = 2**16, 64


class _Flow:
    """One client's socket. A name such as `localhost` may have an address on which the server does
    not listen. So the first datagrams are kept for a moment, to be sent again to the next one."""

    def __init__(self, endpoints: list[Endpoint], now: float) -> None:
        self.endpoints, self.used_at = endpoints, now
        self.error, self.error_at = "", -math.inf
        self._addresses_left = len(endpoints) - 1
        self._sure_at = now + _REFUSAL_SECONDS
        self._kept: list[bytes] = []
        self._kept_bytes = 0
        self._connect()

    def send(self, outbox: native.Outbox, now: float) -> None:
        if self._addresses_left:
            for datagram in outbox.datagrams():
                self._kept.append(datagram)
                self._kept_bytes += len(datagram) + _BYTES_PER_OBJECT
        self._port.send(outbox, b"")
        self._move_on_if_refused(now)

    def receive(self, inbox: native.Inbox, now: float) -> None:
        self._port.receive(inbox)
        if inbox:
            self.error = ""
            self._stop_keeping()
        self._move_on_if_refused(now)

    def move_to(self, endpoints: list[Endpoint]) -> None:
        former, self.endpoints = self.socket, endpoints
        with contextlib.suppress(OSError):
            self._connect()
            former.close()

    def _connect(self) -> None:
        """To the first address that this host has a route to."""
        for _ in self.endpoints:
            try:
                with contextlib.ExitStack() as on_failure:
                    family, address = self.endpoints[0]
                    opened = on_failure.enter_context(socket.socket(family, socket.SOCK_DGRAM))
                    opened.connect(address)
                    on_failure.pop_all()
            except OSError as error:
                failure = error
                self.endpoints = [*self.endpoints[1:], self.endpoints[0]]
            else:
                self.socket, self._port = opened, sockets.port_on(opened, sockets.SocketOptions())
                return
        raise failure

    def _move_on_if_refused(self, now: float) -> None:
        if now >= self._sure_at or self._kept_bytes > _MOST_KEPT:
            self._stop_keeping()
        while number := self._port.take_error():
            self.error, self.error_at = os.strerror(number).lower(), now
            # A connected socket keeps an address that this host may no longer have.
            has_moved = number in (errno.ENETUNREACH, errno.EINVAL)
            if not has_moved and (len(self.endpoints) == 1 or number not in UNREACHABLE):
                return
            self.move_to([*self.endpoints[1:], self.endpoints[0]])
            outbox = native.Outbox()
            for datagram in self._kept:
                outbox.add(datagram)
            self._port.send(outbox, b"")
            self._addresses_left -= bool(self._addresses_left)
            if not self._addresses_left:
                self._stop_keeping()

    def _stop_keeping(self) -> None:
        self._addresses_left = 0
        self._kept.clear()


class Flows:
    """Every socket is connected to `server`, so nothing from the wire can choose a destination."""

    def __init__(self, server: Lookup) -> None:
        self._server = server
        self._endpoints = self._server.endpoints
        self._flows: OrderedDict[bytes, _Flow] = OrderedDict()  # by name, the idlest first
        self._warned = False
        self._unanswered_since = math.inf

    def close(self) -> None:
        while self._flows:
            self._close_idlest()

    @property
    def open_sockets(self) -> list[socket.socket]:
        return [flow.socket for flow in self._flows.values()]

    def recent_error(self, now: float) -> str:
        since = now - sockets.RECENT_SECONDS
        return max((one.error for one in self._flows.values() if one.error_at > since), default="")

    def send(self, name: bytes, outbox: native.Outbox, now: float) -> None:
        self._follow_the_name(now)
        if name not in self._flows:
            flow = self._open(now)
            if flow is None:
                return
            self._flows[name] = flow
        self._flows[name].send(outbox, now)
        self._note_use(name, now)

    def answered(self, ready: set[int]) -> list[bytes]:
        """The flows on whose sockets something waits."""
        return [name for name, flow in self._flows.items() if flow.socket.fileno() in ready]

    def receive(self, name: bytes, inbox: native.Inbox, now: float) -> None:
        self._flows[name].receive(inbox, now)
        if inbox:
            self._unanswered_since = math.inf
        self._note_use(name, now)

    def close_idle(self, now: float) -> None:
        while self._flows and now - next(iter(self._flows.values())).used_at > _IDLE_SECONDS:
            self._close_idlest()

    def _follow_the_name(self, now: float) -> None:
        self._unanswered_since = min(self._unanswered_since, now)
        if not self._endpoints or now >= self._unanswered_since + _SILENCE_SECONDS:
            self._server.renew(now)
        endpoints = self._server.endpoints
        if set(endpoints) != set(self._endpoints):
            self._endpoints = endpoints
            for flow in self._flows.values():
                if flow.endpoints[0] in endpoints:
                    flow.endpoints = list(dict.fromkeys([flow.endpoints[0], *endpoints]))
                else:
                    flow.move_to(endpoints)

    def _open(self, now: float) -> _Flow | None:
        if len(self._flows) >= native.TUNNEL_CLIENTS:
            self._close_idlest()
        for _ in range(2 if self._endpoints else 0):
            with contextlib.suppress(OSError):
                return _Flow(self._endpoints, now)
            if self._flows:  # the descriptors may have run out
                self._close_idlest()
        if not self._warned:
            self._warned = True
            warn(
                f"cannot open a socket to {self._server.name}, so a client's datagrams are dropped"
            )
        return None

    def _note_use(self, name: bytes, now: float) -> None:
        flow = self._flows[name]
        flow.used_at = now
        self._flows.move_to_end(name)
        if flow.endpoints[0] in self._endpoints:  # later flows start at the address that works
            self._endpoints = list(dict.fromkeys([flow.endpoints[0], *self._endpoints]))

    def _close_idlest(self) -> None:
        _, flow = self._flows.popitem(last=False)
        flow.socket.close()
