"""`send`: files over UDP, until their receivers have them or for a fixed number of batches."""

import time
from collections.abc import Sequence
from typing import Any

from batskit._base import limits
from batskit._base.arguments import real, whole
from batskit._base.core import native
from batskit._base.errors import InputError, JobError, counted, shown, warn
from batskit._base.progress import working
from batskit._codec.blocks import checked_packet_size
from batskit._model.code import Code
from batskit._transport.files.archives import Sources, as_one_stream
from batskit._transport.files.blocks import (
    DIGEST_BYTES,
    USUAL_PACKET_SIZE,
    code_or_default,
    header_bytes,
)
from batskit._transport.files.gauge import Gauge, links_of
from batskit._transport.files.interleaving import depth_asked
from batskit._transport.files.one_way import USUAL_RATE, send_one_way
from batskit._transport.files.sender import Plan, Sender
from batskit._transport.link.addresses import names_of
from batskit._transport.link.next_hop import USUAL_MTU, NextHop
from batskit._transport.link.played_loss import PlayedLoss
from batskit._transport.link.sockets import LARGEST_DATAGRAM, socket_options
from batskit._transport.link.station import Station, checked_rate, station
from batskit._transport.reports import Sent

_MOST_HOLDING_RELAYS = 4  # of earlier releases, for whose holding of batches the time-out allows
_MOST_NAMED = 8  # receivers in one message
_IPV6_AND_UDP = 48  # bytes, for a hop whose address is not known yet


def send(
    source: Sources,
    to: str | Sequence[str],
    *,
    code: Code | None = None,
    rate: float | str | None = None,
    packet_size: int | None = None,
    batches: int | None = None,
    key: bytes | None = None,
    timeout: float = 30.0,
    interleave: int | None = None,
    passes: int = 1,
    receivers: int | None = None,
    dscp: int | None = None,
    interface: str | None = None,
    ttl: int | None = None,
) -> Sent:
    """Send a file, or several, over UDP: to a receiver, the first relay, or a multicast group.

    Each block gets batches until the receivers have it, as fast as the links carry them. On a
    one-way link, give the number of `batches` instead.

    Args:
        source: A file, as a path or open in binary mode. A folder, or a list of files and folders,
            goes as one tar archive, which `receive` unpacks into its `folder`.
        to: The next hop, as "HOST:PORT", or a list of them. Those that lead to one receiver share
            the batches, and those that lead to different ones each get them all.
        code: The code, by default the built-in one. The receiver needs the same.
        rate: The most bits a second on a link, such as "30M". On a one-way link it is the pace,
            and by default "100M".
        packet_size: The bytes of a source packet. The default fills the path's MTU up to 1500, and
            is 1024 on a one-way link.
        batches: How many batches each block gets on a one-way link. Every call draws fresh ones,
            and a receiver adds up all that it gets of one file.
        key: A secret that all hops share, to refuse forgeries and replays.
        timeout: The seconds without progress after which to give up.
        interleave: How many blocks take turns on a link without reports. The default is the depth
            that the code was designed for, or else on a one-way link as many as the rate allows.
        passes: How many times to send the file on a one-way link.
        receivers: How many must have the file. By default, all that have answered must.
        dscp: The class of service, from 0 to 63, with which to mark the packets.
        interface: The network interface on which to send to a group.
        ttl: How many routers a group's packets may pass, plus one. The system's default is 1.

    Returns:
        What was sent, and how each link fared.

    Raises:
        InputError: An argument is out of range, or a file cannot be opened.
        JobError: A receiver refused the file, or did not get it in time.

    >>> import io, socket
    >>> with socket.socket(type=socket.SOCK_DGRAM) as port:
    ...     port.bind(("127.0.0.1", 0))
    ...     batskit.send(io.BytesIO(b"Hello"), "%s:%d" % port.getsockname(), batches=12).blocks
    1
    """
    started, code, names = time.monotonic(), code_or_default(code), names_of(to)
    options, depth = socket_options(key, dscp, interface, ttl), depth_asked(interleave, code)
    cap = checked_rate(USUAL_RATE if rate is None and batches is not None else rate)
    timeout = real("timeout", timeout, 0, float("inf"), strict=True)
    passes = whole("passes", passes, 1, limits.BATCHES)
    if receivers is not None:
        receivers = whole("receivers", receivers, 1, limits.RECEIVERS)
    if batches is not None:
        batches = whole("batches", batches, 1, limits.BATCHES)
        if receivers:
            raise InputError("a one-way sender hears no receivers, so it cannot count them")
    elif passes > 1:
        raise InputError("passes are for a one-way link; give the batches for each block too")
    envelope = native.ENVELOPE_BYTES if key else 0
    overhead = envelope + header_bytes(code) + DIGEST_BYTES
    if packet_size is not None and checked_packet_size(packet_size) > LARGEST_DATAGRAM - overhead:
        most = LARGEST_DATAGRAM - overhead
        raise InputError(f"a datagram holds packets of up to {most:,} bytes, not {packet_size:,}")
    packet_size = None if packet_size is None else checked_packet_size(packet_size)
    # Counting every packet as one of the last block's keeps a one-way rate a true cap.
    pace = cap / 8 / ((packet_size or USUAL_PACKET_SIZE) + overhead)

    with (
        as_one_stream(source) as (file, label),
        station(None, names, options, PlayedLoss(0), rate=cap) as running,
    ):
        is_group = any(hop.way and hop.way.is_group for hop in running.hops)
        if (interface is not None or ttl is not None) and not is_group:
            raise InputError("an interface and a TTL are for sending to a multicast group")
        if batches is not None:
            size = packet_size or USUAL_PACKET_SIZE
            blocks, sent = send_one_way(
                file, label, running.hops, code, size, batches, passes, pace, depth
            )
            return blocks.report(sent, time.monotonic() - started, acknowledged=False)
        room = min(map(_datagram_bytes, running.hops)) - envelope
        plan = Plan(code, room, packet_size, depth or 1, receivers)
        sender = Sender(running.node, len(names), file, label, plan, running.now)
        holding = _MOST_HOLDING_RELAYS * plan.depth * code.batch_size / pace
        links = _until_acknowledged(sender, running, plan, timeout, holding)
    assert sender.blocks
    return sender.blocks.report(
        sender.packets_sent,
        time.monotonic() - started,
        acknowledged=True,
        receivers=sender.finished,
        links=links,
    )


