"""The search for the shortest ring that meets the target under ML, and for the best such ring."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from batskit._analysis.planned_ml import PlannedMlBound, elimination_work, obstacle
from batskit._base.core import native
from batskit._base.parallel import Pool
from batskit._base.progress import Step
from batskit._design.order import Merit, in_order, index_of_best
from batskit._design.planned.goals import Goal
from batskit._design.planned.rings import Ring, ring_code
from batskit._design.requirements import Requirements
from batskit._model.code import Code
from batskit._simulation.experiment import Experiment

# The first ring, and the first steps away from it, in units of the worst network's capacity.
_START, _START_WITH_BURSTS, _FIRST_STEPS = (0.3, 1.6), (0.8, 2.4), (0.2, 0.7)
_USUAL_HANDS = 14  # a longer ring starts with more checks, as its ranks' sum strays further
# More checks lengthen the ring, so they go well with less overlap.
_MOVES = (1, 0), (-1, 0), (0, 1), (0, -1), (-1, 1), (1, -1)
_TRIALS = 1000  # for the mean batches and inactivations, which they pin to 0.2% and 3%
_STANDARD_ERRORS = 3  # by which the inactivations must keep to their budget, to do so again
_FAILURES_TO_SEE = 5  # that a ring which just meets the target shows, if it is judged by trials
_ROOM_FOR_NOISE = 0.75  # such a ring must show less than this share of the target
_BYTES_PER_MICROSECOND = 4e4  # of `elimination_work`; with bursts, the bound takes twice as long
_FEWEST_RINGS = 5  # that are tried for each length, whatever they cost


@dataclass(frozen=True)
class RatedRing:
    code: Code
    merit: Merit
    meets_target: bool
    work: float  # that the rating took


class RingSearch:
    """With `proving`, rings are judged by the ML bound, and otherwise by trials."""

    def __init__(
        self,
        requirements: Requirements,
        pinned: Code | None,
        seed: int,
        pool: Pool,
        step: Step,
        *,
        proving: bool,
    ) -> None:
        self._requirements, self._pinned, self._seed = requirements, pinned, seed
        self._pool, self._step, self._proving = pool, step, proving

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
        """A pattern search: it moves to the best ring so far, and halves its steps if it stays."""
        capacity = min(ranks.capacity for ranks in self._requirements.ranks)
        overlap, checks = _START_WITH_BURSTS if self._requirements.has_memory else _START
        checks *= math.sqrt(max(goal.hands / _USUAL_HANDS, 1))
        best = self._ring(overlap * capacity, checks * capacity)
        steps = [max(round(share * capacity), 1) for share in _FIRST_STEPS]
        rated = self._rated(goal, [best])
        most = max(int(work / rated[best].work), _FEWEST_RINGS)
        while len(rated) < most:
            near = (
                self._ring(best.overlap + a * steps[0], best.checks + b * steps[1])
                for a, b in _MOVES
            )
            fresh = [ring for ring in dict.fromkeys(near) if ring not in rated]
            if not fresh and steps == [1, 1]:
                break
            if not fresh:
                steps = [math.ceil(step / 2) for step in steps]
            rated |= self._rated(goal, fresh[: most - len(rated)])
            best = list(rated)[index_of_best([r.merit for r in rated.values()], self._requirements)]
        ranking = in_order(rated.values(), lambda one: one.merit, self._requirements)
        return self._confirmed(goal, [one for one in ranking if one.meets_target])

    def _ring(self, overlap: float, checks: float) -> Ring:
        most_checks = 0 if self._pinned else self._requirements.packets
        return Ring(max(round(overlap), 0), min(max(round(checks), 0), most_checks))

    def _rated(self, goal: Goal, rings: list[Ring]) -> dict[Ring, RatedRing]:
        rate = functools.partial(_rate, goal, self._pinned, self._seed, proving=self._proving)
        tasks = [functools.partial(rate, ring) for ring in rings]
        return dict(zip(rings, self._pool.in_order(tasks, self._step), strict=True))

    def _confirmed(self, goal: Goal, ranking: list[RatedRing]) -> Code | None:
        """With bursts the search went by an estimate, so the safest ring stands by for the best."""
        if not (ranking and self._proving and self._requirements.has_memory):
            return ranking[0].code if ranking else None
        safest = min(ranking, key=lambda one: one.merit.proven_failure)
        for code in dict.fromkeys([ranking[0].code, safest.code]):
            if _bound(goal, code, roughly=False) <= self._requirements.target:
                return code
        return None


def _rate(goal: Goal, pinned: Code | None, seed: int, ring: Ring, *, proving: bool) -> RatedRing:
    """All rings meet the same luck."""
    requirements = goal.requirements
    code = ring_code(requirements, goal.hands, ring, pinned, native.derive(seed, 0))
    networks = list(zip(requirements.experiments(code), goal.batches, strict=True))
    key = native.derive(seed, 1)
    trials = _TRIALS if proving else max(round(_FAILURES_TO_SEE / requirements.target), _TRIALS)
    work = float(trials * sum(experiment.cost for experiment, _ in networks))
    if proving:
        work += elimination_work(code, goal.hands) / _BYTES_PER_MICROSECOND * len(networks)
        work *= 1 + requirements.has_memory

    inactivations, at_most = max(_inactivations(*network, key) for network in networks)
    # Rings that miss the target are ranked by how far, which leads the search towards it.
    excess = max(at_most / requirements.max_inactivations, 1)
    failure, mean, allowed = 1.0, math.inf, requirements.target
    if excess == 1:
        runs = [(e, n, e.batches_needed(key, 0, trials, goal.hands)) for e, n in networks]
        mean = max(float(needed.mean()) / experiment.at_capacity for experiment, _, needed in runs)
        if proving:
            failure = _bound(goal, code, roughly=True)
        else:
            failure = max(float(np.mean(needed > batches)) for _, batches, needed in runs)
            allowed *= _ROOM_FOR_NOISE
    excess *= max(failure / allowed, 1)
    merit = Merit(
        batches=(goal.hands + math.log(excess)) / requirements.most_at_capacity,
        basis="bound" if proving else "measured",
        mean=mean,
        symbols=code.symbols,
        proven_failure=failure,
        inactivations=inactivations,
    )
    return RatedRing(code, merit, meets_target=excess == 1, work=work)


def _inactivations(experiment: Experiment, batches: int, key: int) -> tuple[float, float]:
    """Their mean, and the most that it may well be."""
    counts = experiment.inactivations(key, 0, _TRIALS, [batches])
    mean = float(counts.mean())
    return mean, mean + _STANDARD_ERRORS * float(counts.std()) / math.sqrt(_TRIALS)


def _bound(goal: Goal, code: Code, *, roughly: bool) -> float:
    if obstacle(code, goal.hands):
        return 1.0
    bound = PlannedMlBound(code, goal.hands)
    networks = zip(goal.requirements.channels, goal.batches, strict=True)
    return max(bound.upper(channel, batches, roughly=roughly) for channel, batches in networks)
