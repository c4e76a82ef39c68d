"""The best code so far, which the progress shows and Ctrl-C keeps."""

import contextlib
import dataclasses
import math
from collections.abc import Iterable, Iterator
from typing import Any

from batskit._base.errors import counted
from batskit._base.progress import Step
from batskit._design.candidate import Candidate
from batskit._design.degrees.scoring import Contender
from batskit._design.requirements import Requirements
from batskit._design.verification import proven_on_each
from batskit._model.code import Code
from batskit._model.networks import Network
from batskit._simulation.simulate import Interrupted


class Leader:
    """Only codes that the caller's choices allow may be offered. `seed` is of the last trials."""

    def __init__(
        self, requirements: Requirements, networks: tuple[Network, ...], seed: int
    ) -> None:
        self._requirements, self._networks, self._seed = requirements, networks, seed
        self._best: Contender | Candidate | None = None

    def offer(self, contenders: Iterable[Contender], step: Step) -> None:
        """Of two codes that need equally many batches the later wins, as it was judged closer."""
        best = min(contenders, key=lambda one: one.score, default=None)
        if best and (self._best is None or self._batches(best) <= self._batches(self._best)):
            self._best = best
            step.advance(0, f"the best so far needs about {counted(self._batches(best), 'batch')}")

    def confirm(self, winner: Candidate) -> None:
        self._best = winner

    @contextlib.contextmanager
    def kept(self) -> Iterator[None]:
        try:
            yield
        except KeyboardInterrupt:
            if self._best is None:
                raise
            raise Interrupted(self.code()) from None

    def code(self) -> Code:
        """With all that is known of it."""
        best, requirements = self._best, self._requirements
        assert best
        evidence: dict[str, Any] = {"decoder": requirements.decoder, "target": requirements.target}
        if isinstance(best, Candidate):  # enough to repeat the measurement with `simulate`
            evidence |= {"batches_needed": list(best.batches_by_network), "basis": best.basis}
            evidence |= {"trials": best.simulation.trials, "seed": self._seed}
        elif proven := proven_on_each(requirements, best.code):
            evidence["batches_needed"], evidence["basis"] = proven
        else:
            guesses = [self._batches(best, ranks.capacity) for ranks in requirements.ranks]
            evidence |= {"batches_needed": guesses, "basis": "estimated by the search"}
        if any(ranks.is_estimate for ranks in requirements.ranks):
            evidence["basis"] = "estimate"
        return dataclasses.replace(best.code, networks=self._networks, evidence=evidence)

    def _batches(self, one: Contender | Candidate, capacity: float | None = None) -> int:
        if isinstance(one, Candidate):
            return one.batches_needed
        requirements = self._requirements
        if capacity and capacity > min(ranks.capacity for ranks in requirements.ranks):
            return math.ceil(round(one.score * requirements.packets / capacity, 6))
        return max(
            math.ceil(round(one.score * requirements.most_at_capacity, 6)), requirements.limit
        )
