"""A node on real sockets and the real clock: the one loop under every network command."""

import contextlib
import math
import threading
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeVar

from batskit._base.arguments import optional_event
from batskit._base.core import native
from batskit._base.files import FilePath
from batskit._base.progress import remark, start_log, working
from batskit._transport.io import sockets
from batskit._transport.io.lanes import Alarm
from batskit._transport.io.next_hop import NextHop
from batskit._transport.link.traces import recording
from batskit._transport.node.resources import Change, Resources
from batskit._transport.node.settings import Settings, set_links
from batskit._transport.node.watch import Watch
from batskit._transport.secure.sessions import Session
from batskit._transport.services.files.receiver import Receiver
from batskit._transport.services.part import Part

SomePart = TypeVar("SomePart", bound=Part)

_CHORE_SECONDS = 0.1  # between looks at the next hops, and so at the caller's `stop`
_KEY_WARNING_SECONDS = 60.0  # between two lines on packets that are refused
_LAST_WORD_SECONDS = 0.15  # for which the sender of a transfer that has ended is told so


class Loop(contextlib.ExitStack):
    """`now` is the time of the latest turn. Leaving its `with` block closes all that it has."""

    def __init__(self) -> None:
        super().__init__()
        self.started = self.now = self._due = self._chores_at = time.monotonic()
        self.core = native.Node(None, self.now)
        self.hops: dict[int, NextHop] = {}  # by their index in the core
        self.listener: sockets.Listener | None = None
        self.receiver = Receiver(self.core)
        self.parts: list[Part] = [self.receiver]
        self.alarm = self.enter_context(contextlib.closing(Alarm()))
        self._resources = self.enter_context(contextlib.closing(Resources()))
        self._inbox, self._chores = native.Inbox(), [self._search]
        self.session = Session()
        self._forged_at = self._told_of_keys_at = -math.inf

    @classmethod
    def of(cls, settings: Settings, save_trace: FilePath | None = None) -> "Loop":
        """For a command, whose settings never change."""
        with contextlib.ExitStack() as on_failure:
            loop = on_failure.enter_context(cls())
            with loop.configuring(settings):
                pass
            if save_trace is not None:
                lane = loop.alarm.new_lane()
                loop._chores.append(loop.enter_context(recording(loop.core, save_trace, lane)))
            on_failure.pop_all()
        return loop

    @contextlib.contextmanager
    def configuring(self, settings: Settings) -> Iterator[Change]:
        """The block may open more. If anything cannot be opened, the node goes on as it was."""
        options, calls = settings.options, not settings.is_one_way
        with self._resources.changing() as change, self._trying(settings):
            place = settings.listen
            listener = self.listener_for(change, place, options) if place else None
            hops = [
                change.keep_or_open((to, options), partial(NextHop, to, options, waits=not calls))
                for to in settings.to
            ]
            yield change
        self.settings, self.listener = settings, listener
        self.session = settings.session.following(self.session)
        for index in [index for index, hop in self.hops.items() if hop not in hops]:
            del self.hops[index]
            self.core.remove_hop(index)
        for hop in hops:
            hop.has_moved = True  # since the MTU may have changed
            if hop not in self.hops.values():
                index = min(set(range(native.MOST_HOPS)) - self.hops.keys())
                self.hops[index] = hop
                self.core.add_hop(index, calls=calls)
        self._tell_links()

    @contextlib.contextmanager
    def _trying(self, settings: Settings) -> Iterator[None]:
        """What is opened meanwhile sees the links as they will be."""
        set_links(self.core, settings.loss, settings.session, settings.rate, settings.mtu)
        try:
            yield
        except BaseException:
            if earlier := getattr(self, "settings", None):
                set_links(self.core, earlier.loss, self.session, earlier.rate, earlier.mtu)
            raise

    @staticmethod
    def listener_for(
        change: Change, place: sockets.Place, options: sockets.SocketOptions, twin: int = -1
    ) -> sockets.Listener:
        port = getattr(place, "port", 0)
        return change.keep_or_bind(
            (place, options, twin), port, partial(sockets.Listener, place, options)
        )

    @contextlib.contextmanager
    def having(self, part: SomePart) -> Iterator[SomePart]:
        self.parts.append(part)
        try:
            yield part
        finally:
            self.parts.remove(part)
            part.close()

    def announce(self, *lines: str) -> None:
        """Begins the log, in which links will be seen to come and go."""
        start_log()
        for line in lines:
            remark(line)
        watch = Watch(self.core)
        self._chores.append(
            lambda: watch.look({index: hop.name for index, hop in self.hops.items()}, self.now)
        )

    def wind_up(self) -> None:
        """Sends what waits, and tells the senders of the transfers that are cut off."""
        self.core.forwarder.flush(self.now)
        self.receiver.stop(self.now)
        for part in self.parts:
            part.leave(self.now)
        self.send()
        self.run_for(self.receiver.ended_at + _LAST_WORD_SECONDS - self.now)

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
            self.session.seal(outbox, self.now)
            if index < native.MOST_HOPS:
                self.hops[index].send(outbox, address)
            elif self.listener:
                self.listener.send(outbox, index - native.MOST_HOPS, address)

    def run_for(self, seconds: float) -> None:
        end = self.now + seconds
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
        optional_event("stop", stop)
        active_at, look_at, activity = self.now, self.now + every, 0
        self.announce(title)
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
        self.session.seal(greeting, self.now)
        return greeting

    @property
    def packets_sent(self) -> int:
        core = self.core
        return core.forwarder.packets_sent + core.returning.packets_sent + core.tunnels.packets_sent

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
        watched: list[sockets.Selectable] = [
            self.alarm.socket,
            *(self.listener.sockets if self.listener else ()),
        ]
        watched += [way.socket for hop in self.hops.values() for way in hop.ways]
        watched += [one for part in self.parts for one in part.sockets()]
        ready = sockets.wait(watched, until - time.monotonic())
        self.now = time.monotonic()
        if self.alarm.socket.fileno() in ready:
            self.alarm.silence()
        return ready

    def _take(self, inbox: native.Inbox, socket: int) -> None:
        if self.session.open(inbox, self.now):
            self._forged_at = self.now
            if self.now >= self._told_of_keys_at + _KEY_WARNING_SECONDS:
                self._told_of_keys_at = self.now
                remark(f"Packets are refused: {self.session.suspicion}")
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
