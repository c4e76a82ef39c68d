"""Rings without a precode, which the bound over arcs proves at any length.

One number describes such a ring, the size of its hands, so a bisection is the whole search. In a
systematic code the ring is that of the source batches, and the repair batches are its hands.
"""

import bisect
import math

import numpy as np

from batskit._analysis.arcs import ArcUnion, Ring
from batskit._analysis.long_plans import LongPlan
from batskit._base import limits
from batskit._base.progress import working
from batskit._design.planned.goals import Goal, fewest_hands
from batskit._design.planned.rings import far_apart
from batskit._design.requirements import Requirements
from batskit._model.code import Code, with_plan

# Repair on a ring has a floor, which dense repair has not. It must save this share of each hand.
_WORTH_A_RING = 0.5
_LONGEST_WITH_DENSE_REPAIR = 256  # packets; such a block decodes at hundreds of MB/s as it is
_TRIALS = 100  # for the mean inactivations
_MOST_HANDS_FOR_A_CAP = 2  # times the fewest; a ring that needs more loses to other codes


class LongRings:
    def __init__(self, requirements: Requirements, seed: int) -> None:
        self._requirements, self._seed = requirements, seed

    def shortest(self) -> Code | None:
        """The ring of the fewest hands that meets the target, and the cap on inactivations."""
        fewest = fewest_hands(self._requirements)
        most = min(_MOST_HANDS_FOR_A_CAP * fewest, limits.RING_BATCHES)
        found, too_few, enough, hands = None, fewest - 1, most + 1, fewest
        while too_few < hands < enough:
            code = self._narrowest(Goal(self._requirements, hands), systematic=False)
            if code and self._keeps_to_the_cap(code):
                found, enough = code, hands
            else:
                too_few = hands
            hands = min((too_few + enough + 1) // 2, 2 * too_few - fewest + 1)
        return found

    def systematic(self) -> Code:
        """Dense repair, unless far smaller hands are proven to need no more batches."""
        requirements = self._requirements
        dense = requirements.code(None, "uniform", None, systematic=True)
        worst = min(requirements.channels, key=lambda channel: channel.ranks.capacity)
        batches = LongPlan(dense, worst).first_to_meet(requirements.target) or math.inf
        if requirements.packets <= _LONGEST_WITH_DENSE_REPAIR or batches > limits.RING_BATCHES:
            return dense
        return self._narrowest(Goal(requirements, int(batches)), systematic=True) or dense

    def _narrowest(self, goal: Goal, *, systematic: bool) -> Code | None:
        requirements = self._requirements
        packets, unit = requirements.packets, requirements.batch_size if systematic else 1
        places = -(-packets // unit)
        hands = goal.hands - places * systematic
        if hands < 1:
            return None
        starts = np.arange(hands) * places // hands
        # Hands that are sent far apart make a ring at any time, so most blocks end early. But the
        # proof for bursts needs them in order.
        if not requirements.has_memory or len(requirements.channels) > 1:
            starts = starts[far_apart(hands)]
        networks = zip(requirements.channels, goal.batches, strict=True)
        unions = [ArcUnion(channel, packets, requirements.field, n) for channel, n in networks]

        def ring(size: int) -> Ring:
            return Ring(places, starts, np.full(hands, size), unit * systematic)

        def meets(size: int) -> bool:
            step.advance()
            return all(union.bound(ring(size)) <= requirements.target for union in unions)

        widest = int(places * _WORTH_A_RING) if systematic else places
        widest = min(widest, limits.PRECODE_ENTRIES // (hands * unit))
        sizes = range(-(-places // hands), widest + 1)
        with working(f"Narrowing a ring of {hands:,} hands", 1 + len(sizes).bit_length()) as step:
            if not sizes or not meets(widest):
                return None
            size = sizes[bisect.bisect(sizes, 0, key=meets)]
        if systematic and not all(union.proves(ring(size)) for union in unions):
            return None
        arcs = (starts[:, None] * unit + np.arange(size * unit)) % (places * unit)
        # After the plan, hands as large from a deck make up for a lack anywhere on the ring.
        degrees = None if systematic else {size: 1}
        code = requirements.code(None, "balanced", degrees, systematic=systematic)
        return with_plan(code, [np.sort(arc[arc < packets]).tolist() for arc in arcs])

    def _keeps_to_the_cap(self, code: Code) -> bool:
        cap = self._requirements.max_inactivations
        goal = Goal(self._requirements, len(code.plan or ()))
        networks = zip(self._requirements.experiments(code), goal.batches, strict=True)
        return cap == math.inf or all(
            one.most_inactivations(self._seed, _TRIALS, n) <= cap for one, n in networks
        )
