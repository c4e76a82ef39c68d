"""A node on real sockets and the real clock: the one loop under every network command."""

import contextlib
import math
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from batskit._base.core import native
from batskit._base.errors import warn
from batskit._base.files import FilePath
from batskit._base.progress import working
from batskit._codec.recoding import seed_or_fresh
from batskit._transport.io import sockets
from batskit._transport.io.lanes import Alarm
from batskit._transport.io.next_hop import NextHop
from batskit._transport.link.traces import recording
from batskit._transport.node.settings import Settings, set_links
from batskit._transport.services.part import Part

SomePart = TypeVar("SomePart", bound=Part)

_CHORE_SECONDS = 0.1  # between looks at the next hops, and so at the caller's `stop`
_CALLING_SECONDS = 3.0  # a link that is about to open goes by the wall clock for no longer


class Loop(contextlib.ExitStack):
    """`now` is the time of the latest turn. Leaving its `with` block closes all that it has."""

    def __init__(self, settings: Settings, save_trace: FilePath | None = None) -> None:
        super().__init__()
        self.settings, self.now = settings, time.monotonic()
        self.started = self._due = self._chores_at = self.now
        self.core = native.Node(seed_or_fresh(None), self.now)
        self.hops: dict[int, NextHop] = {}  # by their index in the core
        self.listener: sockets.Listener | None = None
        self.parts: list[Part] = []
        self._forged_at = -math.inf
        self._inbox, self._chores = native.Inbox(), [self._search, _ClockWatch(self).check]
        set_links(self.core, settings.loss, settings.session.overhead, settings.rate, settings.mtu)
        with contextlib.ExitStack() as on_failure:
            on_failure.push(self)
            self.alarm = self.enter_context(contextlib.closing(Alarm()))
            if settings.listen is not None or not settings.to:
                listener = sockets.Listener(settings.listen, settings.options)
                self.listener = self.enter_context(contextlib.closing(listener))
            for index, name in enumerate(settings.to):
                hop = NextHop(name, settings.options, waits=settings.is_one_way)
                self.hops[index] = self.enter_context(contextlib.closing(hop))
                self.core.add_hop(index, calls=not settings.is_one_way)
            if save_trace is not None:
                lane = self.alarm.new_lane()
                self._chores.append(self.enter_context(recording(self.core, save_trace, lane)))
            on_failure.pop_all()
        self._tell_links()

    @contextlib.contextmanager
    def having(self, part: SomePart) -> Iterator[SomePart]:
        self.parts.append(part)
        try:
            yield part
        finally:
            self.parts.remove(part)
            part.close(self.now)

    def turn(self, until: float = math.inf) -> None:
        """Waits for datagrams or for the next work, and does it."""
        ready = self._wait(min(until, self._due, self.core.due(), self._chores_at))
        for index, hop in self.hops.items():
            for way in hop.ways:
                if way.socket.fileno() in ready:
                    hop.receive(way, self._inbox)
                    self._tell_links()
                    self._take(self._inbox, index)
        for inbox, index in self.listener.arrivals(ready) if self.listener else ():
            self._take(inbox, native.MOST_HOPS + index)
        for part in self.parts:
            part.take(ready, self.now)
        self.send()
        self._due = min((part.give(self.now) for part in self.parts), default=math.inf)
        if self.now >= self._chores_at:
            self._chores_at = self.now + _CHORE_SECONDS
            for chore in self._chores:
                chore()
        self._tell_links()

    def send(self) -> None:
        self.now = time.monotonic()
        for index, address, outbox in self.core.advance(self.now, time.time()):
            self.settings.session.seal(outbox)
            if index < native.MOST_HOPS:
                self.hops[index].send(outbox, address)
            elif self.listener:
                self.listener.send(outbox, index - native.MOST_HOPS, address)

    def run_for(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        while self.now < end:
            self.turn(until=end)

    def serve(
        self,
        title: str,
        look: Callable[[], tuple[int, str]],
        every: float,
        patience: float,
        stop: threading.Event | None,
    ) -> None:
        """Runs until it is stopped, or has been idle for its `patience`.

        `look` is called `every` so many seconds. It gives a count that changes unless the node is
        idle, and the status in words.
        """
        active_at, look_at, activity = self.now, self.now + every, 0
        with working(title) as step:
            while not (stop and stop.is_set()):
                self.turn(until=min(look_at, active_at + patience))
                if self.now < min(look_at, active_at + patience):
                    continue
                look_at, (count, status) = self.now + every, look()
                if count != activity:
                    active_at, activity = self.now, count
                elif self.now >= active_at + patience:
                    return
                step.advance(0, "; ".join([status, *self.complaints()]))

    def greet(self, index: int) -> native.Outbox:
        """What would draw an answer from a next hop."""
        greeting = self.core.next_hop(index).greeting(self.now)
        self.settings.session.seal(greeting)
        return greeting

    def links(self) -> list[dict[str, Any]]:
        return [
            {"to": hop.name} | self.core.next_hop(index).figures()
            for index, hop in self.hops.items()
        ]

    def complaints(self) -> list[str]:
        errors = ((hop.name, hop.recent_error(self.now)) for hop in self.hops.values())
        several = len(self.hops) > 1
        found = [f"{name if several else 'next hop'}: {error}" for name, error in errors if error]
        if self.now - self._forged_at < sockets.RECENT_SECONDS:
            found.append("some packets lack the right key")
        return found + [one for part in self.parts for one in part.complaints(self.now)]

    def _wait(self, until: float) -> set[int]:
        watched = [self.alarm.socket, *(self.listener.sockets if self.listener else ())]
        watched += [way.socket for hop in self.hops.values() for way in hop.ways]
        watched += [one for part in self.parts for one in part.sockets()]
        ready = sockets.wait(watched, until - time.monotonic())
        self.now = time.monotonic()
        if self.alarm.socket.fileno() in ready:
            self.alarm.silence()
        return ready

    def _take(self, inbox: native.Inbox, socket: int) -> None:
        if self.settings.session.open(inbox):
            self._forged_at = self.now
        self.core.take(inbox, socket, self.now, time.time())

    def _search(self) -> None:
        for index, hop in self.hops.items():
            if hop.search(self.core.next_hop(index).silence(self.now), self.now):
                hop.try_scout(self.greet(index))

    def _tell_links(self) -> None:
        for index, hop in self.hops.items():
            if hop.has_moved and hop.way:
                mtu = min(hop.way.mtu, self.settings.mtu or hop.way.mtu)
                self.core.next_hop(index).set_peer(hop.way.address, mtu, is_group=hop.way.is_group)
            if hop.was_refused:
                self.core.next_hop(index).note_refusal(self.now)
            hop.has_moved = hop.was_refused = False


class _ClockWatch:
    """Says once that packets go on being refused for their time stamps."""

    def __init__(self, loop: Loop) -> None:
        self._loop, self._warned = loop, False
        self._refused, self._first_at, self._latest_at = 0, -math.inf, -math.inf

    def check(self) -> None:
        refused, now = self._loop.core.stale, self._loop.now
        if refused == self._refused:
            return
        if now - self._latest_at > 2 * _CALLING_SECONDS:
            self._first_at = now
        self._refused, self._latest_at = refused, now
        if now - self._first_at >= _CALLING_SECONDS and not self._warned:
            self._warned = True
            warn(
                "packets of a tunnel are refused as replays, since their time is over a minute "
                "off; with a key, the two clocks on a link without reports must agree"
            )
