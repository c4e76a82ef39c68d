"""From a method's name and a code to the formula that applies, and what its result proves."""

import math
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from batskit._analysis import spectra
from batskit._analysis.bp_bound import BpBound
from batskit._analysis.formula import Formula
from batskit._analysis.logs import log_sum
from batskit._analysis.ml_bounds import ClosedMlBound, MlBound
from batskit._analysis.recursions import Recursion
from batskit._analysis.residuals import recursion_is_affordable, residuals
from batskit._base import limits
from batskit._base.errors import InputError, warn
from batskit._formats.distributions.enumerators import read_enumerator
from batskit._model.channels import Channel
from batskit._model.code import Code
from batskit._model.curves import CurveKind
from batskit._model.ensembles import Ensemble
from batskit._model.networks import RankDistribution
from batskit._model.precodes import Precode

Method: TypeAlias = Literal[
    "bp-bound", "bp-bound-closed", "ml-bound", "ml-bound-closed", "exact", "poisson"
]
METHODS: tuple[Method, ...] = (
    "bp-bound",
    "bp-bound-closed",
    "ml-bound",
    "ml-bound-closed",
    "exact",
    "poisson",
)

_MOST_SETS_VISITED = 5_000_000  # in the search for one size of stopping set: a tenth of a second
_MOST_SYMBOLS_COMPARED = 1024
_QUICK_ENSEMBLE = 384, 192, 3  # its length, checks and column weight
_NEARLY_ALL = 0.99  # of the codewords; an enumerator with rounded counts still lists so many


@dataclass(frozen=True)
class Choice:
    formula: Formula
    method: Method  # the one used, which a fall-back changes
    kind: CurveKind
    note: str
    symbols: int


def choose(method: Method, code: Code, ranks: RankDistribution, enumerator: Any = None) -> Choice:
    if code.sampling != "uniform":
        raise InputError(
            f"the analysis says nothing of {code.sampling} sampling; simulate this code, or "
            "analyse it with uniform sampling"
        )
    if code.symbols > limits.ANALYSIS_SYMBOLS:
        raise InputError(
            f"{code.symbols:,} symbols are past the analysis's limit of "
            f"{limits.ANALYSIS_SYMBOLS:,}; simulate this code"
        )
    if method.startswith("ml"):
        return _ml(method, code, ranks, enumerator)
    if enumerator is not None:
        raise InputError(f"{method} has no use for a weight enumerator; the two ML bounds take one")
    if method.startswith("bp"):
        return _bp(method, code, ranks)
    if code.precode:
        raise InputError(f"{method} holds only without a precode; use bp-bound, or simulate")
    recursion = Recursion(ranks, code.field, poisson=method == "poisson")
    if method == "exact":
        return Choice(recursion, method, "exact", "BP; random inactivation", code.symbols)
    note = "BP with a Poisson number of batches of mean n"
    return Choice(recursion, method, "estimate", note, code.symbols)


def for_channel(kind: CurveKind, note: str, channel: Channel) -> tuple[CurveKind, str]:
    """The formulas take batches as independent, so they prove nothing of links with memory."""
    if channel.memory is None:
        return kind, note
    caveat = "it takes batches as independent, and bursts make them fail more often"
    return "estimate", f"{note}; {caveat}"


def quick_bp_bound(code: Code, ranks: RankDistribution) -> Choice | None:
    """The tightest BP bound that takes about a second, to set beside an ML bound."""
    if code.symbols > _MOST_SYMBOLS_COMPARED:
        return None
    if code.precode is None:
        return _bp("bp-bound", code, ranks)
    ensemble = _ensemble_of(code.precode, "simulate this code")
    is_quick = recursion_is_affordable(ensemble, _QUICK_ENSEMBLE)
    return _bp("bp-bound" if is_quick else "bp-bound-closed", code, ranks)


