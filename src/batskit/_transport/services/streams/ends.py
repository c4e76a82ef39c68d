"""The entry, which accepts TCP connections, and the exit, which connects to its server."""

import math
import os
import socket
import zlib
from collections.abc import Iterable
from typing import cast

from batskit._base import limits
from batskit._base.core import native
from batskit._base.errors import BatskitError, JobError, counted, shown
from batskit._codec.default import systematic_code
from batskit._codec.schemes import scheme_of
from batskit._transport.io.addresses import IPV6_AND_UDP, Lookup
from batskit._transport.io.sockets import RECENT_SECONDS, Selectable
from batskit._transport.io.tcp import TcpListener
from batskit._transport.link.played_loss import drop_counts
from batskit._transport.reports import Tunnelled
from batskit._transport.services import names
from batskit._transport.services.files.blocks import fitting_packet_size
from batskit._transport.services.files.receiver import Destination, Reception
from batskit._transport.services.part import Part
from batskit._transport.services.streams.connections import Connection, Pool, reset
from batskit._transport.services.streams.segments import Kind, Segment
from batskit._transport.services.streams.sessions import PATIENCE, Session

# A session's name has 16 bits that tell its entry, 24 that the entry draws, and in the answer 24
# that the exit draws.
_ENTRY_SHIFT = 48
_DRAWN_BITS = (1 << _ENTRY_SHIFT) - 1 & ~native.ANSWER_BITS
_SUPERSEDED_SECONDS = 6.0  # of silence, which end a session whose entry seems to have begun another
_ROLL_CALL = 2.0  # seconds, after which it is clear who lies behind a fork
_ANSWER_SECONDS = 15.0  # from the exit's first acknowledgement to its first block
_RETRY_SECONDS = 2.0  # before an entry without connections begins its next session
_ACCEPTED_AT_ONCE = 64
_MOST_OVERTAKING = 2**18  # connections, that the blocks under way can open before an earlier one
_LAST_CONNECTION = 2**32 - 1
_FIGURES = ("connections", "reset", "refused", "bytes_sent", "bytes_delivered")


class End(Destination, Part):
    """`room` is the MTU, less what a key adds to each datagram."""

    patience = PATIENCE
    manner = native.Manner.endlessly
    keeps_places = True

    def __init__(self, core: native.Node, service: str, room: int, now: float) -> None:
        # No service's name holds a NUL, so no file is taken for a stream.
        scheme = scheme_of(systematic_code(), names.tag_of(f"tcp\0{service}"))
        super().__init__(service, native.Codes(scheme, None))
        self.core, self.pool, self.now, self._room, self._started = core, Pool(), now, room, now
        self._trouble, self._trouble_at, self.has_left = "", -math.inf, False

    @property
    def sessions(self) -> list[Session]:
        return cast(list[Session], self.receptions)

    def packet_size(self) -> int:
        return fitting_packet_size(systematic_code(), self._room - IPV6_AND_UDP, is_lean=True)

    def sockets(self) -> Iterable[Selectable]:
        return [cast(Selectable, self.pool.selector)]

    def take(self, ready: set[int], now: float) -> None:
        self.now = now
        for key, events in self.pool.selector.select(0):
            if key.data.is_open:
                key.data.owner.take_events(key.data, events)
        for session in self.sessions:
            try:
                if not session.is_closed:
                    session.fill(now)
            except BatskitError as error:
                session.end(error)

    def give(self, now: float) -> float:
        has_work = any(one.has_work() for one in self.sessions if not one.is_closed)
        return now if has_work else math.inf

    def complain(self, trouble: str) -> None:
        self._trouble, self._trouble_at = trouble, self.now

    def complaints(self, now: float) -> list[str]:
        whose = f"for {shown(self.service)}, " if self.service else ""
        return [whose + self._trouble] if now < self._trouble_at + RECENT_SECONDS else []

    def is_full(self) -> bool:
        """If so, the connection that asks is counted as refused."""
        if self.pool.open < limits.STREAM_CONNECTIONS:
            return False
        self.pool.counts["refused"] += 1
        self.complain(f"connections are refused, as {limits.STREAM_CONNECTIONS:,} are open")
        return True

    def leave(self, now: float) -> None:
        self.has_left = True
        for session in self.sessions:
            session.close(now)

    def close(self) -> None:
        self.leave(self.now)
        self.pool.selector.close()

    def report(self, now: float) -> Tunnelled:
        figures = {"open": self.pool.open} | {key: self.pool.counts[key] for key in _FIGURES}
        return Tunnelled(
            seconds=now - self._started,
            sent=0,
            delivered=0,
            repaired=0,
            lost=0,
            peers=[],
            dropped=drop_counts(self.core.intake),
            tcp=figures,
        )

    check = report


