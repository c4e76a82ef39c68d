"""What the data commands return."""

import dataclasses
from dataclasses import dataclass
from typing import Any

from batskit._model.networks import RankDistribution


@dataclass(frozen=True, kw_only=True)
class _Report:
    seconds: float

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return {
            name: list(value.probabilities) if isinstance(value, RankDistribution) else value
            for name, value in values.items()
        }


@dataclass(frozen=True, kw_only=True)
class Sent(_Report):
    """A file of `size` bytes was encoded. `acknowledged` says that the receiver has it whole."""

    size: int
    blocks: int
    source_packets: int
    packets_sent: int
    acknowledged: bool


@dataclass(frozen=True, kw_only=True)
class Relayed(_Report):
    """`batches` were recoded. `dropped` counts the arriving packets of no use, by cause."""

    batches: int
    packets_received: int
    packets_sent: int
    dropped: dict[str, int]


@dataclass(frozen=True, kw_only=True)
class Received(_Report):
    """A file of `size` bytes was decoded, and matched its digest `sha256`.

    `ranks` is the measured share of each rank among `batches` batches; `design` takes it as a
    network. `dropped` counts the arriving packets of no use, by cause.
    """

    size: int
    blocks: int
    sha256: str
    batches: int
    ranks: RankDistribution
    packets_received: int
    dropped: dict[str, int]
