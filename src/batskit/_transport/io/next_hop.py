"""The way to one next hop: which of its name's addresses, and from which port."""

import contextlib
import errno
import math
import os
import socket
import sys
import time

from batskit._base.core import native
from batskit._base.errors import JobError, shown, warn
from batskit._transport.io import groups, sockets
from batskit._transport.io.addresses import USUAL_MTU, Endpoint, Lookup
from batskit._transport.io.sockets import SocketOptions

_IP_MTU, _IPV6_MTU = 14, 24  # from Linux's ip(7) and ipv6(7); Python lacks the names
UNREACHABLE = {errno.ECONNREFUSED, errno.EHOSTUNREACH, errno.ENETUNREACH}
# Seconds: of silence before another way is tried, for which each is tried, and between the
# datagrams that try it.
_SILENCE, _TRIAL, _TRIAL_GAP = 1.0, 1.0, 0.2


class Way:
    """A socket of its own, and the address that it sends to.

    The socket is not connected. So it follows a change of this host's address, and hears a
    neighbour whose own has changed.
    """

    def __init__(self, endpoint: Endpoint, options: SocketOptions) -> None:
        if endpoint.family == socket.AF_INET6 and endpoint.is_multicast and options.interface:
            endpoint = Endpoint(endpoint.family, (*endpoint.address[:3], options.interface))
        self.endpoint, self.address = endpoint, endpoint.packed()
        self.mtu, is_broadcast = _route_to(endpoint)
        self.is_group = is_broadcast or endpoint.is_multicast
        self.socket = socket.socket(endpoint.family, socket.SOCK_DGRAM)
        with contextlib.ExitStack() as on_failure:
            on_failure.callback(self.socket.close)
            if self.is_group:
                groups.send_to(self.socket, endpoint, options.interface, options.ttl)
            if self.is_group and options.interface:
                self.mtu = groups.mtu_of(self.socket, options.interface)
            self.port = sockets.port_on(self.socket, options, hears_refusals=True)
            on_failure.pop_all()


def _route_to(endpoint: Endpoint) -> tuple[int, bool]:
    """The MTU that the system knows of, and whether the address is one for broadcasts."""
    is_ipv4 = endpoint.family == socket.AF_INET
    option = (socket.IPPROTO_IP, _IP_MTU) if is_ipv4 else (socket.IPPROTO_IPV6, _IPV6_MTU)
    is_broadcast = endpoint.address[0] == "255.255.255.255"
    with contextlib.suppress(OSError), socket.socket(endpoint.family, socket.SOCK_DGRAM) as asking:
        if asking.connect_ex(endpoint.address) == errno.EACCES:  # connecting sends nothing
            asking.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
            asking.connect(endpoint.address)
            is_broadcast = True
        if sys.platform == "linux":
            return asking.getsockopt(*option), is_broadcast
    return USUAL_MTU, is_broadcast


class NextHop:
    """While the neighbour is silent, a scout tries the name's addresses in turn from fresh ports,
    and takes over if it is answered. A one-way link is silent too, so nothing changes before that.

    `way` is None until the name can be looked up. `error` is the system's last complaint. A
    hop that `waits` for room in its socket loses nothing there, but holds up its caller.
    """

    def __init__(self, lookup: Lookup, options: SocketOptions, *, waits: bool = False) -> None:
        self.name, self.error = lookup.name, ""
        self.lookup, self.has_answered = lookup, False
        self.way: Way | None = None
        self.scout: Way | None = None
        self.has_moved = False  # for the caller to clear, once it has told the link
        self.was_refused = False  # likewise
        self._options, self._waits = options, waits
        self._error_at = self._trial_at = self._trial_ends = -math.inf
        self._turn = 0
        self._move_to(self._next_way())
        if not self.lookup.endpoints:
            warn(f"{shown(self.name)} cannot be looked up yet, so nothing is sent until it can")
        elif not self.way:
            raise JobError(f"cannot send to {shown(self.name)}: {self.error}")

    def close(self) -> None:
        for way in self.ways:
            way.socket.close()

    @property
    def ways(self) -> list[Way]:
        return [way for way in (self.way, self.scout) if way]

    def send(self, outbox: native.Outbox, address: bytes) -> None:
        if self.way:
            self.way.port.send(outbox, address, waits=self._waits)
            self._note_error(self.way)

    def receive(self, way: Way, inbox: native.Inbox) -> None:
        way.port.receive(inbox)
        if way is self.scout and way.address in inbox.senders():
            self._move_to(way)
        if way is self.way:
            self.error = "" if inbox else self.error
            self.has_answered |= bool(inbox)
            self._note_error(way)

    def search(self, silence: float, now: float) -> bool:
        """Returns whether it is time to give `try_scout` a greeting."""
        if self.way and (silence < _SILENCE or self.way.is_group):
            self._replace_scout(None)
            return False
        self.lookup.renew(now)
        if not self.way:
            self._move_to(self._next_way())
        elif now >= self._trial_ends:
            self._trial_ends = now + _TRIAL
            self._replace_scout(self._next_way())
        if not self.scout or now < self._trial_at:
            return False
        self._trial_at = now + _TRIAL_GAP
        return True

    def try_scout(self, greeting: native.Outbox) -> None:
        assert self.scout
        self.scout.port.send(greeting, self.scout.address)

    def recent_error(self, now: float) -> str:
        """A hop that never answers has recovered if the complaints have ceased."""
        return self.error if now - self._error_at < sockets.RECENT_SECONDS else ""

    def _next_way(self) -> Way | None:
        for _ in (endpoints := self.lookup.endpoints):
            self._turn += 1
            try:
                return Way(endpoints[(self._turn - 1) % len(endpoints)], self._options)
            except OSError as error:
                self.error = str(error.strerror).lower()
        return None

    def _move_to(self, way: Way | None) -> None:
        if way:
            if self.way:
                self.way.socket.close()
            self.way, self.has_moved = way, True
            self.scout = None if way is self.scout else self.scout

    def _replace_scout(self, way: Way | None) -> None:
        if self.scout:
            self.scout.socket.close()
        self.scout = way

    def _note_error(self, way: Way) -> None:
        number = way.port.take_error()
        if number in (0, errno.ENOBUFS):  # a full queue on this host is one more loss
            return
        self.error, self._error_at = os.strerror(number).lower(), time.monotonic()
        if number == errno.EMSGSIZE:
            way.mtu, self.has_moved = _route_to(way.endpoint)[0], True
        if number in UNREACHABLE:
            self.was_refused = True
            if len(self.lookup.endpoints) > 1:
                self._move_to(self._next_way())
