"""A failure curve, however it was found, and its JSON."""

import dataclasses
import importlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from batskit._base import limits
from batskit._base.arguments import real, whole
from batskit._base.errors import InputError, JobError, counted, shown, warn
from batskit._base.frozen import Frozen
from batskit._base.tables import Table, as_html, as_text, prose
from batskit._formats.numerals import read_batches
from batskit._model.channels import Channel, limit_is_exact, shortfalls
from batskit._model.networks import RankDistribution

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
CurveKind: TypeAlias = Literal["exact", "bound", "estimate", "measurement"]

AnyCurve = TypeVar("AnyCurve", bound="Curve")

FORMAT = 1
ON_ESTIMATED_RANKS = "; it and the limit rest on estimated ranks, and prove nothing"

STANDING: dict[CurveKind, str] = {
    "exact": "Exact",
    "bound": "Proven upper bound",
    "estimate": "Estimate",
    "measurement": "Measured",
}


@dataclass(frozen=True, eq=False, kw_only=True)
class Curve(Frozen):
    """The chance that decoding fails, against the number of batches.

    It prints as a table, also in a notebook, and equals any curve with the same values.

    Attributes:
        label: Its name in a figure.
        kind: Whether `failure` is "exact", a proven upper "bound", an "estimate" or a
            "measurement".
        note: Of what, and by which method.
        batches: The numbers of batches, rising. The other arrays have an entry for each.
        failure: The chance that decoding fails.
        limit: No code of this size can fail less often.
        low: The lower end of a 95% interval, where there is one.
        high: Its upper end.
        inactivations: Their mean number, where it is known.
        lower_bound: Where an upper bound has one, the least that `failure` can be for this code.
        recovered: Where it was asked for, the mean share of the source packets that are known.
        recovered_error: Half the width of its 95% interval.
        batch_size: M, which a curve that an earlier release saved does not have.

    >>> curve = batskit.analyze(code, network, batches="12:14")
    >>> curve.kind, curve.batches.tolist()
    ('estimate', [12, 13, 14])
    """

    label: str
    kind: CurveKind
    note: str
    batches: Integers
    failure: Floats
    limit: Floats
    low: Floats | None = None
    high: Floats | None = None
    inactivations: Floats | None = None
    lower_bound: Floats | None = None
    recovered: Floats | None = None
    recovered_error: Floats | None = None
    batch_size: int | None = None

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Curve) or type(other) is not type(self):
            return NotImplemented
        theirs = other.__getstate__()
        return all(np.array_equal(ours, theirs[name]) for name, ours in self.__getstate__().items())

    def __hash__(self) -> int:
        return hash((self.label, self.note, *self.batches.tolist()))

    def __str__(self) -> str:
        return as_text(self._tables())

    def _repr_html_(self) -> str:
        return as_html([prose([[self.label]]), *self._tables()])

    def at(self, batches: int) -> float:
        """Read the curve at a number of batches.

        Args:
            batches: One of the curve's own `batches`. Nothing is interpolated.

        Returns:
            The `failure` there.

        Raises:
            InputError: The curve has no point there.

        >>> round(batskit.analyze(code, network, batches="12:14").at(13), 4)
        0.0038
        """
        found = self.failure[self.batches == whole("batches", batches, 1, 2 * limits.BATCHES)]
        if not found.size:
            raise InputError(
                f"the curve has {counted(self.batches.size, 'point')} from {self.batches[0]:,} to "
                f"{self.batches[-1]:,} batches, and none at {batches:,}; ask for it in `batches`"
            )
        return float(found[0])

    def batches_needed(self, target: float) -> int | None:
        """Read the curve at a failure probability, by its upper confidence limit if it has one.

        Args:
            target: The most that the failure probability may be.

        Returns:
            The first of `batches` that meets it, or None if none does. It warns if the cause is
            that the curve ends too soon.

        Raises:
            InputError: The target is not between 0 and 1.

        >>> batskit.simulate(code, network, batches=[5, 40], trials=1000).batches_needed(0.01)
        40
        """
        target = real("target", target, 0, 1, strict=True)
        found = first_meeting(self, target)
        if found is None and self.failure[-1] > target:
            warn(
                f"the curve ends at {counted(int(self.batches[-1]), 'batch')}, still above "
                f"{target:g}; {self._how_to_go_on()}"
            )
        return found

    def to_frame(self) -> Any:
        """The curve for pandas, which batskit does not install.

        Returns:
            A `DataFrame` with a row for each of `batches`, and a column for each of the arrays.

        Raises:
            JobError: pandas is not installed.

        >>> list(batskit.analyze(code, network, batches="12:14").to_frame())
        ['batches', 'failure', 'limit']
        """
        try:
            pandas = importlib.import_module("pandas")
        except ImportError:
            raise JobError("a DataFrame needs pandas: pip install pandas") from None
        values = self.__getstate__().items()
        return pandas.DataFrame({name: value for name, value in values if np.ndim(value) == 1})

    def to_dict(self) -> dict[str, Any]:
        """The result as plain values.

        Returns:
            What `--json` prints, and `load_curves` reads back.

        >>> batskit.analyze(code, network, batches=[12, 20]).to_dict()["batches"]
        [12, 20]
        """
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return {"format": FORMAT} | {
            name: value.tolist() if isinstance(value, np.ndarray) else value
            for name, value in values.items()
            if value is not None
        }

    def _how_to_go_on(self) -> str:
        return "ask for more batches"

    def _tables(self) -> list[Table]:
        points = range(self.batches.size)
        table = {
            "batches": list(map(str, self.batches)),
            "failure": [failure_in_words(self, i) for i in points],
        }
        if self.high is not None:
            table["95% interval"] = [interval_in_words(self, i) for i in points]
        if self.lower_bound is not None:
            table["lower bound"] = [f"{chance:.3e}" for chance in self.lower_bound]
        table["limit"] = [f"{chance:.2e}" if chance > 1e-99 else "< 1e-99" for chance in self.limit]
        if self.inactivations is not None:
            table["inactivations"] = [f"{mean:.3f}" for mean in self.inactivations]
            errors = getattr(self, "inactivations_error", None)
            if errors is not None:
                table["+/-"] = [f"{error:.3f}" for error in errors]
        if self.recovered is not None and self.recovered_error is not None:
            shares = zip(self.recovered, self.recovered_error, strict=True)
            table["recovered"] = [f"{mean:.3f} +/- {error:.3f}" for mean, error in shares]
        rows = [list(table), *zip(*table.values(), strict=True)]
        return [prose([[f"{STANDING[self.kind]}: {self.note}"]]), Table(rows)]


