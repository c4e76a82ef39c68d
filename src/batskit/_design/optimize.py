"""`optimize`: the best degree distribution for a given precode, by the paper's problem (P1)."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, cast

import numpy as np
from threadpoolctl import threadpool_limits

from batskit._analysis.formula import Differentiable, dense
from batskit._analysis.methods import Method, choose, for_channel
from batskit._base import limits
from batskit._base.arguments import one_of, real, whole
from batskit._base.errors import InputError, JobError, counted
from batskit._base.progress import working
from batskit._base.tables import Table, as_html, as_text, facts
from batskit._design.optimizers.asymptotic import MOST_RECOVERED, asymptotic_optimum
from batskit._design.optimizers.descent import descend
from batskit._design.optimizers.greedy import search_greedily
from batskit._design.optimizers.problem import Problem, Term
from batskit._model.channels import channel_for
from batskit._model.code import Code
from batskit._model.curves import STANDING, CurveKind, Floats
from batskit._model.degrees import DegreeDistribution, DistributionLike
from batskit._model.networks import DEFAULT_FIELD, Network, batch_size_for
from batskit._model.precode_specs import PrecodeLike

Search: TypeAlias = Literal["gradient", "greedy", "asymptotic"]
SEARCHES: tuple[Search, ...] = ("gradient", "greedy", "asymptotic")
OBJECTIVES: tuple[Method, ...] = ("bp-bound", "bp-bound-closed", "exact", "poisson")


@dataclass(frozen=True, kw_only=True)
class Optimization:
    """What `optimize` found.

    Attributes:
        code: The code with the optimised degrees.
        objective: The value of the formula for it. A bound is given before its min with 1.
        at: The number of batches at which that is taken.
        method: The formula.
        search: The optimiser.
        kind: Whether the objective is exact, a bound or an estimate.
        note: What it assumes, in words.
        ml_bound: Theorem 2 at `ml_at`, if that was constrained.
        rate: For the asymptotic search, θ: the symbols that a very long block may have for each
            batch received, if BP is to recover the share `recovered` of them.
        recovered: That share.

    >>> batskit.optimize(packets=16, network=network, search="asymptotic").code.packets
    16
    """

    code: Code
    objective: float
    at: int
    method: Method
    search: Search
    kind: CurveKind
    note: str
    ml_bound: float | None = None
    rate: float | None = None
    recovered: float | None = None

    def __str__(self) -> str:
        return as_text(self._tables())

    def _repr_html_(self) -> str:
        return as_html(self._tables())

    def _tables(self) -> list[Table]:
        batches = counted(self.at, "batch")
        rate = self.rate and f"{self.rate:.4f} symbols a batch"
        if self.rate and self.recovered:
            rate = f"{rate}, the most at which BP recovers {self.recovered:.0%} of a long block"
        heading = facts(
            code=self.code,
            objective=f"{self.objective:.4e} at {batches}, by the {self.search} search",
            standing=f"{STANDING[self.kind].lower()}: {self.note}",
            theorem_2=self.ml_bound and f"{self.ml_bound:.4e} at the constraint's batches",
            asymptotic_rate=rate,
        )
        return [heading, self.degrees._table()]

    @property
    def degrees(self) -> DegreeDistribution:
        """The code's degrees."""
        return self.code.degrees

    def to_dict(self) -> dict[str, Any]:
        """The result as plain values.

        Returns:
            What `--json` prints.

        >>> result = batskit.optimize(packets=16, network=network, search="asymptotic")
        >>> result.to_dict()["search"]
        'asymptotic'
        """
        values = {
            f.name: getattr(self, f.name) for f in dataclasses.fields(self) if f.name != "code"
        }
        degrees = {str(degree): chance for degree, chance in self.degrees.items()}
        return {"degrees": degrees} | {k: v for k, v in values.items() if v is not None}


