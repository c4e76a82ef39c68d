"""Union bounds on maximum-likelihood decoding, from a precode's weight enumerator.

"Theorem 2" in docs/theory.md has the formulas, in the letters that the comments use.
"""

import math
from functools import cached_property

import numpy as np

from batskit._analysis.formula import covering_step, overlaps, through_overlaps
from batskit._analysis.logs import TINY, bounded_exp, log, log_choose, log_sum
from batskit._analysis.spectra import Spectrum
from batskit._analysis.total_rank import Survivors, UnionByRank
from batskit._base.progress import working
from batskit._model.curves import Floats, Integers
from batskit._model.networks import RankDistribution

# The union over sets of batches takes n K² R multiplications for R ranks: some ten seconds' worth.
_MOST_MULTIPLICATIONS = 2e11
# It works in doubles, and rounds each U up by the floor. Up to so many batches, C(n,b) times that
# stays under 1e-170.
_MOST_BATCHES, _FLOOR = 400, 1e-290
# Rows of C(u,w) that share one scale. At K = 4096 they differ by less than e to the exponent.
_ROWS, _LARGEST_EXPONENT = 96, 460.0


def _miss_and_meet(psi: Floats) -> tuple[Floats, Floats]:
    """log α_w and log (1 − α_w) for w = 1..K, where a batch misses a w-set with chance α_w."""
    meets = overlaps(psi)[1:]
    # The floor keeps 0 × log 0 out; no count of sets can lift it to where it would show.
    return np.maximum(log(meets[:, 0]), -1e4), np.log(np.maximum(meets[:, 1:].sum(axis=1), TINY))


class ClosedMlBound:
    """Theorem 2: Σ_w B_w (π_w^n − α_w^n) + min{B_w, C(K,w)} α_w^n.

    B_w = A_w / (q−1), π_w = α_w + (1−α_w) γ, and γ = Σ_k h_k q^−k.
    """

    def __init__(self, spectrum: Spectrum, ranks: RankDistribution, field: int) -> None:
        symbols = spectrum.codewords.size - 1
        self._lines = spectrum.codewords[1:] - math.log(field - 1)
        self._supports = np.minimum(self._lines, log_choose(symbols, np.arange(1, symbols + 1)))
        powers = np.arange(ranks.batch_size + 1) * math.log(field)
        self._log_gamma = log_sum(log(ranks.probabilities) - powers)

    def curve(self, psi: Floats, batches: Integers) -> Floats:
        miss, meet = _miss_and_meet(psi)
        return np.array([self._total(miss, meet, int(n)) for n in batches])

    def slope(self, psi: Floats, n: int) -> tuple[float, Floats]:
        miss, meet = _miss_and_meet(psi)
        total = self._total(miss, meet, n)
        log_pi = np.logaddexp(miss, meet + self._log_gamma)
        by_miss = (
            bounded_exp(self._lines + self._gap(miss, meet, n - 1) - total)
            - bounded_exp(self._lines + self._log_gamma + (n - 1) * log_pi - total)
            + bounded_exp(self._supports + (n - 1) * miss - total)
        )
        return total, through_overlaps(n * np.append(0, by_miss)[:, None])

    def _total(self, miss: Floats, meet: Floats, n: int) -> float:
        return log_sum(np.append(self._lines + self._gap(miss, meet, n), self._supports + n * miss))

    def _gap(self, miss: Floats, meet: Floats, n: int) -> Floats:
        """log (π^n − α^n), without cancellation."""
        excess = meet + self._log_gamma - miss  # log (π/α − 1)
        share = np.where(
            excess < -40, log(n) + excess, log(-np.expm1(-n * np.logaddexp(0, excess)))
        )
        return np.asarray(n * np.logaddexp(miss, meet + self._log_gamma) + share)


