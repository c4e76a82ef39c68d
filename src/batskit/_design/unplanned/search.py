"""The search: many candidates briefly, then the best few and their neighbours at length.

All candidates of a round meet the same random numbers. The work is counted in trials and not on
the clock, so one seed gives one result on any number of workers.
"""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from batskit._base.core import native
from batskit._base.errors import JobError, counted
from batskit._base.parallel import Pool
from batskit._base.progress import Step, working
from batskit._design.degrees import starts
from batskit._design.degrees.scoring import Contender, rating_of
from batskit._design.degrees.tuning import COARSE, FAR, FINE, MEDIUM, tune
from batskit._design.requirements import Requirements
from batskit._design.unplanned.shapes import Shape
from batskit._model.code import Sampling
from batskit._model.degrees import DegreeDistribution, capped
from batskit._model.precodes import Precode

_PARENTS, _CHILDREN, _FINALISTS = 4, 10, 4  # 14 tasks to a generation keep a few workers busy
# Of a contender's work: to choose between two starts, and to tune and then score it.
_STARTS_PER_UNIT = 20
_TO_TUNE, _TO_SCORE = 0.55, 0.45


@dataclass(frozen=True, kw_only=True)
class _Shaped(Contender):
    """A contender whose precode is ours to change."""

    shape: Shape


def ranked(contenders: Iterable[Contender]) -> list[Contender]:
    return sorted(contenders, key=lambda contender: contender.score)


Task = Callable[[int, float], Contender | None]  # of a seed, and work in microseconds


def _enter(
    requirements: Requirements,
    source: Shape | Precode | None,
    sampling: Sampling,
    inherited: DegreeDistribution | None,
    seed: int,
    work: float,
) -> Contender | None:
    """Build a candidate and improve it. Unless it inherits degrees, it tries two starts."""
    try:
        precode = (
            source.build(requirements.packets, requirements.field)
            if isinstance(source, Shape)
            else source
        )
    except JobError:  # no matrix of that shape has full rank
        return None
    symbols = precode.length if precode else requirements.packets
    if inherited is None:
        tried = (
            starts.near_the_ranks(requirements, symbols),
            starts.for_long_blocks(requirements, symbols),
        )
        codes = [requirements.code(precode, sampling, start) for start in tried]
        code = min(
            codes,
            key=lambda code: (
                rating_of(requirements, code, seed, work / _STARTS_PER_UNIT, closely=False).score
            ),
        )
    else:
        code = requirements.code(precode, sampling, capped(inherited, symbols))
    contender = _Shaped(code, shape=source) if isinstance(source, Shape) else Contender(code)
    return _improve(requirements, contender, COARSE if inherited is None else MEDIUM, seed, work)


def _improve(
    requirements: Requirements,
    contender: Contender,
    strides: tuple[float, ...],
    seed: int,
    work: float,
) -> Contender:
    code = contender.code
    if strides:
        code, work = tune(requirements, code, seed, work * _TO_TUNE, strides), work * _TO_SCORE
    found = rating_of(requirements, code, seed ^ 1, work, closely=strides != COARSE)
    return dataclasses.replace(contender, code=code, score=found.score, mean=found.mean)


class Search:
    """`work` is the whole budget, in microseconds; each method spends a `share` of it."""

    def __init__(
        self, requirements: Requirements, seed: int, work: float, pool: Pool, step: Step
    ) -> None:
        self.requirements, self.work, self._pool, self._step = requirements, work, pool, step
        self._keys = (native.derive(seed, index) for index in itertools.count())
        self.on_results: Callable[[list[Contender]], None] = lambda _: None  # of each round

    def open(
        self, starting_points: Sequence[tuple[Shape | Precode | None, Sampling]], share: float
    ) -> list[Contender]:
        tasks: list[Task] = [
            functools.partial(_enter, self.requirements, source, sampling, None)
            for source, sampling in starting_points
        ]
        return ranked(self._round(tasks, share))

    def breed(self, contenders: list[Contender], generations: int, share: float) -> list[Contender]:
        """The best go on, beside variations of their precodes that inherit their degrees."""
        for _ in range(generations):
            parents = contenders[:_PARENTS]
            tasks = [self._again(parent, MEDIUM) for parent in parents]
            for parent in itertools.islice(itertools.cycle(parents), _CHILDREN):
                assert isinstance(parent, _Shaped)
                child = parent.shape.varied(self.requirements, next(self._keys))
                inheritance = parent.code.sampling, parent.code.degrees
                tasks.append(functools.partial(_enter, self.requirements, child, *inheritance))
            contenders = ranked(self._round(tasks, share / generations))
        return contenders[:_FINALISTS]

    def refine(
        self, contenders: list[Contender], share: float, *, far: bool = False
    ) -> list[Contender]:
        """Tune further; `far` is for degrees that may still have a long way to go."""
        strides = FAR if far else FINE
        return self._round([self._again(contender, strides) for contender in contenders], share)

    def judge(self, contenders: list[Contender], share: float) -> list[Contender]:
        """Score again, in the same order."""
        return self._round([self._again(contender, ()) for contender in contenders], share)

    def _again(self, contender: Contender, strides: tuple[float, ...]) -> Task:
        return functools.partial(_improve, self.requirements, contender, strides)

    def _round(self, tasks: list[Task], share: float) -> list[Contender]:
        seed, each = next(self._keys), share / max(len(tasks), 1)
        calls = (functools.partial(task, seed, self.work * each) for task in tasks)
        results = []
        with working(f"Trying {counted(len(tasks), 'code')}", len(tasks)) as step:
            for contender in self._pool.in_order(calls, step):
                if contender:
                    results.append(contender)
                self._step.advance(each)
                step.advance()
        self.on_results(results)
        return results
