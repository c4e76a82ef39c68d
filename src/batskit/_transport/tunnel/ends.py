"""`tunnel`: the entry, which takes an application's datagrams, and the exit that delivers them."""

import contextlib
import math
import threading
from collections.abc import Callable, Iterable

from batskit._base import limits
from batskit._base.arguments import real, whole
from batskit._base.core import native
from batskit._base.errors import InputError
from batskit._base.files import FilePath
from batskit._base.progress import working
from batskit._model.networks import LineNetwork
from batskit._model.traces import Trace
from batskit._transport.link import sockets
from batskit._transport.link.played_loss import played_loss
from batskit._transport.link.station import Station, checked_rate, patience_of, station
from batskit._transport.reports import Tunnelled
from batskit._transport.tunnel.flows import Flows
from batskit._transport.tunnel.status import Status, in_words
from batskit._transport.tunnel.terms import ClockWatch, Terms, add_tunnels

_STATUS_SECONDS = 1.0


def tunnel(
    listen: sockets.Listen,
    to: str,
    *,
    exit: bool = False,
    delay: float | None = None,
    target: float | None = None,
    ordered: bool = False,
    loss: float | Iterable[float] | str | None = None,
    burst: float | Iterable[float] | str | None = None,
    hops: int | None = None,
    mtu: int = 1500,
    key: bytes | None = None,
    drop: float = 0.0,
    seed: int | None = None,
    trace: Trace | FilePath | None = None,
    lost: int | None = None,
    timeout: float | None = None,
    stop: threading.Event | None = None,
    on_status: Callable[[Tunnelled], None] | None = None,
    column: str | None = None,
    stream: str | None = None,
    rate: float | str | None = None,
    dscp: int | None = None,
    save_trace: FilePath | None = None,
) -> Tunnelled:
    """Run one end of a tunnel, which carries any UDP application's datagrams in both directions.

    Each link sends a lost datagram again as long as the delay has time for that, and adds repair
    in advance only for the rest. The exit and the
    relays learn `delay`, `target`, `ordered`, `loss` and `hops` from the entry.

    Args:
        listen: At the entry, where the application sends to. At the exit, where the tunnel's
            packets arrive. Either is "HOST:PORT" or a bound UDP socket.
        to: At the entry, the first relay or the exit. At the exit, the application's server.
        exit: Whether this end is the exit.
        delay: The most milliseconds that coding may add, by default 50.
        target: The share of the datagrams that may stay lost, by default 1e-3.
        ordered: Deliver in order, so that a datagram waits for a missing one before it.
        loss: The loss to assume of a link that sends no reports, by default 0.1. Of several, the
            worst counts for all.
        burst: The mean run of lost packets, for `loss` and for `drop`. None is independent loss.
        hops: The number of links to assume without reports, by default 4, or as many as `loss`.
        mtu: The longest IP packet that the path carries. Longer datagrams are split.
        key: A secret that all nodes share, to refuse forgeries and replays.
        drop: The share of the tunnel's arriving packets to lose on purpose.
        seed: Makes those losses repeatable.
        trace: In place of `drop`: recorded losses to replay, from a random place on.
        lost: Which flag, 0 or 1, means a lost packet in a trace's file that does not say.
        timeout: The seconds without a datagram after which to end. None is never.
        stop: An event that ends it.
        on_status: Called every second with the figures so far.
        column: The column of the trace's file that holds the sequence numbers or the flags.
        stream: Of several senders or flows in that file, the one to read.
        rate: The most bits a second to send into the tunnel, such as "5M".
        dscp: The class of service, from 0 to 63, with which to mark the tunnel's packets.
        save_trace: At the exit, a file in which to record the losses of the link before it.

    Returns:
        The figures of the whole run.

    Raises:
        InputError: An argument is out of range, or is given to the exit and belongs to the entry.
        JobError: An address cannot be listened on or sent to.

    >>> batskit.tunnel("127.0.0.1:0", "127.0.0.1:9000", exit=True, timeout=0.01).delivered
    0
    """
    terms = _terms(delay, target, loss, burst, hops, ordered=ordered, is_exit=exit, drop=drop)
    mtu, patience = whole("the MTU", mtu, *limits.TUNNEL_MTU), patience_of(timeout)
    played_burst = LineNetwork(0, burst=burst).burst if drop else None
    played = played_loss(
        drop, seed, played_burst[0] if played_burst else None, trace, lost, column, stream
    )
    options, cap = sockets.socket_options(key, dscp), checked_rate(rate)
    role = native.Role.exit if exit else native.Role.entry
    with contextlib.ExitStack() as stack:
        running = stack.enter_context(
            station(
                listen if exit else None,
                [] if exit else [to],
                options,
                played,
                rate=cap,
                mtu=mtu,
                save_trace=save_trace,
            )
        )
        tunnels = add_tunnels(running.node, role, keyed=key is not None, mtu=mtu, terms=terms)
        end: _Entry | _Exit
        if running.listener:
            listener = running.listener
            end = _Exit(running, tunnels, stack.enter_context(contextlib.closing(Flows(to))))
        else:
            listener = stack.enter_context(
                sockets.listening(listen, sockets.SocketOptions(transparent=True))
            )
            end = _Entry(running, tunnels, listener)
        step = stack.enter_context(working(f"Tunnel {role.name} on {listener.name}"))

        status_at = active_at = running.now
        status, clocks = Status(tunnels, running.node.intake, running.now), ClockWatch(tunnels)
        activity = 0
        while not (stop and stop.is_set()):
            end.turn(until=active_at + patience)
            now = running.now
            if now < min(status_at + _STATUS_SECONDS, active_at + patience):
                continue
            status_at, report = now, status.report(now, is_exit=exit)
            if report.sent + report.delivered > activity:
                active_at, activity = now, report.sent + report.delivered
            elif now >= active_at + patience:
                break
            status.warn_if_short(report, now)
            status.warn_if_reports_stop(now)
            clocks.check(now)
            step.advance(0, "; ".join([in_words(report), *end.complaints()]))
            if on_status:
                on_status(report)
        return status.report(running.now, is_exit=exit)


