"""The paper's Table I, and its numerical claims beside ours."""

import functools
import timeit
from collections.abc import Iterator

from figures import BINARY, BINARY_BATCHES, LONG_BATCHES
from settings import NETWORK, PEG, Effort, code

import batskit

TARGET = 1e-3


def table_1() -> Iterator[str]:
    """Milliseconds for one point, the best of five."""
    batches = 20, 30, 40, 50, 75, 100
    yield "| n | " + " | ".join(map(str, batches)) + " |"
    yield "|---" * 7 + "|"
    for method in "bp-bound-closed", "exact", "poisson":
        calls = (
            functools.partial(batskit.analyze, code(1, 128), method=method, batches=n)
            for n in batches
        )
        times = (min(timeit.repeat(call, number=1, repeat=5)) for call in calls)
        yield f"| `{method}` | " + " | ".join(f"{1e3 * time:.1f} ms" for time in times) + " |"


def claims(effort: Effort) -> Iterator[str]:
    def needed(curve: batskit.Curve) -> int:
        return curve.batches_needed(TARGET) or 0

    def exact(one: batskit.Code) -> int:
        return needed(batskit.analyze(one, method="exact", batches="5:45"))

    def share(one: batskit.Code, batches: int, without: int) -> str:
        fewest = one.packets / NETWORK.ranks(one.batch_size, one.field).capacity
        return (
            f"{(batches - fewest) / (without - fewest):.1%} ({batches} batches against {without})"
        )

    psi5, (psi18, _, psi15, psi14) = code(5, 128, PEG), BINARY.values()
    bare, precoded = exact(code(12, 128)), needed(effort.simulate(psi5, LONG_BATCHES))
    bp = needed(effort.simulate(psi15, BINARY_BATCHES))
    ml14, ml15, ml18 = (effort.simulate(one, BINARY_BATCHES, "ml") for one in (psi14, psi15, psi18))
    most = [
        ml.inactivations[ml.batches >= 8].max()
        for ml in (ml14, ml15)
        if ml.inactivations is not None
    ]
    rows = [
        ("Batches without a precode (Ψ12)", "32", f"{bare}"),
        ("Batches with one (Ψ5)", "21", f"{precoded}"),
        ("Overhead left, BP, q = 256", "48.2%", share(psi5, precoded, bare)),
        ("Overhead left, BP, q = 2 (Ψ15 against Ψ18)", "37.8%", share(psi15, bp, exact(psi18))),
        (
            "Overhead left, ML, q = 2 (Ψ14 against Ψ18)",
            "22.0%",
            share(psi14, needed(ml14), needed(ml18)),
        ),
        (
            "Mean inactivations from n = 8 (Ψ14, Ψ15)",
            "under 10",
            "at most {:.2f} and {:.2f}".format(*most),
        ),
    ]
    yield "| Claim | The paper | batskit |\n|---|---|---|"
    yield from ("| " + " | ".join(row) + " |" for row in rows)
