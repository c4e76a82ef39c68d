"""The last stage of a design: measuring the best codes, and choosing among them."""

import math
from collections.abc import Iterable

from batskit._base.parallel import Pool
from batskit._base.progress import Step
from batskit._design import budget
from batskit._design.candidate import Candidate
from batskit._design.degrees.scoring import Contender, rating_of
from batskit._design.order import Merit, expected_merit, in_order, index_of_best, measured_merit
from batskit._design.planned.codes import with_a_longer_plan
from batskit._design.requirements import RAREST_BY_COUNTING, Requirements
from batskit._design.verification import verify
from batskit._model.code import Code

_SLICED_SPEEDUP = 4  # at least, for BP trials that end within a plan
_PLAN_MARGIN = 1.03  # a plan that was too short grows to this times the batches that it needed


class FinalRound:
    """All codes meet the same fresh random numbers, and none is measured twice in vain.

    With `lengthens_plans`, a plan that proves too short is made to cover the batches needed.
    """

    def __init__(
        self,
        requirements: Requirements,
        seed: int,
        work: float,
        pool: Pool,
        step: Step,
        *,
        lengthens_plans: bool = True,
    ) -> None:
        self._requirements, self._seed, self._work = requirements, seed, work
        self._pool, self._step, self._lengthens_plans = pool, step, lengthens_plans
        self._measured: dict[Code, tuple[float, Candidate | None]] = {}

    def winner(self, planned: list[Contender], unplanned: list[Contender]) -> Candidate | None:
        """Only a code that was measured in full can win. Every plan is, and any other code that
        would take the lead, going by the search's trials or by a brief measurement."""
        requirements, share = self._requirements, budget.IN_FULL
        if requirements.decoder == "ml" and requirements.target < RAREST_BY_COUNTING:
            share = budget.BRIEFLY  # a plan then stands on its proof, of which trials see nothing
        plans = [self._measure(contender, share) for contender in planned]
        # A curve's slope says nothing of what a plan does at its last batches.
        leaders = [one for one in plans if one and not (unplanned and one.basis == "extrapolated")]
        for contender in in_order(unplanned, self._expected, self._requirements):
            if not self._would_lead(self._expected(contender), leaders):
                brief = self._measure(contender, budget.BRIEFLY)
                if not brief or not self._would_lead(self._merit(brief), leaders):
                    continue
            leaders += filter(None, [self._measure(contender, budget.IN_FULL)])
        return next(iter(in_order(leaders, self._merit, self._requirements)), None)

    def ranking(self, contenders: Iterable[Contender]) -> list[Candidate]:
        """Those that reach the target, the best first."""
        candidates = [self._measure(contender, budget.BRIEFLY) for contender in contenders]
        return in_order(filter(None, candidates), self._merit, self._requirements)

    def _merit(self, candidate: Candidate) -> Merit:
        return measured_merit(candidate, self._requirements)

    def _expected(self, contender: Contender) -> Merit:
        return expected_merit(contender, self._requirements)

    def _would_lead(self, merit: Merit, leaders: list[Candidate]) -> bool:
        merits = [*map(self._merit, leaders), merit]
        return index_of_best(merits, self._requirements) == len(leaders)

    def _measure(self, contender: Contender, share: float) -> Candidate | None:
        """None if the code never reaches the target."""
        spent, candidate = self._measured.get(contender.code, (0, None))
        if spent < share:
            candidate = self._verify(contender, self._work * share)
            self._measured[contender.code] = share, candidate
            self._step.advance()
        return candidate

    def _verify(self, contender: Contender, work: float) -> Candidate | None:
        requirements, code, score = self._requirements, contender.code, contender.score
        if code.plan and requirements.decoder == "bp":
            work *= _SLICED_SPEEDUP
        if not (code.plan or code.systematic) and requirements.for_tuning != requirements:
            # The score is for a cap on inactivations that no longer binds.
            look = work * budget.FIRST_LOOK
            score = min(
                rating_of(requirements, code, self._seed ^ 1, look, closely=False).score, score
            )
        while True:
            found = verify(requirements, code, score, self._seed, work, self._pool)
            if not (found and code.plan and self._lengthens_plans) or code.systematic:
                return found
            if max(found.batches_by_network) <= len(code.plan):
                return found
            batches = math.ceil(max(found.batches_by_network) * _PLAN_MARGIN)
            code = with_a_longer_plan(code, batches, self._seed)
