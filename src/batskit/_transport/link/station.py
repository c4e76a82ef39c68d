"""A node on real sockets and the real clock: the one loop under every network command."""

import contextlib
import math
import socket
import time
from collections.abc import Callable, Iterable, Iterator, Sequence

from batskit._base.arguments import real
from batskit._base.core import native
from batskit._base.errors import BatskitError, warn
from batskit._base.files import FilePath, name_of, whole_output
from batskit._codec.recoding import seed_or_fresh
from batskit._formats.numerals import read_rate
from batskit._transport.link import sockets
from batskit._transport.link.next_hop import USUAL_MTU, NextHop
from batskit._transport.link.played_loss import PlayedLoss
from batskit._transport.link.sockets import Listen, Listener, SocketOptions

_LONGEST_SLEEP = 0.1  # seconds, after which the next hops and the caller's `stop` are looked at
_FLAGS = bytes.maketrans(b"\0\1", b"01")


def checked_rate(rate: float | str | None) -> float:
    """In bits a second."""
    if rate is None:
        return math.inf
    return real("rate", read_rate(rate) if isinstance(rate, str) else rate, 1, 1e15)


def patience_of(timeout: float | None) -> float:
    return math.inf if timeout is None else real("timeout", timeout, 0, math.inf, strict=True)


def new_node(
    hops: int,
    loss: PlayedLoss,
    *,
    keyed: bool,
    rate: float = math.inf,
    mtu: int = USUAL_MTU,
    seed: int | None = None,
) -> native.Node:
    """The `seed` names the node's links and streams, so no two runs may share one."""
    # Reports meet the same link as the data, but must not take the data's turns in its bursts.
    data, control, returning = (loss.link(stream) for stream in (1, 2, 3))
    return native.Node(hops, keyed, rate / 8, mtu, seed_or_fresh(seed), data, control, returning)


class Station:
    """Each turn of a command is `take`, its own work, and `send`. `now` is the time of the turn."""

    def __init__(
        self, node: native.Node, listener: Listener | None, hops: list[NextHop], mtu: float
    ) -> None:
        self.node, self.listener, self.hops = node, listener, hops
        self.now, self.wall = time.monotonic(), time.time()
        self._mtu, self._inbox, self._tend_at = mtu, native.Inbox(), self.now
        self.on_trace: Callable[[bytes], None] | None = None
        self._tell_links()

    def take(self, until: float = math.inf, others: Iterable[socket.socket] = ()) -> set[int]:
        """Waits for datagrams or for the node's next work. Returns the sockets that are ready."""
        node, listener = self.node, self.listener
        watched = [way.socket for hop in self.hops for way in hop.ways]
        watched += [*(listener.sockets if listener else ()), *others]
        until = min(until, node.due(), self._tend_at)
        ready = sockets.wait(watched, until - time.monotonic())
        self.now, self.wall = time.monotonic(), time.time()
        for index, hop in enumerate(self.hops):
            for way in hop.ways:
                if way.socket.fileno() in ready:
                    hop.receive(way, self._inbox)
                    self._tell_links()
                    node.take(self._inbox, index, self.now, self.wall)
        for inbox, index in listener.arrivals(ready) if listener else ():
            node.take(inbox, len(self.hops) + index, self.now, self.wall)
        return ready

    def send(self) -> None:
        self.now = time.monotonic()
        for index, address, outbox in self.node.advance(self.now, time.time()):
            if index < len(self.hops):
                self.hops[index].send(outbox, len(outbox), address)
            elif self.listener:
                self.listener.send(outbox, index - len(self.hops), address)
        if self.now >= self._tend_at:
            self._tend()
        self._tell_links()

    def complaints(self) -> list[str]:
        errors = ((hop.name, hop.recent_error(self.now)) for hop in self.hops)
        several = len(self.hops) > 1
        return [f"{name if several else 'next hop'}: {error}" for name, error in errors if error]

    def _tend(self) -> None:
        self._tend_at = self.now + _LONGEST_SLEEP
        for index, hop in enumerate(self.hops):
            if hop.search(self.node.silence(index, self.now), self.now):
                hello = native.Outbox()
                self.node.write_hello(index, hello, self.now)
                hop.try_scout(hello)
        if self.on_trace:
            self.on_trace(self.node.take_trace(is_last=False))

    def _tell_links(self) -> None:
        for index, hop in enumerate(self.hops):
            if hop.has_moved and hop.way:
                mtu = int(min(hop.way.mtu, self._mtu))
                self.node.set_hop(index, hop.way.address, mtu, is_group=hop.way.is_group)
            if hop.was_refused:
                self.node.note_refusal(index, self.now)
            hop.has_moved = hop.was_refused = False


@contextlib.contextmanager
def station(
    listen: Listen | None,
    to: Sequence[str],
    options: SocketOptions,
    loss: PlayedLoss,
    *,
    rate: float = math.inf,
    mtu: int | None = None,
    save_trace: FilePath | None = None,
) -> Iterator[Station]:
    """Without an `mtu`, each link starts from what the system knows of its route."""
    node = new_node(len(to), loss, keyed=options.key is not None, rate=rate, mtu=mtu or USUAL_MTU)
    with contextlib.ExitStack() as stack:
        listener = None
        if listen is not None or not to:
            listener = stack.enter_context(sockets.listening(listen, options))  # type: ignore[arg-type]
        hops = [stack.enter_context(contextlib.closing(NextHop(name, options))) for name in to]
        running = Station(node, listener, hops, mtu or math.inf)
        if save_trace is None:
            yield running
        else:
            with _recording(running, save_trace):
                yield running


@contextlib.contextmanager
def _recording(running: Station, path: FilePath) -> Iterator[None]:
    """The trace is kept if the command fails too, which is when it is needed most."""
    failure = None
    with whole_output(path) as file:

        def write(lost: bytes) -> None:
            lines = bytearray(b"\n" * 2 * len(lost))
            lines[::2] = lost.translate(_FLAGS)
            file.write(lines)

        heading = file.write(b"lost\n")
        running.node.records_trace, running.on_trace = True, write
        try:
            yield
        except (BatskitError, KeyboardInterrupt) as error:
            failure = error
        write(running.node.take_trace(is_last=True))
        is_empty = file.seekable() and file.tell() == heading
    if failure:
        raise failure
    if is_empty:
        warn(
            f"{name_of(path)} is empty: only a link with a way back, from a node of this release, "
            "numbers its packets"
        )
