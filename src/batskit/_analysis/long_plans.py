"""The failure under ML of rings and systematic codes, which can be followed at any length."""

import bisect
from typing import NamedTuple

import numpy as np

from batskit._analysis.arcs import ArcUnion, ring_of
from batskit._analysis.logs import TINY
from batskit._analysis.planned import MOST_BATCHES
from batskit._analysis.planned_ml import least_failure, obstacle
from batskit._base import limits
from batskit._base.errors import InputError
from batskit._model.channels import Channel, fewest_batches, limit_is_exact, rank_sums
from batskit._model.code import Code
from batskit._model.curves import CurveKind, Floats

_RAREST_SUM = 1e-150  # so that the product of two is still a double
_AMPLE = 1100  # spare equations, which fall short of full rank too rarely for a double to tell


class Point(NamedTuple):
    failure: float
    kind: CurveKind


def is_long(code: Code) -> bool:
    """Whether `LongPlan` is the way to analyse the code. Short plans have a tighter bound."""
    if code.systematic or not code.plan or code.precode:
        return code.systematic
    hands = len(code.plan)
    is_short = hands <= MOST_BATCHES["ml-bound"] and not obstacle(code, hands)
    return not is_short and ring_of(code) is not None


class LongPlan:
    def __init__(self, code: Code, channel: Channel) -> None:
        self._code, self._channel, self._ring = code, channel, ring_of(code)
        self._sources = -(-code.packets // code.batch_size) if code.systematic else 0
        self._points: dict[int, Point] = {}
        self.last = self._sources + len(code.plan) if code.plan else limits.BATCHES
        if code.plan and not self._ring:
            raise InputError(
                "ml-bound needs each planned hand of a systematic code to be a run of source "
                "batches, and none to lie within another; simulate this code"
            )

    @property
    def note(self) -> str:
        if not self._ring:
            return "ML; a systematic code with dense repair"
        bursts = ", with the links' bursts" if self._channel.memory else ""
        return f"ML; the union over the arcs of this code's ring{bursts}"

    def at(self, batches: int) -> Point:
        if batches > min(self.last, limits.RING_BATCHES) and self._ring:
            raise InputError(
                f"ml-bound follows this plan to batch {min(self.last, limits.RING_BATCHES):,}; "
                f"simulate the code for {batches:,} batches"
            )
        if batches not in self._points:
            self._points[batches] = self._point(batches)
        return self._points[batches]

    def first_to_meet(self, target: float) -> int | None:
        fewest = fewest_batches(self._channel, self._code.packets, target)
        last = min(self.last, limits.RING_BATCHES if self._ring else limits.BATCHES)
        too_few, step = fewest - 1, 1
        while too_few < last:  # it is nearly always the limit, or the next
            tried = range(too_few + 1, min(too_few + step, last) + 1)
            if self.at(tried[-1]).failure <= target:
                return tried[bisect.bisect(tried, 0, key=lambda n: self.at(n).failure <= target)]
            too_few, step = tried[-1], 2 * step
        return None

    def _point(self, batches: int) -> Point:
        code, channel = self._code, self._channel
        if self._ring and batches > self._sources:
            union = ArcUnion(channel, code.packets, code.field, batches)
            return Point(
                union.bound(self._ring), "bound" if union.proves(self._ring) else "estimate"
            )
        if batches * channel.ranks.capacity > 2 * (code.packets + _AMPLE):
            # The sums grow with the square of the batches, and soon change no double.
            batches = min(batches, fewest_batches(channel, code.packets + _AMPLE, TINY))
        if channel.memory or code.packets % code.batch_size:
            # The source packets that arrive can only be of more use than as many random equations.
            failure = min(least_failure(channel, code.packets, code.field, batches), 1)
            return Point(failure, "bound" if limit_is_exact(channel, code.packets) else "estimate")
        return Point(self._with_dense_repair(batches) if batches >= self._sources else 1, "exact")

    def _with_dense_repair(self, batches: int) -> float:
        channel, packets = self._channel, self._code.packets
        lacking = rank_sums(channel, packets, [True] * self._sources)[::-1]
        repair = rank_sums(channel, packets, [True] * (batches - self._sources))
        return dense_failure(lacking, repair, self._code.field)


def dense_failure(lacking: Floats, repair: Floats, field: int) -> float:
    """E[1 − Π_{i<U} (1 − q^(i−R))], from the laws of U unknowns and R totally random equations."""
    # tails[j] = log Π_{i>j} (1 − q^−i), of which the product is a quotient.
    factors = np.log1p(-(float(field) ** -np.arange(repair.size, 0, -1)))
    tails, failure = np.append(np.cumsum(factors)[::-1], 0), 0.0
    for unknowns in np.flatnonzero(lacking > _RAREST_SUM).tolist():
        enough = repair[unknowns:]
        deficient = -np.expm1(tails[: enough.size] - tails[unknowns : repair.size])
        failure += lacking[unknowns] * (repair[:unknowns].sum() + enough @ deficient)
    return min(failure, 1)
