"""Networks, as a batch sees them: the distribution of the rank that arrives."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, TypeAlias

from batskit._base import limits
from batskit._base.arguments import one_of, real, whole
from batskit._base.errors import InputError, shown
from batskit._base.files import FilePath, write_text
from batskit._base.frozen import Frozen
from batskit._base.progress import working
from batskit._formats.distributions import read_weights
from batskit._formats.numerals import read_losses
from batskit._formats.weights import RANKS
from batskit._model.degrees import DistributionLike
from batskit._model.fields import checked_field

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

Recoding: TypeAlias = Literal["random", "systematic"]
RECODINGS: tuple[Recoding, ...] = ("random", "systematic")
DEFAULT_BATCH_SIZE, DEFAULT_FIELD = 16, 256


def checked_batch_size(value: object) -> int:
    return whole("batch size", value, 1, limits.BATCH_SIZE)


@dataclass(frozen=True, init=False)
class RankDistribution(Frozen):
    """h, where a batch arrives with rank k with probability h_k: any network at all.

    It is built from a dense vector that starts at rank 0, or from any other form that
    `DegreeDistribution` takes. Counts of observed ranks will do in place of probabilities.

    >>> ranks = batskit.RankDistribution([0, 10, 30, 60])
    >>> ranks.probabilities, ranks.capacity
    ((0.0, 0.1, 0.3, 0.6), 2.5)
    """

    probabilities: tuple[float, ...]

    def __init__(self, probabilities: DistributionLike | RankDistribution) -> None:
        if isinstance(probabilities, RankDistribution):
            probabilities = probabilities.probabilities
        weights = read_weights(probabilities, RANKS)
        size = weights.highest or max(*weights.values, DEFAULT_BATCH_SIZE)
        self._set(probabilities=tuple(weights.values.get(k, 0.0) for k in range(size + 1)))

    def __str__(self) -> str:
        return f"ranks of mean {self.capacity:.4g}"

    @property
    def batch_size(self) -> int:
        """The highest rank listed."""
        return len(self.probabilities) - 1

    @property
    def capacity(self) -> float:
        """Σ k h_k: the packets' worth that a batch delivers, on average."""
        return math.fsum(rank * chance for rank, chance in enumerate(self.probabilities))

    def ranks(self, batch_size: int | None = None, field: int = DEFAULT_FIELD) -> RankDistribution:
        """This distribution, listed up to `batch_size`. Every network has this method."""
        checked_field(field)
        size = self.batch_size if batch_size is None else checked_batch_size(batch_size)
        highest = max(rank for rank, chance in enumerate(self.probabilities) if chance)
        if highest > size:
            raise InputError(
                f"batches of size {size} cannot arrive with rank {highest}; use a batch size of "
                f"{self.batch_size}"
            )
        return RankDistribution((self.probabilities + (0.0,) * size)[: size + 1])

    def save(self, path: FilePath) -> None:
        """Write a CSV file that the constructor reads."""
        rows = (f"{rank},{chance!r}\n" for rank, chance in enumerate(self.probabilities))
        write_text(path, "rank,probability\n" + "".join(rows))


@dataclass(frozen=True, init=False)
class LineNetwork(Frozen):
    """Links in a row, each losing packets independently, with a relay between each two.

    `loss` has a rate for each link, or one rate for all `hops` links. The source sends a batch's
    M packets as they are. A relay sends `relay_packets` for each batch, M by default: all random
    combinations, or, if `recoding` is "systematic", the independent ones that it holds first.

    >>> round(batskit.LineNetwork([0.2, 0.2]).ranks(batch_size=16, field=256).capacity, 4)
    11.9119
    """

    loss: tuple[float, ...]
    recoding: Recoding
    relay_packets: int | None

    def __init__(
        self,
        loss: float | Iterable[float] | str,
        *,
        hops: int | None = None,
        recoding: Recoding = "random",
        relay_packets: int | None = None,
    ) -> None:
        if isinstance(loss, str):
            loss = read_losses(loss)
        given = loss if isinstance(loss, Iterable) and getattr(loss, "ndim", None) != 0 else [loss]
        rates = tuple(real("a loss rate", rate, 0, 1) for rate in given)
        if hops is not None:
            hops = whole("hops", hops, 1, limits.LINKS)
            if len(rates) not in (1, hops):
                raise InputError(f"{len(rates)} loss rates do not fit {hops} hops; give one or all")
            rates *= hops // len(rates)
        whole("the number of links", len(rates), 1, limits.LINKS)
        if 1 in rates:
            raise InputError("a link with a loss of 1 delivers nothing; each must lose less than 1")
        if relay_packets is not None:
            relay_packets = whole("relay packets", relay_packets, 1, limits.RELAY_PACKETS)
        recoding = one_of("recoding", recoding, RECODINGS)
        self._set(loss=rates, recoding=recoding, relay_packets=relay_packets)

    def __str__(self) -> str:
        rates = self.loss[:1] if len(set(self.loss)) == 1 else self.loss
        words = f"{len(self.loss)} link{'s' * (len(self.loss) > 1)} at loss "
        words += ", ".join(f"{rate:g}" for rate in rates[:8]) + ", ..." * (len(rates) > 8)
        words += ", systematic recoding" * (self.recoding == "systematic")
        return words + f", {self.relay_packets} packets a relay" * bool(self.relay_packets)

    def ranks(
        self, batch_size: int = DEFAULT_BATCH_SIZE, field: int = DEFAULT_FIELD
    ) -> RankDistribution:
        """The exact distribution of the rank that reaches the far end."""
        return _line_ranks(self, checked_batch_size(batch_size), checked_field(field))


