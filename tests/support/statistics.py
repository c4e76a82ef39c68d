"""Checks that a right answer fails about once in a million."""

import numpy as np
from scipy import stats

RISK = 1e-6


def assert_binomial(counts, trials, chances):
    low, high = stats.binom.interval(1 - RISK, trials, np.clip(chances, 0, 1))
    assert np.all((low <= counts) & (counts <= high)), (counts, low, high)


def assert_same_share(first, first_trials, second, second_trials):
    """Fisher's test, at each place of two arrays of counts."""
    total = np.asarray(first) + second
    low, high = stats.hypergeom.interval(
        1 - RISK, first_trials + second_trials, total, first_trials
    )
    agree = (total == 0) | ((low <= first) & (first <= high))
    assert np.all(agree), (first, second)


def assert_not_above(counts, trials, bounds):
    assert np.all(counts <= stats.binom.isf(RISK, trials, np.clip(bounds, 1e-300, 1 - 1e-15))), (
        counts,
        bounds,
    )
