"""Saved runs: append-only CSV, format 1. docs/formats.md specifies it."""

import contextlib
import csv
import dataclasses
import os
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterator

from batskit._base import limits
from batskit._base.arguments import one_of, whole
from batskit._base.errors import InputError, JobError, warn
from batskit._base.files import FilePath, check_output, decode_text, name_of, read_bytes
from batskit._formats.json_text import check_format
from batskit._model.networks import RankDistribution
from batskit._simulation.records import Record, Subject

FORMAT = 1
COLUMNS = (
    "format,code,network,decoder,seed,first_trial,trials,population,cap,packets,"
    "trials_per_precode,decoded,inactivations,ranks,check"
)

Runs = dict[Subject, list[Record]]


def is_saved_run(text: str) -> bool:
    return _cells(text.lstrip().partition("\n")[0])[:2] == ["format", "code"]


def _cells(line: str) -> list[str]:
    """No cell needs quotes, but a spreadsheet may have added them, or changed the separator."""
    line = line.strip("\ufeff \x1a").replace(";", ",").replace("\t", ",")
    with contextlib.suppress(csv.Error):
        return [
            cell.strip() for cell in (next(csv.reader([line])) if '"' in line else line.split(","))
        ]
    return [line]


def _check(cells: list[str]) -> str:
    return f"x{zlib.crc32(','.join(cells).encode(errors='replace')):08x}"


def _line(subject: Subject, record: Record) -> str:
    values = [
        FORMAT,
        subject.code,
        subject.network,
        subject.decoder,
        record.seed,
        record.first,
        record.trials,
        subject.population,
        subject.cap,
        subject.packets,
        subject.trials_per_precode,
        " ".join(f"{n}={count}" for n, count in sorted(record.decoded.items())),
        " ".join(f"{n}={total}/{squares}" for n, (total, squares) in record.inactivations.items()),
        " ".join(f"{chance:.12g}" for chance in subject.ranks.probabilities),
    ]
    cells = [str(value) for value in values]
    return ",".join([*cells, _check(cells)]) + "\n"


def _parse(cells: list[str]) -> tuple[Subject, Record]:
    """Raises ValueError on a line that is torn or damaged."""
    cells = cells[: COLUMNS.count(",") + 1]  # a user may have added columns
    if cells[-1] != _check(cells[:-1]):
        raise ValueError
    _, code, network, decoder, *numbers, decoded, inactivations, ranks, _ = cells
    seed, first, trials, population, cap, packets, sharing = map(int, numbers)
    subject = Subject(
        code,
        network,
        one_of("decoder", decoder, ("bp", "ml-greedy", "ml-random")),
        whole("population", population, 0, limits.TRIALS),
        whole("cap", cap, 1, 2 * limits.BATCHES),
        whole("packets", packets, 1, limits.PACKETS),
        sharing,
        RankDistribution([float(chance) for chance in ranks.split()]),
    )
    counts = {int(n): int(count) for n, count in (item.split("=") for item in decoded.split())}
    sums = (item.replace("=", "/").split("/") for item in inactivations.split())
    end = first + whole("trials", trials, 1, limits.TRIALS)
    return subject, Record(
        seed, first, end, Counter(counts), {int(n): (int(a), int(b)) for n, a, b in sums}
    )


def read_runs(text: str, name: str) -> Runs:
    """Every whole record. Files may have been joined, and the last line may be torn."""
    if not is_saved_run(text):
        raise InputError(f"{name} is not a saved run, such as `batskit simulate --save` writes")
    runs: Runs = defaultdict(list)
    lines, damaged = text.split("\n"), []
    for number, line in enumerate(lines, 1):
        cells = _cells(line)
        if not any(cells) or cells[0] == "format":
            continue
        if len(cells) > 3 and cells[0].isdecimal() and 0 < int(cells[0][:9]) < 1000:
            check_format(int(cells[0][:9]), FORMAT, name)
        try:
            subject, record = _parse(cells)
            runs[subject].append(record)
        except ValueError:
            damaged += [number] * (number < len(lines))
    if damaged:
        warn(f"{name}: {len(damaged)} damaged line(s) left out, the first at line {damaged[0]}")
    return dict(runs)


def _to_extend(subject: Subject, runs: Runs, name: str) -> Subject:
    """Trials of another population serve as well, and so do those that were followed further."""
    alike = [
        saved
        for saved in runs
        if dataclasses.replace(saved, population=subject.population, cap=subject.cap) == subject
        and bool(saved.population) == bool(subject.population)
    ]
    if subject in runs or not alike:
        return subject
    if (furthest := max(alike, key=lambda saved: saved.cap)).cap >= subject.cap:
        return dataclasses.replace(furthest, ranks=subject.ranks)
    warn(f"the trials in {name} end at {furthest.cap} batches, so a new run begins beside them")
    return subject


class SavedRun:
    """A file that one subject's records are added to. `subject` is the file's own form of the
    one asked for, if that can be extended."""

    def __init__(self, path: FilePath, subject: Subject) -> None:
        check_output(path)
        self._path, self.subject = path, subject
        data = read_bytes(path, limits.SAVED_RUN_BYTES) if os.path.isfile(path) else b""
        self.records: list[Record] = []
        keep, start = 0, COLUMNS + "\n"
        if not start.encode().startswith(data):
            runs = read_runs(decode_text(data, name_of(path)), name_of(path))
            if COLUMNS.encode() not in data[:200]:
                raise InputError(
                    f"{name_of(path)} was saved by another program; it can be plotted, not extended"
                )
            self.subject = _to_extend(subject, runs, name_of(path))
            self.records = runs.get(self.subject, [])
            keep, start = max(data.rfind(b"\n"), data.rfind(b"\r")) + 1, ""
            with contextlib.suppress(ValueError):  # a last line that lacks only its end stays
                _parse(_cells(data[keep:].decode()))
                keep, start = len(data), "\n"
        with self._writing():
            if keep < len(data):
                os.truncate(path, keep)
            self._append(start)

    def add(self, records: list[Record]) -> None:
        with self._writing():
            self._append("".join(_line(self.subject, record) for record in records))

    def _append(self, text: str) -> None:
        with open(self._path, "ab") as file:
            file.write(text.encode())
            file.flush()
            if os.path.isfile(self._path):
                os.fsync(file.fileno())

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise JobError(f"cannot add to {name_of(self._path)}: {error.strerror}") from None
