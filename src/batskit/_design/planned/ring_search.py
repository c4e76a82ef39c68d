"""The search for a short ring with checks that is proven under ML, and for the best such ring."""

import enum
import functools
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

from batskit._analysis.planned_ml import PlannedMlBound, elimination_work, obstacle
from batskit._base.core import native
from batskit._base.parallel import Pool
from batskit._base.progress import Step
from batskit._design.order import Merit, in_order, index_of_best
from batskit._design.planned.goals import Goal
from batskit._design.planned.rings import Ring, ring_code
from batskit._design.requirements import Requirements
from batskit._model.code import Code

# The overlap and the checks of the first plain ring and of the first shuffled one, and the first
# steps away from those, in units of the worst network's capacity.
_STARTS, _STARTS_WITH_BURSTS = ((0.3, 1.6), (0.3, 1.6)), ((1.1, 3.2), (1.1, 1.2))
_FIRST_STEPS = 0.2, 0.7
_USUAL_HANDS = 14  # a longer ring starts with more checks, as its ranks' sum strays further
_TRIALS = 1000  # for the mean batches and inactivations, which they pin to 0.2% and 3%
_FOR_INACTIVATIONS = 0.25  # of an ML trial's work, to count them
_TRIALS_FOR_THE_WORK = 100  # which they pin to some 3%
_BYTES_PER_MICROSECOND = 4e4  # of `elimination_work`; with bursts, the bound takes twice as long
_FEWEST_RINGS = 6  # that are tried for each length
_STANDING_BY = 2
_OF_THE_PROGRESS = 0.4  # in units of work, for each length


class Verdict(enum.Enum):
    """Each has the moves in overlap and checks that are worth trying, the likeliest first."""

    TOO_MANY_INACTIVATIONS = (-1, 0), (0, -1), (-1, -1), (-1, 1), (1, -1)
    FAILS_TOO_OFTEN = (1, 0), (1, 1), (0, 1), (1, -1), (-1, 1)
    MEETS_THE_TARGET = (-1, 0), (1, 0), (0, 1), (0, -1), (-1, 1), (1, -1)


@dataclass(frozen=True)
class RatedRing:
    code: Code
    merit: Merit
    verdict: Verdict
    work: float  # that the rating took


