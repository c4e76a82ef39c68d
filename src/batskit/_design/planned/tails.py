"""The degrees after a plan, which are tuned on a network where the plan is not enough."""

import dataclasses
import math

import numpy as np
from scipy.special import comb

from batskit._design.degrees import starts
from batskit._design.degrees.scoring import rating_of
from batskit._design.degrees.tuning import FAR, tune
from batskit._design.requirements import Requirements
from batskit._model.channels import Channel
from batskit._model.code import Code
from batskit._model.networks import RankDistribution

# On the network that it was made for, a plan is nearly always enough. So the batches after it are
# tuned for a network that delivers at most this share: two links at a loss of 0.3 in place of 0.2.
_FIRST_THINNING = 0.86
# Only trials that outlast the plan say anything of those batches. A tight plan fails a quarter of
# the time there. For one with more slack it is thinned further, until that fails as often.
_LEAST_FAILURE = 0.2
_FURTHER_THINNING = 0.95  # times what was delivered; a longer step would overshoot on a long plan
_TRIALS_FOR_EACH_THINNING = 1000  # they pin that failure to a sixteenth of itself
_RAREST_FOR_THE_TAIL = 1e-3  # a lower target is out of sight of so few trials
_FOR_EACH_START = 0.1  # of the tail's work


def with_a_tail(requirements: Requirements, code: Code, seed: int, work: float) -> Code:
    """The code with degrees that serve it well where its plan is not enough."""
    degraded = _degraded(requirements, code, seed)
    codes = [
        dataclasses.replace(code, degrees=start(degraded, code.symbols))
        for start in (starts.near_the_ranks, starts.for_long_blocks)
    ]
    each = work * _FOR_EACH_START
    code = min(codes, key=lambda code: rating_of(degraded, code, seed, each, closely=False).score)
    return tune(degraded, code, seed, work - each * len(codes), FAR)


def _degraded(requirements: Requirements, code: Code, seed: int) -> Requirements:
    """The worst network, thinned until the plan often fails on it."""
    worst = min(requirements.ranks, key=lambda ranks: ranks.capacity)
    planned, kept = len(code.plan or ()), _FIRST_THINNING
    while True:
        degraded = dataclasses.replace(
            requirements,
            channels=(Channel(_thinned(worst, kept)),),
            target=max(requirements.target, _RAREST_FOR_THE_TAIL),
            max_inactivations=math.inf,
        )
        [experiment] = degraded.experiments(code)
        needed = experiment.batches_needed(seed, 0, _TRIALS_FOR_EACH_THINNING, planned)
        if np.mean(needed > planned) >= _LEAST_FAILURE:
            return degraded
        kept *= _FURTHER_THINNING


def _thinned(ranks: RankDistribution, kept: float) -> RankDistribution:
    """The ranks if each of their units arrived with that chance."""
    after, before = np.ogrid[: ranks.batch_size + 1, : ranks.batch_size + 1]
    chances = comb(before, after) * kept**after * (1 - kept) ** np.maximum(before - after, 0)
    return RankDistribution((chances @ ranks.probabilities).tolist())
