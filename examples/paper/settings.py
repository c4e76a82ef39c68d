"""The paper's codes and network, and how hard to simulate them."""

import functools
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import batskit

DEGREES = json.loads(Path(__file__).with_name("degrees.json").read_text())
NETWORK = batskit.LineNetwork([0.2, 0.2])
SIZES = {"h1": (16, 256), "h2": (8, 4), "h3": (32, 2)}
PEG = "peg:3,6"


@functools.cache
def code(psi: int, packets: int, precode: str | None = None, ranks: str = "h1") -> batskit.Code:
    """The paper's Ψ of that number, on the network that gives `ranks`."""
    batch_size, field = SIZES[ranks]
    return batskit.Code(
        packets=packets,
        degrees=DEGREES[f"psi{psi}"],
        batch_size=batch_size,
        field=field,
        precode=precode,
        networks=[NETWORK],
    )


@dataclass(frozen=True)
class Effort:
    trials: int  # of BP with a fixed precode; ML and ensembles cost more, and get a tenth

    @functools.cache  # noqa: B019  # there is only one
    def simulate(
        self,
        code: batskit.Code,
        batches: range,
        decoder: Literal["bp", "ml"] = "bp",
        network: batskit.LineNetwork = NETWORK,
    ) -> batskit.Simulation:
        costly = decoder == "ml" or isinstance(code.precode, batskit.Ensemble)
        trials = self.trials // 10 if costly else self.trials
        return batskit.simulate(
            code, network, decoder=decoder, inactivation="random", batches=batches, trials=trials
        )


QUICK, FULL = Effort(1_000_000), Effort(50_000_000)
