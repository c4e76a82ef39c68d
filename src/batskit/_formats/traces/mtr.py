"""The reports of mtr as text or CSV, which count losses and do not say when they came."""

import re

from batskit._base.errors import InputError
from batskit._formats.numerals import whole_number
from batskit._formats.tables.table import Table
from batskit._formats.traces.recording import Recording, Request, of_counts

#   3.|-- 192.0.2.1    12.0%   100   ...     (a loss of 100.0 has no room for its sign)
_MTR_ROW = re.compile(r"\s*\d{1,3}\.[ |].{0,400}?\s(\d{1,3}[.,]\d{1,2})%?\s+(\d{1,12})(?:\s|$)")


def is_mtr(sample: str) -> bool:
    return bool(re.search(r"(?i)Loss%.{1,40}Snt|Snt\W{1,4}Loss%", sample))


def read_mtr(text: str, request: Request) -> Recording:
    """The last hop of each report. Routers on the way may ignore probes that they forward."""
    last_hops = []
    for heading, body in _mtr_reports(text):
        is_csv = re.search(r"[,;\t]", heading)
        hops = _csv_hops(heading, body) if is_csv else _text_hops(heading, body)
        last_hops += hops[-1:]
    return of_last_hops(last_hops)


def of_last_hops(hops: list[tuple[float, int]]) -> Recording:
    """From mtr's percentage lost and number sent, for each report."""
    if not all(0 <= percent <= 100 for percent, _ in hops):
        raise InputError("mtr's Loss% must be from 0 to 100")
    packets = sum(sent for _, sent in hops)
    losses = sum(round(percent / 100 * sent) for percent, sent in hops)
    return of_counts(packets, losses, "mtr", round_trip=True)


def _mtr_reports(text: str) -> list[tuple[str, list[str]]]:
    reports: list[tuple[str, list[str]]] = []
    for line in text.split("\n"):
        if "loss%" in line.lower():
            reports.append((line, []))
        elif reports and line.strip():
            reports[-1][1].append(line)
    return reports


def _text_hops(heading: str, body: list[str]) -> list[tuple[float, int]]:
    if not re.search(r"Loss% +Snt", " ".join(heading.split())):
        raise InputError("mtr's report must have Snt after Loss%; run it without -o")
    hops = []
    for line in body:
        row = _MTR_ROW.match(line)
        if row:
            hops.append((float(row[1].replace(",", ".")), int(row[2])))
        elif re.match(r"\s*\d{1,3}\.[ |]", line):
            raise InputError(f"hop {line.split('.')[0].strip()} of mtr's report has no counts")
    return hops


def _csv_hops(heading: str, body: list[str]) -> list[tuple[float, int]]:
    table = Table("\n".join([heading, *body]))
    hops = []
    for _, cells in table.cells():
        named = dict(zip(map(str.lower, table.headings), cells, strict=False))
        percent = table.notations[0].read(named.get("loss%", "").removesuffix("%"))
        sent = whole_number(named.get("snt", ""))
        if percent is None or sent is None:
            raise InputError("each row of mtr's table needs numbers under Loss% and Snt")
        hops.append((percent, sent))
    return hops
