"""Planned codes for the tests, and BP on them in the plainest way."""

import itertools
import math
import random
from fractions import Fraction

import batskit


def small_code(batch_size=4, field=16):
    """Three hands, of which two overlap, and three checks."""
    checks = [[(column, 1) for column in check] for check in ([0, 3], [1, 4, 6], [2, 7])]
    return batskit.Code(
        packets=5,
        degrees={2: 0.5, 3: 0.5},
        batch_size=batch_size,
        field=field,
        precode=batskit.Precode(8, checks),
        sampling="planned",
        plan=[[0, 1, 2], [3, 4, 5], [5, 6, 7]],
    )


def random_code(hands, size, spare, seed=0, **settings):
    """Hands that overlap a little, and `spare` light checks on them."""
    draw, symbols = random.Random(seed), hands * size
    plan = [[*range(first, first + size)] for first in range(0, symbols, size)]
    for hand in plan[::3]:
        hand.insert(0, draw.choice([one for one in range(symbols) if one not in hand]))
    rows = [draw.sample(range(symbols), draw.choice([2, 2, 3, 3, 5, 9])) for _ in range(spare)]
    precode = batskit.Precode(symbols, [[(column, 1) for column in row] for row in rows])
    return batskit.Code(
        packets=precode.dimension,
        degrees={size: 0.7, 2 * size: 0.3},
        precode=precode,
        sampling="planned",
        plan=plan,
        **settings,
    )


def checks_of(code):
    return [{column for column, _ in row} for row in code.precode.checks] if code.precode else []


def left_unknown(code, hands, can_solve):
    """Peels until nothing moves. `can_solve(i, unknown)` speaks for the batch with hand i."""
    unknown, checks = set(range(code.symbols)), checks_of(code)
    while True:
        before = len(unknown)
        for index, hand in enumerate(hands):
            if (open_symbols := unknown.intersection(hand)) and can_solve(index, open_symbols):
                unknown -= open_symbols
        for check in checks:
            if len(check & unknown) == 1:
                unknown -= check
        if len(unknown) == before:
            return unknown


def failure_by_brute_force(code, network, batches):
    """Over every threshold of every batch, in exact rationals."""
    ranks = [Fraction(h) for h in network.ranks(code.batch_size, code.field).probabilities]
    q, hands = Fraction(code.field), code.plan[:batches]

    def at_least(k):
        independent = (math.prod(1 - q ** (i - s) for i in range(k)) for s in range(len(ranks)))
        return sum(h * p for h, p in zip(ranks, independent, strict=True)) / sum(ranks)

    def outcomes(hand):
        top = min(len(hand), code.batch_size)
        return [(t, at_least(t) - at_least(t + 1)) for t in range(top)] + [(top, at_least(top))]

    failure = Fraction(0)
    for case in itertools.product(*map(outcomes, hands)):
        if left_unknown(code, hands, lambda i, unknown, case=case: len(unknown) <= case[i][0]):
            failure += math.prod(chance for _, chance in case)
    return float(failure)


def ring(packets, hands, size, checks, batch_size=16, field=256):
    """Overlapping arcs of a ring, in their plain order, and checks on every so many symbols."""
    draw, symbols = random.Random(1), packets + checks
    rows = [
        [(s, draw.randrange(1, field)) for s in range(j, symbols, checks)] for j in range(checks)
    ]
    starts = [round(index * symbols / hands) for index in range(hands)]
    return batskit.Code(
        packets=packets,
        degrees={size: 1},
        batch_size=batch_size,
        field=field,
        precode=batskit.Precode(symbols, rows, field),
        sampling="planned",
        plan=[[(start + step) % symbols for step in range(size)] for start in starts],
    )
