"""How good a code is, from a few trials: the batches that it needs, as a real number.

A score is that number over the batches needed at capacity, on the network where this is worst.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from batskit._design.requirements import Requirements
from batskit._model.code import Code
from batskit._model.curves import Floats, evenly
from batskit._simulation.experiment import Counts, Experiment
from batskit._simulation.simulate import population_for

_FEWEST_FAILURES = 25  # a level of the curve with fewer is too noisy to read
_HIGHEST_LEVEL = 0.1  # above this, a curve's slope says little of its tail
_SLOPE_OVER = 8  # the slope is read between a level and this times the level
_FARTHEST_EXTRAPOLATION = 30.0  # as a factor under the lowest level that can be read
_UNSEEN = 50  # where no trial failed, the curve is taken as this factor under that level
_INACTIVATION_TRIALS = 1500  # they pin the mean to some 2%
_FIRST_FEW = 16  # trials, which show whether a code is so bad that its trials are long
_SATURATED = 0.9  # a failure probability above this no longer rises with fewer batches
_FEWEST_CLONES = 32  # in a population under splitting; fewer would die out by chance
_PAST_THE_TARGET = 100  # the factor under the target at which splitting has seen enough
# The inactivations are first counted at a few points from just under the batches that the failures
# call for. If those are too few, each further look reaches half as far again.
_POINTS, _FIRST_LOOK, _FURTHER = 4, (0.95, 1.1), 1.5
_TRIALS_PER_COUNT = 4  # counting a trial's inactivations at the points costs as much as so many


class Rating(NamedTuple):
    """Both are over the batches needed at capacity. Splitting gives no `mean`."""

    score: float
    mean: float


@dataclass(frozen=True)
class Contender:
    """A code in the search, with its latest `Rating`."""

    code: Code
    score: float = math.inf
    mean: float = math.inf


def crossing(batches: Floats, values: Floats, level: float) -> float:
    """Where a falling curve first meets a level, on straight lines between its points."""
    below = np.flatnonzero(values <= level)
    if not below.size:
        return float(batches[-1] + values[-1] - level)
    i = below[0]
    if i == 0:
        return float(batches[0])
    return float(np.interp(-level, -values[i - 1 : i + 1], batches[i - 1 : i + 1]))


def batches_for(failure: Floats, level: float, target: float) -> float:
    """From a curve for n = 0, 1, ... that can be read down to `level`, and its slope there."""
    batches = np.arange(failure.size, dtype=float)
    logs = np.log(np.maximum(failure, level / _UNSEEN))
    if level <= target:
        return crossing(batches, logs, math.log(target))
    seen = crossing(batches, logs, math.log(min(level, _SATURATED)))
    earlier = crossing(batches, logs, math.log(min(_SLOPE_OVER * level, _SATURATED)))
    return seen + (seen - earlier) * math.log(level / target, _SLOPE_OVER)


def batches_by_counting(needed: Counts, target: float) -> float:
    failure = 1 - np.cumsum(np.bincount(needed)) / needed.size
    level = min(_FEWEST_FAILURES / needed.size, _HIGHEST_LEVEL)
    return batches_for(failure, level, max(target, level / _FARTHEST_EXTRAPOLATION))


def batches_by_splitting(experiment: Experiment, seed: int, work: float, target: float) -> float:
    usual = 2 * experiment.at_capacity
    trials = int(work / experiment.splitting_cost(usual))
    population = min(population_for(experiment, usual), max(trials, _FEWEST_CLONES))
    curves = np.zeros((max(trials // population, 1), experiment.patience + 1))
    for replica, curve in enumerate(curves):
        left = experiment.survivors(
            seed, replica, population, experiment.patience, target / _PAST_THE_TARGET
        )
        curve[: len(left) + 1] = np.cumprod([1, *np.divide(left, population)])
    failure = curves.mean(axis=0)
    # Where the whole population decoded at once, the curve is known no lower than it had come.
    return batches_for(failure, min(max(failure[failure > 0][-1], target), _HIGHEST_LEVEL), target)


def batches_for_budget(
    experiment: Experiment, seed: int, trials: int, near: float, budget: float
) -> float:
    """Where the mean inactivations fall to the budget, looking from just under `near` upwards."""
    trials = min(trials // _TRIALS_PER_COUNT, _INACTIVATION_TRIALS)
    below, above = _FIRST_LOOK
    at = evenly(max(math.floor(below * near), 1), math.ceil(above * near), _POINTS)
    while True:
        means = experiment.inactivations(seed, 0, trials, at.tolist()).mean(axis=0)
        if means[-1] <= budget or at[-1] >= experiment.patience:
            return crossing(at.astype(float), means, budget)
        at = evenly(int(at[-1]), math.ceil(_FURTHER * at[-1]), _POINTS)


def rating_of(
    requirements: Requirements, code: Code, seed: int, work: float, *, closely: bool
) -> Rating:
    """`work` is in microseconds. Only a close look pays for splitting."""
    trials, scores, means = requirements.trials_in(code, work), [], []
    for experiment in requirements.experiments(code):
        if closely and requirements.needs_splitting:
            batches = batches_by_splitting(
                experiment, seed, trials * experiment.cost, requirements.target
            )
        else:
            needed = trial_run(experiment, seed, trials)
            batches = batches_by_counting(needed, requirements.target)
            means.append(float(needed.mean()) / experiment.at_capacity)
        if requirements.max_inactivations < math.inf:
            within = batches_for_budget(
                experiment, seed, trials, batches, requirements.max_inactivations
            )
            batches = max(batches, within)
        scores.append(batches / experiment.at_capacity)
    return Rating(max(scores), max(means, default=math.inf))


def trial_run(experiment: Experiment, seed: int, trials: int) -> Counts:
    """The batches that each trial needed. A few go first, so that a bad code costs no more."""
    first = experiment.batches_needed(seed, 0, min(trials, _FIRST_FEW), experiment.patience)
    slowness = max(first.mean() / experiment.usual_batches, 1)
    rest = max(int(trials / slowness) - first.size, 0)
    return np.append(first, experiment.batches_needed(seed, first.size, rest, experiment.patience))
