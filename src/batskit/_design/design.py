"""`design`: from a network to a verified code."""

import dataclasses
import math
from collections.abc import Iterable
from typing import Any, Literal, NamedTuple, cast

from threadpoolctl import threadpool_limits

from batskit._base import limits
from batskit._base.arguments import one_of, real, whole
from batskit._base.core import native
from batskit._base.errors import InputError, JobError, warn
from batskit._base.parallel import open_pool
from batskit._base.progress import working
from batskit._design import budget
from batskit._design.candidate import Candidate
from batskit._design.degrees.scoring import Contender
from batskit._design.final import FinalRound
from batskit._design.outlook import batches_if_worse, ideal_costs, useful_interleaving
from batskit._design.planned.stages import Planner, is_out_of_reach, ladder_may_win
from batskit._design.report import Design
from batskit._design.requirements import Requirements
from batskit._design.unplanned import stages
from batskit._design.unplanned.search import Search, ranked
from batskit._model.channels import channel_of
from batskit._model.code import SAMPLINGS, Code, Sampling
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
from batskit._simulation.experiment import DECODERS, DecoderName, check_decoder

_LOWEST_TARGET = 1e-20
_RUNNERS_UP = 2


class _Choices(NamedTuple):
    """What the caller has left to the search."""

    sampling: Sampling | Literal["auto"]
    precode: Precode | Literal["auto"] | None
    effort: float

    @property
    def rules_out_plans(self) -> bool:
        return self.sampling in ("uniform", "balanced")

    def pinned(self, requirements: Requirements) -> Code | None:
        """Some code with the precode that the caller has chosen, if there is such a choice."""
        if self.precode == "auto":
            return None
        return requirements.code(self.precode, "balanced", {1: 1})


class _Finalists(NamedTuple):
    planned: list[Contender]
    unplanned: list[Contender]
    paper: list[Contender]
    no_precode: list[Contender]
    eligible_rivals: list[Contender]  # of those two kinds, where the caller's choices allow them


