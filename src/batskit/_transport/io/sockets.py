"""UDP sockets as a node's options ask for them, and those on which it listens."""

import contextlib
import errno
import os
import select
import socket
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Protocol, TypeAlias

from batskit._base.arguments import one_of, whole
from batskit._base.core import native
from batskit._base.errors import InputError, JobError, shown, warn
from batskit._transport.io import groups
from batskit._transport.io.addresses import Endpoint, Lookup, in_words

Listen: TypeAlias = str | socket.socket  # as a user gives it
Place: TypeAlias = Lookup | socket.socket

LARGEST_DATAGRAM = 65_507
RECENT_SECONDS = 5.0  # for which a status names a trouble: as long as between the lines of a log
_BUFFER = 4 * 2**20  # holds some 30 ms of a gigabit; the system may grant less
_IP_FREEBIND = 15  # from Linux's ip(7); Python lacks the name


class Selectable(Protocol):
    def fileno(self) -> int: ...


@dataclass(frozen=True)
class SocketOptions:
    dscp: int | None = None
    interface: int = 0  # for multicast: its index, or 0 to go by the routes
    ttl: int | None = None


def socket_options(
    dscp: int | None = None, interface: str | None = None, ttl: int | None = None
) -> SocketOptions:
    """Every network command starts here, so this is where a system without sockets says so."""
    if not hasattr(native, "Port"):
        raise JobError(
            "the network commands need Linux or another POSIX system; on Windows, run them under "
            "WSL, or carry a file as packets with encode, recode and decode"
        )
    try:
        index = 0 if interface is None else socket.if_nametoindex(interface)
    except (OSError, TypeError, ValueError):
        known = ", ".join(name for _, name in socket.if_nameindex())
        raise InputError(f"there is no interface {shown(interface)}, only {known}") from None
    return SocketOptions(
        dscp=None if dscp is None else whole("the DSCP", dscp, 0, 63),
        interface=index,
        ttl=None if ttl is None else whole("the TTL", ttl, 0, 255),
    )


def port_on(
    opened: socket.socket,
    options: SocketOptions,
    *,
    listens: bool = False,
    hears_refusals: bool = False,
) -> "native.Port":
    for option in (socket.SO_RCVBUF, socket.SO_SNDBUF):
        with contextlib.suppress(OSError):
            if opened.getsockopt(socket.SOL_SOCKET, option) < _BUFFER:
                opened.setsockopt(socket.SOL_SOCKET, option, _BUFFER)
    if options.dscp is not None:
        traffic_class = options.dscp << 2  # ECN has the lowest two bits
        if opened.family == socket.AF_INET6:
            opened.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_TCLASS, traffic_class)
        # Linux marks an IPv6 socket's answers over IPv4 by this, and other systems refuse it there.
        if opened.family == socket.AF_INET or sys.platform == "linux":
            opened.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, traffic_class)
    calls = os.environ.get("BATSKIT_SOCKETS") or "offload"
    calls = one_of("BATSKIT_SOCKETS", calls, tuple(native.Calls.__members__))
    return native.Port(opened.fileno(), native.Calls[calls], listens, hears_refusals)


def wait(sockets: Iterable[Selectable], seconds: float) -> set[int]:
    """Until some have something to read. Returns their descriptors."""
    waiter = select.poll()  # unlike `select`, it takes descriptors of any number
    for one in sockets:
        waiter.register(one, select.POLLIN)
    return {descriptor for descriptor, _ in waiter.poll(1000 * min(max(seconds, 0), 3600))}


def place_to_listen(where: Listen) -> Place:
    if not isinstance(where, socket.socket):
        return Lookup(where, lowest_port=0)
    is_udp = where.type == socket.SOCK_DGRAM and where.family in (socket.AF_INET, socket.AF_INET6)
    if not (is_udp and where.fileno() >= 0 and where.getsockname()[1]):
        raise InputError("a socket to listen on must be a UDP socket that is open and bound")
    return where


class Listener:
    """Listens on every address of a name, with a socket for each.

    A caller's own socket stays open, and blocks or not as it did.
    """

    def __init__(self, where: Place, options: SocketOptions) -> None:
        self._where, self._options = where, options
        self._inbox, self._warned = native.Inbox(), False
        self.open()

    def open(self) -> None:
        where, options = self._where, self._options
        with contextlib.ExitStack() as stack:
            if isinstance(where, Lookup):
                self.sockets = [stack.enter_context(one) for one in _bound(where, options)]
            else:
                self.sockets = [where]
            self.ports = [port_on(one, options, listens=True) for one in self.sockets]
            for port in self.ports:
                stack.callback(port.restore)
            self._opened = stack.pop_all()
        self.name, self.port = in_words(address := self.sockets[0].getsockname()), address[1]

    def close(self) -> None:
        self._opened.close()

    def arrivals(self, ready: set[int]) -> Iterator[tuple[native.Inbox, int]]:
        """For each socket that is `ready`: some of its datagrams, and its index."""
        for index, (one, port) in enumerate(zip(self.sockets, self.ports, strict=True)):
            if one.fileno() in ready:
                port.receive(self._inbox)
                if port.overflows and not self._warned:
                    self._check_buffer(one)
                yield self._inbox, index

    def send(self, outbox: native.Outbox, index: int, address: bytes) -> None:
        if index < len(self.ports):  # or else it is of an earlier listener
            self.ports[index].send(outbox, address)

    def _check_buffer(self, overflowed: socket.socket) -> None:
        self._warned = True
        granted = overflowed.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF)
        if granted < _BUFFER:
            warn(
                f"datagrams overflow the socket's buffer of {granted // 1024:,} kB; let it grow "
                f"with: sysctl net.core.rmem_max={_BUFFER}"
            )


def _bound(where: Lookup, options: SocketOptions) -> Iterator[socket.socket]:
    """A name may have addresses that this host lacks, but none may be another program's."""
    name, port, failure = where.name, None, "its name cannot be looked up"
    for may_be_absent in False, True:
        for family, (host, asked_port, *scope) in where.endpoints:
            endpoint = Endpoint(family, (host, port or asked_port, *scope))
            try:
                opened = _listening_on(endpoint, options, may_be_absent=may_be_absent)
            except OSError as error:
                failure = str(error.strerror)
                if endpoint.is_multicast and error.errno in (errno.ENODEV, errno.EINVAL):
                    failure = "no route says on which interface to join the group; give --interface"
                if error.errno in (errno.EADDRNOTAVAIL, errno.EAFNOSUPPORT):
                    continue
                raise JobError(f"cannot listen on {shown(name)}: {failure}") from None
            port = opened.getsockname()[1]
            yield opened
        if port and may_be_absent:
            warn(f"this host has no address {shown(name)} yet, so nothing comes until it has")
        if port:
            return
    raise JobError(f"cannot listen on {shown(name)}: {failure}")


def _listening_on(
    endpoint: Endpoint, options: SocketOptions, *, may_be_absent: bool
) -> socket.socket:
    with contextlib.ExitStack() as on_failure:
        opened = on_failure.enter_context(socket.socket(endpoint.family, socket.SOCK_DGRAM))
        address = endpoint.address
        if may_be_absent and sys.platform == "linux":
            opened.setsockopt(socket.IPPROTO_IP, _IP_FREEBIND, 1)
        if endpoint.is_multicast:
            opened.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)  # members may share a host
            if endpoint.family == socket.AF_INET6:
                address = (*address[:3], options.interface or address[3])
            groups.join(opened, endpoint._replace(address=address), options.interface)
        opened.bind(address)
        on_failure.pop_all()
    return opened
