"""The stages of a design's search, from the caller's choices to the winner."""

import functools
from typing import Literal, NamedTuple

from batskit._base.errors import JobError
from batskit._base.progress import working
from batskit._design import budget
from batskit._design.candidate import Candidate
from batskit._design.degrees.scoring import Contender
from batskit._design.final import FinalRound
from batskit._design.leader import Leader
from batskit._design.planned.goals import fewest_hands
from batskit._design.planned.stages import Planner, is_out_of_reach, ladder_may_win
from batskit._design.requirements import Requirements
from batskit._design.unplanned import stages
from batskit._design.unplanned.search import Search, ranked
from batskit._design.verification import proven_on_each
from batskit._model.code import Code, Sampling
from batskit._model.ensembles import Ensemble
from batskit._model.precode_specs import peg_member
from batskit._model.precodes import Precode

RUNNERS_UP = 2
_TRIALS_FOR_CONTEXT = 1000  # that a unit of work must buy, since rivals get a twentieth of it


class Choices(NamedTuple):
    """What the caller has left to the search."""

    sampling: Sampling | Literal["auto"]
    precode: Precode | Literal["auto"] | None
    effort: float
    systematic: bool

    @property
    def rules_out_plans(self) -> bool:
        return self.sampling in ("uniform", "balanced")

    def pinned(self, requirements: Requirements) -> Code | None:
        """Some code with the precode that the caller has chosen, if there is such a choice."""
        if self.precode == "auto":
            return None
        return requirements.code(self.precode, "balanced", {1: 1})


class Finalists(NamedTuple):
    planned: list[Contender]
    unplanned: list[Contender]
    paper: list[Contender] | None  # if the rivals were tried
    no_precode: list[Contender]
    eligible_rivals: list[Contender]  # of those two kinds, where the caller's choices allow them


def affords_context(requirements: Requirements, code: Code, work: float) -> bool:
    """Whether to run trials that only set a proven code in its context."""
    return not requirements.is_settled or requirements.trials_in(code, work) >= _TRIALS_FOR_CONTEXT


def first_rings(planner: Planner, choices: Choices, leader: Leader) -> tuple[list[Contender], bool]:
    """The rings to enter, and whether the search is over, since one is proven at the limit."""
    requirements = planner.requirements
    if choices.systematic:
        rings = [planner.systematic()]
        leader.offer(rings, planner.step)
        return rings, True
    if choices.rules_out_plans:
        return [], False
    rings, is_at_the_limit = [], False
    if not isinstance(choices.precode, Precode) and (ring := planner.long_ring()):
        rings = [ring]
        leader.offer(rings, planner.step)
        is_shortest = len(ring.code.plan or ()) == fewest_hands(requirements)
        is_at_the_limit = is_shortest and bool(proven_on_each(requirements, ring.code))
    if ring := planner.ring_at_the_limit(choices.pinned(requirements)):
        leader.offer([ring], planner.step)
        rings, is_at_the_limit = [ring, *(rings if is_at_the_limit else [])], True
    return rings, is_at_the_limit


def finalists_of(
    search: Search,
    planner: Planner,
    choices: Choices,
    leader: Leader,
    rings: list[Contender],
    *,
    is_open: bool,
) -> Finalists:
    requirements, is_free = search.requirements, choices.precode == "auto"
    if not is_open and not affords_context(requirements, rings[0].code, search.work):
        return Finalists(rings, [], None, [], [])
    samplings: list[Sampling] = ["uniform", "balanced"]
    if choices.sampling != "auto":
        samplings = ["uniform" if choices.sampling == "uniform" else "balanced"]
    kinds: list[list[Contender]] = []  # of the two rivals, those that the caller's choices allow

    def rivals(
        precode: Precode | None, samplings: list[Sampling], *, may_win: bool
    ) -> list[Contender]:
        found = stages.rivals(search, precode, samplings)
        if may_win and not choices.systematic:
            kinds.append(found)
            leader.offer(found if is_open and choices.sampling != "planned" else [], planner.step)
        return found

    with working("Building the paper's precode") as step:
        build = functools.partial(
            peg_member, Ensemble(requirements.packets, 3, 6), requirements.field
        )
        [classic] = planner.pool.in_order([build], step)
    is_allowed = "uniform" in samplings and (is_free or choices.precode == classic)
    paper = rivals(classic, ["uniform"], may_win=is_allowed)
    no_precode = rivals(None, samplings, may_win=is_free or choices.precode is None)
    best_rivals = [kind[0] for kind in kinds[::-1]]

    planned, unplanned = rings, best_rivals
    if is_open:
        planned, unplanned = _open_search(
            search, planner, choices, leader, samplings, best_rivals, rings
        )
    if is_free and planned:
        planned += filter(None, [planner.plain_rival(ranked(planned)[0])])
    eligible_rivals = [rival for kind in kinds[::-1] for rival in kind]
    return Finalists(planned, unplanned, paper, no_precode, eligible_rivals)


def _open_search(
    search: Search,
    planner: Planner,
    choices: Choices,
    leader: Leader,
    samplings: list[Sampling],
    rivals: list[Contender],
    rings: list[Contender],
) -> tuple[list[Contender], list[Contender]]:
    """The best planned codes and the best unplanned ones, where either kind may win."""
    requirements, is_free = search.requirements, choices.precode == "auto"
    needs_a_plan = choices.sampling == "planned"
    if not needs_a_plan:
        search.on_results = lambda contenders: leader.offer(contenders, planner.step)
    if choices.precode == "auto":
        found = stages.opening(search, samplings)
    else:
        found = stages.best_degrees(
            search, choices.precode, samplings, budget.PINNED_DEGREES, keep=2
        )
    planned, is_far_ahead = list(rings), False
    if needs_a_plan or (choices.sampling == "auto" and ladder_may_win(requirements)):
        best = ranked(found + rivals)[0].code
        score = planner.score_of(best)
        if ladder := planner.ladder(best, score, keep_precode=not is_free):
            leader.offer([ladder], planner.step)
            planned.append(ladder)
            is_far_ahead = is_out_of_reach(requirements, ladder, score)
    if is_free and not is_far_ahead:
        found = stages.improved(search, found, choices.effort)
    share = budget.JUDGING_BEHIND_A_PLAN if is_far_ahead else budget.JUDGING
    unplanned = stages.judged(search, found + rivals, share)[: 1 + RUNNERS_UP]
    if not choices.rules_out_plans:
        to_beat = ranked(planned + unplanned)[0].score
        planned += filter(None, [planner.longer_ring(choices.pinned(requirements), to_beat)])
    if needs_a_plan and not planned:
        planned = [planner.fixing(unplanned[0])]
    return planned, unplanned


def ranking_of(
    final: FinalRound, finalists: Finalists, choices: Choices, requirements: Requirements
) -> list[Candidate]:
    """The winner, and then the runners-up."""
    unplanned = finalists.unplanned + finalists.eligible_rivals
    winner = final.winner(finalists.planned, [] if choices.sampling == "planned" else unplanned)
    if not winner:
        raise JobError(
            f"no code that was tried reaches a failure probability of {requirements.target:g}; "
            "raise the target, or pin less"
        )
    # A second code of the same kind and size, which needs the same batches, would tell nothing new.
    distinct: dict[object, Candidate] = {}
    for one in [winner, *final.ranking(finalists.planned + finalists.unplanned)]:
        distinct.setdefault((one.batches_by_network, one.code.symbols, one.code.sampling), one)
    return list(distinct.values())
