"""What a plan of some length has to achieve, and how near a graph comes to it."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from batskit._analysis.planned import planned_failure, stuck_chances
from batskit._analysis.planned_ml import least_failure
from batskit._base.core import native
from batskit._design.requirements import RAREST_BY_COUNTING, Requirements
from batskit._model.channels import Channel, decodable, fewest_batches
from batskit._model.curves import Floats
from batskit._model.degrees import whole_weights
from batskit._simulation.native_channels import native_channel

# Past this, the union bound counts each failure so often that trials are the better guide.
_MOST_HANDS_FOR_SETS = 24
# In a graph with more packets or hands than this, trials cannot tell what one change does.
_LARGEST_ANNEALED = 400
_LARGEST_BATCH_FOR_SETS = 61  # the table of costs in the C++ loops has 64 entries
# If batches that solve nothing are commoner, single sets weigh too much for a sample of them.
_MOST_USELESS = 0.03
_MOST_HANDS_JUDGED_EXACTLY = 16  # which takes a tenth of a second
_CANDIDATE_SETS = 2**15
_ALL_PARTS = _CANDIDATE_SETS // native.LANES
_MOST_PARTS = 2000  # a million trials
_MOST_THRESHOLDS = 50_000_000  # in one sample of trials, which then takes some 40 MB
_FEWEST_FAILURES = 10  # that a graph which just meets the target shows when it is judged
# Trials are drawn this share of the way to the luck at which the target lies. Going all the way
# would miss the failures that only a few batches cause.
_TILT = 0.5
_ROOM_FOR_NOISE = 0.75  # an estimate must be under this share of the target


def most_hands_annealed(requirements: Requirements) -> int:
    return _LARGEST_ANNEALED if requirements.packets <= _LARGEST_ANNEALED else _MOST_HANDS_FOR_SETS


def fewest_hands(requirements: Requirements) -> int:
    """The fewest that keep to the limit on every network. Under ML, that is the limit for random
    combinations, which over a small field often fall short of full rank."""
    packets, target = requirements.packets, requirements.target
    limits = [fewest_batches(channel, packets, target) for channel in requirements.channels]
    if requirements.decoder == "ml":
        for index, channel in enumerate(requirements.channels):
            while least_failure(channel, packets, requirements.field, limits[index]) > target:
                limits[index] += 1
    return next(
        hands
        for hands in itertools.count(max(limits))
        if all(map(int.__ge__, Goal(requirements, hands).batches, limits))
    )


@dataclass(frozen=True)
class Goal:
    """To meet the target in `hands` batches on the worst network, and at the same overhead or
    less on the others."""

    requirements: Requirements
    hands: int

    @cached_property
    def batches(self) -> tuple[int, ...]:
        """For each network."""
        capacities = [ranks.capacity for ranks in self.requirements.ranks]
        shares = (min(capacities) / capacity for capacity in capacities)
        return tuple(max(math.floor(self.hands * share), 1) for share in shares)

    @property
    def anneals(self) -> bool:
        return self.hands <= most_hands_annealed(self.requirements)

    @cached_property
    def has_sets(self) -> bool:
        """Whether the terms of the union bound can guide the search."""
        requirements = self.requirements
        if requirements.batch_size > _LARGEST_BATCH_FOR_SETS or self.hands > _MOST_HANDS_FOR_SETS:
            return False
        useless = max(self._stuck(channel)[1] for channel in requirements.channels)
        return useless <= _MOST_USELESS or requirements.target < RAREST_BY_COUNTING

    @property
    def _is_judged_exactly(self) -> bool:
        return self.hands <= _MOST_HANDS_JUDGED_EXACTLY and not self.requirements.has_memory

    @property
    def allowed(self) -> float:
        """The most that `judge` may find."""
        return self.requirements.target * (1 if self._is_judged_exactly else _ROOM_FOR_NOISE)

    def judge(self, graphs: Sequence[native.PlanGraph], key: int, work: float) -> Floats:
        """Each graph's failure on its worst network, as surely as can be afforded."""
        if not self._is_judged_exactly:
            trials = _FEWEST_FAILURES / max(self.requirements.target, RAREST_BY_COUNTING)
            return self.compare(graphs, key, work, fewest_parts=math.ceil(trials / native.LANES))
        by_network = [
            [planned_failure(graph, self._stuck(channel), "exact")[batches] for graph in graphs]
            for channel, batches in self._networks()
        ]
        return np.asarray(np.max(by_network, axis=0))

    def compare(
        self, graphs: Sequence[native.PlanGraph], key: int, work: float, fewest_parts: int = 1
    ) -> Floats:
        """An estimate of the same, in which all graphs meet the same luck."""
        by_network = []
        for channel, batches in self._networks():
            if self.has_sets and self.requirements.target < RAREST_BY_COUNTING:
                sample = self._sets(channel, batches, _ALL_PARTS)
            else:
                each = self._trials(channel, batches, 1).work_per_part(graphs[0])
                parts = int(work / (each * (len(graphs) + 1) * len(self.batches)))
                sample = self._trials(channel, batches, max(parts, fewest_parts))
            by_network.append(sample.failures(graphs, key))
        return np.asarray(np.max(by_network, axis=0))

    def samples(self, parts: int) -> list[native.Sample]:
        """For annealing, one for each network. Sets take batches as independent, but a graph that
        suits the ranks of bursty links suits those links too."""
        draw = self._sets if self.has_sets else self._trials
        return [draw(channel, batches, parts) for channel, batches in self._networks()]

    def _networks(self) -> list[tuple[Channel, int]]:
        return list(zip(self.requirements.channels, self.batches, strict=True))

    def _stuck(self, channel: Channel) -> list[float]:
        return stuck_chances(channel.ranks, self.requirements.field)

    def _sets(self, channel: Channel, batches: int, parts: int) -> native.Sample:
        return native.SetSample(self._stuck(channel), batches, parts, _CANDIDATE_SETS)

    def _trials(self, channel: Channel, batches: int, parts: int) -> native.Sample:
        parts = min(parts, _MOST_PARTS, max(_MOST_THRESHOLDS // (batches * native.LANES), 1))
        field = self.requirements.field
        if channel.memory:
            ratios = [1.0] * (self.requirements.batch_size + 1)
            return native.TrialSample(native_channel(channel, field), ratios, batches, parts)
        # Lower the mean of the thresholds' sum by so many of its standard deviations.
        deviations = _TILT * max(-float(ndtri(self.requirements.target)), 0)
        chances = decodable(channel.ranks, field)[0]
        centred = np.arange(chances.size) - chances @ np.arange(chances.size)
        spread = max(math.sqrt(batches * chances @ centred**2), 1)
        tilt = np.exp(np.clip(-deviations * centred / spread, -50, 50))
        weights = whole_weights((chances * tilt).tolist(), native.CHANCE_BITS)
        tilted = native.Channel(ranks=weights, thresholds=weights, hops=[], thresholds_by_rank=[])
        return native.TrialSample(tilted, (chances @ tilt / tilt).tolist(), batches, parts)
