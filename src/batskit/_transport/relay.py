"""`relay`: a node between lossy links, for files and for tunnels."""

import threading
from collections.abc import Sequence

from batskit._base.core import native
from batskit._base.errors import counted
from batskit._base.files import FilePath
from batskit._base.progress import working
from batskit._codec.recoding import Recoder
from batskit._model.lines import Recoding
from batskit._model.traces import Trace
from batskit._transport.link.addresses import names_of
from batskit._transport.link.figures import link_in_words
from batskit._transport.link.played_loss import drop_counts, played_loss
from batskit._transport.link.sockets import Listen, socket_options
from batskit._transport.link.station import Station, checked_rate, patience_of, station
from batskit._transport.reports import Relayed
from batskit._transport.tunnel.terms import ClockWatch, add_tunnels

_STATUS_SECONDS = 0.25


def relay(
    listen: Listen,
    to: str | Sequence[str],
    *,
    drop: float = 0.0,
    seed: int | None = None,
    recoding: Recoding = "random",
    relay_packets: int | None = None,
    key: bytes | None = None,
    timeout: float | None = None,
    stop: threading.Event | None = None,
    burst: float | None = None,
    trace: Trace | FilePath | None = None,
    lost: int | None = None,
    column: str | None = None,
    stream: str | None = None,
    recoding_field: int | None = None,
    rate: float | str | None = None,
    dscp: int | None = None,
    save_trace: FilePath | None = None,
) -> Relayed:
    """Pass on any number of file transfers and tunnels, and mend what the next link loses.

    Args:
        listen: Where, as "HOST:PORT" or as a bound UDP socket.
        to: The next hop, as "HOST:PORT", or a list of them. A file's batches are shared among
            those that lead to one receiver, and go to all that lead to different ones.
        drop: The share of what arrives to lose on purpose, as a link would.
        seed: Makes those losses and the recoding repeatable.
        recoding: "random", "systematic" or "adaptive", as for `recode`. It is for files on a
            link without reports.
        relay_packets: How many packets to send there for a batch, by default its size.
        key: A secret that all hops share, to refuse forgeries and replays.
        timeout: The seconds without a packet after which to end. None is never.
        stop: An event that ends it.
        burst: The mean run of the packets that `drop` loses. None is independent loss.
        trace: In place of `drop`: recorded losses to replay, from a random place on.
        lost: Which flag, 0 or 1, means a lost packet in a trace's file that does not say.
        column: The column of that file that holds the sequence numbers or the flags.
        stream: Of several senders or flows in that file, the one to read.
        recoding_field: The size of the subfield over which a file's packets are combined.
        rate: The most bits a second to send on a link, such as "30M".
        dscp: The class of service, from 0 to 63, with which to mark the packets.
        save_trace: A file in which to record the losses of the link before this node.

    Returns:
        What was passed on and dropped.

    Raises:
        InputError: An argument is out of range.
        JobError: An address cannot be listened on or sent to.

    >>> batskit.relay("127.0.0.1:0", "127.0.0.1:9000", timeout=0.01).packets_received
    0
    """
    loss = played_loss(drop, seed, burst, trace, lost, column, stream)
    recoder, patience = Recoder(relay_packets, recoding, seed, recoding_field), patience_of(timeout)
    options, cap = socket_options(key, dscp), checked_rate(rate)
    with station(listen, names_of(to), options, loss, rate=cap, save_trace=save_trace) as running:
        assert running.listener
        node, intake = running.node, running.node.intake
        tunnels = add_tunnels(node, native.Role.relay, keyed=key is not None)
        files, clocks = recoder.add_relay(node), ClockWatch(tunnels)
        started = heard_at = status_at = running.now
        heard = 0
        with working(f"Relaying from {running.listener.name}") as step:
            while running.now - heard_at < patience and not (stop and stop.is_set()):
                running.take(until=heard_at + patience)
                running.send()
                if intake.admitted > heard:
                    heard, heard_at = intake.admitted, running.now
                if running.now >= status_at:
                    status_at = running.now + _STATUS_SECONDS
                    clocks.check(running.now)
                    step.advance(0, _state(running, files.packets_sent + tunnels.packets_sent))
        files.flush(running.now)
        running.send()
    return Relayed(
        batches=files.batches + tunnels.batches_sent,
        packets_received=intake.received,
        packets_sent=files.packets_sent + tunnels.packets_sent,
        dropped=drop_counts(intake),
        links=_links(running),
        seconds=running.now - started,
    )


def _links(running: Station) -> list[dict[str, object]]:
    return [{"to": hop.name} | running.node.link(index) for index, hop in enumerate(running.hops)]


def _state(running: Station, packets_sent: int) -> str:
    intake = running.node.intake
    parts = [f"{counted(intake.received, 'packet')} in, {packets_sent:,} out"]
    parts += [link_in_words(link) for link in _links(running) if link["rate"]]
    forged = intake.dropped().get("unauthenticated")
    if forged:
        parts.append(f"{forged:,} lack the right key")
    return "; ".join(parts + running.complaints())
