"""Which of two codes is the better. "The better code" in docs/design.md states the same order.

Each step chooses among the codes that the steps before it have left level:

1. The fewest batches for the target. An extrapolated number counts as one more.
2. Under ML, a proof.
3. The fewest batches on average, to within 1%.
4. The firmer basis: a proof, then a measurement, then an extrapolation.
5. Under ML, the least work for the decoder, to within 25%.
6. Under ML, the least proven failure, to within 5%.
7. The fewest symbols.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeVar

from batskit._design.candidate import PROOFS, Basis, Candidate
from batskit._design.degrees.scoring import Contender
from batskit._design.requirements import Requirements

Item = TypeVar("Item")

# Smaller differences are the noise of short runs, and worth less than what the next steps decide.
_SAME_BATCHES, _SAME_MEAN, _SAME_WORK, _SAME_FAILURE = 1e-9, 0.01, 0.25, 0.05
_AMPLE_MARGIN = 1000  # a failure this far under the target is as good as any lower one


@dataclass(frozen=True)
class Merit:
    """What the order asks of a code. The batches are over those at capacity, on the network where
    that is worst."""

    batches: float
    basis: Basis
    mean: float
    symbols: int
    proven_failure: float = math.inf
    row_operations: float = math.inf


def in_order(
    items: Iterable[Item], merit: Callable[[Item], Merit], requirements: Requirements
) -> list[Item]:
    """The best first. Codes that are level throughout keep their places."""
    left, ordered = [(item, merit(item)) for item in items], []
    while left:
        ordered.append(left.pop(index_of_best([one for _, one in left], requirements))[0])
    return ordered


def index_of_best(merits: list[Merit], requirements: Requirements) -> int:
    is_ml = requirements.decoder == "ml"
    ample = requirements.target / _AMPLE_MARGIN
    steps: list[tuple[Callable[[Merit], float], float]] = [
        (lambda one: one.batches, _SAME_BATCHES),
        (lambda one: is_ml and one.basis not in PROOFS, 0),
        (lambda one: one.mean, _SAME_MEAN),
        (lambda one: (one.basis not in PROOFS) + (one.basis == "extrapolated"), 0),
        (lambda one: is_ml and one.row_operations, _SAME_WORK),
        (lambda one: is_ml and max(one.proven_failure, ample), _SAME_FAILURE),
        (lambda one: one.symbols, 0),
    ]
    level = list(range(len(merits)))
    for figure, tolerance in steps:
        least = min(figure(merits[index]) for index in level)
        level = [index for index in level if figure(merits[index]) <= least * (1 + tolerance)]
    return level[0]


def measured_merit(candidate: Candidate, requirements: Requirements) -> Merit:
    counted = candidate.batches_needed + (candidate.basis == "extrapolated")
    means = [
        (run.mean_batches or math.inf) * ranks.capacity / requirements.packets
        for run, ranks in zip(candidate.simulations, requirements.ranks, strict=True)
    ]
    proof = candidate.bound if candidate.basis in PROOFS else None
    return Merit(
        batches=(1 + candidate.overhead) * counted / candidate.batches_needed,
        basis=candidate.basis,
        mean=max(means),
        symbols=candidate.code.symbols,
        proven_failure=proof.at(candidate.batches_needed) if proof else math.inf,
        row_operations=candidate.row_operations or math.inf,
    )


def expected_merit(contender: Contender, requirements: Requirements) -> Merit:
    """What a measurement should find, by the search's own few trials."""
    at_capacity = requirements.most_at_capacity
    batches = max(contender.score * at_capacity, requirements.limit)
    return Merit(
        batches=math.ceil(round(batches, 6)) / at_capacity,
        basis="measured",
        mean=contender.mean,
        symbols=contender.code.symbols,
        row_operations=0,  # not yet known, so it gets the benefit of the doubt
    )
