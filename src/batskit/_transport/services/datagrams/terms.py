"""What a tunnel's entry asks of every node."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeAlias

from batskit._base import limits
from batskit._base.arguments import real, whole
from batskit._base.errors import InputError, shown
from batskit._model.networks import LineNetwork

PerLink: TypeAlias = float | Iterable[float] | str | None


@dataclass(frozen=True)
class Terms:
    """The last three stand in for reports that have not come."""

    delay: int = 50  # milliseconds
    target: float = 1e-3
    ordered: bool = False
    loss: float = 0.1
    burst: float = 0.0  # which is independent loss
    links: int = 4
    is_one_way: bool = False  # so that it may cross an encrypted link that has no way back


def checked_terms(
    delay: float | None = None,
    target: float | None = None,
    loss: PerLink = None,
    burst: PerLink = None,
    hops: int | None = None,
    *,
    ordered: bool = False,
) -> Terms:
    if ordered not in (True, False, None):
        raise InputError(f"ordered must be true or false, not {shown(ordered)}")
    usual = Terms()
    line = LineNetwork(usual.loss if loss is None else loss, hops=hops, burst=burst)
    links = len(line.loss) if hops or len(line.loss) > 1 else usual.links
    longest_burst = max(filter(None, line.burst or ()), default=0.0)
    if longest_burst:
        real("a tunnel's burst", longest_burst, 1, limits.TUNNEL_BURST)
    delay = usual.delay if delay is None else delay
    return Terms(
        delay=int(real("the delay in milliseconds", delay, *limits.TUNNEL_DELAY)),
        target=real("target", usual.target if target is None else target, *limits.TUNNEL_TARGET),
        ordered=bool(ordered),
        loss=max(line.loss),
        burst=longest_burst,
        links=whole("a tunnel's links", links, 1, limits.TUNNEL_LINKS),
        is_one_way=loss is not None or hops is not None,
    )
