"""What `design` returns, and how that reads."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from batskit._base.errors import counted
from batskit._base.tables import Table, prose
from batskit._design.candidate import PROOFS, Candidate
from batskit._design.outlook import USUAL_BURST, usual_bursts
from batskit._model.channels import Channel, channel_for, fewest_batches, limit_is_exact
from batskit._model.curves import failure_in_words, first_meeting, interval_in_words
from batskit._model.descriptions import about_traces, traces_of
from batskit._model.graphs.network import GraphNetwork
from batskit._model.networks import LineNetwork, RankDistribution
from batskit._simulation.experiment import DecoderName

__all__ = ["Candidate", "Design"]

_MANY_MORE = 1.25  # times the batches needed: what bursts must cost to be worth a word of advice


@dataclass(frozen=True, kw_only=True, repr=False)
class Design(Candidate):
    """The winning `Candidate`, and those to compare it with.

    Attributes:
        target: The failure probability that was asked for.
        decoder: "bp" or "ml".
        ranks: The rank distribution of each network.
        runners_up: The next best codes of the search.
        paper: The best code of the paper's family, with a (3,6) precode and uniform sampling, or
            None if it never reached the target.
        no_precode: Likewise, the best code with neither a precode nor a plan.
        has_rivals: False if those two were not tried, since the code is proven at the limit and
            so long that their trials would take minutes. `batches_if_worse` is then empty too.
        ideal_costs: For a `LineNetwork`, the packets that an ideal erasure code sends for each
            source packet, if it runs "end_to_end" or is decoded "hop_by_hop".
        batches_if_worse: For a `LineNetwork`, the "batches" that this code needs, and their
            "basis", at a quarter "higher_loss" and with loss in "runs_of_4". A link whose loss p
            is above 0.8 cannot have runs so short, and takes its shortest, p / (1 − p). An entry
            of this or of `ideal_costs` is None where the target is out of reach.
        if_interleaved: Where bursts cost many batches, a depth to "interleave" the blocks that
            wins back most of them, and the "limit" at that depth.

    >>> result = batskit.design(packets=8, network=network, effort=0.01)
    >>> result.batches_needed, result.cost, result.limit
    (2, 4.0, 2)
    """

    target: float
    decoder: DecoderName
    ranks: tuple[RankDistribution, ...]
    runners_up: tuple[Candidate, ...]
    paper: Candidate | None
    no_precode: Candidate | None
    has_rivals: bool = True
    ideal_costs: Mapping[str, float | None] = dataclasses.field(default_factory=dict)
    batches_if_worse: Mapping[str, Mapping[str, Any] | None] = dataclasses.field(
        default_factory=dict
    )
    if_interleaved: Mapping[str, int] | None = None

    def __hash__(self) -> int:
        return super().__hash__()

    @property
    def cost(self) -> float:
        """The packets that the source sends for each source packet, at the batches needed."""
        network = self.code.networks[self.worst] if self.code.networks else None
        each = self.code.batch_size
        if isinstance(network, GraphNetwork):
            each = network.schedule(each, self.code.field).source_packets
        elif isinstance(network, LineNetwork):
            each = network.source_packets or each
        return self.batches_needed * each / self.code.packets

    @property
    def capacity(self) -> float:
        """The mean rank of a batch."""
        return self.ranks[self.worst].capacity

    @property
    def limit(self) -> int:
        """The fewest batches with which any code could meet the target.

        It is exact, unless the `simulation`'s note says that it is an estimate.
        """
        return fewest_batches(self._channel(), self.code.packets, self.target)

    def _tables(self) -> list[Table]:
        return _tables_of(self)

    def _channel(self) -> Channel:
        if not self.code.networks:
            return Channel(self.ranks[self.worst])
        return channel_for(self.code, self.code.networks[self.worst])

    def to_dict(self) -> dict[str, Any]:
        """The design as plain values.

        Returns:
            What `design --json` prints.

        >>> batskit.design(packets=8, network=network, effort=0.01).to_dict()["limit"]
        2
        """
        return super().to_dict() | {
            "limit": self.limit,
            "capacity": self.capacity,
            "cost": self.cost,
            "ideal_costs": dict(self.ideal_costs),
            "batches_if_worse": dict(self.batches_if_worse),
            "if_interleaved": self.if_interleaved and dict(self.if_interleaved),
            "target": self.target,
            "decoder": self.decoder,
            "runners_up": [candidate.to_dict() for candidate in self.runners_up],
            "paper": self.paper and self.paper.to_dict(),
            "no_precode": self.no_precode and self.no_precode.to_dict(),
        }


def _tables_of(design: Design) -> list[Table]:
    code = design.code
    heading = [*_promise(design), *_outlook(design)]
    several = len(code.networks) > 1
    for index, network in enumerate(code.networks):
        text = f"{network}: capacity {design.ranks[index].capacity:.2f}"
        if several:
            batches = counted(design.batches_by_network[index], "batch")
            heading.append((f"Network {index + 1}", f"{text}, {batches}"))
        else:
            heading.append(("Network", text))
    heading += about_traces(traces_of(code.networks))
    heading.append(("Code", str(code).partition(", precode")[0]))
    if code.precode:
        heading.append(("Precode", str(code.precode)))
    if code.plan:
        heading.append(("Plan", _plan_in_words(code.plan, "repair " * code.systematic)))
    if not code.systematic:
        heading.append(("Degrees after it" if code.plan else "Degrees", str(code.degrees)))
    if not design.has_rivals:
        return [prose(heading)]
    rivals: list[tuple[str, Candidate | None]] = [("this code", design)]
    named = [one.code for one in (design.paper, design.no_precode) if one]
    rivals += [("runner-up", one) for one in design.runners_up if one.code not in named]
    rivals += [("paper's method", design.paper), ("no precode", design.no_precode)]
    rows = [("", "batches", "mean", "overhead", "symbols", "sampling", "")]
    if several:
        figures = "batches by network", "mean by network", "worst overhead"
        rows = [("", *figures, "symbols", "sampling", "")]
    rows += [_row(name, candidate, design.target) for name, candidate in rivals]
    return [prose(heading), Table(rows, left=(0, 5, 6))]


def _plan_in_words(plan: Sequence[Sequence[int]], kind: str) -> str:
    smallest, largest = min(map(len, plan)), max(map(len, plan))
    sizes = counted(largest, "symbol")
    if smallest < largest:
        sizes = f"{smallest} to {sizes}"
    if len(plan) == 1:
        return f"the first {kind}batch is fixed, with {sizes}"
    return f"the symbols of {kind}batches 1 to {len(plan):,} are fixed, {sizes} in each"


def _where(one: Candidate) -> str:
    """Of several networks, the one that a single figure is for."""
    return f" on network {one.worst + 1}" if len(one.batches_by_network) > 1 else ""


def _promise(design: Design) -> list[tuple[str, str]]:
    curve = design.simulation
    needed = (
        f"{design.batches_needed}{_where(design)} for failure {design.target:g} under "
        f"{design.decoder.upper()} ({design.basis}); no code can do with fewer than {design.limit}"
    )
    if design.basis == "estimate" or not limit_is_exact(design._channel(), design.code.packets):
        needed += " (an estimate)"
    i = min(int(curve.batches.searchsorted(design.batches_needed)), curve.batches.size - 1)
    failure = (
        f"{failure_in_words(curve, i)} at {counted(int(curve.batches[i]), 'batch')} "
        f"(95%: {interval_in_words(curve, i)}), in {curve.trials:,} fresh trials"
    )
    rows = [("Batches needed", needed)]
    if design.bound and design.basis in PROOFS:
        chance = design.bound.at(design.batches_needed)
        proven = f"exactly {chance:.3e}" if design.basis == "exact" else f"at most {chance:.3e}"
        proven += f" at {counted(design.batches_needed, 'batch')}"
        if design.decoder == "ml":
            [least] = design.bound.limit[design.bound.batches == design.batches_needed]
            proven += f", where no code can beat {least:.3e}" if least else ""
        rows.append(("Failure", proven))
        rows.append(("Simulated", failure))
    elif (
        design.basis == "estimate"
        and design.bound
        and design.batches_needed in design.bound.batches
    ):
        chance = design.bound.at(design.batches_needed)
        rows.append(("Failure", f"about {chance:.1e}, by {design.bound.method} on estimated ranks"))
        rows.append(("Simulated", failure))
    else:
        rows.append(("Failure", failure))
    if design.inactivations is not None:
        rows.append(("Inactivations", f"{design.inactivations:.2f} on average"))
    if design.row_operations is not None:
        rows.append(
            ("Decoder's work", f"{design.row_operations:.0f} row operations for each packet")
        )
    return rows


def _outlook(design: Design) -> list[tuple[str, str]]:
    def cost(scheme: str) -> str:
        packets = design.ideal_costs[scheme]
        return "too many to count" if packets is None else f"{packets:.2f}"

    def batches(case: str) -> str:
        found = design.batches_if_worse[case]
        if found is None:
            return "out of reach"
        return f"{counted(found['batches'], 'batch')} ({found['basis']})"

    rows = [("Cost", f"{design.cost:.2f} packets sent for each source packet{_where(design)}")]
    network = design.code.networks[design.worst] if design.code.networks else None
    if isinstance(network, GraphNetwork):
        schedule = network.schedule(design.code.batch_size, design.code.field)
        pace = design.code.packets / (design.batches_needed * schedule.time)
        limits = f"the flow limit is {schedule.flow_limit:.4g}"
        rows.append(("Throughput", f"{pace:.4g} source packets for each unit of time; {limits}"))
    if design.ideal_costs:
        ideal = f"{cost('end_to_end')} end to end, or {cost('hop_by_hop')} if every relay decodes"
        rows.append(("", f"an ideal code sends {ideal}"))
    if design.batches_if_worse:
        higher = f"with a quarter more loss{_where(design)}, {batches('higher_loss')}"
        bursty = f"with loss in {_usual_runs(design)}{_where(design)}, {batches('runs_of_4')}"
        rows += [("On other links", higher), ("", bursty)]
    return rows + [("Advice", words) for words in _advice_on_bursts(design)]


def _advice_on_bursts(design: Design) -> list[str]:
    if design.if_interleaved:
        depth, limit = design.if_interleaved["interleave"], design.if_interleaved["limit"]
        return [f"bursts cost batches: --interleave {depth} lowers the limit to {limit}"]
    if "runs_of_4" not in design.batches_if_worse:
        return []
    bursty = design.batches_if_worse["runs_of_4"]
    if bursty and bursty["batches"] <= _MANY_MORE * design.batches_needed + 1:
        return []
    return ["if losses come in runs, design with --burst, and spread them with --interleave"]


def _usual_runs(design: Design) -> str:
    network = design.code.networks[design.worst]
    assert isinstance(network, LineNetwork)
    bursts = usual_bursts(network) or [USUAL_BURST]
    shortest, longest = round(min(bursts), 2), round(max(bursts), 2)
    if longest == USUAL_BURST:
        return f"runs of {USUAL_BURST}"
    runs = f"{longest:g}" if shortest == longest else f"{shortest:g} to {longest:g}"
    return f"runs of {runs} (the shortest at so much loss)"


def _row(
    name: str, one: Candidate | None, target: float
) -> tuple[str, str, str, str, str, str, str]:
    if one is None:
        return name, "-", "-", "-", "-", "-", "never reached the target"
    note = f"{one.basis}{_where(one)}"
    promised = first_meeting(one.bound, target) if one.bound else None
    if one.bound and promised and one.basis not in PROOFS:
        note += f"; {one.bound.method} gives {promised}"
        if one.bound.kind == "estimate":
            note += " (an estimate)"
    batches = ", ".join(map(str, one.batches_by_network))
    means = ", ".join(
        f"{run.mean_batches:.2f}" if run.mean_batches else "-" for run in one.simulations
    )
    sizes = batches, means, f"{one.overhead:.1%}", str(one.code.symbols)
    if one.row_operations is not None:
        note += f"; work {one.row_operations:.0f}"
    return name, *sizes, "systematic" if one.code.systematic else one.code.sampling, note
