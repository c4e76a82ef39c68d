"""The paper's two theorems, term for term, in exact rationals."""

import functools
from fractions import Fraction
from math import comb, factorial, prod


def choose(n, k):
    return comb(n, k) if 0 <= k <= n else 0


@functools.cache
def power(polynomial, exponent):
    if exponent == 0:
        return (1,)
    lower = power(polynomial, exponent - 1)
    result = [0] * (len(lower) + len(polynomial) - 1)
    for i, a in enumerate(lower):
        for j, b in enumerate(polynomial):
            result[i + j] += a * b
    return tuple(result)


def coef(polynomial, exponent, index):
    terms = power(tuple(polynomial), exponent)
    return terms[index] if index < len(terms) else 0


def solvable(h, q, k):
    return sum(
        p * prod(1 - Fraction(q) ** (i - s) for i in range(k)) for s, p in enumerate(h) if s >= k
    )


def residual(a, j, size, left, right, smallest):
    """L(a, j)."""
    checks = size * left // right
    met_twice = [0, 0, *(comb(right, i) for i in range(2, right + 1))]

    def p_hat(extra, c):
        start = Fraction(coef(met_twice, c, a * left), comb(size * left, a * left))
        return (
            (a >= smallest)
            * start
            * prod(
                Fraction(
                    t
                    * (c + t)
                    * right
                    * factorial(left)
                    * choose((checks - extra + t - 1) * right - (a + t - 1) * left, left - 1),
                    prod(size * left - (a + t - 1) * left - i for i in range(left)),
                )
                for t in range(1, extra + 1)
            )
        )

    return sum(
        min(comb(checks, c) * p_hat(0, c), choose(checks, j + c) * p_hat(j, c))
        for c in range(checks + 1)
    )


def theorem_1(n, size, psi, h, q, ensemble=None):
    """Before the min with 1. `ensemble` is (l, r, ν_min)."""

    def phi(d, k):
        return psi.get(d, 0) * Fraction(choose(k, d), comb(size, d))

    def covers(j, m, s):
        whole = sum(phi(d, m) for d in psi)
        shares = {d: phi(d, m) / whole for d in psi if d <= m} if whole else {0: 1}
        return comb(m, j) * sum(
            (-1) ** (j - k)
            * comb(j, k)
            * sum(p * Fraction(choose(k, d), comb(m, d)) for d, p in shares.items()) ** s
            for k in range(j + 1)
        )

    total = 0
    for a in range(1, size + 1):
        avoids = sum(phi(d, size - a) for d in psi)
        stuck = sum(
            p
            * (1 - solvable(h, q, k))
            * Fraction(comb(a, k) * choose(size - a, d - k), comb(size, d))
            for d, p in psi.items()
            for k in range(1, min(a, d) + 1)
        )
        table = [1]
        if ensemble:
            most = (size - a) * ensemble[0] // ensemble[1]
            table = [residual(a, j, size, *ensemble) for j in range(most + 1)]
        for b in range(n + 1):
            inner = sum(p * covers(size - a - j, size - a, n - b) for j, p in enumerate(table))
            total += comb(size, a) * comb(n, b) * avoids ** (n - b) * stuck**b * inner
    return total


def codewords(weight, size, q, left, right):
    """A_l of the ensemble."""
    check = [comb(right, i) * ((q - 1) ** i + (q - 1) * (-1) ** i) // q for i in range(right + 1)]
    return Fraction(
        comb(size, weight) * coef(check, size * left // right, left * weight),
        comb(size * left, left * weight) * (q - 1) ** ((left - 1) * weight),
    )


def theorem_2(n, size, psi, h, q, ensemble=None):
    total, blind = 0, sum(p * Fraction(1, q**k) for k, p in enumerate(h))
    for weight in range(1, size + 1):
        words = comb(size, weight) * (q - 1) ** weight
        lines = Fraction(codewords(weight, size, q, *ensemble[:2]) if ensemble else words, q - 1)
        misses = sum(p * Fraction(choose(size - weight, d), comb(size, d)) for d, p in psi.items())
        pi = misses + (1 - misses) * blind
        total += lines * (pi**n - misses**n) + min(lines, comb(size, weight)) * misses**n
    return total