Network: TypeAlias = LineNetwork | RankDistribution


@functools.lru_cache(maxsize=64)
def _line_ranks(line: LineNetwork, size: int, field: int) -> RankDistribution:
    """Packet by packet: of a sender's rank i, a random one adds to rank r unless in its span."""
    import numpy as np

    held, have = np.ogrid[: size + 1, : size + 1]
    in_span = float(field) ** np.minimum(have - held, 0)

    @functools.lru_cache(maxsize=2)
    def link(loss: float, packets: int, systematic: bool) -> NDArray[np.float64]:
        chances = np.zeros((size + 1, size + 1))
        chances[:, 0] = 1
        for sent in range(packets):
            useless = np.where(systematic & (sent < held), 0.0, in_span)
            raised = chances * (1 - loss) * (1 - useless)
            chances *= loss + (1 - loss) * useless
            chances[:, 1:] += raised[:, :-1]
        return chances

    ranks = link(line.loss[0], size, True)[size]
    with working("Following batches down the line", len(line.loss)) as step:
        for loss in line.loss[1:]:
            ranks = ranks @ link(loss, line.relay_packets or size, line.recoding == "systematic")
            step.advance()
    return RankDistribution(ranks.tolist())


def checked_network(network: object) -> Network:
    if not isinstance(network, Network):
        raise InputError(f"a network is a LineNetwork or a RankDistribution, not {shown(network)}")
    return network


def batch_size_for(networks: Iterable[object], given: int | None) -> int:
    """The batch size given, or else the one that the rank distributions list, or else 16."""
    listed = [network.batch_size for network in networks if isinstance(network, RankDistribution)]
    return max(listed, default=DEFAULT_BATCH_SIZE) if given is None else checked_batch_size(given)


def decodable(ranks: RankDistribution, field: int) -> tuple[NDArray[np.float64], ...]:
    """ħ_k, ħ'_k and 1 − ħ'_k for k = 0..M, each as a sum of positive terms.

    ħ'_k = Σ_s ζ_k^s h_s is the chance that a batch with k unknown symbols can be solved, and
    ħ_k = ħ'_k − ħ'_{k+1} that k is the most that it can.
    """
    import numpy as np

    k, s = np.ogrid[: ranks.batch_size + 1, : ranks.batch_size + 1]
    dependent = float(field) ** np.minimum(k - s, 0)  # that vector k + 1 lies in the span of k
    independent = np.cumprod(np.vstack([np.ones(s.shape), 1 - dependent[:-1]]), axis=0)
    exactly = (independent * dependent) @ ranks.probabilities
    return exactly, np.cumsum(exactly[::-1])[::-1], np.append(0, np.cumsum(exactly)[:-1])


def shortfalls(ranks: RankDistribution, packets: int) -> Iterator[float]:
    """For n = 0, 1, ...: the chance that n batches' ranks sum to less than `packets`.

    No code can decode then, so this is the limit for every failure curve.
    """
    import numpy as np

    sums, lowest = np.ones(1), 0
    while True:
        yield min(float(sums.sum()), 1.0)
        if sums.size:
            sums = np.convolve(sums, ranks.probabilities)[: packets - lowest]
            kept = np.flatnonzero(sums > 1e-300)
            first, end = (int(kept[0]), int(kept[-1]) + 1) if kept.size else (0, 0)
            sums, lowest = sums[first:end], lowest + first


def fewest_batches(ranks: RankDistribution, packets: int, target: float) -> int:
    """The limit: with fewer batches, every code fails more often than `target`."""
    return next(n for n, chance in enumerate(shortfalls(ranks, packets)) if chance <= target)
