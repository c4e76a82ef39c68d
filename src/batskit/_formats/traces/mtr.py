"""The reports of mtr as text or CSV, which count losses and do not say when they came."""

import re
from collections.abc import Iterator

from batskit._base.errors import InputError
from batskit._formats.numerals import whole_number
from batskit._formats.tables.table import Table
from batskit._formats.traces.recording import Recording, Request
from batskit._formats.traces.runs import Run, joined

#   3.|-- 192.0.2.1    12.0%   100   ...     (a loss of 100.0 has no room for its sign)
_ROW = re.compile(r"\s*\d{1,3}\.[ |](.{0,400}?)\s(\d{1,3}[.,]\d{1,2})%?\s+(\d{1,12})(?:\s|$)")

Hop = tuple[str, float, int]  # its host, the percentage lost, and the number sent


def is_mtr(sample: str) -> bool:
    return bool(re.search(r"(?i)Loss%.{1,40}Snt|Snt\W{1,4}Loss%", sample))


def read_mtr(text: str, request: Request) -> Recording:
    """The last hop of each report. Routers on the way may ignore probes that they forward."""
    last_hops: list[Hop] = []
    for report in re.split(r"(?im)^(?=.*loss%)", text)[1:]:
        heading, *body = report.split("\n")
        hops = _csv_hops(report) if re.search(r"[,;\t]", heading) else _text_hops(heading, body)
        last_hops += list(hops)[-1:]
    return of_last_hops(last_hops, request)


def of_last_hops(hops: list[Hop], request: Request) -> Recording:
    if not all(0 <= percent <= 100 for _, percent, _ in hops):
        raise InputError("mtr's Loss% must be from 0 to 100")
    runs = (
        Run("" if "???" in host else host, counted=sent, counted_losses=round(percent / 100 * sent))
        for host, percent, sent in hops
    )
    return joined(runs, "mtr", request.stream)


def _text_hops(heading: str, body: list[str]) -> Iterator[Hop]:
    if not re.search(r"Loss%\s+Snt", heading):
        raise InputError("mtr's report must have Snt after Loss%; run it without -o")
    for line in body:
        if row := _ROW.match(line):
            host = row[1].strip(" |-").rpartition(" ")[2].strip("()")  # after its AS or its name
            yield host, float(row[2].replace(",", ".")), int(row[3])
        elif re.match(r"\s*\d{1,3}\.[ |]", line):
            raise InputError(f"hop {line.split('.')[0].strip()} of mtr's report has no counts")


def _csv_hops(report: str) -> Iterator[Hop]:
    table = Table(report)
    for row in table.named_cells():
        percent = table.notations[0].read(row.get("loss%", "").removesuffix("%"))
        sent = whole_number(row.get("snt", ""))
        if percent is None or sent is None:
            raise InputError("each row of mtr's table needs numbers under Loss% and Snt")
        yield row.get("host", ""), percent, sent