def _bp(method: Method, code: Code, ranks: RankDistribution) -> Choice:
    if code.precode is None:
        bound = BpBound(code.symbols, None, ranks, code.field)
        return Choice(bound, method, "bound", "BP; Theorem 1 without a precode", code.symbols)
    ensemble = _ensemble_of(code.precode, "simulate this code")
    if method == "bp-bound" and not recursion_is_affordable(ensemble):
        warn(f"Lemma 6 is too costly for the {ensemble}, so this is the looser bp-bound-closed")
        method = "bp-bound-closed"
    closed = method == "bp-bound-closed"
    bound = BpBound(code.symbols, residuals(ensemble, closed=closed), ranks, code.field)
    theorem = "BP; Theorem 1 " + ("as printed" if closed else "with Lemma 6")
    return Choice(bound, method, *_standing(theorem, code.precode, ensemble), code.symbols)


def _ml(method: Method, code: Code, ranks: RankDistribution, enumerator: Any) -> Choice:
    closed = method == "ml-bound-closed"
    theorem = "ML; " + ("Theorem 2 as printed" if closed else "the union over sets of batches")
    kind: CurveKind = "bound"
    if enumerator is not None:
        logs = read_enumerator(enumerator)
        length = code.symbols if code.precode else max(code.symbols, *logs)
        spectrum = spectra.given_spectrum(length, logs)
        note = f"{theorem}, for the given weight enumerator"
        words = code.packets * math.log(code.field)
        if log_sum(spectrum.codewords[1:]) < words + math.log(-_NEARLY_ALL * math.expm1(-words)):
            kind, note = "estimate", f"{note}, which lists too few of the codewords"
    elif code.precode is None:
        spectrum = spectra.uncoded_spectrum(code.symbols, code.field)
        note = f"{theorem}, without a precode"
    else:
        found = _ensemble_of(code.precode, "give its weight enumerator, or simulate this code")
        weights = found.column_weight, found.row_weight
        spectrum = spectra.ensemble_spectrum(found.length, *weights, code.field)
        kind, note = _standing(theorem, code.precode, Ensemble(found.packets, *weights))
    formula = (ClosedMlBound if closed else MlBound)(spectrum, ranks, code.field)
    return Choice(formula, method, kind, note, spectrum.codewords.size - 1)


def _standing(theorem: str, precode: Precode | Ensemble, used: Ensemble) -> tuple[CurveKind, str]:
    if isinstance(precode, Precode):
        return "estimate", f"{theorem} for the {used}, which only estimates this one precode"
    if precode.min_stopping_set > 1:
        return "estimate", f"{theorem} for the {used}; expurgation makes it an estimate"
    return "bound", f"{theorem}, for the mean of the {used}"


def _ensemble_of(precode: Precode | Ensemble, advice: str) -> Ensemble:
    ensemble = precode if isinstance(precode, Ensemble) else regular_ensemble(precode)
    if ensemble is None:
        raise InputError(f"the bounds need a regular precode, and this has {precode}; {advice}")
    if ensemble.length * ensemble.column_weight > limits.ANALYSIS_EDGES:
        raise InputError(
            f"the {ensemble} has more edges than the analysis's limit of "
            f"{limits.ANALYSIS_EDGES:,}; {advice}"
        )
    return ensemble


def regular_ensemble(precode: Precode) -> Ensemble | None:
    """The ensemble of these weights, expurgated to ν*, or less if the precode is not that good."""
    weights, checks = precode.column_weights, len(precode.checks)
    left = max(weights, key=lambda weight: weights[weight])
    right, uneven = divmod(precode.length * left, checks)
    odd_columns = precode.length - weights[left]  # over GF(2), full rank may have cost one an edge
    if odd_columns > 1 or uneven or not 1 <= left < right or left > limits.COLUMN_WEIGHT:
        return None
    smallest = Ensemble(precode.length - checks, left, right, "auto").min_stopping_set
    for size in range(1, min(smallest, limits.STOPPING_SET)):
        found, budget = precode._graph.stopping_sets(size, 0, precode.length, _MOST_SETS_VISITED, 1)
        if found or not budget:
            smallest = size
            break
    return Ensemble(precode.length - checks, left, right, smallest)
