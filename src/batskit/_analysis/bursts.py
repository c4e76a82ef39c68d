"""The ML bound of a plan on links with memory: "With bursts" in docs/theory.md."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from batskit._analysis.logs import TINY
from batskit._base.progress import working
from batskit._model.channels import Channel, joint_chain, rank_sums
from batskit._model.curves import Floats

# The exponents that Chernoff's bound tries, for each unit of rank inside S and outside it. Any give
# a bound, and these are close enough together to come near the best. The likeliest go first.
_INSIDE = (0.7, 0.3, math.inf, 1.2, 0.45, 0.2, 2.5, 0.12, 0.06, 0)
_OUTSIDE = (0.25, 0, 2, 0.6, 0.1)
_NEGLIGIBLE = 0.01  # the share of the bound that sets may add, in all, for being dropped early
# Chernoff's bound of a set is up to 100 times its term. So the largest are summed exactly,
# until the rest add this share, or so many multiplications are spent: two or three seconds.
_SMALL_SHARE, _MOST_MULTIPLICATIONS = 0.05, 2e10
_LEAST_MULTIPLICATIONS = 1e7  # what a set costs, however small its tables
_SETS_SAMPLED = 12  # for an estimate, which they pin to about a third
_CUT_OFF = 1e-4  # of a set's bound: ranks at which it survives more rarely are not told apart


class BurstyUnion:
    """P(T < K') + Σ_S E[min{1, N_S q^−R_S / (q−1)}; T ≥ K'], from `lines` = log (N_S / (q−1))."""

    def __init__(self, channel: Channel, lines: Floats, packets: int, field: int) -> None:
        self._lines, self._packets, self._log_field = lines, packets, math.log(field)
        self._batches = lines.size.bit_length() - 1
        self._start, self._steps = joint_chain(channel, packets)
        totals = rank_sums(channel, packets, [True] * self._batches)
        # The set of all batches has R_S = T, so it shares one sum with the limit.
        survives = self._survival(lines[-1], totals.size)
        self._by_total_rank = float(totals[:packets].sum() + totals[packets:] @ survives[packets:])
        self._sets = np.flatnonzero(lines[:-1] > -np.inf)
        self._terms = self._by_chernoff()

    def estimate(self) -> float:
        """About what `bound` gives, from a few sets that are picked in proportion to their
        Chernoff bounds. It serves to compare plans."""
        if not self._terms.size:
            return self._by_total_rank
        order = np.argsort(self._terms, kind="stable")
        sums = np.cumsum(self._terms[order])
        marks = (np.arange(_SETS_SAMPLED) + 0.5) / _SETS_SAMPLED * sums[-1]
        shares = [self._exactly(i) / self._terms[i] for i in order[np.searchsorted(sums, marks)]]
        return self._by_total_rank + float(sums[-1] * np.mean(shares))

    def bound(self) -> float:
        area = self._packets**2 / 4
        cost = max(self._batches * self._steps.size * area, _LEAST_MULTIPLICATIONS)
        order = np.argsort(-self._terms, kind="stable")
        # Summed from the smallest, so that nothing is subtracted.
        rest = np.append(np.cumsum(self._terms[order][::-1])[::-1], 0)
        most = min(int(_MOST_MULTIPLICATIONS / cost), order.size)
        total, done = self._by_total_rank, 0
        with working("Summing the largest terms", most) as step:
            while done < most and rest[done] > _SMALL_SHARE * total and total + rest[most] < 1:
                total += self._exactly(order[done])
                done += 1
                step.advance()
        return min(total + float(rest[done]), 1)

    def _survival(self, lines: float, ranks: int) -> Floats:
        return np.asarray(np.exp(np.minimum(lines - np.arange(ranks) * self._log_field, 0)))

    def _by_chernoff(self) -> Floats:
        """For each set, the least of (N_S / (q−1))^λ E[q^(−λ R_S) e^(z (T − K'))]."""
        n, log_field = self._batches, self._log_field
        ranks, full = np.arange(len(self._steps)), len(self._steps) - 1
        lines, least = self._lines[self._sets] / log_field, np.zeros(self._sets.size)
        sizes = np.asarray(sum(self._sets >> batch & 1 for batch in range(n)))
        excess = full * (n - sizes) - self._packets
        negligible = math.log(max(_NEGLIGIBLE * self._by_total_rank / max(least.size, 1), TINY))
        grid = ((min(a, log_field - z), z) for z in _OUTSIDE if z < log_field for a in _INSIDE)
        pairs = dict.fromkeys(grid)
        left = np.arange(least.size)  # the sets that are worth a tighter bound
        with working("Bounding each set of batches", len(pairs)) as step:
            for a, z in pairs:  # a = λ ln q − z
                inside = np.tensordot(np.exp(-a * ranks), self._steps, 1)
                outside = np.tensordot(np.exp(z * (ranks - full)), self._steps, 1)
                means = _products(self._start, outside, inside, n)[self._sets[left]]
                terms = (a + z) * lines[left] + z * excess[left] + np.log(np.maximum(means, TINY))
                least[left] = np.minimum(least[left], terms)
                left = left[least[left] > negligible]
                step.advance()
        return np.asarray(np.maximum(np.exp(least), TINY))

    def _exactly(self, index: int) -> float:
        """The term of one set, plus a little for the ranks that are not followed."""
        members, by_chernoff = int(self._sets[index]), float(self._terms[index])
        lines, cut_off = float(self._lines[members]), by_chernoff * _CUT_OFF
        ranks = math.ceil((lines - math.log(cut_off)) / self._log_field)
        chances = self._start[None, :, None]  # by R_S, the links' state, and T − R_S
        for batch in range(self._batches):
            if members >> batch & 1:
                chances = _after_a_batch(chances, self._steps)[:ranks]
            else:
                chances = _after_a_batch(chances.T, self._steps).T
        joint = chances.sum(axis=1)
        joint[np.add(*np.indices(joint.shape)) < self._packets] = 0
        term = float(self._survival(lines, len(joint)) @ joint.sum(axis=1))
        return min(term + cut_off, by_chernoff)


def _after_a_batch(chances: Floats, steps: Floats) -> Floats:
    """`chances[r, s, :]` convolved in the rank r, while the links' state s moves on."""
    size, states, width = chances.shape
    full = len(steps) - 1
    padded = np.zeros((size + 2 * full, states, width))
    padded[full : full + size] = chances
    windows = sliding_window_view(padded.reshape(-1, width), len(steps) * states, axis=0)[::states]
    return np.asarray(steps[::-1].reshape(-1, states).T @ windows.transpose(0, 2, 1))


def _products(start: Floats, outside: Floats, inside: Floats, n: int) -> Floats:
    """For every S: start · Π_i (`inside` if i is in S, else `outside`) · 1, from its two halves."""
    early, late = start[None], np.ones((1, start.size))
    for _ in range(n // 2):
        early = np.vstack([early @ outside, early @ inside])
    for _ in range(n - n // 2):
        late = np.stack([late @ outside.T, late @ inside.T], axis=1).reshape(-1, start.size)
    return np.asarray((late @ early.T).ravel())
