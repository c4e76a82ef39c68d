"""What every node is told, whatever its services are."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from batskit._base.arguments import real
from batskit._base.core import native
from batskit._formats.numerals import read_rate
from batskit._transport.io.addresses import USUAL_MTU, Lookup
from batskit._transport.io.sockets import Place, SocketOptions
from batskit._transport.link.played_loss import PlayedLoss
from batskit._transport.secure.sessions import ENCRYPTED, Session


@dataclass(frozen=True, kw_only=True)
class Settings:
    options: SocketOptions
    session: Session
    listen: Place | None = None
    to: Sequence[Lookup] = ()
    loss: PlayedLoss = field(default_factory=lambda: PlayedLoss(0))
    rate: float = math.inf  # bits a second
    mtu: int | None = None  # without it, each link starts from what the system knows of its route
    is_one_way: bool = False  # so the next hops are not called


def set_links(
    core: native.Node, loss: PlayedLoss, session: Session, rate: float, mtu: int | None
) -> None:
    core.set_options(
        session.overhead, is_encrypted=session.kind == ENCRYPTED, cap=rate / 8, mtu=mtu or USUAL_MTU
    )
    # Reports meet the same link as the data, but must not take the data's turns in its bursts.
    core.intake.played, core.control_loss, core.returning_loss = map(loss.link, (1, 2, 3))


def checked_rate(rate: float | str | None) -> float:
    """In bits a second."""
    if rate is None:
        return math.inf
    return real("rate", read_rate(rate) if isinstance(rate, str) else rate, 1, 1e15)


def patience_of(timeout: float | None) -> float:
    return math.inf if timeout is None else real("timeout", timeout, 0, math.inf, strict=True)