def _terms(
    delay: float | None,
    target: float | None,
    loss: float | Iterable[float] | str | None,
    burst: float | Iterable[float] | str | None,
    hops: int | None,
    *,
    ordered: bool,
    is_exit: bool,
    drop: float,
) -> Terms:
    usual = Terms()
    if is_exit:
        given = {"delay": delay, "target": target, "loss": loss, "hops": hops}
        given |= {"ordered": ordered or None, "burst": None if drop else burst}
        for name, value in given.items():
            if value is not None:
                raise InputError(f"the exit learns {name} from the entry; give it there")
        return usual
    line = LineNetwork(usual.loss if loss is None else loss, hops=hops, burst=burst)
    links = len(line.loss) if hops or len(line.loss) > 1 else usual.links
    longest_burst = max(filter(None, line.burst or ()), default=None)
    if longest_burst:
        real("a tunnel's burst", longest_burst, 1, limits.TUNNEL_BURST)
    delay = usual.delay if delay is None else delay
    return Terms(
        delay=int(real("the delay in milliseconds", delay, *limits.TUNNEL_DELAY)),
        target=real("target", usual.target if target is None else target, *limits.TUNNEL_TARGET),
        ordered=bool(ordered),
        loss=max(line.loss),
        burst=longest_burst,
        links=whole("a tunnel's links", links, 1, limits.TUNNEL_LINKS),
    )


class _Entry:
    def __init__(
        self, running: Station, tunnels: native.Tunnels, clients: sockets.Listener
    ) -> None:
        self._running, self._tunnels, self._clients = running, tunnels, clients

    def turn(self, until: float) -> None:
        """A client is known by the index of its socket, and its address."""
        running, clients = self._running, self._clients
        ready = running.take(until, clients.sockets)
        for inbox, index in clients.arrivals(ready):
            self._tunnels.take_datagrams(inbox, bytes([index]), running.now)
        running.send()
        for client, outbox in self._tunnels.take_deliveries():
            clients.send(outbox, client[0], client[1:])

    def complaints(self) -> list[str]:
        return self._running.complaints()


class _Exit:
    def __init__(self, running: Station, tunnels: native.Tunnels, flows: Flows) -> None:
        self._running, self._tunnels, self._flows = running, tunnels, flows
        self._answers = native.Inbox()  # shared by all flows
        self._forged, self._forged_at = 0, -math.inf

    def turn(self, until: float) -> None:
        running, flows = self._running, self._flows
        ready = running.take(until, flows.open_sockets)
        for flow in flows.answered(ready):
            self._tunnels.take_datagrams(
                flows.receive(flow, self._answers, running.now), flow, running.now
            )
        running.send()
        for flow, outbox in self._tunnels.take_deliveries():
            flows.send(flow, outbox, running.now)
        flows.close_idle(running.now)

    def complaints(self) -> list[str]:
        now, forged = (
            self._running.now,
            self._running.node.intake.dropped().get("unauthenticated", 0),
        )
        if forged > self._forged:
            self._forged, self._forged_at = forged, now
        found = []
        if now - self._forged_at < sockets.RECENT_SECONDS:
            found.append("some packets lack the right key")
        error = self._flows.recent_error(now)
        if error:
            found.append(f"server: {error}")
        return found
