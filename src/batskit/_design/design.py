"""`design`: from a network to a verified code."""

import dataclasses
import math
from collections.abc import Iterable
from typing import Any, Literal, cast

from threadpoolctl import threadpool_limits

from batskit._analysis.planned import MOST_BATCHES
from batskit._base import limits
from batskit._base.arguments import one_of, real, whole
from batskit._base.core import native
from batskit._base.errors import InputError, JobError, warn
from batskit._base.parallel import Pool, open_pool
from batskit._base.progress import working
from batskit._design import budget
from batskit._design.final import FinalRound
from batskit._design.finalists import (
    RUNNERS_UP,
    Choices,
    affords_context,
    finalists_of,
    first_rings,
    ranking_of,
)
from batskit._design.leader import Leader
from batskit._design.outlook import batches_if_worse, ideal_costs, useful_interleaving
from batskit._design.planned.stages import Planner
from batskit._design.report import Design
from batskit._design.requirements import LOWEST_TARGET, Requirements
from batskit._design.unplanned.search import Search
from batskit._model.channels import channel_of
from batskit._model.code import SAMPLINGS, Sampling
from batskit._model.ensembles import Ensemble
from batskit._model.fields import checked_field
from batskit._model.networks import (
    DEFAULT_FIELD,
    LineNetwork,
    Network,
    batch_size_for,
    checked_network,
)
from batskit._model.precode_specs import PrecodeLike, fitted_precode, peg_member
from batskit._model.precodes import Precode
from batskit._simulation.experiment import DecoderName, checked_decoder


def design(
    packets: int,
    network: Network | Iterable[Network],
    *,
    batch_size: int | None = None,
    field: int = DEFAULT_FIELD,
    target: float = 1e-3,
    decoder: DecoderName | None = None,
    systematic: bool = False,
    max_inactivations: float | None = None,
    precode: PrecodeLike | Literal["auto"] = "auto",
    sampling: Sampling | Literal["auto"] = "auto",
    effort: float = 1.0,
    seed: int = 0,
    workers: int | None = None,
    executor: Any = None,
) -> Design:
    """Find the code that meets a failure `target` with the fewest batches, and measure it.

    The search covers the sampling, the precode, the degrees, and plans for the first batches.
    Under ML it prefers a plan that is proven to meet the target. docs/design.md describes it,
    and states which of two codes that need equally many batches is the better.

    Args:
        packets: K', the source packets in a block.
        network: One network, or several, of which the worst overhead is then minimised.
        batch_size: M. The default is that of a rank distribution, or else 16.
        field: q, the size of the field.
        target: The most that a block's chance of failing may be.
        decoder: "bp" for belief propagation, or "ml" for inactivation decoding. The default is
            "bp", unless the code is to be systematic.
        systematic: Whether the first batches must be the source packets as they are.
        max_inactivations: Under "ml", the most that their mean may be at the batches needed.
            Without it, the decoder's work decides between codes that need equally many.
        precode: Pins the precode, in any form that `Code` takes. None pins having none.
        sampling: Pins "uniform", "balanced" or "planned" sampling.
        effort: The time taken is in proportion to it, and triples for a target under 1e-4.
        seed: One seed gives one code, on any `workers` or `executor`.
        workers: The number of threads. The default is one for each core.
        executor: In place of threads, a `concurrent.futures.Executor` or a Dask `Client`.

    Returns:
        The code, the batches that it needs and how that is known, and codes to compare it with.

    Raises:
        InputError: An argument is out of range, or the network cannot carry the block.
        JobError: No code that was tried reaches the target.
        Interrupted: Ctrl-C was pressed. Its `result` is the best code so far.

    >>> result = batskit.design(packets=32, network=batskit.LineNetwork([0.2, 0.2]), effort=0.1)
    >>> result.batches_needed, result.limit, result.basis
    (4, 4, 'exact')
    """
    several = isinstance(network, Iterable) and not isinstance(network, str)
    networks = tuple(
        map(checked_network, cast(Iterable[Network], network if several else [network]))
    )
    field = checked_field(field)
    decoder = checked_decoder(decoder, field, systematic=systematic)
    requirements = _requirements(
        packets, networks, batch_size, field, target, decoder, max_inactivations
    )
    is_free = isinstance(precode, str) and precode == "auto"
    choices = Choices(
        sampling=one_of("sampling", sampling, (*SAMPLINGS, "auto")),
        precode="auto" if is_free else _fixed(precode, requirements),
        effort=real("effort", effort, 0.01, 1000),
        systematic=bool(systematic),
    )
    if systematic and (choices.sampling != "auto" or isinstance(choices.precode, Precode)):
        raise InputError("a systematic code has no precode, and chooses its own sampling; pin less")
    if systematic and max_inactivations is not None:
        raise InputError("a systematic code inactivates what the links lose, so it takes no cap")
    seed = whole("seed", seed, 0, limits.SEED)
    fresh_seed = native.derive(seed, 1) >> 33  # short enough to type, for repeating the trials
    leader = Leader(requirements, networks, fresh_seed)
    # The matrices are small, and BLAS threads would only take cores from the trials.
    with leader.kept(), open_pool(workers, executor) as pool, threadpool_limits(1, "blas"):
        return _design(requirements, networks, choices, (seed, fresh_seed), pool, leader)


