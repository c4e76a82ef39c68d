"""The reports of iperf2 as text or CSV, and of iperf3 as text or JSON. They have counts alone."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from batskit._base.errors import InputError
from batskit._formats.numerals import POINT, Notation
from batskit._formats.tables.table import Table
from batskit._formats.traces.adapters.json_records import flattened, objects_in
from batskit._formats.traces.events import Events, Name, Stream, Total
from batskit._formats.traces.source import Source

# [  5]   0.00-10.04  sec  1.19 MBytes  998 Kbits/sec  0.021 ms  41/906 (4.5%)  receiver
_ROW = re.compile(
    r"\[[ *]*(?P<id>\d{1,9})\](?P<role>\[[A-Z-]{4}\])? +(?P<start>\d{1,9}\.\d{1,9}) ?- ?"
    r"(?P<end>\d{1,9}\.\d{1,9}) +sec.{0,80} ms +(?P<lost>-?\d{1,15})/ *(?P<total>\d{1,15}) "
)
_TEST = re.compile(r"(?:Connecting to host|Accepted connection from) ([^\s,]*)")
_IPERF2_ENDS = re.compile(r"\[[ *]*(\d+)\] local (\S+) port \d+ connected with (\S+)")
_SERVER_REPORT = re.compile(r"\[[ *]*(\d+)\] Server Report")

# A row of -y C: the time, this end's address and port, the peer's, the stream, the interval, the
# bytes and their rate, and from a receiver of UDP the jitter, the datagrams lost and their total.
_CSV_ROW = re.compile(
    r"[.:][\da-f]+\W{1,4}\d[\d ,.]{0,6}\W{1,4}-?\d+\W{1,4}\d+\.\d+-\d+\.\d+\W{1,4}\d"
)
_CSV_WIDTH = 12  # up to that total
# With -e, version 2.2 heads its columns, and gives the interval as two.
_CSV_HEADING = re.compile(r"\btransferid\W+istart\W+iend\b")


class _Report(NamedTuple):
    """What a receiver counted of one connection, over an interval of a test."""

    name: Name  # of the direction
    test: int
    connection: str
    start: float
    end: float
    lost: int
    total: int


def is_text(sample: str) -> bool:
    return bool(re.search(r"\[ ID\].{0,12}Interval", sample)) or _is_csv(sample)


def read(source: Source) -> Events:
    """The receiver's totals, over all the parallel connections and the tests in one direction."""
    text = source.text
    if source.is_json:
        form, reports = "iperf3", _of_json(source)
    elif _is_csv(text[:10_000]):
        form, reports = "iperf2", _of_csv(text)
    else:
        form, reports = "iperf2" if _IPERF2_ENDS.search(text) else "iperf3", _of_text(text)
    by_name: defaultdict[Name, list[_Report]] = defaultdict(list)
    for report in _totals(reports):
        by_name[report.name].append(report)
    if not by_name:
        raise InputError(
            "iperf counts lost packets only in a finished UDP test; run it with -u, and keep the "
            "server's report"
        )
    for name, own in by_name.items():
        packets, losses = sum(one.total for one in own), sum(one.lost for one in own)
        ends = {report.test: report.end for report in sorted(own, key=lambda one: one.end)}
        yield Total(Stream(form, name), packets, losses, sum(ends.values()) / packets)


def _is_csv(sample: str) -> bool:
    return bool(_CSV_ROW.search(sample) or _CSV_HEADING.search(sample))


def _totals(reports: Iterator[_Report]) -> list[_Report]:
    """A last report covers all its test, and replaces those before, unless the log is cut."""
    totals: list[_Report] = []
    running: defaultdict[tuple[object, ...], list[_Report]] = defaultdict(list)
    for report in reports:
        own = running[report.name, report.test, report.connection]
        if own and report.start == 0:
            if report.end < own[-1].end:  # no total, but the start of another test
                totals += own
            own.clear()
        own.append(report)
    totals += [report for own in running.values() for report in own]
    return [report for report in totals if report.total > 0]


