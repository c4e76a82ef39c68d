"""The stages of the search for unplanned codes, which docs/design.md describes."""

import dataclasses
import math

from batskit._design import budget
from batskit._design.degrees import starts
from batskit._design.degrees.scoring import Contender
from batskit._design.unplanned.search import Search, ranked
from batskit._design.unplanned.shapes import first_shapes
from batskit._model.code import Sampling
from batskit._model.precodes import Precode

_GENERATIONS = 5  # at an effort of 1; more effort goes half into their number, half into each
_MOST_JUDGED = 5
# Of the work for one precode's degrees.
_TO_START, _TO_TUNE, _TO_JUDGE = 0.15, 0.55, 0.3
# Brief tuning can miss a floor, so a rival within this factor of the best is measured too.
_CLOSE = 1.15


def best_degrees(
    search: Search, precode: Precode | None, samplings: list[Sampling], share: float, keep: int
) -> list[Contender]:
    """For one precode: the bound's optimum as it is, and the `keep` best that tuning makes."""
    contenders = search.open([(precode, sampling) for sampling in samplings], share * _TO_START)
    untuned = []
    if starts.bound_is_quick(search.requirements, precode):
        optimum = starts.by_the_bound(search.requirements, precode)
        contenders += [Contender(dataclasses.replace(optimum, sampling=one)) for one in samplings]
        if "uniform" in samplings:
            untuned.append(Contender(optimum))
    tuned = ranked(search.refine(contenders, share * _TO_TUNE, far=True))[:keep]
    return ranked(search.judge(untuned + tuned, share * _TO_JUDGE))


def rivals(search: Search, precode: Precode | None, samplings: list[Sampling]) -> list[Contender]:
    """The codes with this precode that a design is compared with."""
    found = best_degrees(search, precode, samplings, budget.EACH_RIVAL, keep=1)
    return [contender for contender in found if contender.score <= _CLOSE * found[0].score]


def opening(search: Search, samplings: list[Sampling]) -> list[Contender]:
    """A grid of precodes, best first."""
    starting_points = [
        (shape, sampling)
        for sampling in samplings
        for shape in first_shapes(search.requirements, sampling, alone=len(samplings) == 1)
    ]
    return search.open(starting_points, budget.OPENING)


def improved(search: Search, contenders: list[Contender], effort: float) -> list[Contender]:
    """The best few that come of the opening."""
    generations = max(round(_GENERATIONS * math.sqrt(effort)), 1)
    return search.refine(search.breed(contenders, generations, budget.BREEDING), budget.REFINING)


def judged(search: Search, finalists: list[Contender], share: float) -> list[Contender]:
    """The best distinct codes on equal terms, best first."""
    distinct = {contender.code: contender for contender in ranked(finalists)}
    return ranked(search.judge(list(distinct.values())[:_MOST_JUDGED], share))
