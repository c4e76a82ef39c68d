"""How `design` spends its time.

Work is counted in the nominal microseconds of `Experiment.cost`, and never on the clock, so that
one seed gives one design on any machine. Each stage gets a share of one unit of work. The shares
were set by trying them on the problems of benchmarks/designs.py.
"""

from batskit._design.requirements import RAREST_BY_COUNTING, Requirements

_UNIT = 13e6  # for 128 packets at an effort of 1; it keeps that design to 20 s on two cores
_GROWTH = 0.42  # the power of the packets: longer blocks vary less, so they need fewer trials
_LOW_TARGET, _FOR_A_LOW_TARGET = 1e-4, 3  # rarer failures take more trials to see

# Unplanned codes
EACH_RIVAL = 0.05  # the degrees of the paper's family, and of the code without a precode
PINNED_DEGREES = 0.4  # in place of the next three, if the precode is given
OPENING = 0.18  # a grid of precodes
BREEDING = 0.45  # variations of the best; left out if a plan is far ahead
REFINING = 0.15  # the degrees of the last few; left out likewise
JUDGING = 0.12  # the finalists
JUDGING_BEHIND_A_PLAN = 0.04

# Plans
BATCHES_TO_BEAT = 0.02  # a close look at the best unplanned code so far
BRACKETING = 0.3  # brief attempts, which halve the range of the batches each time
SHORTENING = 0.36  # longer attempts at fewer batches; left out if those are out of reach
EXTENDING = 0.06  # one more hand for the plan that just missed, which lowers the mean batches
TAIL = 0.05  # the degrees after the plan
PLANS = BATCHES_TO_BEAT + BRACKETING + SHORTENING + EXTENDING + TAIL

# For each search of rings under ML. For short rings it ends sooner, as no neighbour is better.
RINGS = 1.1

# Measuring, on fresh random numbers
IN_FULL = 0.3
BRIEFLY = 0.05
WORSE_NETWORKS = 0.08
FIRST_LOOK = 0.25  # of a measurement's work, to learn where the curve falls


def unit_of_work(requirements: Requirements, effort: float) -> float:
    if requirements.is_settled:
        return _UNIT * effort
    work: float = _UNIT * effort * (requirements.packets / 128) ** _GROWTH
    return work * _FOR_A_LOW_TARGET if requirements.target < _LOW_TARGET else work


def unit_for_plans(requirements: Requirements, effort: float) -> float:
    """Plans for the lowest targets are judged by a sum, whose work does not grow with them."""
    work = unit_of_work(requirements, effort)
    return work / _FOR_A_LOW_TARGET if requirements.target < RAREST_BY_COUNTING else work
