"""What the benchmarks share: the paper's setting, fair timing, and the table."""

import json
import math
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

import batskit

NETWORK = batskit.LineNetwork([0.2, 0.2])
PSI = json.loads((Path(__file__).parents[1] / "examples/paper/degrees.json").read_text())
PSI1, PSI5 = PSI["psi1"], PSI["psi5"]
BATSKIT = [sys.executable, "-m", "batskit"]
RUNS = 3  # of each figure that is given with its range


def fastest(*calls: Callable[[], object], rounds: int = 5) -> list[float]:
    """Each call's shortest time in seconds. They take turns, so that all meet the same machine."""
    best = [math.inf] * len(calls)
    for _ in range(rounds):
        for i, call in enumerate(calls):
            started = time.perf_counter()
            call()
            best[i] = min(best[i], time.perf_counter() - started)
    return best


class Finished(NamedTuple):
    output: str
    seconds: float
    megabytes: float


# A child's peak starts from its parent's size, so the parent that measures it is a small one.
_MEASURE = """import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"""


def run(*command: str | os.PathLike[str]) -> Finished:
    """A command's output, time and peak memory."""
    started = time.perf_counter()
    text = subprocess.check_output([sys.executable, "-S", "-c", _MEASURE, *command], text=True)
    output, _, peak = text.rstrip().rpartition("\n")
    unit = 1e6 if sys.platform == "darwin" else 1e6 / 1024
    return Finished(output, time.perf_counter() - started, int(peak) / unit)


def heading(title: str) -> None:
    print(f"\n## {title}\n")
    print("| Measure | batskit | Baseline | Its figure | Ratio |\n|---|---|---|---|---|")


def row(measure: str, ours: float, baseline: str, theirs: float, unit: str) -> None:
    def figure(value: float) -> str:
        return f"{value:,.0f} {unit}" if value >= 100 else f"{value:.3g} {unit}"

    cells = measure, figure(ours), baseline, figure(theirs), f"{ours / theirs:.3g}"
    print("| " + " | ".join(cells) + " |", flush=True)


def table(title: str, *columns: str) -> None:
    print(f"\n## {title}\n")
    table_row(*columns)
    print("|---" * len(columns) + "|")


def table_row(*cells: str) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)


def spread(values: Iterable[float], digits: int = 0) -> str:
    """The median, and the range."""
    ordered = sorted(values)
    median = statistics.median(ordered)
    return f"{median:.{digits}f} ({ordered[0]:.{digits}f}-{ordered[-1]:.{digits}f})"


def chosen(name: str) -> bool:
    """Whether a row is to be run, by the command's --row=WORD."""
    words = [word.removeprefix("--row=") for word in sys.argv if word.startswith("--row=")]
    return not words or any(word in name for word in words)
