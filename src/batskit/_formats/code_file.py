"""The code file: JSON, in format 1 to 4. docs/formats.md specifies them."""

import json
from typing import Any, Literal

import msgspec

from batskit._base.errors import InputError, shown, warn
from batskit._formats.json_text import check_format, parse_json, shaped

NEWEST_FORMAT = 4


class PrecodeEntry(msgspec.Struct):
    length: int
    checks: list[list[tuple[int, int]]]


class TraceEntry(msgspec.Struct):
    name: str
    packets: int
    loss: float
    burst: float | None
    round_trip: bool
    interval: float | None
    losses: list[float]
    transitions: list[list[float]]


class GraphEntry(msgspec.Struct):
    links: list[tuple[str, str, float, float, int | None]]
    source: str
    sinks: list[str]
    shared: bool


class NetworkEntry(msgspec.Struct, omit_defaults=True):
    loss: list[float] | None = None
    recoding: Literal["random", "systematic", "adaptive", "none"] = "random"
    relay_packets: int | list[int] | None = None
    ranks: list[float] | None = None
    burst: list[float | None] | None = None
    traces: list[TraceEntry] | None = None
    interleave: int = 1
    recoding_field: int | None = None
    source_packets: int | None = None
    graph: GraphEntry | None = None
    estimate: bool = False

    def oldest_format(self) -> int:
        if self.graph or self.estimate:
            return 4
        if self.source_packets or self.recoding == "none" or isinstance(self.relay_packets, list):
            return 4
        if self.recoding_field is not None:
            return 3
        has_memory = self.burst is not None or self.traces is not None
        return 2 if has_memory or self.interleave > 1 or self.recoding == "adaptive" else 1


class CodeEntry(msgspec.Struct, kw_only=True):
    format: int = 1
    packets: int
    batch_size: int
    field: int
    sampling: str = "uniform"
    systematic: bool = False
    degrees: dict[str, float]
    networks: list[NetworkEntry] = []
    evidence: dict[str, Any] = {}
    plan: list[list[int]] | None = None
    precode: PrecodeEntry | None


def read_code(text: str, name: str) -> CodeEntry:
    document = parse_json(text, name)
    if not isinstance(document, dict) or "format" not in document or "kind" in document:
        raise InputError(f"{name} is not a code file, such as `batskit design -o` writes")
    check_format(document["format"], NEWEST_FORMAT, name)
    entry = shaped(document, CodeEntry, name)
    parts = [(document, CodeEntry), *((one, NetworkEntry) for one in document.get("networks", []))]
    unknown = [key for part, shape in parts for key in part if key not in shape.__struct_fields__]
    doubts = [f"the key {shown(key)} is not known, and is left out" for key in unknown[:1]]
    if "sampling" not in document:
        doubts.append(
            'there is no key "sampling", so it is taken as uniform, with which a code that was '
            "designed for another sampling fails far more often"
        )
    if doubts:
        warn(f"{name}: {'; '.join(doubts)}")
    return entry


def write_code(entry: CodeEntry) -> str:
    """One key to a line, and one hand or check to a line, so that people and `diff` can read it.

    The format is the oldest that holds the code, so that earlier releases open all that they can.
    """
    document = msgspec.to_builtins(entry)
    del document["plan"], document["precode"]
    formats = [network.oldest_format() for network in entry.networks]
    document["format"] = max([4 if entry.systematic else 2 if entry.plan else 1, *formats])
    if not entry.systematic:
        del document["systematic"]
    values = {key: json.dumps(value, allow_nan=False) for key, value in document.items()}
    if entry.plan:
        values["plan"] = _one_to_a_line(entry.plan)
    values["precode"] = "null"
    if entry.precode:
        checks = _one_to_a_line(entry.precode.checks)
        values["precode"] = f'{{"length": {entry.precode.length}, "checks": {checks}}}'
    return "{\n" + ",\n".join(f'  "{key}": {value}' for key, value in values.items()) + "\n}\n"


def _one_to_a_line(items: list[Any]) -> str:
    return "[\n" + ",\n".join(f"    {json.dumps(item)}" for item in items) + "\n  ]"
