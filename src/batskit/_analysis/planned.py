"""A planned code's failure under BP, exactly or as a bound: "Planned codes" in docs/theory.md."""

from typing import Literal

import numpy as np

from batskit._base.core import native
from batskit._base.errors import InputError
from batskit._base.progress import working
from batskit._model.channels import decodable
from batskit._model.code import Code
from batskit._model.curves import Floats
from batskit._model.ensembles import Ensemble
from batskit._model.networks import RankDistribution

BpMethod = Literal["exact", "bp-bound"]
PlannedMethod = Literal[BpMethod, "ml-bound"]

# n batches take 3^n steps for the exact sum and 2^n for the bounds: some ten seconds at these.
MOST_BATCHES: dict[PlannedMethod, int] = {"exact": 20, "bp-bound": 26, "ml-bound": 22}
_STEPS_BETWEEN_REPORTS = 10_000_000  # a few hundredths of a second


def graph_of(code: Code, batches: int) -> native.PlanGraph:
    """The checks of a planned code, and the hands of its first `batches`."""
    assert code.plan
    assert not isinstance(code.precode, Ensemble)
    rows = code.precode.checks if code.precode else ()
    checks = [[column for column, _ in row] for row in rows if row]
    return native.PlanGraph(code.symbols, checks, code.plan[:batches])


def stuck_chances(ranks: RankDistribution, field: int) -> list[float]:
    """For u = 0..M, the chance that a batch with u unknown symbols cannot be solved."""
    return [float(chance) for chance in decodable(ranks, field)[2]]


def planned_failure(graph: native.PlanGraph, stuck: list[float], method: BpMethod) -> Floats:
    """For each number of batches from 0 to all of the graph's."""
    total = native.StoppingSum(graph, stuck, exact=method == "exact")
    with working("Summing over the ways that decoding can stop", 1) as step:
        done = 0.0
        while done < 1:
            done = total.advance(_STEPS_BETWEEN_REPORTS)
            step.advance(done - step.done)
    # More batches never do harm, so a bound for fewer holds for more.
    return np.minimum.accumulate(np.minimum(total.failure(), 1))


def checked_method(method: str) -> PlannedMethod:
    for known in MOST_BATCHES:
        if method == known:
            return known
    raise InputError(f"{method} says nothing of a planned code; use exact, bp-bound or ml-bound")


def check_batches(code: Code, batches: int, method: PlannedMethod) -> None:
    """Refuses at once what the sum does not cover, or would take too long over."""
    assert code.plan
    if batches > len(code.plan):
        raise InputError(
            f"the plan ends at batch {len(code.plan):,}, and the analysis with it; simulate the "
            f"code for {batches:,} batches"
        )
    if batches > MOST_BATCHES[method]:
        advice = "use bp-bound, or simulate" if batches <= MOST_BATCHES["bp-bound"] else "simulate"
        raise InputError(
            f"{method} follows a plan for at most {MOST_BATCHES[method]} batches, not "
            f"{batches:,}; {advice} this code"
        )
