"""Multilevel splitting against the exact recursion and against plain trials. Five minutes."""

import time
import warnings

from common import NETWORK, PSI1, PSI5

import batskit

SEEDS = 200
SMALL_CODES = [
    (8, {2: 0.5, 3: 0.5}, 50),
    (12, {3: 0.6, 12: 0.4}, 40),
    (16, {1: 0.2, 4: 0.8}, 80),
]


def measured(code: batskit.Code, batches: int, **options: int) -> str:
    started = time.perf_counter()
    run = batskit.simulate(code, NETWORK, batches=batches, **options)
    seconds = time.perf_counter() - started
    return f"{run.failure[0]:.3g} ({run.low[0]:.3g} to {run.high[0]:.3g}) in {seconds:.0f} s"


def exact(code: batskit.Code, batches: int) -> float:
    return batskit.analyze(code, NETWORK, method="exact", batches=batches).failure[0]


def main() -> None:
    print("\n## Splitting\n\n| Case | Splitting | Against |\n|---|---|---|")
    code = batskit.Code(packets=128, degrees=PSI1)
    print(f"| Ψ1, n = 100 | {measured(code, 100, rare=True)} | exact: {exact(code, 100):.3g} |")
    code = batskit.Code(packets=128, degrees=PSI5, precode="peg:3,6")
    rare, plain = measured(code, 26, rare=True), measured(code, 26, trials=40_000_000)
    print(f"| Ψ5, PEG precode, n = 26 | {rare} | 4·10⁷ plain trials: {plain} |")
    warnings.simplefilter("ignore", batskit.BatskitWarning)  # doubtful runs count too
    for packets, degrees, n in SMALL_CODES:
        code = batskit.Code(packets=packets, degrees=degrees, batch_size=4)
        truth = exact(code, n)
        runs = [
            batskit.simulate(code, NETWORK, batches=n, rare=True, trials=6400, seed=seed)
            for seed in range(SEEDS)
        ]
        hits = sum(run.low[0] <= truth <= run.high[0] for run in runs)
        cover = f"{hits} of {SEEDS} intervals at 95% cover it"
        print(f"| {packets} packets, M = 4, n = {n} | {cover} | exact: {truth:.3g} |")


if __name__ == "__main__":
    main()
