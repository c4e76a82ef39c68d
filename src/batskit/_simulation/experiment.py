"""A code on a network, ready to run trials in any process."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from batskit._base.arguments import one_of
from batskit._base.core import native
from batskit._base.errors import InputError, JobError
from batskit._base.frozen import Frozen
from batskit._model.channels import Channel
from batskit._model.code import Code
from batskit._model.ensembles import Ensemble
from batskit._model.fields import WITH_ARITHMETIC
from batskit._simulation.native_channels import native_channel

DecoderName: TypeAlias = Literal["bp", "ml"]
Inactivation: TypeAlias = Literal["greedy", "random"]
DECODERS: tuple[DecoderName, ...] = ("bp", "ml")
INACTIVATIONS: tuple[Inactivation, ...] = ("greedy", "random")

Counts: TypeAlias = NDArray[np.uint32]

# The work of a trial is counted in edges: the entries of the hands and checks that it visits. These
# figures were fitted to timings. They decide how work is cut up, so seeded results rest on them.
_EDGES_PER_MICROSECOND = 250
_EDGES_PER_BATCH = 5  # besides those of its hand
_EDGES_PER_LINK = 4  # for each batch, on links with memory
_EDGES_PER_ENTRY_DRAWN = 4  # of an ensemble's member
_ML_FACTOR, _ML_BATCH_SIZE, _ML_SYMBOLS = 8, 4, 200  # ML costs 8 + M/4 + K/200 times what BP does
_BYTES_PER_MICROSECOND, _BYTES_PER_ROW = 2e4, 64  # of elimination, and what a row costs besides
_SHORT_PLAN = 22  # hands
_STANDARD_ERRORS = 3
_SPLITTING_FACTOR = 10  # for a trial of the usual length
# A trial is given up after this many times the batches at capacity, and so many more.
_PATIENCE, _LEAST_PATIENCE = 20, 200
# Rejecting all stopping sets of up to this size or more costs hundreds of trials' time, so that
# many trials then share each draw of the precode.
_COSTLY_STOPPING_SET, _TRIALS_PER_COSTLY_DRAW = 4, 128


def checked_decoder(decoder: object, field: int, *, systematic: bool) -> DecoderName:
    """None is the default, which is BP wherever that can decode."""
    if decoder is None:
        decoder = "ml" if systematic else "bp"
    decoder = one_of("decoder", decoder, DECODERS)
    if systematic and decoder == "bp":
        raise InputError("BP cannot use the repair of a systematic code; use the ml decoder")
    if decoder == "ml" and field not in WITH_ARITHMETIC:
        raise InputError(f"ML simulation needs a field of 2, 4, 8, ... or 256, not {field}")
    return decoder


@dataclass(frozen=True)
class Experiment(Frozen):
    """Trial i depends on the seed and i alone."""

    code: Code
    channel: Channel
    decoder: DecoderName = "bp"
    inactivation: Inactivation = "greedy"

    @property
    def at_capacity(self) -> float:
        return self.code.packets / self.channel.ranks.capacity

    @property
    def patience(self) -> int:
        """The batches after which a trial is given up, unless more are asked about."""
        return math.ceil(round(_PATIENCE * self.at_capacity, 6)) + _LEAST_PATIENCE

    @property
    def trials_per_precode(self) -> int:
        precode = self.code.precode
        if isinstance(precode, Ensemble) and precode.min_stopping_set > _COSTLY_STOPPING_SET:
            return _TRIALS_PER_COSTLY_DRAW
        return 1

    @property
    def usual_batches(self) -> float:
        """About as many as a trial of a fair code takes."""
        return 1.5 * self.at_capacity + 2

    @cached_property
    def cost(self) -> int:
        """Roughly the microseconds that a trial takes. Sizing work by this, and not by the clock,
        keeps seeded results the same on every machine."""
        code, precode, batches = self.code, self.code.precode, self.usual_batches
        edges = batches * (code.degrees.mean + _EDGES_PER_BATCH)
        if self.channel.memory:
            edges += _EDGES_PER_LINK * batches * len(self.channel.memory.links)
        if isinstance(precode, Ensemble):
            # The search for stopping sets grows fourfold with each size, and levels off at ten.
            search = 4 ** (min(precode.min_stopping_set, 10) - 1) / self.trials_per_precode
            edges += code.symbols * precode.column_weight * (_EDGES_PER_ENTRY_DRAWN + search)
        elif precode:
            edges += sum(map(len, precode.checks)) / 2
        factor = 1.0
        if self.decoder == "ml" and (inactive := self._usual_inactivations):
            # Every row operation is done on rows of that length, and the last solve is dense.
            hand = len(code.plan[0]) if code.plan else code.packets
            equations = inactive if code.systematic else code.packets
            operations = equations * hand + inactive**2 + code.packets * code.batch_size
            return math.ceil(operations * (inactive + _BYTES_PER_ROW) / _BYTES_PER_MICROSECOND)
        if self.decoder == "ml":
            factor = _ML_FACTOR + code.batch_size / _ML_BATCH_SIZE + code.symbols / _ML_SYMBOLS
        return math.ceil(round(factor * (edges + code.symbols) / _EDGES_PER_MICROSECOND, 6))

    @property
    def _usual_inactivations(self) -> float:
        """Of the codes that ML solves mostly by elimination, and 0 for the others."""
        code, ranks = self.code, self.channel.ranks
        if code.systematic:
            return code.packets * (1 - ranks.capacity / code.batch_size) + 1
        hand = len(code.plan[0]) if code.plan and not code.precode else 0
        is_long_ring = len(code.plan or ()) > _SHORT_PLAN and hand > code.batch_size
        return hand + self.at_capacity / 2 if is_long_ring else 0

    def splitting_cost(self, batches: float) -> int:
        """The same under splitting, which clones trials that grow with every batch."""
        length = max(batches / self.usual_batches, 1)
        return math.ceil(round(_SPLITTING_FACTOR * self.cost * length**2, 6))

    def batches_needed(self, seed: int, first: int, count: int, cap: int) -> Counts:
        """For each trial, the batches that it took to decode, or cap + 1."""
        with _drawing(self):
            return self._native.batches_needed(
                ml=self.decoder == "ml", seed=seed, first=first, count=count, cap=cap
            )

    def inactivations(self, seed: int, first: int, count: int, at: list[int]) -> Counts:
        """[trial, i]: the inactivations needed on `at[i]` batches."""
        with _drawing(self):
            return self._native.inactivations(
                greedy=self.inactivation == "greedy", seed=seed, first=first, count=count, at=at
            )

    def most_inactivations(self, seed: int, trials: int, batches: int) -> float:
        """The most that their mean may well be, so that other trials keep to it too."""
        counts = self.inactivations(seed, 0, trials, [batches])
        return float(counts.mean() + _STANDARD_ERRORS * counts.std() / math.sqrt(trials))

    def row_operations(self, seed: int, trials: int) -> float:
        """The ML decoder's mean work on payloads, for each source packet."""
        with _drawing(self):
            total = self._native.row_operations(seed=seed, count=trials, cap=self.patience)
        return total / (trials * self.code.packets)

    def degree_counts(self, seed: int, first: int, batches: Counts) -> Counts:
        """[trial, i]: how many of the trial's first `batches[trial]` had the i-th degree."""
        return self._native.degree_counts(seed, first, batches)

    def survivors(
        self, seed: int, replica: int, population: int, cap: int, lowest: float = 0
    ) -> list[int]:
        """How many of a population are undecoded after each batch, when clones replace the rest.
        It ends once the failure probability is under `lowest`."""
        with _drawing(self):
            return self._native.survivors(
                ml=self.decoder == "ml",
                seed=seed,
                replica=replica,
                population=population,
                cap=cap,
                lowest=lowest,
            )

    @cached_property
    def _native(self) -> native.Experiment:
        code, precode = self.code, self.code.precode
        checks = ensemble = None
        if isinstance(precode, Ensemble):
            weights = precode.column_weight, precode.row_weight
            ensemble = native.Ensemble(precode.length, *weights, precode.min_stopping_set)
        else:
            checks = precode._graph if precode else native.Checks(code.symbols, [])
        return native.Experiment(
            code._sampling_rule,
            checks,
            ensemble,
            self.trials_per_precode,
            native_channel(self.channel, code.field),
            code.field if code.field in WITH_ARITHMETIC else None,
        )


@contextlib.contextmanager
def _drawing(experiment: Experiment) -> Iterator[None]:
    try:
        yield
    except ValueError:
        if not isinstance(experiment.code.precode, Ensemble):
            raise
        raise JobError(
            f"members of the {experiment.code.precode} are too rare to draw by rejection; use a "
            "smaller NU, or a PEG precode"
        ) from None
