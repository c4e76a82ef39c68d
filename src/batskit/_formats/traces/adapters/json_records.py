"""JSON with an object for each packet: JSON Lines, as LoRaWAN servers write, or an array."""

import json
import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

from batskit._base import limits
from batskit._base.errors import InputError, warn
from batskit._formats.tables.table import OPENING_ROWS
from batskit._formats.traces.adapters.packet_lists import echoes_in
from batskit._formats.traces.events import Events
from batskit._formats.traces.rows.columns import packet_columns
from batskit._formats.traces.rows.packets import packets_in
from batskit._formats.traces.rows.records import MOST_COLUMNS, Records
from batskit._formats.traces.source import Source

_OBJECT = re.compile(r'\{\s*"')


def read(source: Source) -> Events:
    records = _records_in(source)
    return echoes_in(records, source) or packets_in(
        records, *packet_columns(records, source), source
    )


def _records_in(source: Source) -> Records:
    """A row for each object, and a column for each key of the first objects, however deep."""
    objects = objects_in(source)
    opening = list(islice(objects, OPENING_ROWS))
    if len(opening) == 1:  # the packets may be a list in one document
        line, document = opening[0]
        lists = [value for value in document.values() if isinstance(value, list)]
        longest = max(lists, key=len, default=[])
        opening = [(line, item) for item in longest if isinstance(item, dict)] or opening
    keys = dict.fromkeys(key for _, item in opening[:OPENING_ROWS] for key in flattened(item))
    paths = list(keys)[: MOST_COLUMNS + 1]
    rows = []
    for line, item in chain(opening, objects):
        cells = flattened(item)
        rows.append((line, [cells.get(path, "") for path in paths]))
    if len(rows) == 1:
        raise InputError(
            "it is one JSON object, and not the report of irtt, iperf3 or mtr; other JSON needs "
            "an object for each packet"
        )
    return Records([path[-1] for path in paths], lambda: rows, "key", [*map(".".join, paths)])


def objects_in(source: Source) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each outermost object, with its line. Numbers stay text, as a table's cells are."""
    decoder = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str)
    text, line, counted_to, end = source.text, 1, 0, 0
    while start := _OBJECT.search(text, end):
        line += text.count("\n", counted_to, start.start())
        counted_to = start.start()
        try:
            item, end = decoder.raw_decode(text, start.start())
        except RecursionError:
            raise InputError("its JSON is nested too deeply") from None
        except json.JSONDecodeError as error:
            rest = text[error.pos :].rstrip()
            if end == 0 or "\n" in rest or rest.endswith("}"):
                raise InputError(f"line {line}: not valid JSON: {error.msg.lower()}") from None
            warn(f"{source.name} is cut off in line {line}, and was read up to there")
            return
        yield line, item


def flattened(item: dict[str, Any], path: tuple[str, ...] = ()) -> dict[tuple[str, ...], str]:
    """The values by their paths of keys. Lists are left out, but tshark wraps each value in one."""
    cells = {}
    if path[-1:] == ("uplink_message",):  # The Things Stack leaves out a counter of 0
        cells[*path, "f_cnt"] = "0"
    for key, value in item.items():
        if isinstance(value, list) and len(value) == 1 and isinstance(value[0], str):
            value = value[0]
        if isinstance(value, dict) and len(path) < limits.JSON_DEPTH:
            cells |= flattened(value, (*path, key))
        elif value is None or isinstance(value, str | bool):
            cells[*path, key] = "" if value is None else str(value).strip()
    return cells
