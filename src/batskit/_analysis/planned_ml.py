"""Bounds on a planned code's failure under ML: "ML on a plan" in docs/theory.md.

A set S of batches is a number whose bit i stands for batch i.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from batskit._analysis.bursts import BurstyUnion
from batskit._analysis.logs import log
from batskit._analysis.total_rank import Survivors, UnionByRank
from batskit._base.core import native
from batskit._base.errors import InputError
from batskit._base.progress import working
from batskit._model.channels import Channel, rank_sums
from batskit._model.code import Code
from batskit._model.curves import Floats
from batskit._model.fields import WITH_ARITHMETIC
from batskit._model.precodes import Precode

Dimensions = NDArray[np.uint16]

_BYTES_BETWEEN_REPORTS = 100_000_000  # of row operations: a few hundredths of a second
_MOST_BYTES = 4e11  # by `elimination_work`, which then takes some twenty seconds
_BYTES_PER_OPERATION = 64  # what a row operation costs besides its own bytes
_FACTORS_THAT_COUNT = 60  # in a product of 1 − q^−j; later ones are lost in a double's rounding


class Bounds(NamedTuple):
    lower: float
    upper: float


def elimination_work(code: Code, batches: int) -> float:
    """At most about so many bytes of row operations."""
    assert code.plan
    work, width = 0.0, 0
    for index, hand in enumerate(code.plan[:batches]):
        operations = min(len(hand), code.packets) * min(width, code.packets)
        work += 2 ** (batches - 1 - index) * operations * (width / 2 + _BYTES_PER_OPERATION)
        width += len(hand)
    checks = len(code.precode.checks) if isinstance(code.precode, Precode) else 0
    return work + code.symbols**2 * (width + checks) / 2


def obstacle(code: Code, batches: int) -> str | None:
    """Why the elimination cannot be done for this code, if it cannot."""
    if code.field not in WITH_ARITHMETIC:
        return f"ml-bound on a plan needs a field of 2, 4, 8, ... or 256, not {code.field}"
    if elimination_work(code, batches) > _MOST_BYTES:
        return f"ml-bound would take too long over {batches} hands as large as this plan's"
    return None


def least_failure(channel: Channel, packets: int, field: int, batches: int) -> float:
    """The lower bound for the set of all batches, which is the same for every plan."""
    sums = rank_sums(channel, packets, [True] * batches)
    return float(sums @ _deficient(packets, sums.size, field))


class PlannedMlBound:
    """One elimination serves any network, and any number of the first `batches`."""

    def __init__(self, code: Code, batches: int) -> None:
        assert code.plan
        if cause := obstacle(code, batches):
            raise InputError(f"{cause}; use bp-bound, which also bounds ML, or simulate")
        precode = code.precode
        checks = precode._graph if isinstance(precode, Precode) else native.Checks(code.symbols, [])
        elimination = native.SubcodeDimensions(code.field, checks, code.plan[:batches])
        with working("Eliminating for each set of batches", 1) as step:
            done = 0.0
            while done < 1:
                done = elimination.advance(_BYTES_BETWEEN_REPORTS)
                step.advance(done - step.done)
        self._field, self._dimensions = code.field, elimination.dimensions()

    def at(self, channel: Channel, n: int) -> Bounds:
        upper = self.upper(channel, n)
        return Bounds(min(self._lower(channel, n), upper), upper)

    def upper(self, channel: Channel, n: int, *, roughly: bool = False) -> float:
        """With bursts, `roughly` gives a quick estimate of the bound, which proves nothing."""
        dimensions, field = self._first(n), self._field
        if dimensions[0]:  # some codeword touches no batch at all
            return 1.0
        lines = native.log_codewords(field, dimensions) - math.log(field - 1)
        if channel.memory:
            bursty = BurstyUnion(channel, lines, int(dimensions[-1]), field)
            return bursty.estimate() if roughly else bursty.bound()
        union = UnionByRank(channel.ranks)
        for b, sets in enumerate(_sets_by_size(n)):
            union.add(_survivors(lines[sets], field, b * channel.ranks.batch_size))
        return min(union.bound(), 1)

    def _lower(self, channel: Channel, n: int) -> float:
        """The best S of each size: R_S random equations leave some of its d(S) dimensions free."""
        dimensions, chances = self._first(n), []
        for sets in _sets_by_size(n):
            best = int(sets[dimensions[sets].argmax()])
            counted = [bool(best >> batch & 1) for batch in range(n)]
            sums = rank_sums(channel, int(dimensions[-1]), counted)
            chances.append(sums @ _deficient(int(dimensions[best]), sums.size, self._field))
        return float(max(chances))

    def _first(self, n: int) -> Dimensions:
        """d(S) for n batches. The later hands do not count, as if every S held them."""
        return self._dimensions[-(2**n) :]


def _sets_by_size(n: int) -> Iterator[NDArray[np.intp]]:
    sizes = np.zeros(1, np.uint8)
    for _ in range(n):
        sizes = np.concatenate([sizes, sizes + 1])
    return (np.flatnonzero(sizes == size) for size in range(n + 1))


def _survivors(lines: Floats, field: int, highest_rank: int) -> Floats:
    """log Σ_S min{1, N_S q^−R / (q−1)}. Sets whose min turns at the same R form one group."""
    lines = np.maximum(lines[lines > -np.inf], 0) / math.log(field)
    turns = np.ceil(lines).astype(np.intp)
    shares = np.bincount(turns, float(field) ** (lines - turns))
    grouped = log(shares) + np.arange(shares.size) * math.log(field)
    return Survivors(log(np.bincount(turns)), grouped, field, highest_rank).by_rank()


def _deficient(dimension: int, ranks: int, field: int) -> Floats:
    """By R: 1 − Π_{i<d} (1 − q^(i−R)), the chance that R random equations have rank under d."""
    factors = min(dimension, _FACTORS_THAT_COUNT)
    spare = np.arange(max(ranks - dimension, 0))[:, None] + np.arange(1, factors + 1)
    chances = np.ones(ranks)
    chances[dimension:] = -np.expm1(np.log1p(-(float(field) ** -spare)).sum(axis=1))
    return chances
