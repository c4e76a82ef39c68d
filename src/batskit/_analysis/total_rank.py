"""A union bound that is taken apart for each total rank, which both ML bounds end in."""

import numpy as np

from batskit._analysis.logs import log
from batskit._model.curves import Floats
from batskit._model.networks import RankDistribution

_LARGEST_EXPONENT = 690.0  # fits a double, and is far past the min that follows


class UnionByRank:
    """Σ_T min{V[T], H_n[T]}, where V[T] = Σ_b Σ_R H_b[R] H_{n−b}[T−R] E_b[R].

    H_b is the b-fold convolution of h. E_b[R] bounds the chance that some codeword survives which
    touches b batches of total rank R. `add` takes log E_b for b = 0 to n in turn.
    """

    def __init__(self, ranks: RankDistribution) -> None:
        self._ranks = np.array(ranks.probabilities)
        self._sums, self._union = np.ones(1), np.zeros(1)  # H_b, and V by Horner's rule in h
        self._has_begun = False

    def add(self, logs: Floats) -> None:
        """`logs` reaches at least to R = bM."""
        if self._has_begun:
            self._sums = np.convolve(self._sums, self._ranks)
            self._union = np.convolve(self._union, self._ranks)
        self._has_begun = True
        terms = logs[: self._sums.size] + log(self._sums)
        self._union += np.exp(np.minimum(terms, _LARGEST_EXPONENT))

    def bound(self) -> float:
        return float(np.minimum(self._union, self._sums).sum())


class Survivors:
    """Σ_i min{S_i, B_i q^−R}, for groups i of B_i codewords that can fail only S_i times.

    Codewords count up to a factor. All values are logarithms, and each group may have a weight.
    """

    def __init__(self, sets: Floats, lines: Floats, field: int, highest_rank: int) -> None:
        groups = np.flatnonzero(lines > -np.inf)
        # The min picks B q^−R once R passes a threshold, so sort the groups by theirs.
        thresholds = lines[groups] - sets[groups]
        self._groups = groups[np.argsort(thresholds)]
        self._sets, self._lines = sets[self._groups], lines[self._groups]
        self._powers = np.arange(highest_rank + 1) * np.log(field)
        self._passed = np.searchsorted(np.sort(thresholds), self._powers)

    def by_rank(self, weights: Floats | None = None, highest_rank: int | None = None) -> Floats:
        chosen = 0 if weights is None else weights[self._groups]
        by_lines = np.logaddexp.accumulate(np.append(-np.inf, chosen + self._lines))
        by_sets = np.logaddexp.accumulate(np.append(chosen + self._sets, -np.inf)[::-1])[::-1]
        ranks = slice(None if highest_rank is None else highest_rank + 1)
        passed = self._passed[ranks]
        return np.asarray(np.logaddexp(by_lines[passed] - self._powers[ranks], by_sets[passed]))