def in_words(figures: dict[str, int]) -> str:
    return (
        f"{counted(figures['connections'], 'connection')}, {figures['open']:,} open and "
        f"{figures['reset']:,} reset; {counted(figures['bytes_sent'], 'byte')} sent, "
        f"{figures['bytes_delivered']:,} delivered"
    )


class _AtEntry(Session):
    def __init__(self, entry: "Entry", transfer: int, now: float) -> None:
        core = entry.core
        super().__init__(
            core, core.forwarder, entry.codes, entry.pool, transfer, entry.packet_size(), now
        )
        self._entry, self.began, self.next_number = entry, now, 0

    def meet(self, segment: Segment) -> None:
        return None

    def end(self, error: BaseException | None) -> None:
        if not (self.is_closed or isinstance(error, InterruptedError)):
            lost = f"{counted(len(self.connections), 'connection')} reset: " * bool(
                self.connections
            )
            self._entry.complain(f"{lost}{error}")
        self.close(self._entry.now)

    def judge(self, now: float) -> None:
        """Raises what keeps its connections from ever arriving."""
        heard = self.source.receivers(now)
        statuses = {one.status for one in heard}
        if native.Status.failed in statuses:
            raise JobError("the exit has stopped, or was restarted")
        if self.addressee:
            return
        if native.Status.receiving in statuses:
            if now > max(one.first_heard_at for one in heard) + _ANSWER_SECONDS:
                raise JobError(
                    "the exit's bytes do not come back; TCP needs batskit 1.3 on every node"
                )
        elif statuses and (not self.source.may_have_more or now > self.began + _ROLL_CALL):
            if native.Status.busy in statuses:
                raise JobError(f"the exit serves {limits.STREAM_ENTRIES} other entries already")
            raise JobError(
                f"no node on the way has a TCP exit for {names.in_words(self._entry.service)}"
            )
        elif now > self.began + PATIENCE:
            raise JobError(f"no exit has answered in {PATIENCE:g} s")


class Entry(End):
    places = 2  # so that the answer of an exit that was restarted is seen

    def __init__(
        self, core: native.Node, clients: TcpListener, service: str, room: int, now: float
    ) -> None:
        super().__init__(core, service, room, now)
        self.clients = clients
        self._identity = zlib.crc32(os.fsencode(f"{socket.gethostname()} {clients.name}")) & 0xFFFF
        self._session: _AtEntry | None = None
        self._begin_at = self._judge_at = self._accept_at = now
        self._changes = 0

    @property
    def sessions(self) -> list[Session]:
        return [self._session] if self._session else []

    def ids(self) -> list[int]:
        return []  # another entry's traffic passes on

    def takes(self, first: native.Packet) -> bool:
        question = first.transfer & ~native.ANSWER_BITS
        is_ours = bool(self._session and self._session.source.transfer == question)
        return is_ours and super().takes(first)

    def begin(self, first: native.Packet, now: float) -> Reception | None:
        session = self._session
        assert session
        if not session.addressee and not session.is_closed:
            session.addressee = first.transfer & native.ANSWER_BITS
            return session
        session.end(JobError("the exit was restarted, or there are two"))
        self._session = None
        return None

    def packet_size(self) -> int:
        mtu = self.core.least_mtu() - self.core.seal_bytes - IPV6_AND_UDP
        return min(super().packet_size(), fitting_packet_size(systematic_code(), mtu, is_lean=True))

    def sockets(self) -> Iterable[Selectable]:
        return [*super().sockets(), *(self.clients.sockets if self.now >= self._accept_at else ())]

    def take(self, ready: set[int], now: float) -> None:
        if self.has_left:
            return
        self.now = now
        self._review_session(now)
        for listening in (one for one in self.clients.sockets if one.fileno() in ready):
            for _ in range(_ACCEPTED_AT_ONCE):
                if not self._accept(listening, now):
                    break
        super().take(ready, now)

    def _review_session(self, now: float) -> None:
        session = self._session
        if session and (now >= self._judge_at or session.source.changes != self._changes):
            self._judge_at, self._changes = now + _ROLL_CALL / 4, session.source.changes
            try:
                session.judge(now)
            except JobError as error:
                session.end(error)
        if session and session.is_closed:
            self._session, self._begin_at = None, now + _RETRY_SECONDS
        if now >= self._begin_at:  # so that it is known at once whether there is an exit
            self._current(now)

    def _current(self, now: float) -> _AtEntry:
        if self._session and self._session.next_number > _LAST_CONNECTION:
            self._session.end(JobError("it has used up its connections' numbers"))
        if not self._session or self._session.is_closed:
            transfer = self._identity << _ENTRY_SHIFT | self.core.fresh_seed() & _DRAWN_BITS
            self._session = _AtEntry(self, transfer, now)
        return self._session

    def _accept(self, listening: socket.socket, now: float) -> bool:
        try:
            opened, _ = listening.accept()
        except (BlockingIOError, ConnectionError):
            return False
        except OSError as error:  # such as too many open files, which takes time to pass
            self._accept_at = now + _RETRY_SECONDS / 4
            self.complain(f"connections must wait: {str(error.strerror).lower()}")
            return False
        if self.is_full():
            reset(opened)
            return True
        session = self._current(now)
        connection = session.add(session.next_number)
        session.next_number += 1
        session.tell(Segment(Kind.DATA, connection.number))
        try:
            connection.adopt(opened)
        except OSError as error:
            session.fail(connection, error)
        return True


