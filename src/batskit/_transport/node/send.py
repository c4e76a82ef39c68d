"""`send`: files over UDP, until their receivers have them or for a fixed number of batches."""

import time
from collections.abc import Sequence
from typing import Literal

from batskit._base import limits
from batskit._base.arguments import real, whole
from batskit._base.core import native
from batskit._base.errors import InputError, JobError, shown, warn
from batskit._base.files import name_of
from batskit._base.progress import working
from batskit._codec.blocks import checked_packet_size
from batskit._codec.default import systematic_code
from batskit._model.code import Code
from batskit._model.networks import LineNetwork
from batskit._transport.io.addresses import IPV6_AND_UDP, USUAL_MTU, next_hops
from batskit._transport.io.next_hop import NextHop
from batskit._transport.io.sockets import LARGEST_DATAGRAM, socket_options
from batskit._transport.node.loop import Loop
from batskit._transport.node.settings import Settings, checked_rate
from batskit._transport.reports import PartlySentError, Sent
from batskit._transport.secure.keys import session_for
from batskit._transport.services.datagrams.terms import PerLink
from batskit._transport.services.files.archives import Sources, as_one_stream
from batskit._transport.services.files.blocks import (
    DIGEST_BYTES,
    USUAL_PACKET_SIZE,
    code_or_default,
    header_bytes,
)
from batskit._transport.services.files.gauge import Gauge, links_of
from batskit._transport.services.files.interleaving import depth_asked
from batskit._transport.services.files.listing import LeftOut
from batskit._transport.services.files.proven import proven_for
from batskit._transport.services.files.sender import Plan, Sender
from batskit._transport.services.files.supply import Schedule
from batskit._transport.services.names import checked_service

_MOST_HOLDING_RELAYS = 4  # for whose holding of batches the time-out allows
_USUAL_TARGET = 1e-3
_ONE_WAY_RATE = "100M"
_REFUSAL_SECONDS = 0.05  # to wait for word that a port is closed, which a nearby host gives sooner
# Every relay holds a group of batches for as long as it takes to send, so that is these seconds.
_GROUP_SECONDS = 0.1
# Deeper groups gain under 5% even on a Wi-Fi mesh, and no longer fit a processor's cache.
_DEEPEST = 32


