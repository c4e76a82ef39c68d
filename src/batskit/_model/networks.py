"""Networks, as a batch sees them: the distribution of the rank that arrives."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import InitVar, dataclass
from typing import Any, Literal, Protocol, TypeVar, runtime_checkable

from batskit._base import limits
from batskit._base.arguments import one_of, real, whole
from batskit._base.errors import InputError, counted, shown
from batskit._base.files import FilePath, open_input, write_text
from batskit._base.frozen import Frozen
from batskit._base.tables import Table
from batskit._formats.distributions.reader import read_weights
from batskit._formats.distributions.weights import RANKS
from batskit._formats.numerals import read_bursts, read_count, read_losses
from batskit._model.degrees import DistributionLike
from batskit._model.fields import checked_field, checked_subfield
from batskit._model.lines import RELAYINGS, Line, Relaying, final_ranks
from batskit._model.links import Link, checked_burst, gilbert_link
from batskit._model.traces import Trace

DEFAULT_BATCH_SIZE, DEFAULT_FIELD = 16, 256
_MOST_LINKS_LISTED = 8  # in one line of text
_ESTIMATE = "# These ranks are an estimate\n"

Item = TypeVar("Item")

# As the default of an `InitVar`, it makes `dataclasses.replace` pass the object that it copies.
_ITSELF: Any = property(lambda self: self)


def checked_batch_size(value: object) -> int:
    return whole("batch size", value, 1, limits.BATCH_SIZE)


@dataclass(frozen=True, init=False)
class RankDistribution(Frozen):
    """h, where a batch arrives with rank k with probability h_k: any network at all.

    Args:
        probabilities: A dense vector that starts at rank 0, or any other form that
            `DegreeDistribution` takes. Counts of observed ranks will do.
        is_estimate: Whether they were sampled, so that nothing is proven of their tail. Every
            result that rests on them is then an estimate too.

    Raises:
        InputError: They cannot be read as a distribution.

    >>> ranks = batskit.RankDistribution([0, 10, 30, 60])
    >>> ranks.probabilities, ranks.capacity
    ((0.0, 0.1, 0.3, 0.6), 2.5)
    """

    probabilities: tuple[float, ...]
    is_estimate: bool = False

    def __init__(
        self, probabilities: DistributionLike | RankDistribution, *, is_estimate: bool = False
    ) -> None:
        self._set(is_estimate=bool(is_estimate) or says_it_is_an_estimate(probabilities))
        if isinstance(probabilities, RankDistribution):
            probabilities = probabilities.probabilities
        weights = read_weights(probabilities, RANKS)
        size = weights.highest or max(*weights.values, DEFAULT_BATCH_SIZE)
        self._set(probabilities=tuple(weights.values.get(k, 0.0) for k in range(size + 1)))

    def __str__(self) -> str:
        return f"{'estimated ' * self.is_estimate}ranks of mean {self.capacity:.4g}"

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        import numpy as np

        return np.array(self.probabilities, dtype)

    def _repr_html_(self) -> str:
        return self._table().html()

    def _table(self) -> Table:
        rows = [(rank, f"{chance:.4e}") for rank, chance in enumerate(self.probabilities)]
        return Table([("rank", "probability"), *rows])

    @property
    def batch_size(self) -> int:
        """The highest rank listed."""
        return len(self.probabilities) - 1

    @property
    def kind(self) -> Literal["exact", "estimate"]:
        """As for a curve."""
        return "estimate" if self.is_estimate else "exact"

    @property
    def capacity(self) -> float:
        """Σ k h_k: the packets' worth that a batch delivers, on average."""
        return math.fsum(rank * chance for rank, chance in enumerate(self.probabilities))

    def ranks(self, batch_size: int | None = None, field: int = DEFAULT_FIELD) -> RankDistribution:
        """This distribution, for batches of a given size. Every network has this method.

        Args:
            batch_size: M. The default is the highest rank listed.
            field: q, which does not change the result.

        Returns:
            The distribution, listed up to rank M.

        Raises:
            InputError: A rank above M has a chance, or an argument is out of range.

        >>> batskit.RankDistribution([0, 0.5, 0.5]).ranks(batch_size=3).probabilities
        (0.0, 0.5, 0.5, 0.0)
        """
        checked_field(field)
        size = self.batch_size if batch_size is None else checked_batch_size(batch_size)
        highest = max(rank for rank, chance in enumerate(self.probabilities) if chance)
        if highest > size:
            raise InputError(
                f"batches of size {size} cannot arrive with rank {highest}; use a batch size of "
                f"{self.batch_size}"
            )
        chances = (self.probabilities + (0.0,) * size)[: size + 1]
        return RankDistribution(chances, is_estimate=self.is_estimate)

    def save(self, path: FilePath) -> None:
        """Write a CSV file that the constructor reads.

        Args:
            path: The file, which is replaced if it exists.

        Raises:
            JobError: The file cannot be written.

        >>> network.ranks().save("ranks.csv")
        >>> batskit.RankDistribution("ranks.csv").batch_size
        16
        """
        rows = (f"{rank},{chance!r}\n" for rank, chance in enumerate(self.probabilities))
        write_text(path, _ESTIMATE * self.is_estimate + "rank,probability\n" + "".join(rows))