def design(
    packets: int,
    network: Network | Iterable[Network],
    *,
    batch_size: int | None = None,
    field: int = DEFAULT_FIELD,
    target: float = 1e-3,
    decoder: DecoderName = "bp",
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
        decoder: "bp" for belief propagation, or "ml" for inactivation decoding.
        max_inactivations: Under "ml", the most that their mean may be at the batches needed. The
            default is the square root of `packets`.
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

    >>> result = batskit.design(packets=32, network=batskit.LineNetwork([0.2, 0.2]), effort=0.1)
    >>> result.batches_needed, result.limit, result.basis
    (4, 4, 'exact')
    """
    several = isinstance(network, Iterable) and not isinstance(network, str)
    networks = tuple(
        map(checked_network, cast(Iterable[Network], network if several else [network]))
    )
    requirements = _requirements(
        packets, networks, batch_size, field, target, decoder, max_inactivations
    )
    is_free = isinstance(precode, str) and precode == "auto"
    choices = _Choices(
        sampling=one_of("sampling", sampling, (*SAMPLINGS, "auto")),
        precode="auto" if is_free else _fixed(precode, requirements),
        effort=real("effort", effort, 0.01, 1000),
    )
    seed = whole("seed", seed, 0, limits.SEED)
    work = budget.unit_of_work(requirements, choices.effort)
    fresh_seed = native.derive(seed, 1) >> 33  # short enough to type, for repeating the trials

    # The matrices are small, and BLAS threads would only take cores from the trials.
    with open_pool(workers, executor) as pool, threadpool_limits(1, "blas"):
        with working("Searching", 1 if choices.rules_out_plans else 1 + budget.PLANS) as step:
            search = Search(requirements, native.derive(seed, 0), work, pool, step)
            planner = Planner(requirements, native.derive(seed, 2), choices.effort, pool, step)
            finalists = _search(search, planner, choices)
        with working("Measuring the best codes") as step:
            # BP gains from a longer plan, while ML does as well with the batches after it.
            lengthens = requirements.decoder == "bp" or choices.sampling == "planned"
            final = FinalRound(
                requirements, fresh_seed, work, pool, step, lengthens_plans=lengthens
            )
            winner, *runners_up = _ranking(final, finalists, choices, requirements)
            paper = next(iter(final.ranking(finalists.paper)), None)
            no_precode = next(iter(final.ranking(finalists.no_precode)), None)
        worst = networks[winner.worst]
        costs, if_worse, if_interleaved = {}, {}, None
        if isinstance(worst, LineNetwork):
            with working("Trying worse networks"):
                costs = ideal_costs(requirements, worst)
                if_interleaved = useful_interleaving(requirements, worst)
                if_worse = batches_if_worse(
                    requirements, worst, winner, fresh_seed, work * budget.WORSE_NETWORKS, pool
                )

    evidence = _evidence(requirements, winner, fresh_seed)
    code = dataclasses.replace(winner.code, networks=networks, evidence=evidence)
    return Design(
        **vars(dataclasses.replace(winner, code=code)),
        target=requirements.target,
        decoder=requirements.decoder,
        ranks=requirements.ranks,
        runners_up=tuple(runners_up[:_RUNNERS_UP]),
        paper=paper,
        no_precode=no_precode,
        ideal_costs=costs,
        batches_if_worse=if_worse,
        if_interleaved=if_interleaved,
    )


def _search(search: Search, planner: Planner, choices: _Choices) -> _Finalists:
    requirements, is_free = search.requirements, choices.precode == "auto"
    samplings: list[Sampling] = ["uniform", "balanced"]
    if choices.sampling != "auto":
        samplings = ["uniform" if choices.sampling == "uniform" else "balanced"]
    classic = peg_member(Ensemble(requirements.packets, 3, 6), requirements.field)
    paper = stages.rivals(search, classic, ["uniform"])
    no_precode = stages.rivals(search, None, samplings)
    allowed_kinds = []
    if is_free or choices.precode is None:
        allowed_kinds.append(no_precode)
    if "uniform" in samplings and (is_free or choices.precode == classic):
        allowed_kinds.append(paper)
    best_rivals = [kind[0] for kind in allowed_kinds]

    pinned = choices.pinned(requirements)
    if not choices.rules_out_plans and (ring := planner.ring_at_the_limit(pinned)):
        planned, unplanned = [ring], best_rivals  # nothing beats a proof at the limit
    else:
        planned, unplanned = _open_search(search, planner, choices, samplings, best_rivals)
    if is_free and planned:
        planned += filter(None, [planner.plain_rival(ranked(planned)[0])])
    eligible_rivals = [rival for kind in allowed_kinds for rival in kind]
    return _Finalists(planned, unplanned, paper, no_precode, eligible_rivals)


def _open_search(
    search: Search,
    planner: Planner,
    choices: _Choices,
    samplings: list[Sampling],
    rivals: list[Contender],
) -> tuple[list[Contender], list[Contender]]:
    """The best planned codes and the best unplanned ones, where either kind may win."""
    requirements, is_free = search.requirements, choices.precode == "auto"
    if choices.precode == "auto":
        found = stages.opening(search, samplings)
    else:
        found = stages.best_degrees(
            search, choices.precode, samplings, budget.PINNED_DEGREES, keep=2
        )
    planned, is_far_ahead = list[Contender](), False
    needs_a_plan = choices.sampling == "planned"
    if needs_a_plan or (choices.sampling == "auto" and ladder_may_win(requirements)):
        leader = ranked(found + rivals)[0].code
        score = planner.score_of(leader)
        planned += filter(None, [planner.ladder(leader, score, keep_precode=not is_free)])
        is_far_ahead = any(is_out_of_reach(requirements, one, score) for one in planned)
    if is_free and not is_far_ahead:
        found = stages.improved(search, found, choices.effort)
    share = budget.JUDGING_BEHIND_A_PLAN if is_far_ahead else budget.JUDGING
    unplanned = stages.judged(search, found + rivals, share)[: 1 + _RUNNERS_UP]
    if not choices.rules_out_plans:
        to_beat = ranked(planned + unplanned)[0].score
        planned += planner.longer_rings(choices.pinned(requirements), to_beat)
    if needs_a_plan and not planned:
        planned = [planner.fixing(unplanned[0])]
    return planned, unplanned


def _ranking(
    final: FinalRound, finalists: _Finalists, choices: _Choices, requirements: Requirements
) -> list[Candidate]:
    """The winner, and then the runners-up."""
    unplanned = finalists.unplanned + finalists.eligible_rivals
    winner = final.winner(finalists.planned, [] if choices.sampling == "planned" else unplanned)
    if not winner:
        raise JobError(
            f"no code that was tried reaches a failure probability of {requirements.target:g}; "
            "raise the target, or pin less"
        )
    # A second code of the same kind and size, which needs the same batches, would tell nothing new.
    distinct: dict[object, Candidate] = {}
    for one in [winner, *final.ranking(finalists.planned + finalists.unplanned)]:
        distinct.setdefault((one.batches_by_network, one.code.symbols, one.code.sampling), one)
    return list(distinct.values())


def _requirements(
    packets: int,
    networks: tuple[Network, ...],
    batch_size: int | None,
    field: int,
    target: float,
    decoder: DecoderName,
    max_inactivations: float | None,
) -> Requirements:
    packets, field = whole("packets", packets, 4, limits.PACKETS), checked_field(field)
    whole("the number of networks", len(networks), 1, limits.NETWORKS)
    size = batch_size_for(networks, batch_size)
    channels = tuple(channel_of(network, packets, size, field) for network in networks)
    decoder = one_of("decoder", decoder, DECODERS)
    check_decoder(decoder, field)
    most = math.inf if decoder == "bp" else math.sqrt(packets)
    if max_inactivations is not None:
        if decoder == "bp":
            raise InputError("BP makes no inactivations; a budget for them needs the ml decoder")
        most = real("the most inactivations", max_inactivations, 0.01, limits.SYMBOLS)
    target = real("target", target, 0, 1, strict=True)
    if target < _LOWEST_TARGET:
        raise JobError(f"a target of {target:g} is out of reach; the lowest is {_LOWEST_TARGET:g}")
    return Requirements(packets, size, field, channels, target, decoder, most)


def _fixed(source: PrecodeLike, requirements: Requirements) -> Precode | None:
    precode = fitted_precode(source, requirements.packets, requirements.field)
    if isinstance(precode, Ensemble):
        warn("a design needs one fixed precode, so it takes a PEG precode of the same weights")
        return peg_member(precode, requirements.field)
    return precode


def _evidence(requirements: Requirements, winner: Candidate, seed: int) -> dict[str, Any]:
    """Enough to repeat the measurement with `simulate`."""
    return {
        "decoder": requirements.decoder,
        "target": requirements.target,
        "batches_needed": list(winner.batches_by_network),
        "basis": winner.basis,
        "trials": winner.simulation.trials,
        "seed": seed,
    }
