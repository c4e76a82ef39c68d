"""Theorem 1: the union bound on joint BP decoding, through one Markov chain.

"Theorem 1" in docs/theory.md derives it.
"""

import math

import numpy as np

from batskit._analysis.formula import covering_step, overlaps, through_overlaps
from batskit._analysis.logs import TINY, bounded_exp, log, log_choose, log_sum
from batskit._base.progress import working
from batskit._model.channels import decodable
from batskit._model.curves import Floats, Integers
from batskit._model.networks import RankDistribution

_SAFE_EXPONENT = 600  # e to this power fits a double, with room for the sums
_LARGEST_BOOST = 640.0  # likewise, for a table that is only ever multiplied by chances


class BpBound:
    """bound(n) = Σ_a Σ_s C(n,s) β_a^(n−s) Σ_u W[s,u] C(K−u,a) p(a, K−a−u).

    W[s,u] is the chance that s batches cover u symbols, and β_a that a batch meets a given a-set
    and cannot be solved on it. `residuals` is log p, or None without a precode.
    """

    def __init__(
        self, symbols: int, residuals: Floats | None, ranks: RankDistribution, field: int
    ) -> None:
        self._stuck = np.ones(symbols + 1)  # by the number of a batch's unknown symbols
        self._stuck[: ranks.batch_size + 1] = decodable(ranks, field)[2][: symbols + 1]
        table = np.full((symbols + 1, symbols + 1), -np.inf)  # [a, u]
        chances = np.zeros((symbols + 1, 1)) if residuals is None else residuals
        for j in range(min(chances.shape[1], symbols)):
            a = np.arange(1, symbols - j + 1)
            table[a, symbols - a - j] = log_choose(a + j, a) + chances[a, j]
        self._log_scale = table.max(axis=1)
        self._table = np.exp(table - np.nan_to_num(self._log_scale, neginf=0)[:, None])

    def curve(self, psi: Floats, batches: Integers) -> Floats:
        _, covered, log_beta, boost = self._chain(psi, int(batches[-1]))
        s = np.arange(covered.shape[0])
        # Taking β^−s in here leaves only C(n,s) β^n to vary with n.
        avoiding = log(covered @ self._table.T) + (self._log_scale - boost) - s[:, None] * log_beta
        # Only powers of β part nearby n. As far as those fit a double, one product serves them all.
        avoiding, log_beta = avoiding[:, 1:], log_beta[1:]
        reach = _SAFE_EXPONENT / max(-log_beta.min(), 1)
        groups = np.split(batches, np.flatnonzero(np.diff(batches // reach)) + 1)
        logs: list[float] = []
        with working("Summing the bound", len(groups)) as step:
            for n in groups:
                terms = avoiding[: n[-1] + 1] + n[0] * log_beta
                top = np.nan_to_num(terms.max(axis=1), neginf=0)
                sums = np.exp(np.outer(n - n[0], log_beta)) @ np.exp(terms - top[:, None]).T
                logs += map(log_sum, log(sums) + top + log_choose(n[:, None], s[: n[-1] + 1]))
                step.advance()
        return np.array(logs)

    def exponent(self, psi: Floats) -> float:
        """E = −ln max_a (α_a + β_a), over the sizes that a stopping set can have."""
        meets = overlaps(psi)[1:][self._log_scale[1:] > -np.inf]
        useless = meets[:, 0] + meets @ self._stuck[: meets.shape[1]]
        return max(0.0, -math.log(useless.max(initial=TINY)))

    def slope(self, psi: Floats, n: int) -> tuple[float, Floats]:
        step, covered, log_beta, boost = self._chain(psi, n)
        s = np.arange(n + 1)[:, None]
        factors = log_choose(n, s) + (n - s) * log_beta + (self._log_scale - boost)
        terms = factors + log(covered @ self._table.T)
        total = log_sum(terms)
        by_beta = ((n - s) * bounded_exp(terms - total - log_beta)).sum(axis=0)

        adjoint = bounded_exp(factors - total) @ self._table
        for count in range(n - 1, 0, -1):
            adjoint[count] += step @ adjoint[count + 1]
        size = psi.size
        by_step = np.zeros(size * (size + 1))
        with np.errstate(over="ignore"):
            by_step[: size * size] = (covered[:-1].T @ adjoint[1:]).ravel()
        by_overlap = by_step.reshape(size, size + 1)[::-1, :size] + np.outer(by_beta, self._stuck)
        return total, through_overlaps(np.tril(by_overlap))

    def _chain(self, psi: Floats, most: int) -> tuple[Floats, Floats, Floats, float]:
        """The step matrix, W[0..most] times e^boost, log β, and the boost."""
        size, meets = psi.size, overlaps(psi)
        step = covering_step(meets)
        boost = min(_LARGEST_BOOST, 100 + most / 2)  # W falls like e^(−n/e) where it still matters
        covered = np.zeros((most + 1, size))
        covered[0, 0] = math.exp(boost)
        for count in range(most):
            covered[count + 1] = covered[count] @ step
        return step, covered, np.log(np.maximum(meets @ self._stuck[: meets.shape[1]], TINY)), boost
