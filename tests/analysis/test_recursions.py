import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats
from support import printed
from support.reference import PSI, TWO_LINKS
from support.statistics import assert_binomial

import batskit


def test_the_stopping_time_equals_a_count_of_every_case():
    size, n, field = 4, 3, 2
    degrees, ranks = (
        {1: Fraction(1, 4), 2: Fraction(1, 2), 4: Fraction(1, 4)},
        [Fraction(1, 8), Fraction(3, 8), Fraction(1, 2)],
    )
    batches = [
        (
            set(symbols),
            most,
            p
            / math.comb(size, d)
            * (printed.solvable(ranks, field, most) - printed.solvable(ranks, field, most + 1)),
        )
        for d, p in degrees.items()
        for symbols in itertools.combinations(range(size), d)
        for most in range(len(ranks))
    ]
    expected = [Fraction(0)] * (size + 1)
    for received in itertools.product(batches, repeat=n):
        known = set()
        for symbols, most, _ in received * n:
            if len(symbols - known) <= most:
                known |= symbols
        expected[len(known)] += math.prod(chance for _, _, chance in received)
    code = batskit.Code(packets=size, degrees=degrees, batch_size=2, field=field)
    result = batskit.analyze(code, batskit.RankDistribution(ranks), method="exact", batches=n)
    assert result.kind == "exact"
    assert result.stopping_time[0] == pytest.approx(list(map(float, expected)), rel=1e-12)


def test_poisson_is_the_exact_curve_averaged_over_a_poisson_count():
    code = batskit.Code(packets=20, degrees={3: 0.5, 4: 0.3, 20: 0.2}, batch_size=4)
    exact = np.append(1, batskit.analyze(code, TWO_LINKS, method="exact", batches="1:150").failure)
    found = batskit.analyze(code, TWO_LINKS, method="poisson", batches=[10, 40]).failure
    assert found == pytest.approx(
        [stats.poisson.pmf(range(151), n) @ exact for n in (10, 40)], rel=1e-9
    )


@pytest.mark.slow
def test_simulated_bp_and_random_inactivations_match_the_exact_values():
    code, settings = batskit.Code(packets=128, degrees=PSI[1]), {"batches": [12, 16, 20, 30]}
    exact = batskit.analyze(code, TWO_LINKS, method="exact", **settings)
    assert_binomial(
        batskit.simulate(code, TWO_LINKS, trials=10**5, **settings).failures, 10**5, exact.failure
    )
    random, greedy = (
        batskit.simulate(
            code, TWO_LINKS, decoder="ml", inactivation=rule, trials=10_000, **settings
        )
        for rule in ("random", "greedy")
    )
    five_sigma = 5 / 1.96 * random.inactivations_error
    assert np.all(abs(random.inactivations - exact.inactivations) < five_sigma)
    assert np.all(greedy.inactivations[:2] < (random.inactivations - five_sigma)[:2])
