"""Results in words and columns."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from batskit._base.errors import counted, plain
from batskit._model.channels import limit_is_exact
from batskit._model.networks import LineNetwork, Network

if TYPE_CHECKING:
    from batskit import Candidate, Curve, Design, Optimization, RankDistribution, Trace

_STANDING = {
    "exact": "Exact",
    "bound": "Proven upper bound",
    "estimate": "Estimate",
    "measurement": "Measured",
}


def columns(rows: Sequence[Sequence[object]], left: Sequence[int] = ()) -> str:
    """Aligned to the right, but for the columns in `left`."""
    cells = [[plain(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = []
    for row in cells:
        padded = [
            cell.ljust(widths[column]) if column in left else cell.rjust(widths[column])
            for column, cell in enumerate(row)
        ]
        lines.append("  ".join(padded).rstrip())
    return "\n".join(lines)


def facts(**values: object) -> str:
    rows = [(name.replace("_", " ").capitalize(), value) for name, value in values.items() if value]
    return columns(rows, left=(0, 1))


def _failure(curve: Curve, i: int) -> str:
    if curve.high is not None and not curve.failure[i]:
        return f"< {curve.high[i]:.2e}"
    return f"{curve.failure[i]:.{3 if curve.high is None else 2}e}"


def _interval(curve: Curve, i: int) -> str:
    if curve.low is None or curve.high is None or not curve.failure[i]:
        return "no failure seen"
    trusted = getattr(curve, "reliable", None)
    interval = f"{curve.low[i]:.2e} to {curve.high[i]:.2e}"
    return interval if trusted is None or trusted[i] else f"{interval} ?"


def curve_table(curve: Curve) -> str:
    points = range(curve.batches.size)
    table = {
        "batches": list(map(str, curve.batches)),
        "failure": [_failure(curve, i) for i in points],
    }
    if curve.high is not None:
        table["95% interval"] = [_interval(curve, i) for i in points]
    table["limit"] = [f"{chance:.2e}" if chance > 1e-99 else "< 1e-99" for chance in curve.limit]
    if curve.inactivations is not None:
        table["inactivations"] = [f"{mean:.3f}" for mean in curve.inactivations]
        errors = getattr(curve, "inactivations_error", None)
        if errors is not None:
            table["+/-"] = [f"{error:.3f}" for error in errors]
    rows = [list(table), *zip(*table.values(), strict=True)]
    return f"{_STANDING[curve.kind]}: {plain(curve.note)}\n\n{columns(rows)}"


def ranks_table(network: Network, ranks: RankDistribution, packets: int | None) -> str:
    traces = traces_of([network])
    standing = "exact for the fitted model" if traces else "exact"
    heading = [("Network", str(network)), *_about_traces(traces)]
    heading.append(
        ("Capacity", f"{ranks.capacity:.4f} packets a batch of {ranks.batch_size} ({standing})")
    )
    if packets and ranks.capacity:
        heading.append(("At capacity", f"{packets / ranks.capacity:.2f} batches a block"))
    rows = [(rank, f"{chance:.4e}") for rank, chance in enumerate(ranks.probabilities)]
    return f"{columns(heading, left=(0, 1))}\n\n{columns([('rank', 'probability'), *rows])}"


def trace_lines(network: Network) -> str:
    """What was read of each trace's file, to stand above a table."""
    return "".join(f"Trace  {trace}\n" for trace in traces_of([network]) if trace.reading)


def traces_of(networks: Iterable[Network]) -> list[Trace]:
    traces = (trace for network in networks for trace in getattr(network, "trace", None) or ())
    return list(dict.fromkeys(traces))


def _about_traces(traces: list[Trace]) -> list[tuple[str, str]]:
    """How much evidence each trace is, and what it is evidence of."""
    rows = [("Trace", str(trace)) for trace in traces]
    if any(trace.round_trip for trace in traces):
        rows.append(("", "ping and its like measure the round trip; one way loses no more"))
    if any(trace.burst for trace in traces):
        intervals = {trace.interval for trace in traces}
        interval = intervals.pop() if len(intervals) == 1 else None
        pace = f", here {1 / interval:.3g} a second" if interval else ""
        rows.append(
            ("", f"bursts depend on the packet rate{pace}; record at the rate that you send")
        )
    return rows


