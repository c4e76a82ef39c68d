"""From "HOST:PORT" to the addresses that it stands for."""

import contextlib
import ipaddress
import math
import re
import socket
import struct
import sys
import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

from batskit._base.core import native
from batskit._base.errors import InputError, shown

USUAL_MTU = 1500
IPV4_AND_UDP, IPV6_AND_UDP = 28, 48  # bytes of their headers
_NARROW = 480
_MOST_ADDRESSES = 8  # of one name
# Seconds between two look-ups of a name: while it has addresses, and while it has none.
_LOOKUP_GAP, _FIRST_LOOKUP_GAP = 2.0, 0.2
_HAS_LENGTH_BYTE = sys.platform == "darwin" or "bsd" in sys.platform  # in a socket address


def is_narrow(room: int) -> bool:
    """Whether an MTU is under the 576 bytes that earlier releases need, though `room` may lack the
    bytes of some headers. Packets are then cut for short frames, and otherwise so that any frame
    holds them."""
    return room < _NARROW


class Endpoint(NamedTuple):
    family: socket.AddressFamily
    address: tuple[Any, ...]

    @property
    def is_multicast(self) -> bool:
        return ipaddress.ip_address(self.address[0].partition("%")[0]).is_multicast

    @property
    def header_bytes(self) -> int:
        return IPV4_AND_UDP if self.family == socket.AF_INET else IPV6_AND_UDP

    def packed(self) -> bytes:
        """As the system's calls take it."""
        host, port, *rest = self.address
        ip = socket.inet_pton(self.family, host.partition("%")[0])
        if self.family == socket.AF_INET:
            body: bytes = port.to_bytes(2) + ip + bytes(8)
        else:
            body = port.to_bytes(2) + bytes(4) + ip + struct.pack("=I", rest[1] if rest else 0)
        if _HAS_LENGTH_BYTE:
            return bytes([2 + len(body), self.family]) + body
        return struct.pack("=H", self.family) + body


def resolve(text: str, *, lowest_port: int = 1) -> list[Endpoint]:
    """No addresses mean that the name cannot be looked up for now, as while the network is down."""
    pattern = r"(?:\[(.+)\]|([^:\[\]]+)):([0-9]{1,5})"
    match = re.fullmatch(pattern, text) if isinstance(text, str) else None
    if not match or not lowest_port <= int(match[3]) < 2**16:
        raise InputError(
            "an address is HOST:PORT, such as 127.0.0.1:9000 or [::1]:9000, with a port up to "
            f"65535, not {shown(text)}"
        )
    try:
        found = socket.getaddrinfo(match[1] or match[2], int(match[3]), type=socket.SOCK_DGRAM)
    except (OSError, ValueError) as error:
        if getattr(error, "errno", None) == socket.EAI_AGAIN:
            return []
        raise InputError(f"the host in {shown(text)} is not known") from None
    endpoints = [Endpoint(family, address) for family, *_, address in found]
    return list(dict.fromkeys(endpoints))[:_MOST_ADDRESSES]


class Lookup:
    """A name's addresses. Only the first look-up is waited for. Those of one name are equal."""

    def __init__(self, name: str, *, lowest_port: int = 1) -> None:
        self.name, self.endpoints = name, resolve(name, lowest_port=lowest_port)
        self.port, self._next_at = int(name.rpartition(":")[2]), -math.inf

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Lookup) and other.name == self.name

    def __hash__(self) -> int:
        return hash(self.name)

    def renew(self, now: float) -> None:
        if now >= self._next_at:
            self._next_at = math.inf
            # Nothing can cut a look-up short, so no exit may have to wait for its thread.
            threading.Thread(target=self._look_up, args=[now], daemon=True).start()

    def _look_up(self, began: float) -> None:
        with contextlib.suppress(InputError):
            self.endpoints = resolve(self.name) or self.endpoints
        self._next_at = began + (_LOOKUP_GAP if self.endpoints else _FIRST_LOOKUP_GAP)


def next_hops(to: str | Sequence[str]) -> list[Lookup]:
    """One next hop, or several."""
    names = list(dict.fromkeys(map(str, to))) if isinstance(to, list | tuple) else [to]
    if not 1 <= len(names) <= native.MOST_HOPS:
        raise InputError(f"a node has 1 to {native.MOST_HOPS} next hops, not {len(names)}")
    return list(map(Lookup, names))  # type: ignore[arg-type]  # `resolve` refuses what is no text


def in_words(address: tuple[Any, ...]) -> str:
    host, port = address[:2]
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def origin_in_words(origin: bytes) -> str:
    """A receiver's port and IP address, as its acknowledgements give them."""
    if len(origin) not in (6, 18):
        return "an unknown address"
    host = ipaddress.ip_address(origin[2:])
    return in_words((str(getattr(host, "ipv4_mapped", None) or host), int.from_bytes(origin[:2])))
