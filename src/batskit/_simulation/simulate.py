"""`simulate`: Monte Carlo that stops on trials, failures or time, and can be resumed."""

import contextlib
import dataclasses
import functools
import math
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from scipy.special import stdtrit

from batskit._base import limits
from batskit._base.arguments import one_of, real, whole
from batskit._base.errors import InputError, JobError, warn
from batskit._base.files import FilePath
from batskit._base.parallel import Pool, open_pool
from batskit._base.progress import working
from batskit._model.channels import channel_for
from batskit._model.code import Code, checked_code, network_for
from batskit._model.curves import Integers, checked_batches, evenly
from batskit._model.networks import LineNetwork, Network
from batskit._simulation.estimates import Simulation, Stop, estimate, span_of
from batskit._simulation.experiment import (
    INACTIVATIONS,
    DecoderName,
    Experiment,
    Inactivation,
    checked_decoder,
)
from batskit._simulation.native_channels import check_size
from batskit._simulation.partial import recovered_shares
from batskit._simulation.records import Record, Subject, disjoint, gaps, run_replica, run_trials
from batskit._simulation.saved_runs import SavedRun

_FLUSH_SECONDS = 2.0
_OPEN_ENDED = 10**10  # trials, when only failures or time are to stop the run
_FEWEST_REPLICAS = 32  # for Student's interval to hold
# In the microseconds of `Experiment.cost`.
_USUAL_WORK = 20_000_000  # of a run that is given no end
_REPLICA_WORK = 1_000_000
_SCOUTING_WORK = 100_000
_SMALLEST_TASK_BITS = 12  # so a run's first tasks take some 3 ms, and show progress at once
# Tasks double in size while each stays under an eighth of the work before it, up to some 0.2 s.
_SHARE_OF_THE_RUN_BITS, _MOST_DOUBLINGS = 4, 6
# The fewest and the most, whatever the work allows. The fewest still show a curve's outline.
_USUAL_TRIALS, _SCOUTS = (100, 100_000), (8, 10_000)
_PARTIAL_TRIALS, _PARTIAL_POINTS = (8, 1000), 24  # a mean needs far fewer than a rare failure
_POPULATIONS = 32, 4000  # under splitting; a larger one would take over 100 MB


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped long work, and `result` holds what was done.

    From `simulate` that is the `Simulation` of the trials so far. From `design` it is the best
    `Code` so far, whose `evidence` says what is known of it.

    >>> try:
    ...     result = batskit.simulate(code, network, trials=1000)
    ... except batskit.Interrupted as interruption:
    ...     result = interruption.result
    """

    def __init__(self, result: Any) -> None:
        super().__init__(result)
        self.result = result


@dataclasses.dataclass(frozen=True)
class StoppingRule:
    trials: int
    failures: float = math.inf  # at the last n of the curve
    seconds: float = math.inf


def simulate(
    code: Code,
    network: Network | None = None,
    *,
    decoder: DecoderName | None = None,
    batches: int | Iterable[int] | str | None = None,
    trials: int | None = None,
    failures: int | None = None,
    seconds: float | None = None,
    seed: int = 0,
    inactivation: Inactivation = "greedy",
    rare: bool = False,
    partial: bool = False,
    save: FilePath | None = None,
    workers: int | None = None,
    executor: Any = None,
) -> Simulation:
    """Measure a code's failure curve under "bp" or "ml" decoding.

    A trial adds batches until it decodes, so every trial serves every n. The run stops on the
    first of `trials`, `failures` and `seconds`; with none of them, on 100,000 trials, or fewer if
    the code is large. The counts depend on the seed alone.

    Args:
        code: The code.
        network: The network. The default is the one that the code was designed for.
        decoder: "bp" for belief propagation, or "ml" for inactivation decoding. The default is
            "bp", unless the code is systematic or `partial` is asked for.
        batches: One number, several, or text such as "20:40". The default is the range where the
            curve falls.
        trials: Stop after this many trials.
        failures: Stop once this many trials have failed at the last of `batches`.
        seconds: Stop after this long.
        seed: Decides every trial.
        inactivation: How "ml" picks the symbol to inactivate: "greedy" or "random".
        rare: Use multilevel splitting, which reaches far lower failure probabilities.
        partial: Also measure the share of the source packets that is `recovered` at each n, in up
            to 1,000 further trials through the real codec. It needs "ml" and a `LineNetwork`.
        save: A file that keeps the counts, and from which a later call goes on.
        workers: The number of threads. The default is one for each core.
        executor: In place of threads, a `concurrent.futures.Executor` or a Dask `Client`.

    Returns:
        The curve, with its 95% intervals.

    Raises:
        InputError: An argument is out of range, or `save` holds something else than a saved run.
        JobError: The file cannot be written, or an ensemble's members are too rare to draw.
        Interrupted: Ctrl-C was pressed. Its `result` holds the trials that were done.

    >>> code = batskit.Code(packets=64, degrees={12: 0.7, 17: 0.3}, precode="peg:3,6")
    >>> result = batskit.simulate(code, batskit.LineNetwork([0.2, 0.2]), trials=100_000, seed=1)
    >>> result.batches_needed(1e-3)
    13
    """
    network = network_for(checked_code(code), network)
    if isinstance(network, LineNetwork):  # before its ranks, which may take minutes
        check_size(network._line(code.batch_size, code.field))
    experiment = Experiment(
        code,
        channel_for(code, network),
        checked_decoder(
            decoder or ("ml" if partial else None), code.field, systematic=code.systematic
        ),
        one_of("inactivation", inactivation, INACTIVATIONS),
    )
    if partial and (experiment.decoder != "ml" or not isinstance(network, LineNetwork)):
        raise InputError("the share that is recovered needs the ml decoder, and a line of links")
    if partial:
        code._scheme()  # refuses a code that cannot carry data
    if rare and failures is not None:
        raise InputError("splitting counts no failures; stop it on trials or on time")
    usual = _within(_USUAL_TRIALS, _round_down(_USUAL_WORK // experiment.cost))
    at = None if batches is None else checked_batches(batches)
    seed = whole("seed", seed, 0, limits.SEED)
    if partial and at is None:  # the share rises from the first batch on
        at = evenly(1, int(_scout(experiment, seed, beyond=lambda n: 1)[-1]), _PARTIAL_POINTS)
    if rare:
        at = _scout(experiment, seed, beyond=lambda n: n) if at is None else at
        usual = _FEWEST_REPLICAS * population_for(experiment, int(at[-1]))
    if trials is None:
        trials = usual if failures is None and seconds is None else _OPEN_ENDED
    rule = StoppingRule(
        whole("trials", trials, 1, limits.TRIALS),
        math.inf if failures is None else whole("failures", failures, 1, limits.TRIALS),
        math.inf if seconds is None else real("seconds", seconds, 0, math.inf, strict=True),
    )
    with open_pool(workers, executor) as pool:
        result = measure(experiment, rule, at, seed, pool, rare=rare, save=save)
        if not (partial and isinstance(network, LineNetwork)):
            return result
        line = network._line(code.batch_size, code.field)
        affordable = _USUAL_WORK // (experiment.cost * result.batches.size)
        few = _within(_PARTIAL_TRIALS, min(result.trials, affordable))
        try:
            shares = recovered_shares(code, line, result.batches, few, seed, pool)
        except KeyboardInterrupt:
            raise Interrupted(result) from None
    error = stdtrit(few - 1, 0.975) * shares.std(axis=0, ddof=1) / math.sqrt(few)
    return dataclasses.replace(result, recovered=shares.mean(axis=0), recovered_error=error)


def _within(limits: tuple[int, int], count: int) -> int:
    fewest, most = limits
    return min(max(count, fewest), most)


def _round_down(count: int) -> int:
    """To its first digit, and zeros."""
    return int(str(count)[0].ljust(len(str(count)), "0"))


def population_for(experiment: Experiment, batches: float) -> int:
    """As many trials as keep a replica to some 100 MB and a second."""
    return _within(_POPULATIONS, _round_down(_REPLICA_WORK // experiment.splitting_cost(batches)))


def measure(
    experiment: Experiment,
    rule: StoppingRule,
    batches: Integers | None,
    seed: int,
    pool: Pool,
    *,
    rare: bool = False,
    save: FilePath | None = None,
) -> Simulation:
    ml = experiment.decoder == "ml"
    if batches is None and rule.failures < math.inf:
        batches = _scout(experiment, seed, beyond=lambda n: 0)
    elif batches is None and ml:  # the whole run reaches a little further than the scouts do
        batches = _scout(experiment, seed, beyond=lambda n: 2 + n // 20)
    last = 0 if batches is None else int(batches[-1])
    if rare:
        population = min(population_for(experiment, last), max(rule.trials // _FEWEST_REPLICAS, 2))
        subject = Subject.of(experiment, population, last)
    else:
        subject = Subject.of(experiment, 0, max(experiment.patience, last))
    file = None if save is None else SavedRun(save, subject)
    subject = file.subject if file else subject
    if rare:
        replicas = -(-rule.trials // subject.population)
        rule = dataclasses.replace(rule, trials=replicas * subject.population)
    at = batches.tolist() if ml and batches is not None else []
    run = _Run(subject, seed, file, last)
    task = functools.partial(run_replica if rare else run_trials, experiment, seed)
    tasks = (
        functools.partial(task, first, end, subject.cap, at)
        for gap in gaps(list(run.records), rule.trials)
        for first, end in _pieces(*gap, subject.population, experiment.cost)
    )
    stopped = run.until(rule, pool, tasks)
    if batches is None and not any(record.decoded for record in run.records):
        warn(f"no trial decoded within {subject.cap:,} batches; lower degrees would start sooner")
    span = span_of(subject, run.records) if batches is None else batches
    result = estimate(subject, run.records, span, stopped)
    if at and result.inactivations is None:  # the saved trials were asked about other n
        sample = run_trials(experiment, seed, 0, min(run.trials, _scouts(experiment)), 1, at)
        extra = estimate(dataclasses.replace(subject, population=0), [sample], span, stopped)
        result = dataclasses.replace(
            result, inactivations=extra.inactivations, inactivations_error=extra.inactivations_error
        )
    if stopped == "interrupt":
        raise Interrupted(result)
    return result


def _scouts(experiment: Experiment) -> int:
    return _within(_SCOUTS, _SCOUTING_WORK // experiment.cost)


def _scout(experiment: Experiment, seed: int, beyond: Callable[[int], int]) -> Integers:
    """Where the curve falls, by a few trials, for runs that must know that beforehand."""
    subject = Subject.of(experiment, 0, experiment.patience)
    pilot = run_trials(experiment, seed, 0, _scouts(experiment), subject.cap, [])
    return span_of(subject, [pilot], beyond(max(pilot.decoded, default=0)))


def _pieces(first: int, end: int, population: int, cost: int) -> Iterator[tuple[int, int]]:
    """Each task's first trial and its end."""
    # They end at the same trials wherever a run was resumed, so a stop on failures does too.
    smallest = 2 ** max(_SMALLEST_TASK_BITS - cost.bit_length(), 0)
    while first < end:
        doublings = (first // smallest).bit_length() - _SHARE_OF_THE_RUN_BITS
        size = population or smallest << _within((0, _MOST_DOUBLINGS), doublings)
        boundary = first - first % size + size
        yield first, min(boundary, end)
        first = boundary


class _Run:
    """The records so far, on their way to the file."""

    def __init__(self, subject: Subject, seed: int, file: SavedRun | None, last: int) -> None:
        self._subject, self._file, self._last = subject, file, last
        self.records = disjoint(r for r in (file.records if file else []) if r.seed == seed)
        self.trials = sum(record.trials for record in self.records)
        self._failures = sum(record.failures(last) for record in self.records)
        self._unsaved: list[Record] = []

    def until(
        self, rule: StoppingRule, pool: Pool, tasks: Iterable[functools.partial[Record]]
    ) -> Stop:
        started = flushed = time.monotonic()
        with (
            working("Simulating", 1) as step,
            contextlib.closing(pool.in_order_without_blocking(tasks)) as results,
        ):
            try:
                while self._failures < rule.failures:
                    finished = next(results, None)
                    if finished is None:
                        return "trials"
                    for record in finished:
                        self._add(record)
                    now = time.monotonic()
                    if now - flushed >= _FLUSH_SECONDS:
                        flushed = now
                        self._flush()
                    elapsed = (now - started) / rule.seconds
                    if elapsed >= 1 and self.records:
                        return "time"
                    if elapsed >= 1 and not pool.has_workers():
                        raise JobError("the time is up, and the cluster has no worker left")
                    share = max(self.trials / rule.trials, self._failures / rule.failures, elapsed)
                    step.advance(share - step.done, f"{self.trials:,} trials")
                return "failures"
            except KeyboardInterrupt:
                if not self.records:
                    raise
                return "interrupt"
            finally:
                self._flush()

    def _add(self, record: Record) -> None:
        self.trials += record.trials
        self._failures += record.failures(self._last)
        for records in (self.records, self._unsaved):
            can_join = records and not self._subject.population
            both = records[-1].joined(record) if can_join else None
            if both:
                records[-1] = both
            else:
                records.append(record)

    def _flush(self) -> None:
        unsaved, self._unsaved = self._unsaved, []
        if self._file and unsaved:
            self._file.add(unsaved)
