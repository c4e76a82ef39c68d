"""How many codewords and stopping sets a precode has of each size.

These are A_w and S_w of "Theorem 2" in docs/theory.md.
"""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from batskit._analysis.logs import log, log_choose, log_powers
from batskit._base.errors import InputError
from batskit._base.progress import working
from batskit._model.curves import Floats


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Logarithms, by size w = 0..K: A_w codewords, and at most S_w sets that support one."""

    codewords: Floats
    stopping_sets: Floats
    weights: tuple[int, int] | None = None  # l and r, if these are an ensemble's means

    def by_checks(self, field: int) -> tuple[Floats, Floats]:
        """The same, each split in [w, t] by the number t of checks that the w symbols meet."""
        if self.weights is None:
            return self.codewords[:, None], self.stopping_sets[:, None]
        length = self.codewords.size - 1
        sets = _all_sets(length)[:, None]
        balanced, met_twice = (
            sets + on_checks(length, *self.weights, np.append(-np.inf, check[1:]))
            for check in _check_enumerators(self.weights[1], field)
        )
        return balanced + np.arange(length + 1)[:, None] * math.log(field - 1), met_twice


def _all_sets(length: int) -> Floats:
    return log_choose(length, np.arange(length + 1))


def uncoded_spectrum(length: int, field: int) -> Spectrum:
    sets = _all_sets(length)
    return Spectrum(sets + np.arange(length + 1) * math.log(field - 1), sets)


def given_spectrum(length: int, logs: Mapping[int, float]) -> Spectrum:
    codewords = np.full(length + 1, -np.inf)
    for weight, count in logs.items():
        if weight <= length:
            codewords[weight] = count
        elif count > -np.inf:
            raise InputError(f"a precode of {length} symbols has no codeword of weight {weight}")
    return Spectrum(codewords, _all_sets(length))


@functools.lru_cache(maxsize=16)
def ensemble_spectrum(length: int, left: int, right: int, field: int) -> Spectrum:
    """The means over the (l, r) ensemble, with m = Kl/r checks:

    A_w = C(K,w) coef{(((1+(q−1)x)^r + (q−1)(1−x)^r) / q)^m, x^wl} / (C(Kl,wl) (q−1)^((l−1)w))
    S_w = C(K,w) coef{((1+x)^r − rx)^m, x^wl} / C(Kl,wl)
    """
    sizes = np.arange(length + 1)

    def mean_count(check: Floats) -> Floats:
        with working("Counting the ensemble's codewords", length * left // right) as step:
            for power in log_powers(check, length * left // right):
                coefficients = power
                step.advance()
        return _all_sets(length) + coefficients[::left] - log_choose(length * left, sizes * left)

    codewords, stopping_sets = map(mean_count, _check_enumerators(right, field))
    return Spectrum(codewords + sizes * math.log(field - 1), stopping_sets, (left, right))


def _check_enumerators(right: int, field: int) -> tuple[Floats, Floats]:
    """The ways to meet one check in j edges: times the chance that it holds, and unless j = 1."""
    edges = np.arange(right + 1)
    ways = np.where(edges == 1, -np.inf, log_choose(right, edges))
    # Of the (q−1)^j non-zero values on j edges, the share that sums to zero.
    balanced = (1 + (field - 1) * (-1 / (field - 1)) ** edges) / field
    balanced[1] = 0
    return ways + log(balanced), ways


def on_checks(length: int, left: int, right: int, check: Floats) -> Floats:
    """[w, t] = C(m,t) coef{check(x)^t, x^wl} / C(Kl,wl), where `check` has no constant term."""
    checks = length * left // right
    table = np.full((length + 1, checks + 1), -np.inf)
    with working("Counting the ensemble's stopping sets", checks + 1) as step:
        for count, power in enumerate(log_powers(check, checks)):
            table[: power[::left].size, count] = power[::left]
            step.advance()
    table += log_choose(checks, np.arange(checks + 1))
    table -= log_choose(length * left, np.arange(length + 1)[:, None] * left)
    return table
