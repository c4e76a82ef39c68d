"""The entry, which takes an application's datagrams, and the exit that delivers them."""

import math
import socket
from collections.abc import Iterable

from batskit._base.core import native
from batskit._transport.io.addresses import IPV6_AND_UDP
from batskit._transport.io.sockets import Listener
from batskit._transport.services.datagrams.flows import Flows
from batskit._transport.services.datagrams.status import Status
from batskit._transport.services.datagrams.terms import Terms
from batskit._transport.services.part import Part


class End(Part):
    """An exit has no `terms`. `room` is the MTU, less what a key adds to each datagram."""

    def __init__(self, core: native.Node, terms: Terms | None, room: int, now: float) -> None:
        self.tunnels = core.tunnels
        piece_bytes = room - IPV6_AND_UDP - native.TUNNEL_OVERHEAD
        asked = native.Terms(**vars(terms)) if terms else None
        self.end = self.tunnels.add_end(piece_bytes, asked, now)
        self.status = Status(core, self.end, now, is_exit=terms is None)

    def close(self, now: float) -> None:
        self.tunnels.remove_end(self.end)


class Entry(End):
    """A client is known by the index of its socket, and its address."""

    def __init__(
        self, core: native.Node, clients: Listener, terms: Terms, room: int, now: float
    ) -> None:
        super().__init__(core, terms, room, now)
        self.clients = clients

    def sockets(self) -> Iterable[socket.socket]:
        return self.clients.sockets

    def take(self, ready: set[int], now: float) -> None:
        for inbox, index in self.clients.arrivals(ready):
            self.tunnels.take_datagrams(self.end, inbox, bytes([index]), now)

    def give(self, now: float) -> float:
        for client, outbox in self.end.take_deliveries():
            self.clients.send(outbox, client[0], client[1:])
        return math.inf

    def close(self, now: float) -> None:
        super().close(now)
        self.clients.close()


class Exit(End):
    def __init__(self, core: native.Node, server: str, room: int, now: float) -> None:
        self._flows, self._answers = Flows(server), native.Inbox()
        super().__init__(core, None, room, now)

    def sockets(self) -> Iterable[socket.socket]:
        return self._flows.open_sockets

    def take(self, ready: set[int], now: float) -> None:
        for flow in self._flows.answered(ready):
            self._flows.receive(flow, self._answers, now)
            self.tunnels.take_datagrams(self.end, self._answers, flow, now)

    def give(self, now: float) -> float:
        for flow, outbox in self.end.take_deliveries():
            self._flows.send(flow, outbox, now)
        self._flows.close_idle(now)
        return math.inf

    def complaints(self, now: float) -> list[str]:
        error = self._flows.recent_error(now)
        return [f"server: {error}"] if error else []

    def close(self, now: float) -> None:
        super().close(now)
        self._flows.close()
