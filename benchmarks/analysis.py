"""Whole curves, against the same formulas in plain NumPy; and the cost of Lemma 6's table."""

import functools
import json
import sys

import numpy as np
from common import NETWORK, PSI1, fastest, heading, row, run
from numpy.typing import NDArray
from scipy.special import binom

import batskit

Floats = NDArray[np.float64]

K, MOST = 128, 100
CODE = batskit.Code(packets=K, degrees=PSI1)
BATCHES = np.arange(1, MOST + 1)
SOLVABLE = np.array(
    [
        sum(
            p * np.prod(1 - 256.0 ** np.arange(-s, k - s))
            for s, p in enumerate(NETWORK.ranks().probabilities)
            if s >= k
        )
        for k in range(K + 2)
    ]
)
CHOOSE = np.nan_to_num(binom(*np.ogrid[: K + 1, : K + 1]))


def choose(n: NDArray[np.int64] | int, k: NDArray[np.int64] | int) -> Floats:
    return np.where(
        (np.asarray(k) >= 0) & (np.asarray(k) <= n), CHOOSE[np.clip(n, 0, K), np.clip(k, 0, K)], 0
    )


def plain_theorem_1() -> Floats:
    u, v = np.ogrid[: K + 1, : K + 1]
    degrees = CODE.degrees.items()
    step = sum(p * choose(K - u, v - u) * choose(u, d - v + u) / choose(K, d) for d, p in degrees)
    meets = sum(p * choose(u, v) * choose(K - u, d - v) / choose(K, d) for d, p in degrees)
    stuck = meets @ (1 - SOLVABLE[:-1])
    covered = [np.eye(K + 1)[0]]
    for _ in range(MOST):
        covered.append(covered[-1] @ step)
    left_out = np.array(covered)[:, -2::-1]  # [s, a − 1]
    failure = []
    for n in range(1, MOST + 1):
        s = np.arange(n + 1)[:, None]
        failure.append((choose(n, s) * stuck[1:] ** (n - s) * left_out[: n + 1]).sum())
    return np.minimum(failure, 1)


def plain_recursion() -> Floats:
    s, degrees = np.arange(17), CODE.degrees.items()
    p = np.zeros((K + 1, 17))
    p[0] = [CODE.degrees.get(size, 0) * SOLVABLE[size] for size in s]
    for t in range(1, K + 1):
        ways = sum(
            psi * choose(t - 1, d - s - 1) * choose(K - t, s) / choose(K, d) for d, psi in degrees
        )
        p[t] = (SOLVABLE[s] - SOLVABLE[s + 1]) * ways
    state, failure, solved = np.zeros((MOST + 1, K + 1)), np.zeros(MOST), np.arange(MOST + 1)
    state[0, 0] = 1
    for t in range(K):
        x, y = np.ogrid[: K + 1 - t, : K + 1 - t]
        sizes = s[s <= K - t]
        move = sum(
            p[t, i] * choose(K - t - x, y - x) * choose(x, i - y + x) / choose(K - t, i)
            for i in sizes
        )
        moved, state = state, np.zeros_like(state)
        for k in solved:
            state[k:] += choose(solved[k:], k)[:, None] * moved
            moved = moved[:-1] @ move
        n = BATCHES[:, None]
        failure += (choose(n, solved) * p[t + 1 :].sum() ** np.maximum(n - solved, 0)) @ state[:, 0]
        state = state[:, 1:]
    return failure


FIRST_CALL = """import json, sys, time, batskit
code = batskit.Code(packets=int(sys.argv[1]) // 2, degrees={13: 1}, precode="ensemble:3,6")
analyze, network, started = batskit.analyze, batskit.LineNetwork([0.2, 0.2]), time.perf_counter()
analyze(code, network, method=sys.argv[2], batches=40)
print(time.perf_counter() - started)"""


def main() -> None:
    heading("Analysis")
    for name, method, plain in (
        ("Theorem 1", "bp-bound-closed", plain_theorem_1),
        ("`exact`, with inactivations", "exact", plain_recursion),
    ):

        def ours(method: str = method) -> Floats:
            return batskit.analyze(CODE, NETWORK, method=method, batches=BATCHES).failure

        np.testing.assert_allclose(ours(), plain(), rtol=1e-6)
        new, old = fastest(ours, plain, rounds=7)
        row(f"{name}, K = 128, n = 1 to 100", 1e3 * new, "plain NumPy", 1e3 * old, "ms")
    for length in 256, 512:
        lemma, closed = (
            run(sys.executable, "-c", FIRST_CALL, str(length), m)
            for m in ("bp-bound", "bp-bound-closed")
        )
        name = f"Lemma 6's table for ({length},3,6)"
        row(name, json.loads(lemma.output), "the closed form", json.loads(closed.output), "s")
    row("Its peak memory", lemma.megabytes, "the closed form", closed.megabytes, "MB")
    ensemble = batskit.Code(packets=128, degrees={13: 1}, precode="ensemble:3,6")
    tight, printed = fastest(
        *(
            functools.partial(batskit.analyze, ensemble, NETWORK, method=method, batches="10:40")
            for method in ("ml-bound", "ml-bound-closed")
        ),
        rounds=3,
    )
    row("`ml-bound`, K = 256, n = 10 to 40", 1e3 * tight, "Theorem 2", 1e3 * printed, "ms")


if __name__ == "__main__":
    main()
