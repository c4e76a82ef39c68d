"""Curves from saved runs and saved JSON results, and curves to CSV."""

import csv
import dataclasses
import io
import os
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Annotated, Any

import msgspec
import numpy as np

from batskit._base import limits
from batskit._base.errors import InputError, plain, shown
from batskit._base.files import FilePath, name_of, read_text, write_text
from batskit._formats.json_text import check_format, parse_json, shaped
from batskit._model.curves import FORMAT, Curve, CurveKind, checked_batches, labelled
from batskit._simulation.estimates import estimate, span_of
from batskit._simulation.records import Record, Subject, disjoint
from batskit._simulation.saved_runs import is_saved_run, read_runs

_Chances = list[Annotated[float, msgspec.Meta(ge=0, le=1)]]
_COLUMNS = ("batches", "failure", "low", "high", "limit", "inactivations")
_RARE = ("lower_bound", "recovered", "recovered_error")  # columns only if some curve has them


class _CurveEntry(msgspec.Struct):
    label: str
    kind: CurveKind
    note: str
    batches: list[int]
    failure: _Chances
    limit: _Chances
    low: _Chances | None = None
    high: _Chances | None = None
    lower_bound: _Chances | None = None
    recovered: _Chances | None = None
    recovered_error: _Chances | None = None
    batch_size: Annotated[int, msgspec.Meta(ge=1, le=limits.BATCH_SIZE)] | None = None
    inactivations: list[Annotated[float, msgspec.Meta(ge=0, le=limits.SYMBOLS)]] | None = None


def load_curves(*paths: FilePath) -> list[Curve]:
    """The curves in saved runs, and in the JSON of analyses, simulations and designs.

    Records of one code, network and decoder are pooled over all files and seeds, and no trial
    counts twice.

    Args:
        *paths: The files.

    Returns:
        The curves. Each label starts with the name of the curve's first file.

    Raises:
        InputError: A file cannot be read, or holds no curve.

    >>> for seed in (1, 2):
    ...     _ = batskit.simulate(code, network, trials=1000, seed=seed, save=f"run{seed}.csv")
    >>> [curve] = batskit.load_curves("run1.csv", "run2.csv", "run1.csv")
    >>> curve.label, curve.trials
    ('run1: BP, simulated', 2000)
    """
    found: list[tuple[str, Curve | Subject]] = []
    pooled: dict[Subject, list[Record]] = defaultdict(list)
    for path in paths:
        text, name = read_text(path, limits.SAVED_RUN_BYTES), name_of(path)
        stem = os.path.splitext(os.path.basename(name))[0]
        if not is_saved_run(text):
            found += [(stem, curve) for curve in _from_json(text, name)]
            continue
        runs = read_runs(text, name)
        if not runs:
            raise InputError(f"{name} holds no whole record yet")
        for subject, records in runs.items():
            if subject not in pooled:
                found.append((stem, subject))
            pooled[subject] += records
    curves, seen = [], Counter[str]()
    for stem, item in found:
        curve = item if isinstance(item, Curve) else _from_records(item, disjoint(pooled[item]))
        label = f"{stem}: {curve.label}"
        seen[label] += 1
        if seen[label] > 1:
            label += f" ({seen[label]})"
        curves.append(dataclasses.replace(curve, label=label))
    return curves


def _from_records(subject: Subject, records: list[Record]) -> Curve:
    batches = span_of(subject, records)
    asked = {frozenset(record.inactivations) for record in records}
    at = asked.pop() if len(asked) == 1 else None
    if at:  # the inactivations are known only there
        batches = checked_batches(at, subject.cap)
    return estimate(subject, records, batches, "trials")


def _from_json(text: str, name: str) -> list[Curve]:
    if len(text) > limits.FILE_BYTES:
        raise InputError(f"{name} is larger than the limit of {limits.FILE_BYTES >> 20} MB")
    document = parse_json(text, name) if text.lstrip().startswith("{") else {}
    parts = [document.get("simulation"), document.get("bound"), document]
    if isinstance(document.get("curves"), list):
        parts = document["curves"]
    curves = [part for part in parts if isinstance(part, dict) and "kind" in part]
    if not curves:
        raise InputError(
            f"{name} holds no curve; plot what --save or --json of simulate or analyze wrote"
        )
    return [_curve(part, name) for part in curves]


def _curve(document: dict[str, Any], name: str) -> Curve:
    check_format(document.get("format"), FORMAT, name)
    entry = shaped(document, _CurveEntry, name)
    values = msgspec.structs.asdict(entry)
    lists = {key: value for key, value in values.items() if isinstance(value, list)}
    sound = entry.batches and 1 <= entry.batches[0] <= entry.batches[-1] <= 2 * limits.BATCHES
    if not sound or entry.batches != sorted(set(entry.batches)):
        raise InputError(
            f"{name}: the batches must rise from 1 or more, not {shown(entry.batches)}"
        )
    if len(set(map(len, lists.values()))) > 1 or (entry.low is None) != (entry.high is None):
        raise InputError(f"{name}: its lists must each have an entry for each number of batches")
    values.update((key, np.array(value)) for key, value in lists.items())
    return Curve(**values)


def write_csv(curves: Curve | Iterable[Curve], path: FilePath) -> None:
    """Write a row for each point. Where no failure was seen, only its upper limit `high` is given.

    Args:
        curves: One or several results of `analyze` and `simulate`.
        path: The file, which is replaced if it exists.

    Raises:
        InputError: `curves` holds something else.
        JobError: The file cannot be written.

    >>> batskit.write_csv(batskit.simulate(code, network, batches=[30], trials=1000), "curve.csv")
    >>> print(open("curve.csv").read()[:100])
    label,kind,batches,failure,low,high,limit,inactivations
    "BP, simulated",measurement,30,,0.0,0.003682
    """
    text = io.StringIO()
    rows = csv.writer(text, lineterminator="\n")
    listed = labelled(curves)
    names = [*_COLUMNS, *(n for n in _RARE if any(getattr(c, n) is not None for c in listed))]
    rows.writerow(("label", "kind", *names))
    for curve in listed:
        label = plain(curve.label)
        if label.lstrip().startswith(tuple("=+-@")):  # a spreadsheet would take it for a formula
            label = f"'{label}"
        columns = {name: getattr(curve, name) for name in names}
        for i in range(curve.batches.size):
            row = {name: "" if c is None else c[i].item() for name, c in columns.items()}
            if curve.high is not None and not row["failure"]:
                row["failure"] = ""
            rows.writerow((label, curve.kind, *row.values()))
    write_text(path, text.getvalue())
