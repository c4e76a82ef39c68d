"""What a precode leaves: p(a, j), the chance that peeling a + j erasures stalls on a given a.

The tables hold logarithms, for a = 0..K and j = 0..m. They depend on the ensemble alone. See
"The tighter BP bound" in docs/theory.md.
"""

import functools
import math

import numpy as np
from scipy.special import gammaln

from batskit._analysis.logs import log, log_choose
from batskit._analysis.spectra import on_checks
from batskit._base.core import native
from batskit._base.parallel import cores, open_pool
from batskit._base.progress import working
from batskit._model.curves import Floats
from batskit._model.ensembles import Ensemble

_HEADROOM = 575.0  # log 1e250: the recursion starts this high, as it only loses mass
_MOST_CHECKS = 400  # the recursion's state grows as their square
_LARGEST_ENSEMBLE = 768, 384, 3  # the length, checks and column weight whose table takes some 10 s
_MOST_THREADS = 4  # each holds a state of its own


def recursion_is_affordable(
    ensemble: Ensemble, largest: tuple[int, int, int] = _LARGEST_ENSEMBLE
) -> bool:
    """Whether Lemma 6's table costs no more than that of the `largest` ensemble."""

    def cost(length: int, checks: int, weight: int) -> int:
        return (length * checks) ** 2 * math.comb(weight + 2, 3)

    checks = ensemble.length - ensemble.packets
    work = cost(ensemble.length, checks, ensemble.column_weight)
    return checks <= _MOST_CHECKS and work <= cost(*largest)


def residuals(ensemble: Ensemble, *, closed: bool) -> Floats:
    build = _by_closed_form if closed else _by_recursion
    table = build(ensemble.length, ensemble.column_weight, ensemble.row_weight).copy()
    table[: ensemble.min_stopping_set] = -np.inf
    return table


def _stopping(length: int, left: int, right: int) -> Floats:
    """[a, c]: the chance that a given a symbols form a stopping set on exactly c checks.

    That is C(m,c) coef{((1+x)^r − 1 − rx)^c, x^al} / C(Kl,al).
    """
    met_twice = log_choose(right, np.arange(right + 1))
    met_twice[:2] = -np.inf
    return on_checks(length, left, right, met_twice)


@functools.lru_cache(maxsize=8)
def _by_recursion(length: int, left: int, right: int) -> Floats:
    """Lemma 6, which is exact."""
    stopping = _stopping(length, left, right)
    scale = np.nan_to_num(stopping.max(axis=1, keepdims=True), neginf=0) - _HEADROOM
    start, lanes = np.exp(stopping - scale), native.STOPPING_SIZES_PER_CALL
    extend = functools.partial(native.extend_stopping_sets, length, left, right)
    firsts = range(1, length + 1, lanes)
    tasks = (functools.partial(extend, first, start[first : first + lanes]) for first in firsts)
    parts = [np.zeros((1, start.shape[1]))]
    with (
        open_pool(min(cores(), _MOST_THREADS)) as pool,
        working("Tabulating Lemma 6", len(firsts)) as step,
    ):
        for part in pool.in_order(tasks, step):
            parts.append(part)
            step.advance()
    return np.asarray(log(np.vstack(parts)) + scale)


@functools.lru_cache(maxsize=8)
def _by_closed_form(length: int, left: int, right: int) -> Floats:
    """The paper's L(a, j) = Σ_c min{C(m,c) p̂(a,0,c), C(m,j+c) p̂(a,j,c)}, which bounds it.

    The second term is the first times F(a,j) (m−c)! / (m−c−j)!, where
    F(a,j) = j! r^j Π_{t<j} C((m−j+t)r − (a+t)l, l−1) / C(Kl − (a+t)l, l).
    """
    stopping = _stopping(length, left, right)
    checks, stride = length * left // right, right - left
    # The upper arguments in F's numerator rise in steps of r − l: sum their logarithms so.
    spare = np.arange(-stride, (length * left // stride + 2) * stride).reshape(-1, stride)
    numerators = np.nan_to_num(log_choose(spare, left - 1), neginf=0).cumsum(axis=0).ravel()
    denominators = np.append(0, log_choose(np.arange(length, 0, -1) * left, left).cumsum())
    every = np.arange(checks + 1)
    falling = log_choose(checks - every, every[:, None]) + gammaln(every + 1)[:, None]

    table = np.full(stopping.shape, -np.inf)
    with working("Tabulating the closed form", length) as step:
        for a in range(1, length + 1):
            step.advance()
            c = np.flatnonzero(stopping[a] > -np.inf)
            if not c.size:
                continue
            j = every[(every == 0) | ((checks - every) * right - a * left >= left - 1)]
            lowest = (checks - j) * right - a * left
            factor = numerators[lowest + j * stride] - numerators[lowest]
            factor += gammaln(j + 1) + j * math.log(right) - denominators[a + j] + denominators[a]
            c = slice(c[0], c[-1] + 1)  # type: ignore[assignment]
            terms = stopping[a, c] + np.minimum(0, factor[:, None] + falling[: j.size, c])
            top = np.nan_to_num(terms.max(axis=1), neginf=0)
            table[a, j] = top + log(np.exp(terms - top[:, None]).sum(axis=1))
    return table
