"""`design` against the paper's method, over a grid of problems. It takes about an hour.

Numbers after the command pick rows, from 1 to 18. With --long, one block of 10,000 packets.
"""

import itertools
import json
import sys

from common import BATSKIT, run

import batskit

TARGET = 1e-3


def cell(candidate: batskit.Candidate | None) -> str:
    if candidate is None:
        return "never"
    return f"{candidate.batches_needed}" + "*" * (candidate.basis == "extrapolated")


def problems() -> list[tuple[tuple[int, ...], tuple[int, int]]]:
    """Every setting on two lengths of line, such that each K' meets every length from 1 to 8."""
    grid = itertools.product((16, 100, 1000), (4, 16, 32), (2, 256))
    lengths = itertools.cycle([(1, 5), (2, 8), (3, 6), (4, 7)])
    return list(zip(grid, lengths, strict=False))


def cells(packets: int, batch_size: int, field: int, links: int) -> list[str]:
    network = batskit.LineNetwork(0.2, hops=links)
    found = batskit.design(packets, network, batch_size=batch_size, field=field, target=TARGET)
    figures = [packets, batch_size, field, links, found.limit, found.batches_needed]
    words = [found.code.sampling, found.basis, cell(found.paper), cell(found.no_precode)]
    return [*map(str, figures), *words]


def main() -> None:
    if "--long" in sys.argv:
        done = run(*BATSKIT, "design", "--packets=10000", "--loss=0.2,0.2", "--json")
        result = json.loads(done.output)
        print(
            f"{result['batches_needed']} batches ({result['basis']}), the paper's method "
            f"{result['paper']['batches_needed']}, limit {result['limit']}; "
            f"{done.seconds:.0f} s, {done.megabytes:.0f} MB"
        )
        return
    print(
        "| K' | M | q | Links | Limit | `design` | Sampling | Basis | Paper's method | No precode |"
    )
    print("|---" * 10 + "|")
    rows = problems()
    for number in map(int, sys.argv[1:] or range(1, len(rows) + 1)):
        setting, lengths = rows[number - 1]
        pairs = zip(*(cells(*setting, links) for links in lengths), strict=True)
        print("| " + " | ".join("/".join(dict.fromkeys(pair)) for pair in pairs) + " |", flush=True)


if __name__ == "__main__":
    main()
