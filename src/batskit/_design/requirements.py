"""What a design is asked to achieve."""

import dataclasses
import math
from dataclasses import dataclass

from batskit._model.channels import Channel, fewest_batches
from batskit._model.code import Code, Sampling
from batskit._model.degrees import DistributionLike
from batskit._model.networks import RankDistribution
from batskit._model.precodes import Precode
from batskit._simulation.experiment import DecoderName, Experiment

LOWEST_TARGET = 1e-20
RAREST_BY_COUNTING = 1e-5  # lower targets call for splitting
_FEWEST_TRIALS = 40  # fewer would say nothing of a code
_FEWEST_WHEN_SETTLED = 8  # the fewest with which tuning works at all


@dataclass(frozen=True)
class Requirements:
    packets: int
    batch_size: int
    field: int
    channels: tuple[Channel, ...]  # one for each network
    target: float
    decoder: DecoderName
    max_inactivations: float = math.inf
    # A proof at the limit has settled the design, so trials only illustrate it and its rivals.
    is_settled: bool = False

    @property
    def for_tuning(self) -> "Requirements":
        """Under ML, higher degrees always save batches, so tuning needs some cap to stop at."""
        if self.decoder == "bp" or self.max_inactivations < math.inf:
            return self
        return dataclasses.replace(self, max_inactivations=math.sqrt(self.packets))

    @property
    def needs_splitting(self) -> bool:
        return self.target < RAREST_BY_COUNTING and not self.is_settled

    @property
    def ranks(self) -> tuple[RankDistribution, ...]:
        return tuple(channel.ranks for channel in self.channels)

    @property
    def has_memory(self) -> bool:
        return any(channel.memory for channel in self.channels)

    @property
    def most_at_capacity(self) -> float:
        """The batches that the worst network would take at its capacity."""
        return self.packets / min(ranks.capacity for ranks in self.ranks)

    @property
    def limit(self) -> int:
        """The fewest batches with which any code could meet the target on that network."""
        worst = min(self.channels, key=lambda channel: channel.ranks.capacity)
        return fewest_batches(worst, self.packets, self.target)

    def code(
        self,
        precode: Precode | None,
        sampling: Sampling,
        degrees: DistributionLike | None,
        *,
        systematic: bool = False,
    ) -> Code:
        return Code(
            packets=self.packets,
            batch_size=self.batch_size,
            field=self.field,
            precode=precode,
            sampling=sampling,
            degrees=degrees,
            systematic=systematic,
        )

    def experiments(self, code: Code) -> list[Experiment]:
        return [Experiment(code, channel, self.decoder) for channel in self.channels]

    def trials_in(self, code: Code, microseconds: float) -> int:
        """How many trials on each network that much work buys."""
        cost = sum(experiment.cost for experiment in self.experiments(code))
        return max(
            int(microseconds / cost), _FEWEST_WHEN_SETTLED if self.is_settled else _FEWEST_TRIALS
        )
