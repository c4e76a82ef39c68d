"""Rings: plans for ML, which two numbers and a switch describe.

The symbols lie on a ring. Each hand is an arc of it that overlaps its neighbours, and check j takes
every c-th symbol from j on. So a batch of low rank is helped by its neighbours and by the checks.
A shuffled ring deals hands of the same size from a deck, so each overlaps many others a little.
"""

import math
from typing import NamedTuple

import numpy as np

from batskit._base.core import native
from batskit._design.requirements import Requirements
from batskit._model import peg
from batskit._model.code import Code, with_plan
from batskit._model.precodes import Precode

_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


class Ring(NamedTuple):
    overlap: int  # the symbols that a hand has beyond its share of the packets and the checks
    checks: int
    shuffled: bool


def ring_code(
    requirements: Requirements, hands: int, ring: Ring, pinned: Code | None, key: int
) -> Code:
    """With `pinned`, the ring is laid over that code's precode. The code has no tail yet."""
    precode = pinned.precode if pinned else None
    symbols = pinned.symbols if pinned else requirements.packets + ring.checks
    if ring.checks and not pinned:
        checks = [list(range(first, symbols, ring.checks)) for first in range(ring.checks)]
        rows = peg.with_coefficients(checks, requirements.field, native.derive(key, 0))
        precode = Precode(symbols, rows, requirements.field)
    assert precode is None or isinstance(precode, Precode)
    size = min(math.ceil((requirements.packets + ring.checks) / hands) + ring.overlap, symbols)
    code = requirements.code(precode, "balanced", {size: 1})
    if ring.shuffled:
        deck = native.derive(key, 1)
        return with_plan(code, [sorted(code._sampling_rule.batch(deck, i)) for i in range(hands)])
    starts = [round(index * symbols / hands) for index in range(hands)]
    arcs = [sorted((start + step) % symbols for step in range(size)) for start in starts]
    return with_plan(code, _in_sending_order(arcs, symbols, 0 if pinned else ring.checks))


def far_apart(count: int) -> list[int]:
    """An order of the places on a ring, in which those so far are always spread evenly."""
    return [int(place) for place in np.argsort(np.argsort(np.arange(count) * _GOLDEN_RATIO % 1))]


def _in_sending_order(arcs: list[list[int]], symbols: int, checks: int) -> list[list[int]]:
    """Neighbours go far apart, so that no burst hits both. Last go some hands that the others can
    do without, so that most blocks are decoded before those are sent."""
    holders = np.bincount(np.concatenate(arcs), minlength=symbols)
    needed, spare, checks_in_use = [], [], set[int]()
    for arc in (arcs[place] for place in far_apart(len(arcs))[::-1]):
        # Each symbol that no other hand holds would have to come from a check of its own.
        own = [symbol for symbol in arc if holders[symbol] == 1]
        free_checks = {symbol % checks for symbol in own if checks} - checks_in_use
        if len(free_checks) == len(own):
            spare.append(arc)
            holders[arc] -= 1
            checks_in_use |= free_checks
        else:
            needed.append(arc)
    return needed[::-1] + spare[::-1]
