"""The reports of iperf2 and iperf3 as text, and iperf2's as CSV. They count the losses alone."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from batskit._base.errors import InputError
from batskit._formats.numerals import POINT
from batskit._formats.tables.table import Table
from batskit._formats.traces.recording import Recording, Request
from batskit._formats.traces.runs import Run, joined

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
_CSV_WIDTH = 12  # up to that total
# With -e, version 2.2 heads its columns, and gives the interval as two.
_CSV_HEADING = re.compile(r"\btransferid\W+istart\W+iend\b")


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
    runs = []
    for peer, reports in by_peer.items():
        packets = sum(report.total for report in reports)
        ends = {report.test: report.end for report in sorted(reports, key=lambda one: one.end)}
        interval = sum(ends.values()) / max(packets, 1) or None
        runs.append(Run(peer, bytearray(), packets, sum(one.lost for one in reports), interval))
    if not any(run.counted for run in runs):
        raise InputError(f"{NOT_UDP}, and keep the server's report" if is_csv else NOT_UDP)
    form = "iperf2" if is_csv or _IPERF2_PEER.search(text) else "iperf3"
    return joined(runs, form, request.stream, round_trip=False)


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
    is_headed = "istart" in table.headings
    for row in table.rows():
        cells = row.cells()
        if len(cells) < _CSV_WIDTH + is_headed or (is_headed and "errors" not in table.headings):
            continue  # a row of a sender or of TCP, which counts no losses
        _, here, own_port, peer, port, stream, *rest = cells
        if is_headed:  # which names a source and a destination, and either may be the peer
            peer, port = f"{here}-{peer}", f"{own_port}-{port}"
        else:
            rest[:1] = rest[0].partition("-")[::2]
        start, end, _, _, _, lost, total, *_ = rest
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
