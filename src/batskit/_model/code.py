"""A BATS code with its precode, and its file."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, TypeAlias

from batskit._base import limits
from batskit._base.arguments import listed, one_of, whole
from batskit._base.core import native
from batskit._base.errors import InputError, counted, shown, warn
from batskit._base.files import FilePath, name_of, read_text, write_text
from batskit._base.frozen import Frozen
from batskit._base.tables import facts
from batskit._formats import code_file
from batskit._model.degrees import DegreeDistribution, DistributionLike, capped, whole_weights
from batskit._model.ensembles import Ensemble
from batskit._model.fields import FOR_DATA, checked_field
from batskit._model.graphs.network import GraphNetwork
from batskit._model.networks import (
    DEFAULT_BATCH_SIZE,
    DEFAULT_FIELD,
    LineNetwork,
    Network,
    RankDistribution,
    checked_batch_size,
    checked_network,
    ranks_of,
)
from batskit._model.plans import Plan, check_whole_source_batches, checked_plan
from batskit._model.precode_specs import PrecodeLike, fitted_precode, peg_member
from batskit._model.precodes import Precode
from batskit._model.traces import trace_entry, trace_from

Sampling: TypeAlias = Literal["uniform", "balanced", "planned"]
# A sampling's place here is part of a code's id.
SAMPLINGS: tuple[Sampling, ...] = ("uniform", "balanced", "planned")
_SYSTEMATIC = 4  # is added to that place


@dataclass(frozen=True, init=False)
class Code(Frozen):
    """All that a sender and a receiver must share.

    The precode turns the source packets into K symbols. A batch combines some of the symbols,
    which are its hand, into random combinations. Their number is its degree.

    Args:
        packets: K', the source packets in a block.
        degrees: The distribution from which a batch draws its degree. A systematic code needs none.
        batch_size: M, the packets in a batch.
        field: q, the size of the field of the combinations.
        precode: A `Precode`, an `Ensemble`, None, "peg:L,R", "ensemble:L,R[,NU]" or a file.
        sampling: How a batch gets its hand. "uniform" picks it afresh. "balanced" deals it from a
            shuffled deck, so that no symbol repeats until all are used. "planned" takes it from
            `plan`, and goes on as "balanced" when the plan is used up.
        plan: For planned sampling, the hands of the first batches, as columns of the precode.
        systematic: Whether the first ⌈K'/M⌉ batches are the source packets as they are. All other
            packets are repair, and combine the whole block. A `plan` may give the first repair
            batches smaller hands, each made of whole source batches. There is no precode.
        networks: What the code was designed for. It does not count in comparisons.
        evidence: How it fared there, as plain JSON. It does not count either.

    Raises:
        InputError: A value is out of range, or the precode or the plan does not fit the rest.

    >>> code = batskit.Code(packets=128, degrees={12: 0.4, 13: 0.6}, precode="peg:3,6")
    >>> code.symbols
    256
    >>> code.save("code.json")
    >>> batskit.Code.load("code.json") == code
    True
    """

    packets: int
    degrees: DegreeDistribution
    batch_size: int
    field: int
    precode: Precode | Ensemble | None
    sampling: Sampling
    networks: tuple[Network, ...] = dataclasses.field(compare=False)
    evidence: Mapping[str, Any] = dataclasses.field(compare=False, repr=False)
    plan: Plan | None = dataclasses.field(default=None, repr=False)
    systematic: bool = False

    def __init__(
        self,
        *,
        packets: int,
        degrees: DistributionLike | None = None,
        batch_size: int = DEFAULT_BATCH_SIZE,
        field: int = DEFAULT_FIELD,
        precode: PrecodeLike = None,
        sampling: Sampling = "uniform",
        plan: Iterable[Iterable[int]] | None = None,
        systematic: bool = False,
        networks: Iterable[Network] = (),
        evidence: Mapping[str, Any] | None = None,
    ) -> None:
        try:
            evidence = json.loads(json.dumps(dict(evidence or {}), allow_nan=False))
        except (TypeError, ValueError) as error:
            raise InputError(f"the evidence must be plain JSON: {error}") from None
        self._set(
            packets=whole("packets", packets, 1, limits.PACKETS),
            batch_size=checked_batch_size(batch_size),
            field=checked_field(field),
            sampling=one_of("sampling", sampling, SAMPLINGS),
            systematic=bool(systematic),
            networks=tuple(map(checked_network, networks)),
            evidence=evidence,
        )
        if degrees is None and not systematic:
            raise InputError("a code needs degrees, unless it is systematic")
        degrees = DegreeDistribution({self.packets: 1} if degrees is None else degrees)
        self._set(precode=fitted_precode(precode, self.packets, self.field))
        self._set(degrees=capped(degrees, self.symbols), plan=self._fitted_plan(plan))
        if systematic:
            self._check_repair()
        if self.degrees != degrees:
            above = sum(chance for degree, chance in degrees.items() if degree > self.symbols)
            warn(
                f"degrees up to {max(degrees)} exceed the {self.symbols} symbols of the code; "
                f"their probability of {above:.4g} moves to degree {self.symbols}"
            )

    def _fitted_plan(self, plan: object) -> Plan | None:
        if self.sampling != "planned":
            if plan is not None:
                raise InputError(f"a plan needs planned sampling, not {self.sampling}")
            return None
        if plan is None:
            raise InputError("planned sampling needs a plan, such as `batskit design` writes")
        if isinstance(self.precode, Ensemble):
            raise InputError("a plan needs one fixed precode, not an ensemble; use peg:L,R")
        return checked_plan(plan, self.symbols)

    def _check_repair(self) -> None:
        # Links erase particular source packets. Only repair that takes source batches whole makes
        # the ranks tell all, as every formula and the simulator assume.
        if self.precode:
            raise InputError("a systematic code has no precode")
        if list(self.degrees) != [self.packets]:
            raise InputError(
                f"a systematic code's repair combines all {self.packets:,} packets; leave the "
                "degrees out, and give a plan for smaller hands"
            )
        check_whole_source_batches(self.plan or (), self.packets, self.batch_size)

    def __hash__(self) -> int:
        return hash(self._fingerprint)

    def __str__(self) -> str:
        size = f"{self.packets} packets, batches of {self.batch_size} over GF({self.field})"
        if self.systematic:
            return f"{size}, systematic with {'planned' if self.plan else 'dense'} repair"
        precode = f"precode: {self.precode}" if self.precode else "no precode"
        return f"{size}, {self.sampling} sampling, {precode}"

    def _repr_html_(self) -> str:
        plan = self.plan and f"fixes {counted(len(self.plan), 'batch')}"
        networks = "; ".join(map(str, self.networks))
        return facts(code=self, plan=plan, degrees=self.degrees, made_for=networks).html()

    @property
    def symbols(self) -> int:
        """K, the number of symbols that the precode makes."""
        return self.precode.length if self.precode else self.packets

    @classmethod
    def load(cls, path: FilePath) -> Code:
        """Read a code file.

        Args:
            path: The file, as `save` or `batskit design -o` wrote it.

        Returns:
            The code, with the networks and the evidence that the file records.

        Raises:
            InputError: The file cannot be read, is no code file, or is of a newer format.

        >>> batskit.Code(packets=8, degrees={4: 1}).save("small.json")
        >>> batskit.Code.load("small.json").packets
        8
        """
        entry = code_file.read_code(read_text(path), name_of(path))
        try:
            precode = entry.precode
            return cls(
                packets=entry.packets,
                degrees=entry.degrees,  # type: ignore[arg-type]  # keys may be numerals
                batch_size=entry.batch_size,
                field=entry.field,
                precode=Precode(precode.length, precode.checks, entry.field) if precode else None,
                sampling=one_of("sampling", entry.sampling, SAMPLINGS),
                plan=entry.plan,
                systematic=entry.systematic,
                networks=map(_network_from, entry.networks),
                evidence=entry.evidence,
            )
        except InputError as error:
            raise InputError(f"{name_of(path)}: {error}") from None

    def save(self, path: FilePath) -> None:
        """Write a code file. It must be complete, so an ensemble gives way to a PEG precode.

        Args:
            path: The file, which is replaced if it exists.

        Raises:
            JobError: The file cannot be written.

        >>> batskit.Code(packets=8, degrees={4: 1}).save("small.json")
        """
        precode = self.precode
        if isinstance(precode, Ensemble):
            warn(
                "a code file needs one fixed precode, so it gets a PEG precode of the same weights"
            )
            precode = peg_member(precode, self.field)
        entry = code_file.CodeEntry(
            packets=self.packets,
            batch_size=self.batch_size,
            field=self.field,
            sampling=self.sampling,
            systematic=self.systematic,
            degrees={str(degree): chance for degree, chance in self.degrees.items()},
            networks=[_entry_for(network, self) for network in self.networks],
            evidence=dict(self.evidence),
            precode=None,
            plan=[list(hand) for hand in self.plan] if self.plan else None,
        )
        if precode:
            entry.precode = code_file.PrecodeEntry(precode.length, [*map(list, precode.checks)])
        write_text(path, code_file.write_code(entry))

    @cached_property
    def _degree_weights(self) -> list[int]:
        return whole_weights(list(self.degrees.values()), 32)

    @cached_property
    def _sampling_rule(self) -> native.SamplingRule:
        dealt_from_a_deck = {"uniform": False, "balanced": True, "planned": True}
        rule = native.SamplingRule(
            self.symbols,
            list(self.degrees),
            self._degree_weights,
            balanced=dealt_from_a_deck[self.sampling],
            plan=self.plan or (),
        )
        return rule.systematic(self.packets, self.batch_size) if self.systematic else rule

    def _scheme(self, tag: int = 0) -> native.Scheme:
        if self.field not in FOR_DATA:
            raise InputError(f"data needs a field of {listed(FOR_DATA)}, not {self.field}")
        if isinstance(self.precode, Ensemble):
            raise InputError("data needs one fixed precode, not an ensemble; use peg:L,R")
        checks = self.precode._graph if self.precode else native.Checks(self.symbols, [])
        name = int.from_bytes(self._fingerprint[:4]) ^ tag
        rule = self._sampling_rule
        return native.Scheme(self.field, checks, rule, self.packets, self.batch_size, name)

    @cached_property
    def _fingerprint(self) -> bytes:
        """SHA-256 of all that decides the packets, as docs/formats.md spells it out."""
        import hashlib

        numbers = [self.packets, self.symbols, self.batch_size, self.field]
        numbers += [
            SAMPLINGS.index(self.sampling) + _SYSTEMATIC * self.systematic,
            len(self.degrees),
        ]
        numbers += [
            n for pair in zip(self.degrees, self._degree_weights, strict=True) for n in pair
        ]
        if self.plan:
            numbers.append(len(self.plan))
            for hand in self.plan:
                numbers += [len(hand), *hand]
        if isinstance(self.precode, Ensemble):
            numbers += [0, *dataclasses.astuple(self.precode)]
        elif self.precode:
            for check in self.precode.checks:
                numbers += [len(check), *(n for pair in check for n in pair)]
        return hashlib.sha256(",".join(map(str, numbers)).encode()).digest()


def _network_from(entry: code_file.NetworkEntry) -> Network:
    if graph := entry.graph:
        return GraphNetwork(graph.links, source=graph.source, sink=graph.sinks, shared=graph.shared)
    if entry.loss is None and entry.traces is None:
        return RankDistribution(entry.ranks or [], is_estimate=entry.estimate)
    return LineNetwork(
        entry.loss,
        recoding=entry.recoding,
        relay_packets=entry.relay_packets,
        burst=entry.burst,
        trace=None if entry.traces is None else map(trace_from, entry.traces),
        interleave=entry.interleave,
        recoding_field=entry.recoding_field,
        source_packets=entry.source_packets,
    )


def _entry_for(network: Network, code: Code) -> code_file.NetworkEntry:
    if isinstance(network, GraphNetwork):
        graph = code_file.GraphEntry(
            [*network.links], network.source, [*network.sinks], network.shared
        )
        return code_file.NetworkEntry(graph=graph)
    if not isinstance(network, LineNetwork):
        ranks = (
            network
            if isinstance(network, RankDistribution)
            else ranks_of(network, code.batch_size, code.field)
        )
        return code_file.NetworkEntry(ranks=list(ranks.probabilities), estimate=ranks.is_estimate)
    relays = network.relay_packets
    return code_file.NetworkEntry(
        loss=None if network.trace else list(network.loss),
        recoding=network.recoding,
        relay_packets=list(relays) if isinstance(relays, tuple) else relays,
        source_packets=network.source_packets,
        burst=list(network.burst) if network.burst else None,
        traces=[trace_entry(trace) for trace in network.trace] if network.trace else None,
        interleave=network.interleave,
        recoding_field=network.recoding_field,
    )


def with_plan(code: Code, hands: Iterable[Iterable[int]]) -> Code:
    return dataclasses.replace(code, sampling="planned", plan=tuple(map(tuple, hands)))


def checked_code(code: object) -> Code:
    if not isinstance(code, Code):
        raise InputError(f"a code must be a Code, such as Code.load gives, not {shown(code)}")
    return code


def network_for(code: Code, network: Network | None) -> Network:
    """The network given, or else the one that the code was designed for."""
    if network is None and not checked_code(code).networks:
        raise InputError("a network is needed: give the loss of each link, or the ranks")
    return code.networks[0] if network is None else checked_network(network)
