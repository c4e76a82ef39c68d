"""`tunnel`: a node with one entry, or with one exit."""

import contextlib
import threading
from collections.abc import Callable, Iterable, Sequence

from batskit._base import limits
from batskit._base.arguments import optional_callable, whole
from batskit._base.errors import InputError
from batskit._base.files import FilePath
from batskit._model.networks import LineNetwork
from batskit._model.traces import Trace
from batskit._transport.io import sockets
from batskit._transport.io.addresses import next_hops
from batskit._transport.io.tcp import TcpListener, place_to_accept
from batskit._transport.link.played_loss import played_loss
from batskit._transport.node.loop import Loop
from batskit._transport.node.settings import Settings, checked_rate, patience_of
from batskit._transport.reports import Tunnelled
from batskit._transport.secure.keys import session_for
from batskit._transport.services.datagrams import ends as datagrams
from batskit._transport.services.datagrams.status import in_words
from batskit._transport.services.datagrams.terms import checked_terms
from batskit._transport.services.names import checked_service
from batskit._transport.services.streams import ends as streams

_STATUS_SECONDS = 1.0


def tunnel(
    listen: sockets.Listen,
    to: str | Sequence[str],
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
    format: str | None = None,
    rate: float | str | None = None,
    dscp: int | None = None,
    save_trace: FilePath | None = None,
    service: str | None = None,
    tcp: bool = False,
) -> Tunnelled:
    """Run one end of a tunnel, which carries a UDP application's datagrams, or TCP connections.

    Each link sends a lost datagram again as long as the delay has time for that, and adds repair
    in advance only for the rest. The exit and the relays learn `delay`, `target`, `ordered`,
    `loss` and `hops` from the entry. TCP needs none of those, since its bytes cross as files do.

    Args:
        listen: At the entry, where the application sends to. At the exit, where the tunnel's
            packets arrive. Either is "HOST:PORT" or a bound socket.
        to: At the entry, the first relay or the exit, or a list of several. At the exit, the
            application's server.
        exit: Whether this end is the exit.
        delay: The most milliseconds that coding may add, by default 50.
        target: The share of the datagrams that may stay lost, by default 1e-3.
        ordered: Deliver in order, so that a datagram waits for a missing one before it.
        loss: The loss to assume of a link that sends no reports, by default 0.1. Of several, the
            worst counts for all.
        burst: The mean run of lost packets, for `loss` and for `drop`. None is independent loss.
        hops: The number of links to assume without reports, by default 4, or as many as `loss`.
        mtu: The longest IP packet that the path carries. Longer datagrams are split.
        key: A secret that all nodes share. One from `keygen` encrypts, and any other authenticates.
        drop: The share of the tunnel's arriving packets to lose on purpose.
        seed: Makes those losses repeatable.
        trace: In place of `drop`: recorded losses to replay, from a random place on.
        lost: Which flag, 0 or 1, means a lost packet in a trace's file that does not say.
        timeout: The seconds without traffic after which to end. None is never.
        stop: An event that ends it.
        on_status: Called every second with the figures so far.
        column: The column of the trace's file that holds the sequence numbers or the flags.
        stream: Of several senders or flows in that file, the one to read.
        format: The format of that file, in place of detection.
        rate: The most bits a second to send into the tunnel, such as "5M".
        dscp: The class of service, from 0 to 63, with which to mark the tunnel's packets.
        save_trace: At the exit, a file in which to record the losses of the link before it.
        service: A name that the entry shares with its exit, where a node has several.
        tcp: At both ends: the entry accepts TCP connections, and the exit opens one to `to` for
            each.

    Returns:
        The figures of the whole run.

    Raises:
        InputError: An argument is out of range, or is given to the exit and belongs to the entry.
        JobError: An address cannot be listened on or sent to.

    >>> batskit.tunnel("127.0.0.1:0", "127.0.0.1:9000", exit=True, timeout=0.01).delivered
    0
    """
    of_the_entry = {"delay": delay, "target": target, "loss": loss, "hops": hops}
    of_the_entry |= {"ordered": ordered or None, "burst": None if drop else burst}
    for name, value in of_the_entry.items():
        if tcp and value is not None:
            raise InputError(f"{name} is for datagrams, and TCP's bytes all arrive")
        if exit and value is not None:
            raise InputError(f"the exit learns {name} from the entry; give it there")
    terms = None if exit else checked_terms(delay, target, loss, burst, hops, ordered=ordered)
    mtu, patience = whole("the MTU", mtu, *limits.TUNNEL_MTU), patience_of(timeout)
    place = place_to_accept(listen) if tcp and not exit else sockets.place_to_listen(listen)
    onward, service = next_hops(to), checked_service(service)
    if exit and len(onward) > 1:
        raise InputError("an exit has one server; give a node's file several exits")
    links = LineNetwork(0 if loss is None else loss, hops=hops, burst=burst) if drop else None
    bursts = links and links.burst  # of which this end plays the first link's
    optional_callable("on_status", on_status)
    settings = Settings(
        options=sockets.socket_options(dscp),
        session=session_for(key),
        listen=place if exit else None,
        to=[] if exit else onward,
        loss=played_loss(
            drop, seed, bursts[0] if bursts else None, trace, lost, column, stream, format
        ),
        rate=checked_rate(rate),
        mtu=mtu,
    )

    def look() -> tuple[int, str]:
        report = end.check(loop.now)
        if on_status:
            on_status(report)
        if report.tcp:
            return sum(report.tcp.values()), streams.in_words(report.tcp)
        return report.sent + report.delivered, in_words(report)

    with Loop.of(settings, save_trace) as loop:
        core, room = loop.core, mtu - settings.session.overhead
        end: datagrams.End | streams.End
        if loop.listener:
            name = loop.listener.name
            end = (streams.Exit if tcp else datagrams.Exit)(
                core, onward[0], service, room, loop.now
            )
        elif tcp:
            accepting = loop.enter_context(contextlib.closing(TcpListener(place)))
            name, end = accepting.name, streams.Entry(core, accepting, service, room, loop.now)
        else:
            assert terms
            clients = sockets.Listener(place, sockets.SocketOptions())
            name = loop.enter_context(contextlib.closing(clients)).name
            end = datagrams.Entry(core, clients, service, terms, room, loop.now)
        with loop.having(end):
            loop.receiver.serve([end] if isinstance(end, streams.End) else [], loop.now)
            title = f"{'TCP tunnel' if tcp else 'Tunnel'} {'exit' if exit else 'entry'} on {name}"
            try:
                loop.serve(title, look, _STATUS_SECONDS, patience, stop)
            finally:
                loop.wind_up()
            return end.report(loop.now)