def _datagram_bytes(hop: NextHop) -> int:
    if not hop.way:
        return USUAL_MTU - _IPV6_AND_UDP
    return min(max(hop.way.mtu, limits.TUNNEL_MTU[0]), USUAL_MTU) - hop.way.endpoint.header_bytes


def _until_acknowledged(
    sender: Sender, running: Station, plan: Plan, timeout: float, holding: float
) -> list[dict[str, Any]]:
    """Returns the links."""
    names = [hop.name for hop in running.hops]
    with working("Sending") as step:
        gauge = Gauge(sender, step, names, running.now)
        while True:
            sender.work(running.now)
            if sender.done:
                break
            running.send()
            gauge.show(running.now, running.complaints)
            if running.now - sender.moved_at >= timeout + holding:
                raise _timed_out(sender, running, plan, timeout)
            running.take(until=running.now if sender.wants_block() else sender.due)
    sender.say_farewell(running.now)
    running.send()
    if sender.unfinished() and not plan.receivers:
        raise JobError(_who_lacks_it(sender))
    if sender.unfinished():
        warn(_who_lacks_it(sender))
    for index, name in enumerate(names):
        if index not in sender.ways():
            warn(f"no receiver answered by way of {shown(name)}")
    return links_of(sender.ways(), names)


def _who_lacks_it(sender: Sender) -> str:
    unfinished = sender.unfinished()
    more = f"; and {len(unfinished) - _MOST_NAMED:,} more" if unfinished[_MOST_NAMED:] else ""
    named = "; ".join(unfinished[:_MOST_NAMED]) + more
    return (
        f"{counted(sender.finished, 'receiver')} got it, and {len(unfinished):,} did not: {named}"
    )


def _timed_out(sender: Sender, running: Station, plan: Plan, timeout: float) -> JobError:
    sender.look_at_receivers(running.now)
    errors = [hop.error for hop in running.hops if hop.error]
    error, after = f" ({errors[0]})" if errors else "", f"timed out after {timeout:g} s"
    if sender.unfinished() and (len(sender.receivers) > 1 or plan.receivers):
        return JobError(f"{after}: {_who_lacks_it(sender)}")
    if sender.finished:
        return JobError(
            f"{after}: only {sender.finished:,} of {plan.receivers:,} receivers answered"
        )
    if sender.receivers and sender.receivers[0].status is native.Status.busy:
        return JobError(f"{after}: the receiver has another transfer")
    if sender.receivers:
        base = sender.receivers[0].base
        return JobError(f"timed out at block {base}: no progress for {timeout:g} s{error}")
    names = " or ".join(shown(hop.name) for hop in running.hops)
    if any(map(running.node.is_open, range(len(running.hops)))):
        return JobError(
            f"{after}: {names} answers, but no acknowledgement came from a receiver behind it"
        )
    return JobError(
        f"timed out: no acknowledgement came from {names} in {timeout:g} s{error}; start the "
        "receiver, with the same key if any, or give a number of batches for a one-way link; if "
        "the path drops large datagrams, try a smaller --packet-size"
    )