def send(
    source: Sources,
    to: str | Sequence[str],
    *,
    code: Code | None = None,
    rate: float | str | None = None,
    packet_size: int | None = None,
    batches: int | Literal["auto"] | None = None,
    key: bytes | None = None,
    timeout: float = 30.0,
    interleave: int | None = None,
    passes: int = 1,
    receivers: int | None = None,
    dscp: int | None = None,
    interface: str | None = None,
    ttl: int | None = None,
    service: str | None = None,
    loss: PerLink = None,
    burst: PerLink = None,
    hops: int | None = None,
    target: float | None = None,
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
            and a receiver adds up all that it gets of one file. With "auto" they are the fewest
            that are proven enough, and the default code is the systematic one.
        key: A secret that all hops share. One from `keygen` encrypts, and any other authenticates.
        timeout: The seconds without progress after which to give up.
        interleave: How many blocks take turns on a link without reports. The default is the depth
            that the code was designed for, or else on a one-way link as many as the rate allows.
        passes: How many times to send the file on a one-way link.
        receivers: How many must have the file. By default, all that have answered must.
        dscp: The class of service, from 0 to 63, with which to mark the packets.
        interface: The network interface on which to send to a group.
        ttl: How many routers a group's packets may pass, plus one. The system's default is 1.
        service: The name of the folder that the files are for, at a node that has several.
        loss: For "auto": the share of the packets that each link loses.
        burst: For "auto": the mean run of lost packets, for all links or for each.
        hops: For "auto": the number of links, if all are alike.
        target: For "auto": how often the whole file may be lost, by default 1e-3.

    Returns:
        What was sent, and how each link fared.

    Raises:
        InputError: An argument is out of range, or a file cannot be opened.
        JobError: A receiver refused the file or did not get it in time, or a file changed while
            it was read.

    >>> import io, socket
    >>> with socket.socket(type=socket.SOCK_DGRAM) as port:
    ...     port.bind(("127.0.0.1", 0))
    ...     batskit.send(io.BytesIO(b"Hello"), "%s:%d" % port.getsockname(), batches=12).blocks
    1
    """
    started, service, is_auto = time.monotonic(), checked_service(service), batches == "auto"
    code = code_or_default(systematic_code() if is_auto and code is None else code)
    if not is_auto and any(one is not None for one in (loss, burst, hops, target)):
        raise InputError("loss, burst, hops and target are for choosing batches, with 'auto'")
    if is_auto and loss is None:
        raise InputError("batches can be chosen only for known links; give their loss")
    settings = Settings(
        options=socket_options(dscp, interface, ttl),
        session=session_for(key),
        to=next_hops(to),
        rate=checked_rate(_ONE_WAY_RATE if rate is None and batches is not None else rate),
        is_one_way=batches is not None,
    )
    depth = depth_asked(interleave, code)
    timeout = real("timeout", timeout, 0, float("inf"), strict=True)
    passes = whole("passes", passes, 1, limits.BATCHES)
    if receivers is not None:
        receivers = whole("receivers", receivers, 1, limits.RECEIVERS)
    if batches is not None:
        batches = 1 if is_auto else whole("batches", batches, 1, limits.BATCHES)
        if receivers:
            raise InputError("a one-way sender hears no receivers, so it cannot count them")
    elif passes > 1:
        raise InputError("passes are for a one-way link; give the batches for each block too")
    overhead = settings.session.overhead + header_bytes(code) + DIGEST_BYTES
    if packet_size is not None and checked_packet_size(packet_size) > LARGEST_DATAGRAM - overhead:
        most = LARGEST_DATAGRAM - overhead
        raise InputError(f"a datagram holds packets of up to {most:,} bytes, not {packet_size:,}")
    packet_size = None if packet_size is None else checked_packet_size(packet_size)
    packet_bits = 8 * ((packet_size or USUAL_PACKET_SIZE) + overhead)
    batch_seconds, schedule = code.batch_size * packet_bits / settings.rate, None
    if batches:
        fitting = min(max(int(_GROUP_SECONDS / batch_seconds), 1), _DEEPEST)
        schedule = Schedule(batches, passes, depth or fitting, is_promised=depth is not None)

    left_out, failure = LeftOut(), None
    with as_one_stream(source, left_out) as (file, label), Loop.of(settings) as loop:
        if schedule and loss is not None:
            network = LineNetwork(loss, hops=hops, burst=burst, interleave=depth or 1)
            target = real("target", _USUAL_TARGET if target is None else target, 0, 1, strict=True)
            proven, failure = proven_for(
                file, code, packet_size or USUAL_PACKET_SIZE, network, target
            )
            # Bursts are proven only for the depth that the model has.
            turns = depth or (1 if network.burst else schedule.depth)
            schedule = schedule._replace(batches=proven[code.packets], depth=turns, proven=proven)
        next_ones, names = list(loop.hops.values()), [one.name for one in settings.to]
        is_group = any(hop.way and hop.way.is_group for hop in next_ones)
        if (interface is not None or ttl is not None) and not is_group:
            raise InputError("an interface and a TTL are for sending to a multicast group")
        if passes > 1 and not file.can_be_read_twice():
            raise InputError("a pipe can be sent only once; passes need a regular file")
        if schedule:
            _pass_over_closed_addresses(loop)
        room = min(map(_datagram_bytes, next_ones)) - settings.session.overhead
        plan = Plan(code, room, packet_size, depth or 1, receivers, schedule, service)
        sender = Sender(loop.core, len(names), file, label, plan, loop.alarm.new_lane(), loop.now)
        holding = _MOST_HOLDING_RELAYS * plan.depth * batch_seconds
        _run(loop, sender, names, timeout + holding)
        if not sender.done:
            raise JobError(_why_it_timed_out(sender, loop, plan, timeout))
        if schedule:
            _warn_of_errors(loop)
        else:
            _check_receivers(sender, plan, names)
    assert sender.supply
    sent = sender.supply.blocks.report(
        loop.core.forwarder.packets_sent,
        time.monotonic() - started,
        acknowledged=not schedule,
        receivers=sender.finished,
        links=links_of(sender.ways(), names),
        left_out=left_out.all,
        batches=schedule and schedule.batches,
        failure=failure,
    )
    if left_out.failures:
        first, more = name_of(left_out.failures[0]), len(left_out.failures) - 1
        error = PartlySentError(f"all was sent but {first}" + (f" and {more:,} more" * bool(more)))
        error.sent = sent
        raise error
    return sent


def _run(loop: Loop, sender: Sender, names: list[str], patience: float) -> None:
    with loop.having(sender), working("Sending") as step:
        gauge = Gauge(sender, step, names, loop.now)
        try:
            while not sender.done and loop.now - sender.moved_at < patience:
                loop.turn()
                gauge.show(loop.now, loop.complaints)
        finally:
            sender.leave(loop.now)
            loop.send()


def _datagram_bytes(hop: NextHop) -> int:
    if not hop.way:
        return USUAL_MTU - IPV6_AND_UDP
    return min(max(hop.way.mtu, limits.TUNNEL_MTU[0]), USUAL_MTU) - hop.way.endpoint.header_bytes


def _pass_over_closed_addresses(loop: Loop) -> None:
    """Nothing is sent again one way, so a name's addresses are tried beforehand."""
    for index, hop in loop.hops.items():
        if not hop.way:
            raise JobError(f"cannot send one way to {shown(hop.name)} before its address is known")
        for _ in hop.lookup.endpoints[1:]:
            hop.send(loop.greet(index), hop.way.address)
            loop.run_for(_REFUSAL_SECONDS)
            if not hop.error:
                break
            hop.error = ""


def _warn_of_errors(loop: Loop) -> None:
    """A receiver that has answered may close its port as soon as it has the file."""
    loop.run_for(_REFUSAL_SECONDS)
    for hop in loop.hops.values():
        if hop.error and not hop.has_answered:
            warn(
                f"sending to {shown(hop.name)} met an error: {hop.error}; "
                "is anything listening there?"
            )


def _check_receivers(sender: Sender, plan: Plan, names: list[str]) -> None:
    if sender.unfinished() and not plan.receivers:
        raise JobError(sender.who_lacks_it())
    if sender.unfinished():
        warn(sender.who_lacks_it())
    for index, name in enumerate(names):
        if index not in sender.ways():
            warn(f"no receiver answered by way of {shown(name)}")


def _why_it_timed_out(sender: Sender, loop: Loop, plan: Plan, timeout: float) -> str:
    sender.look_at_receivers(loop.now)
    errors = [hop.error for hop in loop.hops.values() if hop.error]
    error, after = f" ({errors[0]})" if errors else "", f"timed out after {timeout:g} s"
    if sender.unfinished() and (len(sender.receivers) > 1 or plan.receivers):
        return f"{after}: {sender.who_lacks_it()}"
    if sender.finished:
        return f"{after}: only {sender.finished:,} of {plan.receivers:,} receivers answered"
    if sender.receivers and sender.receivers[0].status is native.Status.busy:
        return f"{after}: the receiver had another transfer, and then fell silent"
    if sender.receivers:
        base = sender.receivers[0].base
        return f"timed out at block {base}: no progress for {timeout:g} s{error}"
    names = " or ".join(shown(hop.name) for hop in loop.hops.values())
    if any(link["reports"] for link in loop.links()):
        return f"{after}: {names} answers, but no acknowledgement came from a receiver behind it"
    return (
        f"timed out: no acknowledgement came from {names} in {timeout:g} s{error}; start the "
        "receiver, or give a number of batches for a one-way link; one that is running most "
        f"likely has a wrong key, or one of another kind, where this has {loop.session.kind}; if "
        "the path drops large datagrams, try a smaller --packet-size"
    )
