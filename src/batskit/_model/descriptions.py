"""A network in words and columns."""

from collections.abc import Iterable

from batskit._base.tables import Table, prose
from batskit._model.networks import Network, RankDistribution
from batskit._model.traces import Trace


def ranks_tables(network: Network, ranks: RankDistribution, packets: int | None) -> list[Table]:
    traces = traces_of([network])
    standing = "exact for the fitted model" if traces else ranks.kind
    heading = [("Network", str(network)), *about_traces(traces)]
    heading.append(
        ("Capacity", f"{ranks.capacity:.4f} packets a batch of {ranks.batch_size} ({standing})")
    )
    if packets and ranks.capacity:
        heading.append(("At capacity", f"{packets / ranks.capacity:.2f} batches a block"))
    return [prose(heading), ranks._table()]


def traces_of(networks: Iterable[Network]) -> list[Trace]:
    traces = (trace for network in networks for trace in getattr(network, "trace", None) or ())
    return list(dict.fromkeys(traces))


def about_traces(traces: list[Trace]) -> list[tuple[str, str]]:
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
