"""The reports of iperf2 and iperf3 as text, and iperf2's as CSV. They count the losses alone."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from batskit._base.errors import InputError
from batskit._formats.numerals import POINT
from batskit._formats.tables.table import Table
from batskit._formats.traces.recording import Recording, Request, of_counts
from batskit._formats.traces.streams import only_host

NOT_UDP = "iperf counts lost packets only in a finished UDP test; run it with -u"

# [  5]   0.00-10.04  sec  1.19 MBytes  998 Kbits/sec  0.021 ms  41/906 (4.5%)  receiver
_ROW = re.compile(
    r"\[ *(?P<stream>\d{1,9})\](?P<role>\[[A-Z-]{4}\])? +(?P<start>\d{1,9}\.\d{1,9}) ?- ?"
    r"(?P<end>\d{1,9}\.\d{1,9}) +sec.{0,80} ms +(?P<lost>-?\d{1,15})/ *(?P<total>\d{1,15}) "
)
_TEST = re.compile(r"(?:Connecting to host|Accepted connection from) ([^\s,]*)")
_IPERF2_PEER = re.compile(r"\[ *(\d+)\] local \S+ port \d+ connected with (\S+)")

# A row of -y C: the time, this end's address and port, the peer's, the stream, the interval, the
# bytes and their rate, and from a receiver of UDP the jitter, the datagrams lost and their total.
_CSV_ROW = re.compile(
    r"[.:][\da-f]+\W{1,4}\d[\d ,.]{0,6}\W{1,4}-?\d+\W{1,4}\d+\.\d+-\d+\.\d+\W{1,4}\d"
)
_CSV_COLUMNS = {"peer": 3, "port": 4, "stream": 5, "interval": 6, "lost": 10, "total": 11}
# With -e, version 2.2 heads its columns, and gives the interval as two.
_CSV_HEADING = re.compile(r"\btransferid\W+istart\W+iend\b")
_CSV_HEADINGS = ("transferid", "istart", "iend", "errors", "datagrams")


@dataclass(frozen=True)
class _Report:
    """What a receiver counted of one stream, over an interval of a test."""

    peer: str
    test: int
    stream: str
    start: float
    end: float
    lost: int
    total: int


def is_iperf(sample: str) -> bool:
    return bool(re.search(r"\[ ID\].{0,12}Interval", sample)) or _is_csv(sample)


def read_iperf(text: str, request: Request) -> Recording:
    """The receiver's totals, over all the parallel streams and the tests with one peer."""
    is_csv = _is_csv(text[:10_000])
    by_peer: defaultdict[str, list[_Report]] = defaultdict(list)
    for report in _totals(_of_csv(text) if is_csv else _of_text(text)):
        by_peer[report.peer].append(report)
    sizes = {peer: sum(report.total for report in own) for peer, own in by_peer.items()}
    if not any(sizes.values()):
        raise InputError(f"{NOT_UDP}, and keep the server's report" if is_csv else NOT_UDP)
    peer = only_host(sizes, request.stream)
    packets, losses = sizes[peer], sum(report.lost for report in by_peer[peer])
    durations: dict[int, float] = {}
    for report in by_peer[peer]:
        durations[report.test] = max(durations.get(report.test, 0), report.end)
    form = "iperf2" if is_csv or _IPERF2_PEER.search(text) else "iperf3"
    interval = sum(durations.values()) / max(packets, 1)
    return of_counts(packets, losses, form, round_trip=False, interval=interval or None)


def _is_csv(sample: str) -> bool:
    return bool(_CSV_ROW.search(sample) or _CSV_HEADING.search(sample))


def _totals(reports: Iterator[_Report]) -> list[_Report]:
    """A stream's last report covers all of it, and replaces those before, unless the log is cut."""
    totals: list[_Report] = []
    running: defaultdict[tuple[str, int, str], list[_Report]] = defaultdict(list)
    for report in reports:
        own = running[report.peer, report.test, report.stream]
        if own and report.start == 0:
            if report.end < own[-1].end:  # no total, but the start of another test
                totals += own
            own.clear()
        own.append(report)
    return totals + [report for own in running.values() for report in own]


def _of_text(text: str) -> Iterator[_Report]:
    test, peer = 0, ""
    roles: set[str | None] = set()
    peers: dict[str, str] = {}  # iperf2's, by stream
    is_repeated = has_reports = False
    for line in text.split("\n"):
        if line.startswith("Server output:"):  # --get-server-output tells the same test again
            is_repeated = has_reports
        elif start := _TEST.search(line):
            is_repeated = is_repeated and "Accepted" in line
            if not is_repeated:
                test, peer, roles, has_reports = test + 1, start[1], set(), False
        elif connected := _IPERF2_PEER.search(line):
            test, has_reports = test + has_reports, False
            peers[connected[1]] = connected[2]
        # The sender's row always says that nothing was lost.
        elif (row := _ROW.search(line)) and not (is_repeated or re.search("sender|omitted", line)):
            roles.add(row["role"])
            if len(roles) > 1:
                raise InputError("the test ran in both directions; run iperf3 without --bidir")
            has_reports = True
            start_time, end_time = float(row["start"]), float(row["end"])
            counts = int(row["lost"]), int(row["total"])
            own_peer = peers.get(row["stream"], peer)
            yield _Report(own_peer, test, row["stream"], start_time, end_time, *counts)


def _of_csv(text: str) -> Iterator[_Report]:
    table = Table(text, joins=True)
    names = table.headings
    is_headed = {*_CSV_HEADINGS} <= {*names}
    for row in table.rows():
        cells = row.cells()
        if is_headed and len(cells) >= len(names):
            peer = "-".join(cells[c] for c, name in enumerate(names) if "addr" in name)
            port = "-".join(cells[c] for c, name in enumerate(names) if "port" in name)
            stream, start, end, lost, total = (cells[names.index(name)] for name in _CSV_HEADINGS)
        elif len(cells) > _CSV_COLUMNS["total"]:
            peer, port, stream, interval, lost, total = (cells[c] for c in _CSV_COLUMNS.values())
            start, _, end = interval.partition("-")
        else:
            continue  # a sender's row, which counts no losses
        if stream.startswith("-") or total.startswith("-"):
            continue  # the sum of parallel streams, or a client's copy that lacks the counts
        times = [POINT.read(time.replace(",", ".")) for time in (start, end)]
        counts = [table.notations[0].read(count) for count in (lost, total)]
        figures = [figure for figure in times + counts if figure is not None and abs(figure) < 1e18]
        if len(figures) < len(times + counts):
            raise row.error("its interval, or its count of datagrams, is not a number")
        yield _Report(
            peer, 0, f"{port} {stream}", figures[0], figures[1], int(figures[2]), int(figures[3])
        )
