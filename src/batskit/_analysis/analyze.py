"""`analyze`: a whole failure curve from a formula."""

import dataclasses
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from batskit._analysis import planned, ranges
from batskit._analysis.bp_bound import BpBound
from batskit._analysis.formula import dense
from batskit._analysis.long_plans import LongPlan, Point, is_long
from batskit._analysis.methods import METHODS, Method, choose, for_channel, quick_bp_bound
from batskit._analysis.ml_bounds import MlBound
from batskit._analysis.planned_ml import PlannedMlBound
from batskit._analysis.recursions import Recursion
from batskit._base import limits
from batskit._base.arguments import one_of, real
from batskit._base.errors import InputError, counted, warn
from batskit._base.progress import working
from batskit._base.tables import Table, facts
from batskit._model.channels import Channel, channel_for, limit_is_exact
from batskit._model.code import Code
from batskit._model.curves import (
    Curve,
    CurveKind,
    Floats,
    Integers,
    checked_batches,
    first_meeting,
    limit_at,
    remark_on_limit,
    resting_on,
)
from batskit._model.networks import Network

_VISIBLY_LOWER = 0.999  # a table shows four digits
_FAR_DOWN = 1e-12  # where the curve of a code without a floor ends
_LONG_POINTS = 12  # of a long plan's curve, on which each takes up to a second


@dataclass(frozen=True, eq=False, kw_only=True)
class Analysis(Curve):
    """A `Curve` from a formula.

    Attributes:
        method: The formula that was used.
        stopping_time: For "exact" and "poisson" without a plan, `stopping_time[i, t]` is the chance
            that BP on `batches[i]` batches ends with t symbols decoded, for t = 0..K.
        exponent: For BP without a plan, the error exponent E: at large n the failure probability
            falls as exp(−En).
        target: The failure probability that the curve was to reach, if any.

    >>> bare = batskit.Code(packets=16, degrees={8: 0.5, 12: 0.5})
    >>> batskit.analyze(bare, network, method="exact", batches=[4, 6]).stopping_time.shape
    (2, 17)
    """

    method: Method
    stopping_time: Floats | None = None
    exponent: float | None = None
    target: float | None = None

    def to_dict(self) -> dict[str, Any]:
        """The result as plain values.

        Returns:
            What `--json` prints, and `load_curves` reads back. With a `target`, that includes the
            "batches_needed" for it.

        >>> batskit.analyze(code, network, target=1e-4).to_dict()["batches_needed"]
        20
        """
        needed = {"batches_needed": first_meeting(self, self.target)} if self.target else {}
        return super().to_dict() | needed

    def _how_to_go_on(self) -> str:
        return "give analyze that target, and it goes on as far as it can"

    def _tables(self) -> list[Table]:
        needed = self.target and (first_meeting(self, self.target) or "more than it can follow")
        ending = facts(
            batches_needed=needed and f"{needed} for failure {self.target:g}",
            error_exponent=self.exponent and f"E = {self.exponent:.6g}; failure falls as exp(-En)",
        )
        return [*super()._tables(), *([ending] if ending.rows else [])]


