"""From a tunnel's settings to the C++ service that plays its entry, a relay or its exit."""

import math
import time
from dataclasses import dataclass

from batskit._base.core import native
from batskit._base.errors import warn

IP_AND_UDP_BYTES = 48  # of IPv6, which has the longer header
_CALLING_SECONDS = 3.0  # a link that is about to open has plain datagrams for no longer


@dataclass(frozen=True)
class Terms:
    """What the entry asks of every node. The last three stand in for reports that have not come."""

    delay: int = 50  # milliseconds
    target: float = 1e-3
    ordered: bool = False
    loss: float = 0.1
    burst: float | None = None
    links: int = 4


def add_tunnels(
    node: native.Node,
    role: native.Role,
    *,
    keyed: bool,
    mtu: int = 1500,
    terms: Terms | None = None,
    clocks: tuple[float, float] | None = None,
) -> native.Tunnels:
    """`clocks` are the steady and the wall clock's readings, by default the true ones."""
    terms = terms or Terms()
    now, wall = clocks or (time.monotonic(), time.time())
    # A piece must also fit a plain datagram, which has the longer headers, on some later link.
    overhead = IP_AND_UDP_BYTES + native.TUNNEL_OVERHEAD + (native.ENVELOPE_BYTES if keyed else 0)
    return native.add_tunnels(
        node,
        role=role,
        piece_bytes=mtu - overhead,
        delay=terms.delay,
        target=terms.target,
        loss=terms.loss,
        burst=terms.burst or 0,
        links=terms.links,
        ordered=terms.ordered,
        now=now,
        wall=wall,
    )


class ClockWatch:
    """Says once that packets go on being refused for their time stamps."""

    def __init__(self, tunnels: native.Tunnels) -> None:
        self._tunnels, self._warned = tunnels, False
        self._refused, self._first_at, self._latest_at = 0, -math.inf, -math.inf

    def check(self, now: float) -> None:
        if self._tunnels.stale == self._refused:
            return
        if now - self._latest_at > 2 * _CALLING_SECONDS:
            self._first_at = now
        self._refused, self._latest_at = self._tunnels.stale, now
        if now - self._first_at >= _CALLING_SECONDS and not self._warned:
            self._warned = True
            warn(
                "packets of a tunnel are refused as replays, since their time is over a minute "
                "off; with a key, the two clocks on a link without reports must agree"
            )