class _AtExit(Session):
    def __init__(self, exit: "Exit", question: int, now: float) -> None:
        core = exit.core
        answer = question | core.fresh_seed() % native.ANSWER_BITS + 1
        super().__init__(
            core, core.returning, exit.codes, exit.pool, answer, exit.packet_size(), now
        )
        self._exit, self.is_superseded = exit, False
        self._first_unmet, self._met = 0, set[int]()  # the latter are the numbers beyond it

    def advance(self, now: float) -> bool:
        silence = now - self._exit.core.sink.heard_at(self.name)
        if self.is_superseded and silence > _SUPERSEDED_SECONDS:
            raise JobError("its entry was restarted")
        return super().advance(now)

    def meet(self, segment: Segment) -> Connection | None:
        """Whichever of its segments comes first opens a connection."""
        number = segment.connection
        if number < self._first_unmet or number in self._met:
            return None
        self._met.add(number)
        while self._first_unmet in self._met:
            self._met.remove(self._first_unmet)
            self._first_unmet += 1
        if len(self._met) > _MOST_OVERTAKING:
            raise JobError("its connections are not numbered in order")
        if segment.kind == Kind.RESET:
            return None
        if self._exit.is_full():
            self.tell(Segment(Kind.RESET, number))
            return None
        connection = self.add(number)
        try:
            connection.connect(self._exit.server.endpoints)
        except OSError as error:
            self.fail(connection, error)
        return connection if connection.is_open else None

    def note_failure(self, connection: Connection, error: OSError) -> None:
        if connection.is_connecting:
            server = self._exit.server
            server.renew(self._exit.now)
            self.pool.counts["refused"] += 1
            self._exit.complain(
                f"cannot connect to {shown(server.name)}: {str(error.strerror).lower()}"
            )

    def end(self, error: BaseException | None) -> None:
        if self.connections and not isinstance(error, InterruptedError):
            self._exit.complain(f"{counted(len(self.connections), 'connection')} reset: {error}")
        self.close(self._exit.now)


class Exit(End):
    """Every connection goes to `server`, so nothing from the wire can choose a destination."""

    places = limits.STREAM_ENTRIES

    def __init__(
        self, core: native.Node, server: Lookup, service: str, room: int, now: float
    ) -> None:
        super().__init__(core, service, room, now)
        self.server = server

    def takes(self, first: native.Packet) -> bool:
        return not first.transfer & native.ANSWER_BITS and super().takes(first)

    def begin(self, first: native.Packet, now: float) -> Reception:
        for other in cast(list[_AtExit], self.receptions):
            other.is_superseded |= other.name >> _ENTRY_SHIFT == first.transfer >> _ENTRY_SHIFT
        self.server.renew(now)
        return _AtExit(self, first.transfer, now)
