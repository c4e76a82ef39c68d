"""One code for losses from 0.05 to 0.35, beside one tuned for 0.2. Give the figure's name."""

import sys

from matplotlib.figure import Figure

import batskit

PACKETS, TARGET = 128, 1e-3
NETWORKS = {n / 100: batskit.LineNetwork(n / 100, hops=2) for n in range(5, 36, 5)}


def needed(code: batskit.Code, network: batskit.LineNetwork) -> int:
    result = batskit.simulate(code, network, batches="8:200", trials=1_000_000, seed=1)
    return result.batches_needed(TARGET) or 0


def main() -> None:
    with batskit.show_progress():
        codes = {
            "for 0.2": batskit.design(PACKETS, NETWORKS[0.2]).code,
            "for 0.05, 0.2 and 0.35": batskit.design(
                PACKETS, [NETWORKS[p] for p in (0.05, 0.2, 0.35)]
            ).code,
        }
        table = {name: [needed(code, n) for n in NETWORKS.values()] for name, code in codes.items()}
    fewest = [PACKETS / network.ranks().capacity for network in NETWORKS.values()]
    print("| Loss | " + " | ".join(map(str, NETWORKS)) + " |\n" + "|---" * 8 + "|")
    figure = Figure(figsize=(5.2, 3.4), layout="constrained")
    axes = figure.subplots()
    for (name, batches), style in zip(table.items(), ("o--", "s-"), strict=True):
        print(f"| Designed {name} | " + " | ".join(map(str, batches)) + " |")
        overheads = [100 * (n / least - 1) for n, least in zip(batches, fewest, strict=True)]
        axes.plot(list(NETWORKS), overheads, style, label=f"designed {name}")
    axes.set(xlabel="loss of each of two links", ylabel="overhead over capacity, %", ylim=(0, None))
    axes.grid(color="0.9")
    axes.legend()
    figure.savefig(sys.argv[1], dpi=120)


if __name__ == "__main__":
    main()
