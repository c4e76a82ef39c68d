"""From counts to a failure curve with its intervals."""

from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
from scipy.special import betaincinv, stdtrit

from batskit._base.errors import counted, warn
from batskit._model.curves import (
    Curve,
    Floats,
    Integers,
    evenly,
    limit_at,
    remark_on_limit,
    resting_on,
)
from batskit._simulation.records import Record, Subject

Stop: TypeAlias = Literal["trials", "failures", "time", "interrupt"]

_TAIL, _DEVIATIONS = 0.025, 1.96  # on either side of a 95% interval
_FEWEST_EFFECTIVE_REPLICAS = 8  # if fewer carry the weight, their spread says too little
_POINTS = {"bp": 60, "ml": 20}  # of a curve; ML counts its inactivations afresh at each


@dataclass(frozen=True, eq=False, kw_only=True)
class Simulation(Curve):
    """A `Curve` from trials.

    Attributes:
        decoder: "bp" or "ml".
        trials: How many trials were run.
        stopped: What ended the run: "trials", "failures", "time" or "interrupt".
        failures: The trials undecoded at each n, of which `failure` is the share. Where there were
            none, all that is known is the upper limit `high`. Splitting has no such counts.
        reliable: Under splitting, where the replicas agree well enough to trust the interval.
        mean_batches: The mean batches that a trial took, or None if some trial never decoded.
        inactivations_error: Half the width of the 95% interval of `inactivations`.

    >>> result = batskit.simulate(code, network, batches=[5, 40], trials=1000)
    >>> result.failures.tolist(), result.stopped
    ([1000, 0], 'trials')
    """

    low: Floats
    high: Floats
    decoder: str
    trials: int
    stopped: Stop
    failures: Integers | None = None
    reliable: np.typing.NDArray[np.bool_] | None = None
    mean_batches: float | None = None
    inactivations_error: Floats | None = None


def clopper_pearson(failures: Any, trials: int) -> tuple[Floats, Floats]:
    """The exact 95% interval of a binomial proportion.

    Returns:
        Its lower and its upper end.

    >>> np.round(clopper_pearson(0, 1000), 5)
    array([0.     , 0.00368])
    """
    successes = trials - failures
    low = betaincinv(np.maximum(failures, 1), successes + 1, _TAIL)
    high = betaincinv(failures + 1, np.maximum(successes, 1), 1 - _TAIL)
    return np.where(failures > 0, low, 0.0), np.where(successes > 0, high, 1.0)


def span_of(subject: Subject, records: list[Record], beyond: int = 0) -> Integers:
    """The range where the curve falls: from before the first success to the last."""
    seen = {n for record in records for n in record.decoded} or {subject.cap}
    last = min(max(seen) + beyond, subject.cap)
    span = evenly(max(min(seen) - 1, 1), last, _POINTS[subject.decoder.partition("-")[0]])
    return np.unique(np.minimum(span, last))


def estimate(
    subject: Subject, records: list[Record], batches: Integers, stopped: Stop
) -> Simulation:
    """The curve from disjoint records."""
    trials = sum(record.trials for record in records)
    decoder, _, rule = subject.decoder.partition("-")
    note = f"{decoder.upper()}, {counted(trials, 'trial')}"
    if subject.population:
        replicas = counted(len(records), "replica")
        note += f" in {replicas} of multilevel splitting; approximate 95% intervals"
        curve = _by_splitting(subject, records, batches)
    else:
        note += "; exact 95% intervals"
        curve = _by_counting(subject, records, batches)
    if subject.trials_per_precode > 1:
        note = note.replace("exact", "approximate")
        note += f", as {subject.trials_per_precode} trials share each draw of the precode"
    if rule:
        note += f"; {rule} inactivation"
        curve |= _mean_inactivations(records, batches)
    result = Simulation(
        label=f"{decoder.upper()}, " + ("splitting" if subject.population else "simulated"),
        kind="measurement",
        note=note + remark_on_limit(subject.channel, subject.packets),
        decoder=decoder,
        trials=trials,
        stopped=stopped,
        batches=batches,
        limit=limit_at(subject.channel, subject.packets, batches),
        batch_size=subject.channel.ranks.batch_size,
        **curve,
    )
    return resting_on(result, subject.channel.ranks)


def _decoded(record: Record, cap: int) -> Integers:
    counts = np.zeros(cap + 1, np.int64)
    for n, count in record.decoded.items():
        if 0 < n <= cap:
            counts[n] = count
    return counts


def _by_counting(subject: Subject, records: list[Record], batches: Integers) -> dict[str, Any]:
    trials = sum(record.trials for record in records)
    undecoded = trials - np.cumsum(sum(_decoded(record, subject.cap) for record in records))
    failures = undecoded[batches]
    low, high = clopper_pearson(failures, trials)
    mean = None if undecoded[-1] else float(undecoded.sum() / trials)
    return {
        "failures": failures,
        "failure": failures / trials,
        "low": low,
        "high": high,
        "mean_batches": mean,
    }


def _by_splitting(subject: Subject, records: list[Record], batches: Integers) -> dict[str, Any]:
    """Each replica's product of survival shares is unbiased; the interval is Student's, in logs."""
    count = len(records)
    decoded = np.array([_decoded(record, subject.cap) for record in records])
    replicas = np.cumprod(1 - decoded / subject.population, axis=1)
    mean = replicas.mean(axis=0)
    relative = np.divide(replicas, mean, out=np.zeros_like(replicas), where=mean > 0)
    error = relative.std(axis=0, ddof=1) / np.sqrt(count) if count > 1 else np.ones(mean.size)
    width = np.exp(stdtrit(max(count - 1, 1), 1 - _TAIL) * error)
    low, high = mean / width, np.minimum(mean * width, 1)
    # Until a trial is cloned, the trials are plain ones; after all have decoded, a limit remains.
    plain = np.cumsum(decoded.sum(axis=0)) - decoded.sum(axis=0) == 0
    trials = count * subject.population
    low[plain], high[plain] = clopper_pearson(trials - decoded.sum(axis=0)[plain], trials)
    high[(mean == 0) & ~plain] = high[mean > 0][-1]

    effective = count**2 / np.maximum((relative**2).sum(axis=0), 1)
    reliable = ((effective >= _FEWEST_EFFECTIVE_REPLICAS) & (mean > 0))[batches]
    if not reliable.all():
        warn(
            f"from n = {batches[~reliable][0]}, the replicas disagree too much to trust the "
            "interval; run more trials"
        )
    return {
        "failure": mean[batches],
        "low": low[batches],
        "high": high[batches],
        "reliable": reliable,
    }


def _mean_inactivations(records: list[Record], batches: Integers) -> dict[str, Any]:
    sums = np.zeros((3, batches.size))
    for record in records:
        for i, n in enumerate(batches.tolist()):
            if n in record.inactivations:
                sums[:, i] += [record.trials, *map(float, record.inactivations[n])]
    trials, total, squares = sums
    if not trials.all():
        return {}
    mean = total / trials
    variance = np.maximum(squares / trials - mean**2, 0) / np.maximum(trials - 1, 1)
    return {"inactivations": mean, "inactivations_error": _DEVIATIONS * np.sqrt(variance)}