def first_meeting(curve: Curve, target: float) -> int | None:
    """`Curve.batches_needed`, for callers who expect None."""
    enough = curve.batches[(curve.failure if curve.high is None else curve.high) <= target]
    return int(enough[0]) if enough.size else None


def resting_on(curve: AnyCurve, ranks: RankDistribution) -> AnyCurve:
    """The curve, which is an estimate if the ranks are."""
    if not ranks.is_estimate:
        return curve
    return dataclasses.replace(curve, kind="estimate", note=curve.note + ON_ESTIMATED_RANKS)


def failure_in_words(curve: Curve, i: int) -> str:
    if curve.high is not None and not curve.failure[i]:
        return f"< {curve.high[i]:.2e}"
    return f"{curve.failure[i]:.{3 if curve.high is None else 2}e}"


def interval_in_words(curve: Curve, i: int) -> str:
    if curve.low is None or curve.high is None or not curve.failure[i]:
        return "no failure seen"
    trusted = getattr(curve, "reliable", None)
    interval = f"{curve.low[i]:.2e} to {curve.high[i]:.2e}"
    return interval if trusted is None or trusted[i] else f"{interval} ?"


def labelled(curves: Curve | Iterable[Curve], labels: Iterable[str] | None = None) -> list[Curve]:
    """One or several curves as a list, under new labels if there are any."""
    listed = list(curves) if isinstance(curves, Iterable) else [curves]
    if not listed or not all(isinstance(curve, Curve) for curve in listed):
        raise InputError(f"results of analyze or simulate are needed, not {shown(curves)}")
    if labels is None:
        return listed
    texts = [labels] if isinstance(labels, str) else list(labels)
    if len(texts) != len(listed):
        raise InputError(
            f"{counted(len(texts), 'label')} cannot name {counted(len(listed), 'curve')}; give one "
            "for each"
        )
    return [dataclasses.replace(c, label=text) for c, text in zip(listed, texts, strict=True)]


def checked_batches(batches: Any, most: int = limits.BATCHES) -> Integers:
    """Rising, distinct numbers of batches, from a number, several, or text such as "20:40"."""
    if isinstance(batches, str):
        batches = read_batches(batches)
    several = hasattr(batches, "__iter__") and getattr(batches, "ndim", None) != 0
    found = {whole("batches", n, 1, most) for n in (batches if several else [batches])}
    if not found:
        raise InputError(f"batches must name at least one number, not {shown(batches)}")
    return np.array(sorted(found), np.int64)


def evenly(first: int, last: int, most: int) -> Integers:
    """At most about `most` numbers from `first` to at least `last`, in equal steps."""
    step = max(-((first - last) // most), 1)
    return np.arange(first, last + step, step, dtype=np.int64)


def limit_at(channel: Channel, packets: int, batches: Integers) -> Floats:
    return np.fromiter(shortfalls(channel, packets), np.float64, int(batches[-1]) + 1)[batches]


def remark_on_limit(channel: Channel, packets: int) -> str:
    """What to add to a curve's note."""
    if limit_is_exact(channel, packets):
        return ""
    return "; the limit is an estimate, which follows the memory of only some links"