class RingSearch:
    def __init__(
        self, requirements: Requirements, pinned: Code | None, seed: int, pool: Pool, step: Step
    ) -> None:
        self._requirements, self._pinned, self._seed = requirements, pinned, seed
        self._pool, self._step = pool, step

    def shortest(self, fewest: int, most: int, work: float) -> Code | None:
        """The fewest hands nearly always do. They get half the work, and a bisection the rest."""
        found, too_few, enough, hands = None, fewest - 1, most + 1, fewest
        while too_few < hands < enough:
            work /= 2
            code = self._best_of(Goal(self._requirements, hands), work)
            if code:
                found, enough = code, hands
            else:
                too_few = hands
            # Until one is found, the steps double, since longer rings cost far more to judge.
            hands = min((too_few + enough + 1) // 2, 2 * too_few - fewest + 1)
        return found

    def _best_of(self, goal: Goal, work: float) -> Code | None:
        """A plain ring and a shuffled one each start a search, and the two take turns."""
        capacity = min(ranks.capacity for ranks in self._requirements.ranks)
        starts = _STARTS_WITH_BURSTS if self._requirements.has_memory else _STARTS
        scale = capacity * math.sqrt(max(goal.hands / _USUAL_HANDS, 1))
        steps = [max(round(share * capacity), 1) for share in _FIRST_STEPS]
        rated: dict[Ring, RatedRing] = {}
        firsts = [
            self._ring(overlap * capacity, checks * scale, shuffled)
            for shuffled, (overlap, checks) in zip((False, True), starts, strict=True)
        ]
        searches = [self._walk(ring, steps, rated) for ring in firsts]
        for turn in itertools.zip_longest(*searches):
            fresh = self._rated(goal, [ring for ring in turn if ring])
            rated |= fresh
            self._step.advance(sum(one.work for one in fresh.values()) / work * _OF_THE_PROGRESS)
            if len(rated) >= _FEWEST_RINGS and sum(one.work for one in rated.values()) >= work:
                break
        ranking = in_order(rated.values(), lambda one: one.merit, self._requirements)
        good = [one for one in ranking if one.verdict is Verdict.MEETS_THE_TARGET]
        return self._confirmed(goal, good)

    def _walk(self, best: Ring, steps: list[int], rated: dict[Ring, RatedRing]) -> Iterator[Ring]:
        """A pattern search: it moves to the best ring so far, and halves its steps if it stays.

        The caller enters each ring in `rated` before it asks for the next.
        """
        yield best
        while True:
            tried = [ring for ring in rated if ring.shuffled == best.shuffled]
            best = tried[index_of_best([rated[ring].merit for ring in tried], self._requirements)]
            near = (
                self._ring(best.overlap + a * steps[0], best.checks + b * steps[1], best.shuffled)
                for a, b in rated[best].verdict.value
            )
            fresh = next((ring for ring in near if ring not in rated), None)
            if fresh:
                yield fresh
            elif steps == [1, 1]:
                return
            else:
                steps = [math.ceil(step / 2) for step in steps]

    def _ring(self, overlap: float, checks: float, shuffled: bool) -> Ring:
        most_checks = 0 if self._pinned else self._requirements.packets
        return Ring(max(round(overlap), 0), min(max(round(checks), 0), most_checks), shuffled)

    def _rated(self, goal: Goal, rings: list[Ring]) -> dict[Ring, RatedRing]:
        tasks = [functools.partial(_rate, goal, self._pinned, self._seed, ring) for ring in rings]
        return dict(zip(rings, self._pool.in_order(tasks, self._step), strict=True))

    def _confirmed(self, goal: Goal, ranking: list[RatedRing]) -> Code | None:
        """With bursts the search went by an estimate, so the safest rings stand by for the best."""
        if not (ranking and self._requirements.has_memory):
            return ranking[0].code if ranking else None
        safest = sorted(ranking, key=lambda one: one.merit.proven_failure)[:_STANDING_BY]
        for code in dict.fromkeys(one.code for one in [ranking[0], *safest]):
            if _bound(goal, code, roughly=False) <= self._requirements.target:
                return code
        return None


def _rate(goal: Goal, pinned: Code | None, seed: int, ring: Ring) -> RatedRing:
    """All rings meet the same luck. One that misses counts a fraction of a batch more, by how far
    it misses, which leads the search towards the target."""
    requirements, key = goal.requirements, native.derive(seed, 1)
    code = ring_code(requirements, goal.hands, ring, pinned, native.derive(seed, 0))
    networks = list(zip(requirements.experiments(code), goal.batches, strict=True))
    at_most = max(experiment.most_inactivations(key, _TRIALS, n) for experiment, n in networks)
    work = _TRIALS * sum(experiment.cost for experiment, _ in networks) * _FOR_INACTIVATIONS
    failure, mean, row_operations = 1.0, math.inf, math.inf
    verdict = Verdict.TOO_MANY_INACTIVATIONS
    if at_most <= requirements.max_inactivations:
        runs = [(one, one.batches_needed(key, 0, _TRIALS, goal.hands)) for one, _ in networks]
        mean = max(float(needed.mean()) / experiment.at_capacity for experiment, needed in runs)
        row_operations = max(one.row_operations(key, _TRIALS_FOR_THE_WORK) for one, _ in networks)
        failure = _bound(goal, code, roughly=True)
        passes = len(networks) * (1 + requirements.has_memory)
        work += _TRIALS * sum(experiment.cost for experiment, _ in networks)
        work += passes * elimination_work(code, goal.hands) / _BYTES_PER_MICROSECOND
        meets = failure <= requirements.target
        verdict = Verdict.MEETS_THE_TARGET if meets else Verdict.FAILS_TOO_OFTEN
    miss = max(at_most / requirements.max_inactivations, 1) * max(failure / requirements.target, 1)
    merit = Merit(
        batches=(goal.hands + math.log(miss)) / requirements.most_at_capacity,
        basis="bound",
        mean=mean,
        symbols=code.symbols,
        proven_failure=failure,
        row_operations=row_operations,
    )
    return RatedRing(code, merit, verdict, work)


def _bound(goal: Goal, code: Code, *, roughly: bool) -> float:
    if obstacle(code, goal.hands):
        return 1.0
    bound = PlannedMlBound(code, goal.hands)
    networks = zip(goal.requirements.channels, goal.batches, strict=True)
    return max(bound.upper(channel, batches, roughly=roughly) for channel, batches in networks)