def _design(
    requirements: Requirements,
    networks: tuple[Network, ...],
    choices: Choices,
    seeds: tuple[int, int],
    pool: Pool,
    leader: Leader,
) -> Design:
    seed, fresh_seed = seeds
    with working("Searching", 1 if choices.rules_out_plans else 1 + budget.PLANS) as step:
        planner = Planner(requirements, native.derive(seed, 2), choices.effort, pool, step)
        rings, is_at_the_limit = first_rings(planner, choices, leader)
        if is_at_the_limit and (
            choices.systematic or requirements.limit > MOST_BATCHES["ml-bound"]
        ):
            requirements = dataclasses.replace(requirements, is_settled=True)
        work = budget.unit_of_work(requirements, choices.effort)
        if is_at_the_limit:  # nothing beats a proof there, so only the rivals are left
            step.total = step.done + 2 * budget.EACH_RIVAL
        search = Search(requirements.for_tuning, native.derive(seed, 0), work, pool, step)
        finalists = finalists_of(
            search, planner, choices, leader, rings, is_open=not is_at_the_limit
        )
    with working("Measuring the best codes") as step:
        # BP gains from a longer plan, while ML does as well with the batches after it.
        lengthens = requirements.decoder == "bp" or choices.sampling == "planned"
        final = FinalRound(requirements, fresh_seed, work, pool, step, lengthens_plans=lengthens)
        winner, *runners_up = ranking_of(final, finalists, choices, requirements)
        leader.confirm(winner)
        paper = next(iter(final.ranking(finalists.paper or [])), None)
        no_precode = next(iter(final.ranking(finalists.no_precode)), None)
    worst = networks[winner.worst]
    costs, if_worse, if_interleaved = {}, {}, None
    if isinstance(worst, LineNetwork):
        with working("Trying worse networks"):
            costs = ideal_costs(requirements, worst)
            if_interleaved = useful_interleaving(requirements, worst)
            if affords_context(requirements, winner.code, work):
                if_worse = batches_if_worse(
                    requirements, worst, winner, fresh_seed, work * budget.WORSE_NETWORKS, pool
                )
    winner, *runners_up = (one._resting_on(requirements.ranks) for one in (winner, *runners_up))
    return Design(
        **vars(dataclasses.replace(winner, code=leader.code())),
        target=requirements.target,
        decoder=requirements.decoder,
        ranks=requirements.ranks,
        runners_up=tuple(runners_up[:RUNNERS_UP]),
        paper=paper and paper._resting_on(requirements.ranks),
        no_precode=no_precode and no_precode._resting_on(requirements.ranks),
        has_rivals=finalists.paper is not None,
        ideal_costs=costs,
        batches_if_worse=if_worse,
        if_interleaved=if_interleaved,
    )


def _requirements(
    packets: int,
    networks: tuple[Network, ...],
    batch_size: int | None,
    field: int,
    target: float,
    decoder: DecoderName,
    max_inactivations: float | None,
) -> Requirements:
    packets = whole("packets", packets, 4, limits.PACKETS)
    whole("the number of networks", len(networks), 1, limits.NETWORKS)
    size = batch_size_for(networks, batch_size)
    channels = tuple(channel_of(network, packets, size, field) for network in networks)
    most = math.inf
    if max_inactivations is not None:
        if decoder == "bp":
            raise InputError("BP makes no inactivations; a budget for them needs the ml decoder")
        most = real("the most inactivations", max_inactivations, 0.01, limits.SYMBOLS)
    target = real("target", target, 0, 1, strict=True)
    if target < LOWEST_TARGET:
        raise JobError(f"a target of {target:g} is out of reach; the lowest is {LOWEST_TARGET:g}")
    return Requirements(packets, size, field, channels, target, decoder, most)


def _fixed(source: PrecodeLike, requirements: Requirements) -> Precode | None:
    precode = fitted_precode(source, requirements.packets, requirements.field)
    if isinstance(precode, Ensemble):
        warn("a design needs one fixed precode, so it takes a PEG precode of the same weights")
        return peg_member(precode, requirements.field)
    return precode
