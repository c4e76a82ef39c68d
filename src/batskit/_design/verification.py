"""Measuring a finished code, on random numbers that the search never saw."""

import dataclasses
import functools
import math
import warnings

import numpy as np
from numpy.typing import NDArray

from batskit._analysis.analyze import Analysis, analyze, analyze_long_plan, analyze_plan
from batskit._analysis.long_plans import is_long
from batskit._analysis.methods import Method
from batskit._analysis.planned import MOST_BATCHES
from batskit._analysis.planned_ml import obstacle
from batskit._base import limits
from batskit._base.errors import BatskitWarning
from batskit._base.parallel import Pool
from batskit._base.progress import working
from batskit._design.candidate import Basis, Candidate
from batskit._design.degrees.scoring import batches_by_splitting, batches_for
from batskit._design.degrees.starts import bound_is_quick
from batskit._design.requirements import RAREST_BY_COUNTING, Requirements
from batskit._model.channels import Channel, fewest_batches, limit_is_exact
from batskit._model.code import Code
from batskit._model.curves import evenly, first_meeting
from batskit._model.ensembles import Ensemble
from batskit._simulation.estimates import Simulation
from batskit._simulation.experiment import Experiment
from batskit._simulation.simulate import StoppingRule, measure

_ENOUGH_FAILURES = 2000  # at the target; they pin the failure probability to 4%
_FEWEST_FAILURES = 8  # that a code which just meets the target must be able to show
_HIGHEST_TARGET = 0.01  # a higher one gets as many trials, so that its curve still shows a tail
_MOST_BATCHES_EXACT, MOST_BATCHES_PROVEN = 18, 24  # each takes a second or two
# The paper's bound is drawn up to this multiple of the batches needed, while that stays quick.
_BOUND_REACH, _MOST_BATCHES_BOUNDED = 3, 1000
_POINTS = 40  # of a curve on which every point costs, which are enough for a smooth figure
_NEAR = 10  # batches on either side of the expected answer, of which each gets its point
_SPARE_BATCHES = 3  # by which a curve goes on, for a short block whose answer is off by one or two
_WORK_FOR_COUNTING = 3  # times its share, which counting may take since it is surer than splitting
_PARTS_TO_SCOUT = 5  # splitting spends one of so many parts on finding where the curve falls
_FEWEST_SPLITTING_TRIALS = 1024  # which make 32 replicas of 32
_TRIALS_PER_WORK_TRIAL, _MOST_WORK_TRIALS = 10, 1000  # which count the decoder's row operations
_POINTS_WHEN_SETTLED = 10


