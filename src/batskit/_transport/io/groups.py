"""Multicast and broadcast on a chosen interface, which each system spells in its own way.

An interface is given by its index, and 0 leaves the choice to the routes.
"""

import socket
import struct
import sys

from batskit._transport.io.addresses import Endpoint

# Python lacks these names. They are from Linux's ip(7) and netdevice(7), and from macOS's
# <netinet/in.h> and <sys/sockio.h>.
_LINUX_IP_UNICAST_IF, _LINUX_SIOCGIFMTU = 50, 0x8921
_MACOS_IP_BOUND_IF, _MACOS_IP_MULTICAST_IFINDEX, _MACOS_SIOCGIFMTU = 25, 66, 0xC0206933
_MACOS_MCAST_JOIN_GROUP = 80
_IFREQ = struct.Struct("=16si20x")  # an interface's name, and its MTU
_GROUP_REQ = struct.Struct("=I128s")  # RFC 3678's: an index, and a socket address


def join(opened: socket.socket, group: Endpoint, interface: int) -> None:
    if group.family == socket.AF_INET6:
        request = _host_of(group) + struct.pack("=I", group.address[3])
        opened.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, request)
    elif sys.platform == "darwin" and interface:  # whose `ip_mreq` has no index
        request = _GROUP_REQ.pack(interface, group.packed())
        opened.setsockopt(socket.IPPROTO_IP, _MACOS_MCAST_JOIN_GROUP, request)
    else:
        opened.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, _mreq(group, interface))


def send_to(opened: socket.socket, group: Endpoint, interface: int, ttl: int | None) -> None:
    """Prepares a socket to send to a multicast group or a broadcast address."""
    if group.family == socket.AF_INET6:
        if interface:
            opened.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_IF, interface)
        if ttl is not None:
            opened.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_HOPS, ttl)
        return
    opened.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
    if ttl is not None:
        opened.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, ttl)
    if not interface:
        return
    if sys.platform == "darwin":
        option = _MACOS_IP_MULTICAST_IFINDEX if group.is_multicast else _MACOS_IP_BOUND_IF
        opened.setsockopt(socket.IPPROTO_IP, option, interface)
    elif group.is_multicast:
        opened.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, _mreq(group, interface))
    else:  # despite its name, it routes broadcasts too
        opened.setsockopt(socket.IPPROTO_IP, _LINUX_IP_UNICAST_IF, struct.pack("!I", interface))


def mtu_of(opened: socket.socket, interface: int) -> int:
    import fcntl  # which not every system has

    request = _IFREQ.pack(socket.if_indextoname(interface).encode(), 0)
    call = _MACOS_SIOCGIFMTU if sys.platform == "darwin" else _LINUX_SIOCGIFMTU
    return int(_IFREQ.unpack(fcntl.ioctl(opened, call, request))[1])


def _host_of(group: Endpoint) -> bytes:
    return socket.inet_pton(group.family, group.address[0].partition("%")[0])


def _mreq(group: Endpoint, interface: int) -> bytes:
    """An `ip_mreq`, or with an interface an `ip_mreqn`."""
    any_local = bytes(4)
    return _host_of(group) + any_local + (struct.pack("=I", interface) if interface else b"")