def optimization_table(result: Optimization) -> str:
    batches = counted(result.at, "batch")
    heading = facts(
        code=result.code,
        objective=f"{result.objective:.4e} at {batches}, by the {result.search} search",
        standing=f"{_STANDING[result.kind].lower()}: {result.note}",
        theorem_2=result.ml_bound and f"{result.ml_bound:.4e} at the constraint's batches",
        asymptotic_rate=result.rate and f"{result.rate:.4f}",
    )
    rows = [(degree, f"{chance:.4f}") for degree, chance in result.degrees.items()]
    return f"{heading}\n\n{columns([('degree', 'probability'), *rows])}"


def design_table(design: Design) -> str:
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
    heading += _about_traces(traces_of(code.networks))
    heading.append(("Code", str(code).partition(", precode")[0]))
    if code.precode:
        heading.append(("Precode", str(code.precode)))
    if code.plan:
        heading.append(("Plan", _plan_in_words(code.plan)))
    heading.append(("Degrees after it" if code.plan else "Degrees", str(code.degrees)))
    rivals: list[tuple[str, Candidate | None]] = [("this code", design)]
    rivals += [("runner-up", one) for one in design.runners_up]
    rivals += [("paper's method", design.paper), ("no precode", design.no_precode)]
    rows = [("", "batches", "mean", "overhead", "symbols", "sampling", "")]
    if several:
        figures = "batches by network", "mean by network", "worst overhead"
        rows = [("", *figures, "symbols", "sampling", "")]
    rows += [_row(name, candidate, design.target) for name, candidate in rivals]
    return f"{columns(heading, left=(0, 1))}\n\n{columns(rows, left=(0, 5, 6))}"


def _plan_in_words(plan: Sequence[Sequence[int]]) -> str:
    smallest, largest = min(map(len, plan)), max(map(len, plan))
    sizes = counted(largest, "symbol")
    if smallest < largest:
        sizes = f"{smallest} to {sizes}"
    if len(plan) == 1:
        return f"the first batch is fixed, with {sizes}"
    return f"the symbols of batches 1 to {len(plan):,} are fixed, {sizes} in each"


def _where(one: Candidate) -> str:
    """Of several networks, the one that a single figure is for."""
    return f" on network {one.worst + 1}" if len(one.batches_by_network) > 1 else ""


def _promise(design: Design) -> list[tuple[str, str]]:
    curve = design.simulation
    needed = (
        f"{design.batches_needed}{_where(design)} for failure {design.target:g} under "
        f"{design.decoder.upper()} ({design.basis}); no code can do with fewer than {design.limit}"
    )
    if not limit_is_exact(design._channel(), design.code.packets):
        needed += " (an estimate)"
    i = min(int(curve.batches.searchsorted(design.batches_needed)), curve.batches.size - 1)
    failure = (
        f"{_failure(curve, i)} at {counted(int(curve.batches[i]), 'batch')} "
        f"(95%: {_interval(curve, i)}), in {curve.trials:,} fresh trials"
    )
    rows = [("Batches needed", needed)]
    if design.bound and design.basis in ("exact", "bound"):
        [chance] = design.bound.failure[design.bound.batches == design.batches_needed]
        proven = f"exactly {chance:.3e}" if design.basis == "exact" else f"at most {chance:.3e}"
        rows.append(("Failure", f"{proven} at {counted(design.batches_needed, 'batch')}"))
        rows.append(("Simulated", failure))
    else:
        rows.append(("Failure", failure))
    if design.inactivations is not None:
        rows.append(("Inactivations", f"{design.inactivations:.2f} on average"))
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
    if design.ideal_costs:
        ideal = f"{cost('end_to_end')} end to end, or {cost('hop_by_hop')} if every relay decodes"
        rows.append(("", f"an ideal code sends {ideal}"))
    if design.batches_if_worse:
        higher = f"with a quarter more loss{_where(design)}, {batches('higher_loss')}"
        bursty = f"with loss in {_usual_runs(design)}{_where(design)}, {batches('runs_of_4')}"
        rows += [("On other links", higher), ("", bursty)]
    return rows


def _usual_runs(design: Design) -> str:
    from batskit._design.outlook import USUAL_BURST, usual_bursts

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
    promised = one.bound.batches_needed(target) if one.bound else None
    if one.bound and promised and one.basis not in ("exact", "bound"):
        note += f"; {one.bound.method} gives {promised}"
        if one.bound.kind == "estimate":
            note += " (an estimate)"
    batches = ", ".join(map(str, one.batches_by_network))
    means = ", ".join(
        f"{run.mean_batches:.2f}" if run.mean_batches else "-" for run in one.simulations
    )
    sizes = batches, means, f"{one.overhead:.1%}", str(one.code.symbols)
    return name, *sizes, one.code.sampling, note
