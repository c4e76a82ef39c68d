"""When a plan is worth a search, and the way from there to a contender."""

import dataclasses
import math
from dataclasses import dataclass

from batskit._analysis.planned import MOST_BATCHES, graph_of
from batskit._base.core import native
from batskit._base.parallel import Pool
from batskit._base.progress import Step
from batskit._design import budget
from batskit._design.degrees.scoring import Contender, rating_of
from batskit._design.planned import codes
from batskit._design.planned.attempts import Attempt
from batskit._design.planned.goals import Goal, fewest_hands, most_hands_annealed
from batskit._design.planned.long_rings import LongRings
from batskit._design.planned.ring_search import RingSearch
from batskit._design.planned.search import PlanSearch
from batskit._design.planned.tails import with_a_tail
from batskit._design.requirements import RAREST_BY_COUNTING, Requirements
from batskit._design.verification import MOST_BATCHES_PROVEN
from batskit._model.channels import limit_is_exact
from batskit._model.code import Code, with_plan

_MOST_HANDS = 3000  # past this, the budget buys too few trials to tune a ladder
# The most that breeding gains, as a share of the way from the opening's best to the limit. The
# opening of a long block has few trials for each code, and so leaves more to be gained.
_GAIN_OF_BREEDING, _GAIN_FOR_LONG_BLOCKS, _LONG_BLOCK = 0.5, 0.75, 400


def ladder_may_win(requirements: Requirements) -> bool:
    """Under ML it takes a tight budget for inactivations, or a target too low for trials. Such a
    target needs a proof, since splitting cannot see into a plan, and BP has none for bursts."""
    if requirements.target < RAREST_BY_COUNTING:
        return not requirements.has_memory
    is_tight = requirements.max_inactivations < math.sqrt(requirements.packets)
    return requirements.decoder == "bp" or is_tight


def is_out_of_reach(requirements: Requirements, planned: Contender, opening_score: float) -> bool:
    """Whether more search for unplanned codes cannot save a batch on this plan."""
    opening = opening_score * requirements.most_at_capacity
    gain = _GAIN_FOR_LONG_BLOCKS if requirements.packets > _LONG_BLOCK else _GAIN_OF_BREEDING
    hoped_for = opening - gain * max(opening - requirements.limit, 0)
    return hoped_for > planned.score * requirements.most_at_capacity - 1


@dataclass(frozen=True)
class Planner:
    requirements: Requirements
    seed: int
    effort: float
    pool: Pool
    step: Step

    @property
    def work(self) -> float:
        return budget.unit_for_plans(self.requirements, self.effort)

    def score_of(self, unplanned: Code) -> float:
        """A closer look than the opening takes, which cannot see down to a low target."""
        work = self.work * budget.BATCHES_TO_BEAT
        return rating_of(self.requirements, unplanned, self._key(0), work, closely=True).score

    def long_ring(self) -> Contender | None:
        """Under ML, the shortest ring without a precode, whether it is at the limit or not."""
        if self.requirements.decoder != "ml":
            return None
        code = LongRings(self.requirements, self._key(6)).shortest()
        if code and len(code.plan or ()) <= MOST_BATCHES["ml-bound"]:
            return self._with_a_tail(code)
        return self._as_it_is(code) if code else None

    def systematic(self) -> Contender:
        code = LongRings(self.requirements, self._key(6)).systematic()
        return Contender(code, self.requirements.limit / self.requirements.most_at_capacity)

    def ring_at_the_limit(self, pinned: Code | None) -> Contender | None:
        """Under ML, a short ring that is proven with the fewest batches. It keeps `pinned`'s
        precode, and otherwise has checks, which spare the decoder work."""
        if not self._can_prove:
            return None
        fewest = fewest_hands(self.requirements)
        return self._ring(pinned, fewest, fewest)

    def longer_ring(self, pinned: Code | None, score: float) -> Contender | None:
        """The same for the batches of a code of that score, or fewer."""
        if not self._can_prove:
            return None
        # For a low target, such a score is itself extrapolated.
        most = self._hands_for(score) + (self.requirements.target < RAREST_BY_COUNTING)
        return self._ring(pinned, fewest_hands(self.requirements) + 1, most)

    def plain_rival(self, planned: Contender) -> Contender | None:
        """A plan of the same length with no precode at all, if that meets the target too."""
        goal = Goal(self.requirements, len(planned.code.plan or ()))
        code = planned.code.precode and codes.without_a_precode(self.requirements, goal.hands)
        if not code:
            return None
        if self.requirements.decoder == "bp":  # under ML, only the final round can tell
            [failure] = goal.judge([graph_of(code, goal.hands)], self._key(5), 0)
            if failure > goal.allowed:
                return None
        return self._with_a_tail(code)

    def ladder(self, unplanned: Code, score: float, *, keep_precode: bool) -> Contender | None:
        """A plan for BP that needs no more batches than a code of that score, if any is found."""
        most = self._hands_for(score)
        if self.requirements.target < RAREST_BY_COUNTING:
            most = min(most, MOST_BATCHES_PROVEN)
        if keep_precode:  # only annealing can better the hands that the code would draw
            most = min(most, most_hands_annealed(self.requirements))
        pinned = dataclasses.replace(unplanned, sampling="balanced") if keep_precode else None
        attempt = self._search(pinned).shortest(most)
        return self._contender(attempt, pinned) if attempt else None

    def fixing(self, unplanned: Contender) -> Contender:
        """A plan for a code that no plan beat, for those who ask for one all the same."""
        hands = self._hands_for(unplanned.score)
        attempt = self._search(unplanned.code).attempt(hands, budget.EXTENDING)
        code = with_plan(unplanned.code, attempt.hands)
        return dataclasses.replace(unplanned, code=code)

    def _hands_for(self, score: float) -> int:
        return min(math.ceil(round(score * self.requirements.most_at_capacity, 6)), _MOST_HANDS)

    @property
    def _can_prove(self) -> bool:
        requirements = self.requirements
        is_exact = all(limit_is_exact(one, requirements.packets) for one in requirements.channels)
        is_short = requirements.limit <= MOST_BATCHES["ml-bound"]
        return requirements.decoder == "ml" and is_exact and is_short

    def _ring(self, pinned: Code | None, fewest: int, most: int) -> Contender | None:
        search = RingSearch(self.requirements, pinned, self._key(4), self.pool, self.step)
        code = search.shortest(
            fewest, min(most, MOST_BATCHES["ml-bound"]), self.work * budget.RINGS
        )
        return self._with_a_tail(code) if code else None

    def _search(self, pinned: Code | None) -> PlanSearch:
        return PlanSearch(
            self.requirements, pinned, self._key(1), self.work, self.effort, self.pool, self.step
        )

    def _contender(self, attempt: Attempt, pinned: Code | None) -> Contender:
        if pinned:
            code = with_plan(pinned, attempt.hands)
        else:
            code = codes.code_of(self.requirements, attempt, self._key(2))
        return self._with_a_tail(code)

    def _with_a_tail(self, code: Code) -> Contender:
        code = with_a_tail(self.requirements, code, self._key(3), self.work * budget.TAIL)
        self.step.advance(budget.TAIL)
        return self._as_it_is(code)

    def _as_it_is(self, code: Code) -> Contender:
        return Contender(code, len(code.plan or ()) / self.requirements.most_at_capacity)

    def _key(self, index: int) -> int:
        return native.derive(self.seed, index)