def _report(name: Name, test: int, connection: str, cells: list[str], counts: Notation) -> _Report:
    """From the start and end of the interval, and the datagrams lost and in all."""
    read = [POINT.read(time.replace(",", ".")) for time in cells[:2]]
    read += [counts.read(count) for count in cells[2:]]
    figures = [figure for figure in read if figure is not None and abs(figure) < 1e18]
    if len(figures) < len(cells):
        raise InputError("a report's interval, or its count of datagrams, is not a number")
    return _Report(name, test, connection, figures[0], figures[1], int(figures[2]), int(figures[3]))


def _of_text(text: str) -> Iterator[_Report]:
    test, peer, way = 0, "", "to"
    directions: dict[str, Name] = {}  # iperf2's, by connection: the source and the destination
    is_repeated = has_reports = False
    for line in text.split("\n"):
        if line.startswith("Server output:"):  # --get-server-output tells the same test again
            is_repeated = has_reports
        elif start := _TEST.search(line):
            is_repeated = is_repeated and "Accepted" in line
            if not is_repeated:
                test, peer, has_reports = test + 1, start[1], False
                way = "from" if "Accepted" in line else "to"
        elif line.startswith("Reverse mode"):
            way = "from"
        elif ends := _IPERF2_ENDS.search(line):
            test, has_reports = test + has_reports, False
            directions[ends[1]] = ends[3], ends[2]
        elif (far_end := _SERVER_REPORT.search(line)) and far_end[1] in directions:
            directions[far_end[1]] = directions[far_end[1]][::-1]
        # The sender's row always says that nothing was lost.
        elif (row := _ROW.search(line)) and not (is_repeated or re.search("sender|omitted", line)):
            has_reports = True
            own_way = {"[T": "to", "[R": "from"}.get((row["role"] or "")[:2], way)  # of --bidir
            name = directions.get(row["id"], (own_way, peer))
            yield _report(
                name, test, row["id"], [*row.group("start", "end", "lost", "total")], POINT
            )


def _of_json(source: Source) -> Iterator[_Report]:
    """Whole documents, or the events of --json-stream."""
    reports: list[_Report] = []  # of the test that is going on
    test, name = 0, ("to", "")
    for _, document in objects_in(source):
        if isinstance(document.get("event"), str):
            document = {document["event"]: document.get("data")}
        cells = {".".join(path): cell for path, cell in flattened(document).items()}
        if "start" in document:
            yield from reports
            client = cells.get("start.accepted_connection.host")
            is_reverse = cells.get("start.test_start.reverse") == "1"
            peer = client or cells.get("start.connecting_to.host", "")
            way = "to" if bool(client) == is_reverse else "from"
            test, name, reports = test + 1, (way, peer), []
        for part in "end.sum_received.", "end.sum.", "interval.sum.":  # old versions lack the first
            own = {key.removeprefix(part): cells[key] for key in cells if key.startswith(part)}
            if "lost_packets" in own and own.get("packets", "0") != "0":
                times = [own.get("start", "0"), own.get("end") or own.get("seconds", "0")]
                if "end" in document:  # which covers the intervals
                    reports = []
                if own.get("omitted") != "True":
                    figures = [*times, own["lost_packets"], own["packets"]]
                    reports.append(_report(name, test, "", figures, POINT))
                break
    yield from reports


def _of_csv(text: str) -> Iterator[_Report]:
    table = Table(text, joins=True)
    is_headed = "istart" in table.headings
    for row in table.rows():
        cells = row.cells()
        if len(cells) < _CSV_WIDTH + is_headed or (is_headed and "errors" not in table.headings):
            continue  # a row of a sender or of TCP, which counts no losses
        _, here, own_port, peer, port, connection, *rest = cells
        name: Name = (peer,)
        if is_headed:  # which names a source and a destination, and either may be the peer
            name, port = (here, peer), f"{own_port}-{port}"
        else:
            rest[:1] = rest[0].partition("-")[::2]
        start, end, _, _, _, lost, total, *_ = rest
        # Not the sum of parallel connections, nor a client's copy that lacks the counts.
        if not connection.startswith("-") and not total.startswith("-"):
            with row.blamed():
                figures = [start, end, lost, total]
                yield _report(name, 0, f"{port} {connection}", figures, table.notations[0])