def analyze(
    code: Code,
    network: Network | None = None,
    *,
    method: Method | None = None,
    batches: int | Iterable[int] | str | None = None,
    target: float | None = None,
    enumerator: Any = None,
) -> Analysis:
    """The failure probability of a code, or a bound on it, for each number of `batches`.

    Args:
        code: The code, which is systematic or has uniform or planned sampling.
        network: The network. The default is the one that the code was designed for.
        method: For uniform sampling, "bp-bound" is the paper's Theorem 1 with its Lemma 6, and
            "ml-bound" a union over sets of batches; "bp-bound-closed" and
            "ml-bound-closed" are the looser theorems as printed; "exact" and "poisson" follow BP
            without a precode. A planned code takes "exact", up to 20 batches, "bp-bound", up to
            26, or "ml-bound", up to 22, which comes with a lower bound. A ring without a precode
            takes "ml-bound" at any length, and a systematic code takes nothing else. The default
            is "bp-bound", but for those two. docs/theory.md has the formulas.
        batches: One number, several, or text such as "20:40". The default is the range where the
            curve falls.
        target: A failure probability. The curve goes on to the first number of batches that meets
            it, or warns that the method cannot get there.
        enumerator: For the ML bounds, any precode's weight enumerator: a mapping from weight to
            count, a vector that starts at weight 0, or a file.

    Returns:
        The curve, whose `kind` says whether it is exact, a proven bound or an estimate.

    Raises:
        InputError: The method does not apply to this code, or the code is too large for it.

    >>> code = batskit.Code(packets=64, degrees={12: 0.7, 17: 0.3}, precode="ensemble:3,6")
    >>> result = batskit.analyze(code, batskit.LineNetwork([0.2, 0.2]), batches=[12, 20])
    >>> result.kind, result.failure.round(4)
    ('bound', array([0.0313, 0.0051]))
    """
    channel = channel_for(code, network)
    if method is None:
        is_past_bp = len(code.plan or ()) > planned.MOST_BATCHES["bp-bound"] and is_long(code)
        method = "ml-bound" if code.systematic or is_past_bp else "bp-bound"
    method = one_of("method", method, METHODS)
    if code.systematic and method != "ml-bound":
        raise InputError(f"{method} says nothing of a systematic code; use ml-bound")
    at_any_length = method == "ml-bound" and is_long(code)
    most = limits.BATCHES if at_any_length else limits.ANALYSIS_BATCHES
    at = None if batches is None else checked_batches(batches, most)
    target = None if target is None else real("target", target, 0, 1, strict=True)
    if not code.plan and not code.systematic:
        result = _analyze_ensemble(code, channel, method, at, target, enumerator)
        end = f"the analysis ends at {limits.ANALYSIS_BATCHES:,} batches"
    elif enumerator is not None:
        raise InputError("the analysis of a planned code has no use for a weight enumerator")
    elif at_any_length:
        result = analyze_long_plan(code, channel, at, target)
        end = f"{method} follows this code for {counted(int(result.batches[-1]), 'batch')}"
    else:
        assert code.plan
        method = planned.checked_method(method)
        result = analyze_plan(code, channel, method, at, target)
        last = min(len(code.plan), planned.MOST_BATCHES[method])
        end = f"{method} follows this plan for {counted(last, 'batch')}"
    if target and first_meeting(result, target) is None:
        warn(f"{end}, and does not reach a failure probability of {target:g}")
    return resting_on(dataclasses.replace(result, target=target), channel.ranks)


def _analyze_ensemble(
    code: Code,
    channel: Channel,
    method: Method,
    at: Integers | None,
    target: float | None,
    enumerator: Any,
) -> Analysis:
    """For a code without a plan, whose batches all draw their symbols at random."""
    choice = choose(method, code, channel.ranks, enumerator)
    kind, note = for_channel(choice.kind, choice.note, channel)
    formula, psi = choice.formula, dense(code.degrees, choice.symbols)
    bound = formula
    if isinstance(formula, Recursion):
        bound = choose("bp-bound", code, channel.ranks).formula
    at_capacity = code.packets / channel.ranks.capacity
    needed = target and ranges.first_to_meet(formula, psi, at_capacity, target)
    if needed:
        at = ranges.up_to(int(needed), at_capacity) if at is None else np.union1d(at, int(needed))
    elif at is None:  # the exact curve's bound falls in the same place, and is far cheaper
        at = ranges.where_it_falls(bound if method == "exact" else formula, psi, at_capacity)

    inactivations = stopping_time = None
    if isinstance(formula, Recursion):
        stalls, inactivating = formula.stalls(psi, at, inactivating_too=True)
        failure = np.minimum(stalls.sum(axis=1), 1)
        stopping_time = np.column_stack([stalls, 1 - failure])
        inactivations = inactivating.sum(axis=1)
    else:
        failure = np.exp(np.minimum(formula.curve(psi, at), 0))
    if isinstance(formula, MlBound):
        if at[-1] > formula.reach:
            note += f"; past {counted(formula.reach, 'batch')}, the looser union over supports"
        if enumerator is None and (bp := quick_bp_bound(code, channel.ranks)):
            by_bp = np.exp(np.minimum(bp.formula.curve(psi, at), 0))
            note += _remark_on_bp(bp.method, at, by_bp, failure)
    return Analysis(
        label=choice.method,
        method=choice.method,
        kind=kind,
        note=note + remark_on_limit(channel, code.packets),
        batches=at,
        failure=failure,
        limit=limit_at(channel, code.packets, at),
        batch_size=code.batch_size,
        inactivations=inactivations,
        stopping_time=stopping_time,
        exponent=bound.exponent(psi) if isinstance(bound, BpBound) else None,
    )


