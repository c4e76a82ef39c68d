"""The degree distribution Ψ."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

from batskit._base import limits
from batskit._base.arguments import whole
from batskit._base.files import FilePath
from batskit._base.frozen import Frozen
from batskit._base.tables import Table
from batskit._formats.distributions.reader import read_weights
from batskit._formats.distributions.weights import DEGREES, Weights

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

DistributionLike: TypeAlias = Mapping[int, float] | Iterable[float] | FilePath | Weights


@dataclass(frozen=True, init=False, repr=False, eq=False)
class DegreeDistribution(Frozen, Mapping[int, float]):
    """Ψ(x) = Σ Ψ_d x^d, where a batch combines d symbols with probability Ψ_d.

    It maps each degree to its probability. NumPy takes it as its `vector`.

    Args:
        source: Such a mapping, a dense vector that starts at degree 1, a polynomial or table as
            text, or a file. Probabilities that sum to 1 within 1% are normalised.

    Raises:
        InputError: The source cannot be read as a distribution.

    >>> degrees = batskit.DegreeDistribution("0.4x^12 + 0.6x^13")
    >>> dict(degrees), degrees.mean
    ({12: 0.4, 13: 0.6}, 12.6)
    """

    _probabilities: dict[int, float]

    def __init__(self, source: DistributionLike) -> None:
        self._set(_probabilities=read_weights(source, DEGREES).values)

    def __getitem__(self, degree: int) -> float:
        return self._probabilities[degree]

    def __iter__(self) -> Iterator[int]:
        return iter(self._probabilities)

    def __len__(self) -> int:
        return len(self._probabilities)

    def __hash__(self) -> int:
        return hash(tuple(self.items()))

    def __repr__(self) -> str:
        return f"DegreeDistribution({self._probabilities})"

    def __str__(self) -> str:
        return " + ".join(f"{probability:.4g}x^{degree}" for degree, probability in self.items())

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> "NDArray[Any]":
        return self.vector().astype(dtype or float)

    def _repr_html_(self) -> str:
        return self._table().html()

    def _table(self) -> Table:
        return Table([("degree", "probability"), *((d, f"{p:.4f}") for d, p in self.items())])

    def vector(self, length: int | None = None) -> "NDArray[np.float64]":
        """The dense vector Ψ_1, Ψ_2, ..., as the constructor takes it.

        Args:
            length: The highest degree to list. The default is the highest in use.

        Returns:
            The probabilities, with that of degree d at index d − 1.

        Raises:
            InputError: The length is under the highest degree.

        >>> batskit.DegreeDistribution({2: 0.4, 3: 0.6}).vector(4).tolist()
        [0.0, 0.4, 0.6, 0.0]
        """
        import numpy as np

        highest = max(self)
        size = highest if length is None else whole("length", length, highest, limits.SYMBOLS)
        return np.array([self.get(degree, 0.0) for degree in range(1, size + 1)])

    @cached_property
    def mean(self) -> float:
        """Σ d Ψ_d."""
        return round(math.fsum(degree * probability for degree, probability in self.items()), 12)


def capped(degrees: DegreeDistribution, symbols: int) -> DegreeDistribution:
    """The distribution with all mass above `symbols` moved there."""
    above = math.fsum(probability for degree, probability in degrees.items() if degree > symbols)
    if not above:
        return degrees
    kept = {degree: probability for degree, probability in degrees.items() if degree <= symbols}
    return DegreeDistribution(kept | {symbols: kept.get(symbols, 0) + above})


def whole_weights(probabilities: Sequence[float], bits: int) -> list[int]:
    """Round probabilities to whole weights.

    Returns:
        Integers that sum to 2^bits, whose running sums are the exact ones rounded down.

    >>> whole_weights([0.4, 0.6], 4)
    [6, 10]
    """
    ratios = [float(probability).as_integer_ratio() for probability in probabilities]
    scale = max(denominator for _, denominator in ratios)
    sums = list(itertools.accumulate((n * (scale // d) for n, d in ratios), initial=0))
    return [b - a for a, b in itertools.pairwise((total << bits) // sums[-1] for total in sums)]