def says_it_is_an_estimate(source: object) -> bool:
    """Of a distribution, or the file that it was saved to."""
    if isinstance(source, str | os.PathLike) and os.path.isfile(source):
        with open_input(source) as file:
            return _ESTIMATE.strip().encode() in file.readline(2 * len(_ESTIMATE))
    return isinstance(source, RankDistribution) and source.is_estimate


@dataclass(frozen=True, init=False)
class LineNetwork(Frozen):
    """Lossy links in a row, with a relay between each two.

    The source sends a batch's M packets as they are, and each relay recodes them. A link with
    bursts is Gilbert's: for a loss p and a burst b, it starts to lose with probability
    p / ((1 − p) b) at each packet, and stops with probability 1 / b.

    Args:
        loss: The share of the packets that each link loses, or one share for all.
        hops: The number of links, if one `loss` or `trace` stands for all.
        recoding: What a relay sends. "random" is random combinations. "systematic" is the packets
            that it holds, and then combinations. "adaptive" is the same, but with more for a
            batch of higher rank. "none" only forwards the packets that raised the relay's rank.
        relay_packets: How many packets a relay sends for a batch, or on average if it adapts: one
            number for all relays, or one for each. The default is M.
        source_packets: How many the source sends. Those past M are combinations of the first M.
        burst: The mean run of lost packets, for each link or for all. None is independent loss.
        trace: In place of `loss` and `burst`: a `Trace` or its file, for each link or for all.
        lost: Which flag, 0 or 1, means a lost packet in a trace's file that does not say.
        column: The column or JSON key of a trace's file with the sequence numbers or the flags.
        stream: Of several senders, SSRCs or flows in a trace's file, the one to read.
        format: The format of a trace's file, in place of detection. `Trace` lists the names.
        interleave: How many blocks share each link, packet by packet.
        recoding_field: The size of the subfield from which relays draw their coefficients, such
            as 2 for the binary recoding of RFC 9426. The default is the code's whole field.
        _original: Is for `dataclasses.replace` alone, which passes the network that it copies.
            The copy then keeps the number of links, unless it is given a value for each.

    Raises:
        InputError: A value is out of range, or the values disagree on the number of links.

    >>> round(batskit.LineNetwork([0.2, 0.2]).ranks(batch_size=16, field=256).capacity, 4)
    11.9119
    >>> round(batskit.LineNetwork(0.2, hops=2, burst=4).ranks().capacity, 4)
    10.9855
    """

    loss: tuple[float, ...]
    recoding: Relaying
    relay_packets: int | tuple[int, ...] | None
    burst: tuple[float | None, ...] | None = None
    trace: tuple[Trace, ...] | None = None
    interleave: int = 1
    recoding_field: int | None = None
    source_packets: int | None = None
    _original: InitVar[LineNetwork | None] = _ITSELF

    def __init__(
        self,
        loss: float | Iterable[float] | str | None = None,
        *,
        hops: int | None = None,
        recoding: Relaying = "random",
        relay_packets: int | Iterable[int] | str | None = None,
        source_packets: int | None = None,
        burst: float | Iterable[float | None] | str | None = None,
        trace: Trace | FilePath | Iterable[Trace | FilePath] | None = None,
        lost: int | None = None,
        column: str | int | None = None,
        stream: str | int | None = None,
        format: str | None = None,
        interleave: int = 1,
        recoding_field: int | None = None,
        _original: LineNetwork | None = None,
    ) -> None:
        if _original is not None:
            loss, burst, trace, hops = _original._changed_links(loss, burst, trace, hops)
        if hops is not None:
            hops = whole("hops", hops, 1, limits.LINKS)
        if source_packets is not None:
            source_packets = whole("source packets", source_packets, 1, limits.RELAY_PACKETS)
        if recoding == "none" and (relay_packets is not None):
            raise InputError("a relay that does not recode sends what it gets; give it no packets")
        self._set(
            recoding=one_of("recoding", recoding, RELAYINGS),
            source_packets=source_packets,
            interleave=checked_interleave(interleave),
            recoding_field=None if recoding_field is None else checked_field(recoding_field),
        )
        reading = {"lost": lost, "column": column, "stream": stream, "format": format}
        if trace is None:
            for name, value in reading.items():
                if value is not None:
                    raise InputError(f"{name} says how to read a trace, and no trace was given")
            rates = _for_each_link(_loss_rates(loss), hops, "loss rate")
            self._set(loss=rates, burst=_bursts(burst, rates), trace=None)
        else:
            traces = _for_each_link(_traces(trace, reading), hops, "trace")
            self._set(loss=tuple(one.loss for one in traces), burst=None, trace=traces)
            if burst is not None or (loss is not None and tuple(_loss_rates(loss)) != self.loss):
                raise InputError("a trace gives a link's loss and its bursts; leave those two out")
        self._set(relay_packets=_relay_packets(relay_packets, len(self.loss) - 1))

    def __str__(self) -> str:
        words = counted(len(self.loss), "link")
        if self.trace:
            words += f" like {_in_brief([one.name for one in self.trace])}"
        else:
            words += f" at loss {_in_brief([f'{rate:g}' for rate in self.loss])}"
        if self.burst:
            runs = ["any length" if run is None else f"{run:g}" for run in self.burst]
            words += f" in runs of {_in_brief(runs)}"
        parts = [words]
        if self.interleave > 1:
            parts.append(f"{self.interleave} blocks interleaved")
        if self.recoding != "random":
            parts.append(f"{'no' if self.recoding == 'none' else self.recoding} recoding")
        if self.recoding_field:
            parts.append(f"relays over GF({self.recoding_field})")
        if self.source_packets:
            parts.append(f"{counted(self.source_packets, 'packet')} from the source")
        if isinstance(self.relay_packets, tuple):
            parts.append(f"{_in_brief(list(map(str, self.relay_packets)))} packets at the relays")
        elif self.relay_packets:
            parts.append(f"{counted(self.relay_packets, 'packet')} a relay")
        return ", ".join(parts)

    def ranks(
        self, batch_size: int = DEFAULT_BATCH_SIZE, field: int = DEFAULT_FIELD
    ) -> RankDistribution:
        """The exact distribution of the rank with which one batch reaches the far end.

        Args:
            batch_size: M, the packets in a batch.
            field: q, the size of the code's field, in which relays recode unless the network has
                a `recoding_field`.

        Returns:
            The distribution. Where links have bursts, successive batches are not independent, so
            give `simulate` and `design` the network itself.

        Raises:
            InputError: The batch size or the field is out of range, or the `recoding_field` is no
                subfield of it.

        >>> batskit.LineNetwork(0.5).ranks(batch_size=2).probabilities
        (0.25, 0.5, 0.25)
        """
        line = self._line(checked_batch_size(batch_size), checked_field(field))
        return RankDistribution(final_ranks(line))

    def _changed_links(self, loss: Any, burst: Any, trace: Any, hops: int | None) -> Any:
        """The arguments for a copy. Those that are this network's own were left unchanged."""
        if trace is not None:  # it gives the loss and the bursts
            loss = None if loss is self.loss else loss
            burst = None if burst is self.burst else burst
        leading, own = (loss, self.loss) if trace is None else (trace, self.trace)
        is_one_for_all = not _is_several(leading) or leading is own
        if isinstance(loss, str):
            is_one_for_all = len(read_losses(loss)) == 1
        if hops is None and is_one_for_all:
            hops = len(self.loss)
        # Links that are all alike stand for any number.
        given = (loss, self.loss), (burst, self.burst), (trace, self.trace)
        loss, burst, trace = (
            old[0] if old and new is old and len(set(old)) == 1 else new for new, old in given
        )
        return loss, burst, trace, hops

    def _links(self) -> tuple[Link, ...]:
        if self.trace:
            return tuple(one._link for one in self.trace)
        bursts = self.burst or [None] * len(self.loss)
        return tuple(map(gilbert_link, self.loss, bursts))

    def _line(self, batch_size: int, field: int) -> Line:
        links = tuple(link.interleaved(self.interleave) for link in self._links())
        # The source's packets are unit vectors, so ranks depend on the relays' field alone.
        field = checked_subfield(self.recoding_field or field, field)
        relays = self.relay_packets or batch_size
        each = relays if isinstance(relays, tuple) else (relays,) * (len(links) - 1)
        # A lone link has no relay, but saved runs name it by the relays' packets all the same.
        packets = self.source_packets or batch_size, *(each or _one_or_several(relays))
        return Line(links, self.recoding, packets, batch_size, field)