def optimize(
    *,
    packets: int,
    network: Network,
    at: int | None = None,
    precode: PrecodeLike = None,
    batch_size: int | None = None,
    field: int = DEFAULT_FIELD,
    method: Method = "bp-bound",
    search: Search = "gradient",
    ml_at: int | None = None,
    ml_max: float | None = None,
    start: DistributionLike | None = None,
    recovered: float | None = None,
) -> Optimization:
    """Minimise `method` at `at` batches, keeping Theorem 2 at `ml_at` batches within `ml_max`.

    Args:
        packets: K', the source packets in a block.
        network: The network.
        at: The batches to optimise for. The default is twice those needed at capacity.
        precode: The precode, in any form that `Code` takes.
        batch_size: M. The default is that of a rank distribution, or else 16.
        field: q, the size of the field.
        method: The objective: "bp-bound", "bp-bound-closed", "exact" or "poisson".
        search: "gradient" descends until no degree would help, "greedy" is the paper's search, and
            "asymptotic" stops at the asymptotic optimum.
        ml_at: The batches at which Theorem 2 is constrained.
        ml_max: The most that it may be there.
        start: The degrees to start from. The default is the asymptotic optimum.
        recovered: The share of the symbols that the asymptotic optimum is to recover. The default
            is min(0.99, K'/K).

    Returns:
        The code with the best degrees found, and the objective's value for it.

    Raises:
        InputError: An argument is out of range, or the method does not apply to the precode.
        JobError: No degrees were found that meet the ML constraint.

    >>> network = batskit.LineNetwork([0.2, 0.2])
    >>> result = batskit.optimize(packets=64, network=network, precode="ensemble:3,6", at=11)
    >>> round(result.objective, 3), max(result.degrees, key=result.degrees.get)
    (0.042, 12)
    """
    method, search = one_of("method", method, OBJECTIVES), one_of("search", search, SEARCHES)
    if (ml_at is None) != (ml_max is None):
        raise InputError("the ML constraint needs both its batches and its largest bound")
    if search == "asymptotic" and ml_at is not None:
        raise InputError("the asymptotic search takes no ML constraint; use gradient or greedy")
    code = Code(
        packets=packets,
        degrees={1: 1} if start is None else start,
        batch_size=batch_size_for([network], batch_size),
        field=field,
        precode=precode,
        networks=[network],
    )
    channel = channel_for(code, network)
    ranks = channel.ranks
    at = round(2 * code.packets / ranks.capacity) + 1 if at is None else at
    at = whole("the batches to optimise at", at, 1, limits.ANALYSIS_BATCHES)
    share = min(MOST_RECOVERED, code.packets / code.symbols)
    share = share if recovered is None else real("recovered", recovered, 0, 1, strict=True)

    choice = choose(method, code, ranks)
    kind, note = for_channel(choice.kind, choice.note, channel)
    if ranks.is_estimate:
        kind, note = "estimate", f"{note}; it rests on estimated ranks"
    problem = Problem(Term(cast(Differentiable, choice.formula), at))
    if ml_at is not None:
        ml_at = whole("the ML constraint's batches", ml_at, 1, limits.ANALYSIS_BATCHES)
        ml_max = real("the largest ML bound", ml_max, 1e-300, 1)
        theorem = cast(Differentiable, choose("ml-bound-closed", code, ranks).formula)
        ml = Term(theorem, ml_at, ml_max)
        # No bound is above 1 once its min is taken, so that is the paper's way to say "none".
        problem = Problem(problem.objective, _attainable(ml, code.symbols) if ml_max < 1 else None)

    psi, rate = asymptotic_optimum([ranks], code.field, code.symbols, share)
    if search != "asymptotic":
        psi = psi if start is None else dense(code.degrees, code.symbols)
        # The matrices are small, and BLAS threads would only get in each other's way.
        with working("Optimising the degrees") as step, threadpool_limits(1, "blas"):
            psi = (descend if search == "gradient" else search_greedily)(problem, psi, step)
    if problem.constraint and problem.constraint.value(psi) > 0:
        raise JobError(f"the {search} search found no degrees that meet the ML constraint")
    return Optimization(
        code=dataclasses.replace(code, degrees=sparse(psi)),
        objective=math.exp(min(problem.objective.value(psi), 700)),
        at=at,
        method=choice.method,
        search=search,
        kind=kind,
        note=note,
        ml_bound=None if ml_at is None else math.exp(min(ml.value(psi), 0)) * ml.scale,
        rate=rate if search == "asymptotic" else None,
        recovered=share if search == "asymptotic" else None,
    )


def sparse(psi: Floats) -> DegreeDistribution:
    return DegreeDistribution({int(degree): float(psi[degree]) for degree in np.flatnonzero(psi)})


def _attainable(constraint: Term, symbols: int) -> Term:
    """Theorem 2 is least when every batch has degree K."""
    least = constraint.value(dense(DegreeDistribution({symbols: 1}), symbols))
    if least > 0:
        raise JobError(
            f"no degrees bring Theorem 2 at {counted(constraint.n, 'batch')} to "
            f"{constraint.scale:g}: it is at least "
            f"{math.exp(min(least + math.log(constraint.scale), 0)):.3g}; allow more batches or a "
            "larger bound"
        )
    return constraint