def verify(
    requirements: Requirements, code: Code, score: float, seed: int, work: float, pool: Pool
) -> Candidate | None:
    """None if the code does not reach the target at all. Its `score` says where to look."""
    experiments = requirements.experiments(code)
    enough = round(_ENOUGH_FAILURES / min(requirements.target, _HIGHEST_TARGET))
    trials = min(requirements.trials_in(code, work), enough)
    trials = round(trials, 2 - len(str(trials)))  # two digits, to be easy to repeat
    found, proofs = [], []
    for experiment in experiments:
        if score * experiment.at_capacity >= experiment.patience:
            return None
        proof = _proof(requirements, code, experiment.channel)
        proven = first_meeting(proof, requirements.target) if proof else None
        simulation = _simulate(requirements, experiment, score, trials, seed, pool, proven)
        batches, basis = _verdict(requirements, simulation, proof)
        found.append((simulation, batches, basis))
        proofs.append(proof)
    overheads = [n / e.at_capacity - 1 for (_, n, _), e in zip(found, experiments, strict=True)]
    worst = int(np.argmax(overheads))
    simulation, batches, basis = found[worst]
    bound, inactivations = proofs[worst], None
    assert not isinstance(code.precode, Ensemble)
    independent = requirements.channels[worst].memory is None
    is_the_papers = code.sampling == "uniform" and not code.systematic
    if is_the_papers and independent and bound_is_quick(requirements, code.precode):
        last = min(int(simulation.batches[-1]), _BOUND_REACH * batches)
        at = evenly(int(simulation.batches[0]), last, _POINTS)
        method: Method = "bp-bound" if requirements.decoder == "bp" else "ml-bound"
        at = at[at <= _MOST_BATCHES_BOUNDED]
        bound = analyze(code, requirements.ranks[worst], method=method, batches=at)
    if simulation.inactivations is not None:
        inactivations = float(np.interp(batches, simulation.batches, simulation.inactivations))
    row_operations = None
    if requirements.decoder == "ml":
        few = min(max(trials // _TRIALS_PER_WORK_TRIAL, 1), _MOST_WORK_TRIALS)
        task = functools.partial(experiments[worst].row_operations, seed, few)
        with working("Counting the decoder's work") as step:
            [row_operations] = pool.in_order([task], step)
    return Candidate(
        row_operations=row_operations,
        code=code,
        batches_needed=batches,
        basis=basis,
        overhead=overheads[worst],
        mean_batches=simulation.mean_batches,
        inactivations=inactivations,
        worst=worst,
        batches_by_network=tuple(n for _, n, _ in found),
        simulations=tuple(simulation for simulation, _, _ in found),
        bound=bound,
    )


def basis_on(requirements: Requirements, candidate: Candidate, network: int) -> Basis:
    """How the candidate's batches on the network of that index are known."""
    if network == candidate.worst:
        return candidate.basis
    proof = _proof(requirements, candidate.code, requirements.channels[network])
    _, basis = _verdict(requirements, candidate.simulations[network], proof)
    return basis


def proven_on_each(requirements: Requirements, code: Code) -> tuple[list[int], Basis] | None:
    """The batches that are proven to meet the target on each network, without any trials."""
    proofs = [_proof(requirements, code, channel) for channel in requirements.channels]
    needed = [n for one in proofs if one and (n := first_meeting(one, requirements.target))]
    is_exact = all(one and one.kind == "exact" for one in proofs)
    return (needed, "exact" if is_exact else "bound") if len(needed) == len(proofs) else None


def _verdict(
    requirements: Requirements, simulation: Simulation, proof: Analysis | None
) -> tuple[int, Basis]:
    """The batches needed on one network, and how they are known."""
    batches, basis = _read_off(requirements, simulation)
    for proven in proof.batches[proof.failure <= requirements.target].tolist() if proof else ():
        if not _is_affordable(requirements, simulation, proven):
            continue
        if proof and proof.kind == "exact":
            return proven, "exact"
        if proven <= batches or basis == "extrapolated":
            return proven, "bound"
    return batches, basis


def _proof(requirements: Requirements, code: Code, channel: Channel) -> Analysis | None:
    """The curve that proves the most of a plan or a systematic code, if any does."""
    return _best_proof(code, channel, requirements.decoder, requirements.target)


@functools.lru_cache(maxsize=2 * limits.NETWORKS)
def _best_proof(code: Code, channel: Channel, decoder: str, target: float) -> Analysis | None:
    if decoder == "ml" and is_long(code):
        proof = analyze_long_plan(code, channel, None, target)
        return None if proof.kind == "estimate" else proof
    if not code.plan:
        return None
    limit = fewest_batches(channel, code.packets, target)
    if decoder == "bp":
        return _proof_for_bp(code, channel, limit, target)
    by_ml = _proof_for_ml(code, channel, limit, target)
    needed = first_meeting(by_ml, target) if by_ml else None
    by_bp = None if needed == limit else _proof_for_bp(code, channel, limit, target)
    if by_bp and (first_meeting(by_bp, target) or math.inf) < (needed or math.inf):
        note = f"ML fails no more often than {by_bp.note}"
        return dataclasses.replace(by_bp, label="BP's failure", kind="bound", note=note)
    return by_ml


def _proof_for_bp(code: Code, channel: Channel, limit: int, target: float) -> Analysis | None:
    """The exact curve if that reaches the target, and otherwise the bound."""
    assert code.plan
    if channel.memory:
        return None
    first, proof = _first_point(code, channel, limit), None
    last = min(len(code.plan), _MOST_BATCHES_EXACT)
    if limit <= last:
        proof = analyze_plan(code, channel, "exact", np.arange(first, last + 1))
    further = min(len(code.plan), MOST_BATCHES_PROVEN)
    if not (proof and first_meeting(proof, target)) and max(last + 1, limit) <= further:
        proof = analyze_plan(code, channel, "bp-bound", np.arange(first, further + 1))
    return proof


def _proof_for_ml(code: Code, channel: Channel, limit: int, target: float) -> Analysis | None:
    """It ends where it meets the target, since each further batch doubles its cost."""
    assert code.plan
    if not limit_is_exact(channel, code.packets):
        return None
    ends = range(limit, min(len(code.plan), MOST_BATCHES["ml-bound"]) + 1)
    first, proof = _first_point(code, channel, limit), None
    for last in ends:
        # With bursts every point takes seconds, so only the likeliest are tried.
        if obstacle(code, last) or (channel.memory and last not in (limit, len(code.plan))):
            continue
        at = np.arange(last if channel.memory else first, last + 1)
        proof = analyze_plan(code, channel, "ml-bound", at)
        if first_meeting(proof, target):
            break
    return proof


def _first_point(code: Code, channel: Channel, limit: int) -> int:
    return max(min(limit, math.floor(code.packets / channel.ranks.capacity)), 1)


def _simulate(
    requirements: Requirements,
    experiment: Experiment,
    score: float,
    trials: int,
    seed: int,
    pool: Pool,
    proven: int | None,
) -> Simulation:
    first, expected = max(math.floor(experiment.at_capacity) - 1, 1), score * experiment.at_capacity
    enough = round(_FEWEST_FAILURES / requirements.target)
    rare = requirements.target < RAREST_BY_COUNTING or _WORK_FOR_COUNTING * trials < enough
    if proven:  # the trials only bear the proof out, so they need not reach the target
        expected, enough, rare = max(expected, proven), 0, False
        first = min(first, proven)
    is_ml_plan = experiment.code.plan and requirements.decoder == "ml"
    if is_ml_plan and requirements.target < RAREST_BY_COUNTING and not experiment.channel.memory:
        enough, rare = 0, False  # it falls too steeply for splitting, so plain trials see further
    if requirements.is_settled:
        enough, rare = 0, False
    if rare:
        work = trials * experiment.cost
        scouted = batches_by_splitting(
            experiment, seed ^ 1, work / _PARTS_TO_SCOUT, requirements.target
        )
        expected = max(expected, scouted)
        last = math.ceil(expected + (expected - first) / 2) + _SPARE_BATCHES
        trials = max(int(work / experiment.splitting_cost(last)), _FEWEST_SPLITTING_TRIALS)
    else:
        last = math.ceil(expected + (expected - first)) + _SPARE_BATCHES
        trials = max(trials, enough)
    # Every n counts near the answer, but ML pays for the inactivations at each.
    stride = 1 if requirements.decoder == "bp" else (last - first) // _POINTS + 1
    near = np.arange(max(math.floor(expected) - _NEAR, first), math.ceil(expected) + _NEAR)
    at = np.union1d(np.arange(first, last + 1, stride), near[near <= last])
    if requirements.is_settled and proven:
        at = np.union1d(evenly(first, proven, _POINTS_WHEN_SETTLED), proven)
    with warnings.catch_warnings(action="ignore", category=BatskitWarning):  # `basis` says it
        return measure(experiment, StoppingRule(trials), at, seed, pool, rare=rare)


def _affordable(requirements: Requirements, simulation: Simulation) -> NDArray[np.bool_]:
    """For each number of batches, whether the mean inactivations keep to their budget."""
    if simulation.inactivations is None or simulation.inactivations_error is None:
        return np.ones(simulation.batches.size, bool)
    most = simulation.inactivations + simulation.inactivations_error
    return most <= requirements.max_inactivations


def _is_affordable(requirements: Requirements, simulation: Simulation, batches: int) -> bool:
    return bool(_affordable(requirements, simulation)[simulation.batches <= batches].any())


def _read_off(requirements: Requirements, simulation: Simulation) -> tuple[int, Basis]:
    trusted = simulation.reliable
    if trusted is None:
        trusted = np.ones(simulation.batches.size, bool)
    enough = (simulation.high <= requirements.target) & trusted
    affordable = _affordable(requirements, simulation)
    met = simulation.batches[enough & affordable]
    seen = simulation.batches[(simulation.high <= requirements.target) & affordable]
    if met.size and met[0] <= seen[0] + 1:
        return int(met[0]), "measured" if simulation.reliable is None else "measured by splitting"
    # Where replicas disagree, they may miss a floor, and so may a line drawn from above it.
    known = trusted & (simulation.failure > 0)
    known[0] = True
    by_line = _by_its_slope(simulation, known, requirements.target)
    if requirements.decoder == "ml" and simulation.reliable is None:
        # The curve may drop out of sight in one step, which only that point's upper limit shows.
        known[np.argmin(simulation.failure)] = True
        by_line = min(by_line, _by_its_slope(simulation, known, requirements.target))
    least = np.maximum(simulation.failure, simulation.limit)
    too_few = simulation.batches[(least > requirements.target) | ~affordable]
    guess = max(by_line, int(too_few.max(initial=0)) + 1)
    return min([guess, *met.tolist()]), "extrapolated"


def _by_its_slope(simulation: Simulation, known: NDArray[np.bool_], target: float) -> int:
    """Where a line that goes on from the upper limits at the `known` points meets the target."""
    batches, logs = simulation.batches[known], np.log(np.maximum(simulation.high[known], 1e-300))
    curve = np.exp(np.interp(np.arange(batches[-1] + 1), batches, logs))
    return math.ceil(batches_for(curve, min(curve[-1], 0.5), target))
