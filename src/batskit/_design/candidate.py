"""A code that has been measured."""

import dataclasses
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from batskit._analysis.analyze import Analysis
from batskit._base.errors import counted
from batskit._base.tables import Table, as_html, as_text, facts
from batskit._model.code import Code
from batskit._model.curves import resting_on
from batskit._model.networks import RankDistribution
from batskit._simulation.estimates import Simulation

Basis: TypeAlias = Literal[
    "exact", "bound", "measured", "measured by splitting", "extrapolated", "estimate"
]
PROOFS = ("exact", "bound")


@dataclass(frozen=True, kw_only=True, repr=False)
class Candidate:
    """A code, and how it fared on random numbers that the search never saw.

    `simulations` and `batches_by_network` have an entry for each network. The other figures are
    for the network at index `worst`, where the overhead is greatest. It prints as a table.

    Attributes:
        code: The code.
        batches_needed: The fewest batches that meet the target.
        basis: How that is known. A planned code's failure is "exact", or has a proven "bound".
            Otherwise it is "measured" or "measured by splitting", and the upper confidence limit
            meets the target; or the trials ran out first, and it is "extrapolated". On ranks
            that were sampled, it is an "estimate" in any case.
        overhead: The excess over the batches needed at capacity, as a share of those.
        mean_batches: The mean batches that a trial took, where that is known.
        inactivations: Their mean number at the batches needed, under ML.
        row_operations: Under ML, the decoder's work: how often it multiplies a packet and adds it
            to another, on average for each source packet.
        bound: A planned code's exact curve or its bound, or the paper's bound for the code's
            ensemble, where there is one. Its `kind` says which.

    >>> rival = batskit.design(packets=8, network=network, effort=0.01).no_precode
    >>> rival.code.precode, rival.code.symbols
    (None, 8)
    """

    code: Code
    batches_needed: int
    basis: Basis
    overhead: float
    mean_batches: float | None
    inactivations: float | None
    worst: int
    batches_by_network: tuple[int, ...]
    simulations: tuple[Simulation, ...]
    bound: Analysis | None
    row_operations: float | None = None

    def __hash__(self) -> int:
        return hash((self.code, self.batches_needed))

    def __repr__(self) -> str:
        batches = counted(self.batches_needed, "batch")
        return f"<{type(self).__name__}: {batches} ({self.basis}) for {self.code}>"

    def __str__(self) -> str:
        return as_text(self._tables())

    def _repr_html_(self) -> str:
        return as_html(self._tables())

    def _tables(self) -> list[Table]:
        return [
            facts(
                batches_needed=f"{self.batches_needed} ({self.basis})",
                mean_batches=self.mean_batches and f"{self.mean_batches:.2f}",
                inactivations=self.inactivations and f"{self.inactivations:.2f} on average",
                row_operations=self.row_operations and f"{self.row_operations:.0f} for each packet",
                code=self.code,
                degrees=self.code.degrees,
            )
        ]

    def _resting_on(self, ranks: tuple[RankDistribution, ...]) -> "Candidate":
        if not any(one.is_estimate for one in ranks):
            return self
        bound = self.bound
        if bound and bound.kind != "estimate":
            bound = resting_on(bound, ranks[self.worst])
        return dataclasses.replace(self, basis="estimate", bound=bound)

    @property
    def simulation(self) -> Simulation:
        """The measured curve on the worst network."""
        return self.simulations[self.worst]

    def to_dict(self) -> dict[str, Any]:
        """The figures as plain values.

        Returns:
            What `design --json` prints for each of the codes that it compares.

        >>> rival = batskit.design(packets=8, network=network, effort=0.01).no_precode
        >>> rival.to_dict()["symbols"]
        8
        """
        return {
            "batches_needed": self.batches_needed,
            "basis": self.basis,
            "overhead": self.overhead,
            "mean_batches": self.mean_batches,
            "inactivations": self.inactivations,
            "row_operations": self.row_operations,
            "batches_by_network": list(self.batches_by_network),
            "sampling": self.code.sampling,
            "systematic": self.code.systematic,
            "symbols": self.code.symbols,
            "degrees": {str(degree): chance for degree, chance in self.code.degrees.items()},
            "simulation": self.simulation.to_dict(),
            "bound": self.bound and self.bound.to_dict(),
        }
