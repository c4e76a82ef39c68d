"""Theorem 2, `ml-bound` and a simulation over GF(256), for two of the paper's codes.

It takes a few minutes, and writes the figure of docs/theory.md to the file that it is given.
"""

import json
import sys
from pathlib import Path

from matplotlib.figure import Figure

import batskit

DEGREES = json.loads((Path(__file__).parent / "paper/degrees.json").read_text())
NETWORK = batskit.LineNetwork([0.2, 0.2])
TRIALS = 1_000_000
LABELS = "Theorem 2 as printed", "ml-bound", "ML, simulated"


def main() -> None:
    figure = Figure(figsize=(9, 4), layout="constrained")
    codes = (3, 64, range(5, 23)), (5, 128, range(12, 41))
    for axes, (psi, packets, batches) in zip(figure.subplots(1, 2), codes, strict=True):
        code = batskit.Code(packets=packets, degrees=DEGREES[f"psi{psi}"], precode="ensemble:3,6")
        with batskit.show_progress():
            curves = [
                batskit.analyze(code, NETWORK, method="ml-bound-closed", batches=batches),
                batskit.analyze(code, NETWORK, method="ml-bound", batches=batches),
                batskit.simulate(code, NETWORK, decoder="ml", batches=batches[:12], trials=TRIALS),
            ]
        title = f"Ψ{psi} on the ({code.symbols},3,6) ensemble, q = 256"
        batskit.plot(curves, ax=axes, labels=LABELS, title=title)
        axes.set_ylim(3e-7, 2)
        axes.get_legend().remove()
        axes.grid(color="0.9")
        print(title, "meets 1e-3 at", [curve.batches_needed(1e-3) for curve in curves])
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.savefig(sys.argv[1], dpi=110)


if __name__ == "__main__":
    main()