def analyze_plan(
    code: Code,
    channel: Channel,
    method: planned.PlannedMethod,
    at: Integers | None = None,
    target: float | None = None,
) -> Analysis:
    """By default from where decoding first could succeed, as far as plan and method reach."""
    assert code.plan
    last = min(len(code.plan), planned.MOST_BATCHES[method])
    if at is None:
        first = min(max(math.floor(code.packets / channel.ranks.capacity), 1), len(code.plan))
        at = np.arange(first, max(first, last) + 1)
    planned.check_batches(code, int(at[-1]), method)
    if target:
        whole = analyze_plan(code, channel, method, np.arange(1, last + 1))
        return _points_of(whole, np.union1d(at, first_meeting(whole, target) or last))

    stuck = planned.stuck_chances(channel.ranks, code.field)
    graph, lower = planned.graph_of(code, int(at[-1])), None
    kind: CurveKind
    if method == "ml-bound":
        bound = PlannedMlBound(code, int(at[-1]))
        lower, failure = np.array([bound.at(channel, int(n)) for n in at]).T
        kind = "bound" if limit_is_exact(channel, code.packets) else "estimate"
        note = "ML; the union over sets of this plan's batches"
        if channel.memory:
            note += ", with the links' bursts"
        else:
            by_bp = planned.planned_failure(graph, stuck, "bp-bound")[at]
            note += _remark_on_bp("bp-bound", at, by_bp, failure)
    else:
        failure = planned.planned_failure(graph, stuck, method)[at]
        kind, note = for_channel("bound", "BP; the union over this plan's stopping sets", channel)
        if method == "exact":
            kind, note = for_channel("exact", "BP on this code's plan", channel)
    return Analysis(
        label=method,
        method=method,
        kind=kind,
        note=note + remark_on_limit(channel, code.packets),
        batches=at,
        failure=failure,
        lower_bound=lower,
        limit=limit_at(channel, code.packets, at),
        batch_size=code.batch_size,
    )


def analyze_long_plan(
    code: Code, channel: Channel, at: Integers | None = None, target: float | None = None
) -> Analysis:
    """By default from where decoding first could succeed, to the target or the end of the plan."""
    plan = LongPlan(code, channel)
    last = plan.first_to_meet(target) if target else None
    if not last:
        last = plan.last if code.plan else plan.first_to_meet(_FAR_DOWN) or plan.last
    if at is None:
        at = ranges.up_to(last, code.packets / channel.ranks.capacity, _LONG_POINTS)
    elif target:
        at = np.union1d(at, last)
    points: list[Point] = []
    with working("Bounding", at.size) as step:
        for batches in at[::-1].tolist():  # the last may be refused
            points.insert(0, plan.at(batches))
            step.advance()
    kinds = {point.kind for point in points}
    note = plan.note
    if "estimate" in kinds and code.plan and limit_is_exact(channel, code.packets):
        note += ", as if its hands were sent in their order on the ring"
    return Analysis(
        label="ml-bound",
        method="ml-bound",
        kind="estimate" if "estimate" in kinds else "bound" if "bound" in kinds else "exact",
        note=note + remark_on_limit(channel, code.packets),
        batches=at,
        # More batches never do harm, so a bound for fewer holds for more.
        failure=np.minimum.accumulate([point.failure for point in points], dtype=float),
        limit=limit_at(channel, code.packets, at),
        batch_size=code.batch_size,
    )


def _points_of(curve: Analysis, at: Integers) -> Analysis:
    kept = np.isin(curve.batches, at)
    arrays = {name: v[kept] for name, v in vars(curve).items() if isinstance(v, np.ndarray)}
    return dataclasses.replace(curve, **arrays)  # type: ignore[arg-type]


def _remark_on_bp(method: Method, at: Integers, by_bp: Floats, by_ml: Floats) -> str:
    """ML decodes whatever BP does, so a BP bound that is lower is the better ML bound."""
    lower = at[by_bp < by_ml * _VISIBLY_LOWER]
    if not lower.size:
        return ""
    where = f"n = {lower[0]}" if lower.size == 1 else f"{lower.size} points from n = {lower[0]}"
    return f"; {method}, which bounds ML too, is lower at {where}"
