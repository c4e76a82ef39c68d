"""The search for the shortest plan that meets the target."""

import functools
import itertools
import math
from collections.abc import Callable

from batskit._base.core import native
from batskit._base.parallel import Pool
from batskit._base.progress import Step
from batskit._design import budget
from batskit._design.planned import attempts
from batskit._design.planned.attempts import Attempt
from batskit._design.planned.goals import Goal, fewest_hands
from batskit._design.planned.ladders import Ladder
from batskit._design.requirements import Requirements
from batskit._model.code import Code

_SIDE_BY_SIDE = 2  # attempts in a round, at an effort of 1; the better one counts
_ROUNDS_OF_SHORTENING = 3
_FIRST_STEP = 0.01  # of a long plan's batches, when shortening it
# More work may bring a failure of the target to this power down to the target, but no higher one.
_WITHIN_REACH = 0.55
_WORTH_EXTENDING = 0.3  # a plan that fails more often saves too little of its last batch
_INFORMATIVE = 0.5  # a ladder that fails more often was tuned on noise


class PlanSearch:
    """With `pinned`, an unplanned code, the plans keep its precode."""

    def __init__(
        self,
        requirements: Requirements,
        pinned: Code | None,
        seed: int,
        work: float,
        effort: float,
        pool: Pool,
        step: Step,
    ) -> None:
        self._requirements, self._pinned = requirements, pinned
        self._work, self._pool, self._step = work, pool, step
        self._keys = (native.derive(seed, index) for index in itertools.count())
        self._width = max(round(_SIDE_BY_SIDE * effort ** (1 / 3)), _SIDE_BY_SIDE)
        self._rounds = max(round(_ROUNDS_OF_SHORTENING * effort ** (1 / 3)), 1)
        self._ladder = Ladder()
        self._best: dict[int, Attempt] = {}  # by the number of hands

    def shortest(self, most: int) -> Attempt | None:
        """None unless a plan of at most that many hands meets the target."""
        fewest = fewest_hands(self._requirements)
        enough = self._bracket(fewest - 1, most + 1)
        enough = self._shorten(fewest, enough)
        if enough > most:
            return None
        shorter, goal = self._best.get(enough - 1), Goal(self._requirements, enough)
        if shorter and shorter.failure < _WORTH_EXTENDING and goal.anneals:
            task = functools.partial(attempts.extended, goal, shorter, fixed_checks=self._is_pinned)
            extended = self._round(task, budget.EXTENDING)
            if extended.failure <= goal.allowed:
                return extended
        return self._best[enough]

    def attempt(self, hands: int, share: float) -> Attempt:
        """The best plan of that length, after this much more work on it."""
        goal, earlier = Goal(self._requirements, hands), self._best.get(hands)
        if earlier and goal.anneals:
            task = functools.partial(
                attempts.continued, goal, earlier, fixed_checks=self._is_pinned
            )
        elif self._pinned:
            task = functools.partial(attempts.from_a_code, goal, self._pinned)
        else:
            task = functools.partial(attempts.from_a_ladder, goal, self._ladder)
        found = self._round(task, share)
        if found.failure < _INFORMATIVE:
            self._ladder = found.ladder
        self._best[hands] = earlier if earlier and earlier.failure < found.failure else found
        return self._best[hands]

    @property
    def _is_pinned(self) -> bool:
        return self._pinned is not None

    def _succeeds(self, hands: int, share: float) -> bool:
        return self.attempt(hands, share).failure <= Goal(self._requirements, hands).allowed

    def _bracket(self, too_few: int, enough: int) -> int:
        halvings = math.ceil(math.log2(max(enough - too_few, 2)))
        while enough - too_few > 1:
            hands = (too_few + enough + 1) // 2
            if self._succeeds(hands, budget.BRACKETING / halvings):
                enough = hands
            else:
                too_few = hands
        return enough

    def _shorten(self, fewest: int, enough: int) -> int:
        step = math.ceil(_FIRST_STEP * enough)
        for _ in range(self._rounds):
            hands = max(enough - step, fewest)
            nearest = self._best.get(enough - 1)
            hopeless = nearest and nearest.failure > self._requirements.target**_WITHIN_REACH
            if hands >= enough or hopeless:
                break
            if self._succeeds(hands, budget.SHORTENING / self._rounds):
                enough = hands
            elif step > 1:
                step = math.ceil(step / 2)
            elif nearest and self._has_levelled_off(nearest, self._best[hands]):
                break
        return enough

    def _has_levelled_off(self, before: Attempt, after: Attempt) -> bool:
        """Whether two more gains like the last would still miss the target. More effort goes on."""
        hoped_for = after.failure * (after.failure / before.failure) ** 2
        return self._rounds <= _ROUNDS_OF_SHORTENING and hoped_for > self._requirements.target

    def _round(self, task: Callable[[int, float], Attempt], share: float) -> Attempt:
        work = self._work * share / self._width
        calls = [functools.partial(task, next(self._keys), work) for _ in range(self._width)]
        found = min(self._pool.in_order(calls, self._step), key=lambda attempt: attempt.failure)
        self._step.advance(share)
        return found
