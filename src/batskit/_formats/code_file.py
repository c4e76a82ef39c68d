"""The code file: JSON, format 1. docs/formats.md specifies it."""

import json
from typing import Any, Literal

import msgspec

from batskit._base.errors import InputError, shown, warn
from batskit._formats.json_text import check_format, parse_json, shaped

FORMAT = 1


class PrecodeEntry(msgspec.Struct):
    length: int
    checks: list[list[tuple[int, int]]]


class NetworkEntry(msgspec.Struct, omit_defaults=True):
    loss: list[float] | None = None
    recoding: Literal["random", "systematic"] = "random"
    relay_packets: int | None = None
    ranks: list[float] | None = None


class CodeEntry(msgspec.Struct, kw_only=True):
    format: int = FORMAT
    packets: int
    batch_size: int
    field: int
    sampling: str = "uniform"
    degrees: dict[str, float]
    networks: list[NetworkEntry] = []
    evidence: dict[str, Any] = {}
    precode: PrecodeEntry | None


def read_code(text: str, name: str) -> CodeEntry:
    document = parse_json(text, name)
    if not isinstance(document, dict) or "format" not in document or "kind" in document:
        raise InputError(f"{name} is not a code file, such as `batskit design -o` writes")
    check_format(document["format"], FORMAT, name)
    entry = shaped(document, CodeEntry, name)
    parts = [(document, CodeEntry), *((one, NetworkEntry) for one in document.get("networks", []))]
    if unknown := [
        key for part, shape in parts for key in part if key not in shape.__struct_fields__
    ]:
        warn(f"{name}: the key {shown(unknown[0])} is not known, and is left out")
    return entry


def write_code(entry: CodeEntry) -> str:
    """One key to a line, and one check to a line, so that people and `diff` can read it."""
    document = msgspec.to_builtins(entry)
    values = {key: json.dumps(value, allow_nan=False) for key, value in document.items()}
    if entry.precode:
        checks = ",\n".join(f"    {json.dumps(check)}" for check in entry.precode.checks)
        values["precode"] = f'{{"length": {entry.precode.length}, "checks": [\n{checks}\n  ]}}'
    return "{\n" + ",\n".join(f'  "{key}": {value}' for key, value in values.items()) + "\n}\n"
