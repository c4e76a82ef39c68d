"""What every method of analysis offers."""

from typing import Protocol

import numpy as np

from batskit._base.core import native
from batskit._model.curves import Floats, Integers
from batskit._model.degrees import DegreeDistribution


class Formula(Protocol):
    """The logarithm of a failure probability or bound, before any min with 1.

    `psi` holds Ψ_d for d = 0..K.
    """

    def curve(self, psi: Floats, batches: Integers) -> Floats: ...


class Differentiable(Formula, Protocol):
    def slope(self, psi: Floats, n: int) -> tuple[float, Floats]:
        """The value at n batches and its gradient by Ψ, up to a constant added to each entry."""


def dense(degrees: DegreeDistribution, symbols: int) -> Floats:
    psi = np.zeros(symbols + 1)
    psi[list(degrees)] = list(degrees.values())
    return psi


def overlaps(psi: Floats, columns: int = 1) -> Floats:
    """[a, i] = Σ_d Ψ_d hyge(i; K, a, d): the chance that a batch meets a given a-set in i symbols.

    Columns past the highest degree are left out, down to `columns` of them.
    """
    weights = np.zeros(max(int(np.flatnonzero(psi)[-1]) + 1, columns))
    weights[: psi.size] = psi[: weights.size]
    return native.overlaps(weights, psi.size - 1)


def covering_step(meets: Floats) -> Floats:
    """[u, v]: the chance that a batch takes the covered symbols from u to v, from `overlaps`."""
    size = meets.shape[0]
    # step[u, u+i] = meets[K−u, i]: rows one cell longer shear the table into place.
    sheared = np.zeros((size, size + 1))
    sheared[:, : meets.shape[1]] = meets[::-1]
    return sheared.ravel()[: size * size].reshape(size, size)


def through_overlaps(gradient: Floats) -> Floats:
    """From a gradient by the first columns of `overlaps` to one by Ψ."""
    size = gradient.shape[0]
    full = np.zeros((size, size))
    full[:, : gradient.shape[1]] = np.clip(gradient[:, :size], -1e280, 1e280)
    return native.overlaps_transposed(full)
