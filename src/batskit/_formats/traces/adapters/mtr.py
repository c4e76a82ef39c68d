"""The reports of mtr as text, CSV or JSON, which count losses and do not say when they came."""

import re
from collections.abc import Iterator

from batskit._base.errors import InputError
from batskit._formats.numerals import COMMA, POINT, whole_number
from batskit._formats.tables.table import Table
from batskit._formats.traces.adapters.json_records import objects_in
from batskit._formats.traces.events import Events, Stream, Total
from batskit._formats.traces.source import Source

#   3.|-- 192.0.2.1    12.0%   100   ...     (a loss of 100.0 has no room for its sign)
_ROW = re.compile(r"\s*\d{1,3}\.[ |](.{0,400}?)\s(\d{1,3}[.,]\d{1,2})%?\s+(\d{1,12})(?:\s|$)")
_MTR = Stream("mtr", round_trip=True)

Hop = dict[str, str]  # its cells, by their headings in lower case


def is_text(sample: str) -> bool:
    return bool(re.search(r"(?i)Loss%.{1,40}Snt|Snt\W{1,4}Loss%", sample))


def read(source: Source) -> Events:
    """The last hop of each report. Routers on the way may ignore probes that they forward."""
    reports = _of_json(source) if source.is_json else _of_text(source.text)
    for hop in (hops[-1] for hops in reports if hops):
        percent, host = hop.get("loss%", "").removesuffix("%"), hop.get("host", "")
        loss = (COMMA if "," in percent else POINT).read(percent)
        sent = whole_number(hop.get("snt", ""))
        if loss is None or sent is None or not 0 <= loss <= 100:
            raise InputError("mtr's last hop needs a Loss% from 0 to 100, and a number under Snt")
        yield Total(_MTR.named("" if "???" in host else host), sent, round(loss / 100 * sent))


def _of_json(source: Source) -> Iterator[list[Hop]]:
    for _, document in objects_in(source):
        report = document.get("report")
        hops = report.get("hubs") if isinstance(report, dict) else None
        if isinstance(hops, list) and all(isinstance(hop, dict) for hop in hops):
            yield [{key.lower(): str(value) for key, value in hop.items()} for hop in hops]


def _of_text(text: str) -> Iterator[list[Hop]]:
    for report in re.split(r"(?im)^(?=.*loss%)", text)[1:]:
        heading, *body = report.split("\n")
        if re.search(r"[,;\t]", heading):
            yield list(Table(report).named_cells())
        elif re.search(r"Loss%\s+Snt", heading):
            yield [_hop(line) for line in body if re.match(r"\s*\d{1,3}\.[ |]", line)]
        else:
            raise InputError("mtr's report must have Snt after Loss%; run it without -o")


def _hop(line: str) -> Hop:
    row = _ROW.match(line)
    if not row:
        raise InputError(f"hop {line.split('.')[0].strip()} of mtr's report has no counts")
    host = row[1].strip(" |-").rpartition(" ")[2].strip("()")  # after its AS or its name
    return {"host": host, "loss%": row[2], "snt": row[3]}
