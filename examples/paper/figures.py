"""The paper's eleven result figures, in its order."""

from collections.abc import Iterator
from typing import Literal

from drawing import draw
from matplotlib.figure import Figure
from settings import PEG, Effort, code

import batskit

Curves = dict[str, batskit.Curve]
BINARY_BATCHES = range(5, 27)
BINARY = {
    "Ψ18, no precode": code(18, 128, None, "h3"),
    "Ψ9, asymptotic": code(9, 128, PEG, "h3"),
    "Ψ15, for BP": code(15, 128, PEG, "h3"),
    "Ψ14, for ML": code(14, 128, PEG, "h3"),
}
LONG_BATCHES = range(11, 46)


def without_a_precode(psi: int, packets: int, batches: range, lowest: float) -> Figure:
    one = code(psi, packets)
    curves: Curves = {
        "exact": batskit.analyze(one, method="exact", batches=batches),
        "bound as printed": batskit.analyze(one, method="bp-bound-closed", batches=batches),
        "Poisson": batskit.analyze(one, method="poisson", batches=batches),
    }
    return draw(f"BP without a precode, K = {packets}", {f"Ψ{psi}": curves}, lowest)


def with_bounds(
    effort: Effort, one: batskit.Code, batches: range, decoder: Literal["bp", "ml"] = "bp"
) -> Curves:
    bp = decoder == "bp"
    return {
        "simulated": effort.simulate(one, batches, decoder),
        "bound as printed": batskit.analyze(
            one, method="bp-bound-closed" if bp else "ml-bound-closed", batches=batches
        ),
        "tighter bound": batskit.analyze(
            one, method="bp-bound" if bp else "ml-bound", batches=batches
        ),
    }


def with_a_precode(
    effort: Effort, packets: int, first: int, second: int, smallest: int, batches: range
) -> Figure:
    codes = {
        f"Ψ{psi}, ν = {nu}": with_bounds(effort, code(psi, packets, f"ensemble:3,6,{nu}"), batches)
        for psi, nu in [(first, 1), (first, smallest), (second, smallest)]
    }
    for psi in first, second:
        codes[f"Ψ{psi}, PEG"] = {"simulated": effort.simulate(code(psi, packets, PEG), batches)}
    return draw(f"BP with (3,6) precodes, K = {2 * packets}", codes, 1e-6)


def under_ml(
    effort: Effort, packets: int, ranks: str, rows: dict[int, int], batches: range
) -> Figure:
    """`rows` has the precode's row weight for each Ψ."""
    codes = {
        f"Ψ{psi}, (3,{row})": with_bounds(
            effort, code(psi, packets, f"ensemble:3,{row}", ranks), batches, "ml"
        )
        for psi, row in rows.items()
    }
    return draw(f"ML with ensembles, K' = {packets}, {ranks}", codes, 1e-5)


def optimisers(effort: Effort) -> Figure:
    codes: dict[str, Curves] = {
        f"Ψ{psi}, no precode": {
            "exact": batskit.analyze(code(psi, 128), method="exact", batches=LONG_BATCHES)
        }
        for psi in (11, 1, 12)
    }
    for psi in 6, 2, 5:
        codes[f"Ψ{psi}, PEG"] = {"simulated": effort.simulate(code(psi, 128, PEG), LONG_BATCHES)}
    return draw("BP of optimised codes, K' = 128, h1", codes, 1e-6)


def parameters(effort: Effort) -> Figure:
    codes: dict[str, Curves] = {
        f"Ψ{psi} (n₁ = {at}, ν = {nu})": {
            "BP, simulated": effort.simulate(code(psi, 128, PEG), LONG_BATCHES)
        }
        for psi, at, nu in [(4, 21, 1), (16, 21, 7), (13, 26, 1), (5, 26, 7)]
    }
    return draw("The choice of n₁ and ν, K' = 128, h1", codes, 1e-6)


def losses(effort: Effort) -> Figure:
    codes: dict[str, Curves] = {}
    for loss in 0.1, 0.15, 0.2, 0.25, 0.3:
        network = batskit.LineNetwork(loss, hops=2)
        name = f"loss {loss}, K'/h̄ = {128 / network.ranks().capacity:.1f}"
        codes[name] = {"simulated": effort.simulate(code(5, 128, PEG), LONG_BATCHES, "bp", network)}
    return draw("BP of Ψ5 with its PEG precode at other losses", codes, 1e-5)


def binary(effort: Effort) -> Iterator[Figure]:
    ml: dict[str, Curves] = {
        name: {"ML, simulated": effort.simulate(one, BINARY_BATCHES, "ml")}
        for name, one in BINARY.items()
    }
    both = {
        name: {"BP, simulated": effort.simulate(one, BINARY_BATCHES), **ml[name]}
        for name, one in BINARY.items()
    }
    yield draw("BP and ML over GF(2), K' = 128, h3", both, 1e-5)
    yield draw("Random inactivation over GF(2), K' = 128, h3", ml, 0, inactivations=True)


def all_figures(effort: Effort) -> Iterator[Figure]:
    yield without_a_precode(1, 128, range(10, 101), 1e-12)
    yield without_a_precode(2, 256, range(20, 121), 1e-9)
    yield with_a_precode(effort, 64, 3, 17, 4, range(6, 27))
    yield with_a_precode(effort, 128, 4, 5, 7, range(13, 35))
    yield under_ml(effort, 64, "h2", {7: 6, 8: 15}, range(11, 36))
    yield under_ml(effort, 128, "h3", {14: 6, 9: 6, 10: 15}, range(5, 17))
    yield optimisers(effort)
    yield parameters(effort)
    yield losses(effort)
    yield from binary(effort)
