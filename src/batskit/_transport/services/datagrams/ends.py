"""The entry, which takes an application's datagrams, and the exit that delivers them."""

import dataclasses
import math
import socket
from collections.abc import Iterable

from batskit._base.core import native
from batskit._base.errors import shown
from batskit._transport.io.addresses import IPV6_AND_UDP, Lookup, is_narrow
from batskit._transport.io.sockets import Listener
from batskit._transport.reports import Tunnelled
from batskit._transport.services.datagrams.flows import Flows
from batskit._transport.services.datagrams.status import Status
from batskit._transport.services.datagrams.terms import Terms
from batskit._transport.services.names import tag_of
from batskit._transport.services.part import Part


class End(Part):
    """An exit has no `terms`. `room` is the MTU, less what a key adds to each datagram."""

    def __init__(
        self, core: native.Node, service: str, terms: Terms | None, room: int, now: float
    ) -> None:
        self.service, self.tunnels = service, core.tunnels
        overhead = native.LEAN_TUNNEL_OVERHEAD if is_narrow(room) else native.TUNNEL_OVERHEAD
        piece_bytes = room - IPV6_AND_UDP - overhead
        if terms and not core.is_encrypted:  # earlier releases would misread the flag
            terms = dataclasses.replace(terms, is_one_way=False)
        asked = native.Terms(**vars(terms)) if terms else None
        self.end = self.tunnels.add_end(tag_of(service), piece_bytes, asked, now)
        self.end.one_way_piece_bytes = room - IPV6_AND_UDP - native.TUNNEL_OVERHEAD
        self._status = Status(core, self.end, service, now, is_exit=terms is None)

    def report(self, now: float) -> Tunnelled:
        return self._status.report(now)

    def check(self, now: float) -> Tunnelled:
        """The report, with the warnings that it calls for."""
        return self._status.check(now)

    def close(self) -> None:
        self.tunnels.remove_end(self.end)


class Entry(End):
    """A client is known by the index of its socket, and its address."""

    def __init__(
        self,
        core: native.Node,
        clients: Listener,
        service: str,
        terms: Terms,
        room: int,
        now: float,
    ) -> None:
        super().__init__(core, service, terms, room, now)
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


class Exit(End):
    def __init__(
        self, core: native.Node, server: Lookup, service: str, room: int, now: float
    ) -> None:
        super().__init__(core, service, None, room, now)
        self.server, self._flows, self._answers = server, Flows(server), native.Inbox()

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
        whose = f"the server of {shown(self.service)}" if self.service else "server"
        return [f"{whose}: {error}"] if error else []

    def close(self) -> None:
        super().close()
        self._flows.close()
