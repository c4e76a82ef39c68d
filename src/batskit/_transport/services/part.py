"""The half of a service that faces its users' files and sockets. C++ has the half on the links."""

import math
from collections.abc import Iterable

from batskit._transport.io.sockets import Selectable


class Part:
    """In each turn of a node, datagrams arrive, its parts `take`, the links send, and they `give`.

    A part has no clock, and leaves slow work to a lane.
    """

    def sockets(self) -> Iterable[Selectable]:
        """Those of its own, for which the node should wake."""
        return ()

    def take(self, ready: set[int], now: float) -> None:
        """`ready` has the descriptors on which something waits."""

    def give(self, now: float) -> float:
        """Returns when it needs its next turn, unless a socket or a lane wakes the node sooner."""
        return math.inf

    def complaints(self, now: float) -> list[str]:
        return []

    def leave(self, now: float) -> None:
        """Tells the other ends that the node stops, while its links are still there."""

    def close(self) -> None:
        pass
