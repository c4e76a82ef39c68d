"""Results in words and columns."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from batskit._base.errors import plain

if TYPE_CHECKING:
    from batskit import Candidate, Curve, Design, Optimization, RankDistribution

_STANDING = {
    "exact": "Exact",
    "bound": "Proven upper bound",
    "estimate": "Estimate",
    "measurement": "Measured",
}


def columns(rows: Sequence[Sequence[object]], left: Iterable[int] = ()) -> str:
    """Aligned to the right, but for the columns in `left`."""
    cells = [[plain(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    align = [str.ljust if i in left else str.rjust for i in range(len(widths))]
    lines = (
        "  ".join(map(lambda f, cell, width: f(cell, width), align, row, widths)) for row in cells
    )
    return "\n".join(line.rstrip() for line in lines)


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
    return f"{curve.low[i]:.2e} to {curve.high[i]:.2e}" + " ?" * (
        trusted is not None and not trusted[i]
    )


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
        if (errors := getattr(curve, "inactivations_error", None)) is not None:
            table["+/-"] = [f"{error:.3f}" for error in errors]
    rows = [list(table), *zip(*table.values(), strict=True)]
    return f"{_STANDING[curve.kind]}: {plain(curve.note)}\n\n{columns(rows)}"


def ranks_table(ranks: RankDistribution) -> str:
    rows = [(rank, f"{chance:.4e}") for rank, chance in enumerate(ranks.probabilities)]
    return columns([("rank", "probability"), *rows])


def optimization_table(result: Optimization) -> str:
    heading = facts(
        code=result.code,
        objective=f"{result.objective:.4e} at {result.at} batches, by the {result.search} search",
        standing=f"{_STANDING[result.kind].lower()}: {result.note}",
        theorem_2=result.ml_bound and f"{result.ml_bound:.4e} at the constraint's batches",
        asymptotic_rate=result.rate and f"{result.rate:.4f}",
    )
    rows = [(degree, f"{chance:.4f}") for degree, chance in result.degrees.items()]
    return f"{heading}\n\n{columns([('degree', 'probability'), *rows])}"


def design_table(design: Design) -> str:
    code, curve = design.code, design.simulation
    networks = [
        f"{network}: capacity {ranks.capacity:.2f}" + f", {n} batches" * (len(design.ranks) > 1)
        for network, ranks, n in zip(
            code.networks, design.ranks, design.batches_by_network, strict=True
        )
    ]
    i = min(int(curve.batches.searchsorted(design.batches_needed)), curve.batches.size - 1)
    heading = facts(
        batches_needed=f"{design.batches_needed} for failure {design.target:g} under "
        f"{design.decoder.upper()} ({design.basis}); no code can do with fewer than {design.limit}",
        failure=f"{_failure(curve, i)} at {curve.batches[i]} batches (95%: {_interval(curve, i)}), "
        f"in {curve.trials:,} fresh trials",
        inactivations=design.inactivations is not None and f"{design.inactivations:.2f} on average",
        **{
            f"network {n + 1}" if len(networks) > 1 else "network": text
            for n, text in enumerate(networks)
        },
        code=str(code).partition(", precode")[0],
        precode=code.precode,
        degrees=code.degrees,
    )
    rivals: list[tuple[str, Candidate | None]] = [("this code", design)]
    rivals += [("runner-up", one) for one in design.runners_up]
    rivals += [("paper's method", design.paper), ("no precode", design.no_precode)]
    rows = [("", "batches", "mean", "overhead", "symbols", "sampling", "")]
    rows += [_row(name, candidate, design.target) for name, candidate in rivals]
    return f"{heading}\n\n{columns(rows, left=(0, 5, 6))}"


def _row(
    name: str, one: Candidate | None, target: float
) -> tuple[str, str, str, str, str, str, str]:
    if one is None:
        return name, "-", "-", "-", "-", "-", "never reached the target"
    note: str = one.basis
    if one.bound and (promised := one.bound.batches_needed(target)):
        note += f"; {one.bound.method} gives {promised}" + " (an estimate)" * (
            one.bound.kind != "bound"
        )
    mean = f"{one.mean_batches:.2f}" if one.mean_batches else "-"
    sizes = str(one.batches_needed), mean, f"{one.overhead:.1%}", str(one.code.symbols)
    return name, *sizes, one.code.sampling, note