class MlBound:
    """The union over the sets of batches that a surviving codeword touches, given the ranks:

        U[b,c,R] = min{1, Σ_w C(K−c,w) (1−α_w)^b Σ_t min{S[w,t], A[w,t] q^−R / (q−1)}}
        E_b[R] = C(n,b) Σ_c W[n−b,c] U[b,c,R]

    Past `reach` batches that is too costly. Without the min with 1, the sum over c is C(K,w)
    α_w^(n−b), and without the split by t as well, a union over supports is left that is cheap at
    any size.
    """

    def __init__(self, spectrum: Spectrum, ranks: RankDistribution, field: int) -> None:
        self._spectrum, self._ranks, self._field = spectrum, ranks, field
        self._symbols = spectrum.codewords.size - 1
        # From this rank on no min bites, so that each further one divides U by q.
        self._last_rank = max(math.ceil(log_sum(spectrum.codewords) / math.log(field)), 0) + 1
        if spectrum.weights:  # a stopping set of w symbols meets at least wl/r checks
            left, right = spectrum.weights
            self._last_rank = max(self._last_rank, self._symbols * (right - left) // right)
        affordable = _MOST_MULTIPLICATIONS / (self._symbols**2 * self._last_rank)
        self.reach = min(int(affordable), _MOST_BATCHES)

    def curve(self, psi: Floats, batches: Integers) -> Floats:
        bounds, within = self._by_supports(psi, batches), batches <= self.reach
        if within.any():  # only its floor can lift the tighter form above the other
            tighter = self._by_touched_batches(psi, batches[within].tolist())
            bounds[within] = np.minimum(bounds[within], tighter)
        return log(bounds)

    def _by_supports(self, psi: Floats, batches: Integers) -> Floats:
        miss, meet = _miss_and_meet(psi)
        size, field = self._ranks.batch_size, self._field
        lines = self._spectrum.codewords[1:] - math.log(field - 1)
        survivors = Survivors(self._spectrum.stopping_sets[1:], lines, field, batches[-1] * size)
        bounds = []
        with working("Summing the bound", int(batches.sum())) as step:
            for n in batches:
                union = UnionByRank(self._ranks)
                for b, ways in enumerate(log_choose(n, np.arange(n + 1))):
                    union.add(survivors.by_rank(ways + b * meet + (n - b) * miss, b * size))
                bounds.append(union.bound())
                step.advance(n)
        return np.array(bounds)

    def _by_touched_batches(self, psi: Floats, batches: list[int]) -> list[float]:
        most, meet = batches[-1], _miss_and_meet(psi)[1]
        covering, covered = covering_step(overlaps(psi)), np.zeros((most + 1, psi.size))
        covered[0, 0] = 1
        for count in range(most):
            covered[count + 1] = covered[count] @ covering
        uncovered = covered[:, -2::-1]  # W[s, K−u] for u = 1..K
        unions = {n: UnionByRank(self._ranks) for n in batches}
        with working("Summing over the touched batches", most + 1) as step:
            for b in range(most + 1):
                ranks = np.arange(b * self._ranks.batch_size + 1)
                known = np.minimum(ranks, self._last_rank)
                open_ = np.array([n for n in batches if n >= b])
                chances = uncovered[open_ - b] @ self._some_survive(b * meet, int(known[-1]))
                logs = log(chances)[:, known] - (ranks - known) * math.log(self._field)
                for n, row in zip(open_, logs + log_choose(open_, b)[:, None], strict=True):
                    unions[n].add(row)
                step.advance()
        return [union.bound() for union in unions.values()]

    def _some_survive(self, all_touch: Floats, last_rank: int) -> Floats:
        """U[u, R] for u = 1..K uncovered symbols, from log (1−α_w)^b."""
        chances = all_touch[:, None] + self._on_one_support[:, : last_rank + 1]
        parts = []
        for scale, shares in self._supports:
            logs = scale[:, None] + chances[: scale.size]
            parts.append(shares @ np.exp(np.clip(logs, math.log(_FLOOR), _LARGEST_EXPONENT)))
        return np.minimum(np.vstack(parts), 1)

    @cached_property
    def _on_one_support(self) -> Floats:
        """[w, R] = log Σ_t min{S[w,t], A[w,t] q^−R / (q−1)}, for w = 1..K."""
        codewords, sets = self._spectrum.by_checks(self._field)
        lines = codewords - math.log(self._field - 1)
        sizes = np.arange(1, self._symbols + 1)
        rows = [Survivors(sets[w], lines[w], self._field, self._last_rank).by_rank() for w in sizes]
        return np.array(rows) - log_choose(self._symbols, sizes)[:, None]

    @cached_property
    def _supports(self) -> list[tuple[Floats, Floats]]:
        """C(u,w), which may overflow, in blocks of u: the last row's logarithm, and the ratios."""
        blocks = []
        for first in range(1, self._symbols + 1, _ROWS):
            u = np.arange(first, min(first + _ROWS, self._symbols + 1))
            logs = log_choose(u[:, None], np.arange(1, u[-1] + 1))
            blocks.append((logs[-1], np.exp(logs - logs[-1])))
        return blocks
