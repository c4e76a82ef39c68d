"""Which numbers of batches an analysis covers, where the caller has left that open."""

import math

import numpy as np

from batskit._analysis.formula import Formula
from batskit._base import limits
from batskit._base.errors import InputError
from batskit._model.curves import Floats, Integers, evenly

# A first look goes to three times the batches at capacity, and a second to ten times if the curve
# has not begun to fall by then.
_REACHES, _FALLING, _LOW_ENOUGH = (3, 10), 0.1, 1e-6
_SPARE_BATCHES = 3  # for a block so short that a few batches would carry it
_POINTS_TO_LOOK, _POINTS = 30, 40  # which fit a screen


def where_it_falls(formula: Formula, psi: Floats, at_capacity: float) -> Integers:
    """From where decoding first could succeed, to a failure of 1e-6 or well into the floor."""
    first, most = _first(at_capacity), limits.ANALYSIS_BATCHES
    for reach in _REACHES:
        tried = evenly(first, min(reach * (first + _SPARE_BATCHES), most), _POINTS_TO_LOOK)
        tried = tried[tried <= most]
        logs = formula.curve(psi, tried)
        if logs[-1] < math.log(_FALLING) or tried[-1] > most // 2:
            break
    last = tried[min(int((logs > math.log(_LOW_ENOUGH)).sum()), tried.size - 1)]
    chosen = evenly(first, int(last), _POINTS)
    return chosen[chosen <= most]


def first_to_meet(formula: Formula, psi: Floats, at_capacity: float, target: float) -> int | None:
    """The fewest batches that meet the target, or None if that is past the analysis's limit."""
    most = limits.ANALYSIS_BATCHES
    too_few, last = 0, min(2 * (_first(at_capacity) + _SPARE_BATCHES), most)
    while too_few < most:
        tried = _ending_at(too_few + 1, last, _POINTS_TO_LOOK)
        meets = formula.curve(psi, tried) <= math.log(target)
        if not meets.any():
            too_few, last = last, min(2 * last, most)
            continue
        index = int(meets.argmax())
        too_few, last = int(tried[index - 1]) if index else too_few, int(tried[index])
        if last == too_few + 1:
            return last
    return None


def up_to(last: int, at_capacity: float, points: int = _POINTS) -> Integers:
    """From where decoding first could succeed."""
    return _ending_at(min(max(math.floor(at_capacity), 1), last), last, points)


def _ending_at(first: int, last: int, points: int) -> Integers:
    return np.unique(np.minimum(evenly(first, last, points), last))


def _first(at_capacity: float) -> int:
    first, most = max(math.floor(at_capacity), 1), limits.ANALYSIS_BATCHES
    if first >= most:
        raise InputError(
            f"this code needs over {first:,} batches, past the analysis's limit of {most:,}; "
            "simulate it"
        )
    return first
