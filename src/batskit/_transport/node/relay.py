"""`relay`: a node between lossy links, for files and for tunnels."""

import threading
from collections.abc import Sequence

from batskit._base.errors import counted
from batskit._base.files import FilePath
from batskit._codec.recoding import Recoder
from batskit._model.lines import Recoding
from batskit._model.traces import Trace
from batskit._transport.io.addresses import next_hops
from batskit._transport.io.sockets import Listen, place_to_listen, socket_options
from batskit._transport.link.figures import link_in_words
from batskit._transport.link.played_loss import drop_counts, played_loss
from batskit._transport.node.loop import Loop
from batskit._transport.node.settings import Settings, checked_rate, patience_of
from batskit._transport.reports import Relayed
from batskit._transport.secure.keys import session_for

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
    format: str | None = None,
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
        key: A secret that all hops share. One from `keygen` encrypts, and any other authenticates.
        timeout: The seconds without a packet after which to end. None is never.
        stop: An event that ends it.
        burst: The mean run of the packets that `drop` loses. None is independent loss.
        trace: In place of `drop`: recorded losses to replay, from a random place on.
        lost: Which flag, 0 or 1, means a lost packet in a trace's file that does not say.
        column: The column of that file that holds the sequence numbers or the flags.
        stream: Of several senders or flows in that file, the one to read.
        format: The format of that file, in place of detection.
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
    loss = played_loss(drop, seed, burst, trace, lost, column, stream, format)
    recoder, patience = Recoder(relay_packets, recoding, seed, recoding_field), patience_of(timeout)
    settings = Settings(
        options=socket_options(dscp),
        session=session_for(key),
        listen=place_to_listen(listen),
        to=next_hops(to),
        loss=loss,
        rate=checked_rate(rate),
    )
    with Loop.of(settings, save_trace) as loop:
        assert loop.listener
        files, tunnels, intake = loop.core.forwarder, loop.core.tunnels, loop.core.intake
        recoder.apply_to(files)
        title = f"Relaying from {loop.listener.name}"
        loop.serve(title, lambda: (intake.admitted, _state(loop)), _STATUS_SECONDS, patience, stop)
        loop.wind_up()
    return Relayed(
        batches=files.batches + loop.core.returning.batches + tunnels.batches,
        packets_received=intake.received,
        packets_sent=loop.packets_sent,
        dropped=drop_counts(intake),
        links=loop.links(),
        seconds=loop.now - loop.started,
    )


def _state(loop: Loop) -> str:
    parts = [f"{counted(loop.core.intake.received, 'packet')} in, {loop.packets_sent:,} out"]
    parts += [link_in_words(link) for link in loop.links() if link["rate"]]
    return "; ".join(parts)