@runtime_checkable
class Network(Protocol):
    """What a code sees of any network: the ranks with which its batches arrive.

    `LineNetwork`, `GraphNetwork` and `RankDistribution` are networks, and so is a class of your own
    with this method. A code file keeps the ranks of such a one.

    Attributes:
        ranks: Gives a `RankDistribution` for a batch size and a field.

    >>> isinstance(network, batskit.Network)
    True
    """

    @property
    def ranks(self) -> Callable[[int, int], RankDistribution]: ...


def checked_interleave(value: object) -> int:
    return whole("the blocks to interleave", value, 1, limits.INTERLEAVE)


def _is_several(given: Any) -> bool:
    is_scalar_array = getattr(given, "ndim", None) == 0
    return isinstance(given, Iterable) and not isinstance(given, str) and not is_scalar_array


def _one_or_several(given: Any) -> list[Any]:
    return list(given) if _is_several(given) else [given]


def _for_each_link(items: Sequence[Item], links: int | None, noun: str) -> tuple[Item, ...]:
    if links is None:
        links = whole("the number of links", len(items), 1, limits.LINKS)
    if len(items) not in (1, links):
        raise InputError(
            f"{counted(len(items), noun)} do not fit {counted(links, 'hop')}; give one or all"
        )
    return tuple(items) * (links // len(items))


def _loss_rates(loss: object) -> list[float]:
    given = read_losses(loss) if isinstance(loss, str) else _one_or_several(loss)
    rates = [real("a loss rate", rate, 0, 1) for rate in given]
    if 1 in rates:
        raise InputError("a link with a loss of 1 delivers nothing; each must lose less than 1")
    return rates


def _relay_packets(given: object, relays: int) -> int | tuple[int, ...] | None:
    if given is None:
        return None
    if isinstance(given, str):
        given = [read_count("relay packets", word) for word in given.split(",")]
    counts = [whole("relay packets", n, 1, limits.RELAY_PACKETS) for n in _one_or_several(given)]
    if len(counts) not in (1, relays) or not counts:
        raise InputError(
            f"{counted(len(counts), 'number')} of relay packets do not fit "
            f"{counted(relays, 'relay')}; give one or all"
        )
    return counts[0] if len(set(counts)) == 1 else tuple(counts)


def _bursts(burst: object, rates: tuple[float, ...]) -> tuple[float | None, ...] | None:
    given = read_bursts(burst) if isinstance(burst, str) else _one_or_several(burst)
    runs = [None if run is None else checked_burst(run) for run in given]
    bursts = _for_each_link(runs, len(rates), "burst")
    for rate, run in zip(rates, bursts, strict=True):
        gilbert_link(rate, run)  # refuses a run that is too short for the loss
    return bursts if any(bursts) else None


def _traces(trace: object, reading: dict[str, Any]) -> list[Trace]:
    """A file that is named twice is read once."""
    traces: list[Trace] = []
    by_file: dict[FilePath, Trace] = {}
    for source in _one_or_several(trace):
        if isinstance(source, Trace):
            traces.append(source)
        elif isinstance(source, str) or hasattr(source, "__fspath__"):
            if source not in by_file:
                by_file[source] = Trace(source, **reading)
            traces.append(by_file[source])
        else:
            raise InputError(f"a trace is a Trace or the name of a file, not {shown(source)}")
    return traces


def _in_brief(texts: list[str]) -> str:
    if len(set(texts)) == 1:
        return texts[0]
    if len(texts) > _MOST_LINKS_LISTED:
        texts = [*texts[:_MOST_LINKS_LISTED], "..."]
    return ", ".join(texts)


def checked_network(network: object) -> Network:
    if not isinstance(network, Network) or not callable(network.ranks) or isinstance(network, type):
        raise InputError(
            f"a network is a LineNetwork, GraphNetwork or RankDistribution, not {shown(network)}"
        )
    return network


def ranks_of(network: object, batch_size: int, field: int) -> RankDistribution:
    """Checked, since the network may be a user's own."""
    return RankDistribution(checked_network(network).ranks(batch_size, field)).ranks(batch_size)


def batch_size_for(networks: Iterable[object], given: int | None) -> int:
    """The batch size given, or else the one that the rank distributions list, or else 16."""
    listed = [network.batch_size for network in networks if isinstance(network, RankDistribution)]
    return max(listed, default=DEFAULT_BATCH_SIZE) if given is None else checked_batch_size(given)
