"""A degree or rank distribution in any form that a user has it: the way in to the readers."""

import contextlib
import numbers
import os
import re
from collections.abc import Iterable
from typing import Any

from batskit._base.errors import InputError, shown
from batskit._base.files import FilePath, decode_text, name_of, read_bytes
from batskit._formats.json_text import parse_json
from batskit._formats.numerals import COMMA, POINT
from batskit._formats.polynomials import is_polynomial, read_polynomial
from batskit._formats.tables import read_table
from batskit._formats.weights import Kind, Weights, from_dense, from_pairs

_MOST_LETTERS = 4_000_000
_LOOKALIKES = str.maketrans("−–‐\u00a0\u2009\u202f\u2003𝑥：，", "---    x:,", "\u200b\ufeff\x1a")
_PAIR = re.compile(
    r"""["']?([\d.]++)["']? *+(?::|=>?|->) *+([^\s:=;,}]++(?:,\d++(?! *[:=-]))? *%?)"""
)


def read_weights(source: Any, kind: Kind) -> Weights:
    """From text, a file's name, a mapping of index to weight, or a dense vector."""
    if isinstance(source, Weights):
        return source
    if isinstance(source, os.PathLike) or (isinstance(source, str) and _names_a_file(source)):
        return _read_file(source, kind)
    if isinstance(source, str):
        try:
            return _read_text(source, kind)
        except InputError as error:
            cause = str(error).removeprefix("line 1: ")
            hint = f"; give a file, or write them like {kind.example}" * cause.endswith("number")
            raise InputError(f"{kind.name}s {shown(source)}: {cause}{hint}") from None
    return _read_object(source, kind)


def _names_a_file(text: str) -> bool:
    return os.path.exists(text) or bool(
        re.fullmatch(r"[^\n^:*=+]*[^\n]\.[A-Za-z]{3,5}", text[-300:])
    )


def _read_object(source: Any, kind: Kind) -> Weights:
    if hasattr(source, "items") and getattr(source, "ndim", 1) == 1:
        return from_pairs(((_real(i), _real(weight)) for i, weight in source.items()), kind)
    if isinstance(source, list | tuple) and all(type(item) in (int, float) for item in source):
        return from_dense([_real(item) for item in source], kind)
    if isinstance(source, list) and all(type(pair) is tuple and len(pair) == 2 for pair in source):
        return from_pairs(((_real(i), _real(weight)) for i, weight in source), kind)
    from batskit._formats.arrays import read_array

    return read_array(source, kind)


def _real(value: object) -> float:
    number = None
    if isinstance(value, str | numbers.Number) and not isinstance(value, bool):
        try:
            number = float(str(value))  # by its digits: float32 0.4 means 0.4
        except ValueError:
            number = POINT.read(str(value)) if not isinstance(value, int) else None
    if number is None:
        raise InputError(f"{shown(value)} is not a number")
    return number


def _read_file(path: FilePath, kind: Kind) -> Weights:
    data, name = read_bytes(path), name_of(path)
    try:
        if data.startswith(b"\x93NUMPY"):
            from batskit._formats.arrays import read_npy

            return read_npy(data, kind)
        if b"\0" in data and (data.startswith(b"MATLAB") or name.lower().endswith(".mat")):
            from batskit._formats.arrays import read_matlab

            return read_matlab(data, kind)
        if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
            raise InputError("workbooks and archives are not read; save the table as CSV")
        return _read_text(decode_text(data, "it"), kind)
    except InputError as error:
        raise InputError(f"{name}{', ' if str(error)[:5] == 'line ' else ': '}{error}") from None


def _read_text(text: str, kind: Kind) -> Weights:
    if re.match(r'\s*\{\s*"', text):
        document = parse_json(text, "it")
        if f"{kind.name}s" not in document and not all(key.isdecimal() for key in document):
            raise InputError(f'it has no key "{kind.name}s"')
        return _read_object(document.get(f"{kind.name}s", document), kind)
    if len(text) > _MOST_LETTERS:
        raise InputError(f"it is longer than the limit of {_MOST_LETTERS:,} characters")
    text = _without_comments(text.translate(_LOOKALIKES))
    if re.search(r"[\d,] *(\.\.\.|…),? *\d", text):
        raise InputError("the dots stand for entries that were left out; give them all")
    text = re.sub(r"\.\.\.[^\n]*\n?|\\\n", " ", text.replace("\\\\\n", "\\\\ \n"))
    if is_polynomial(text):
        try:
            return read_polynomial(text, kind)
        except InputError:
            with contextlib.suppress(InputError):  # the x may have stood in a title
                return read_table(text, kind)
            raise
    if (pairs := _PAIR.findall(text)) and not re.sub(r"[\s,;{}]", "", _PAIR.sub("", text)):
        return from_pairs(_read_pairs(pairs), kind)
    return read_table(text, kind)


def _without_comments(text: str) -> str:
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    # NumPy writes a table's heading as a comment; a percent sign after a number is no comment.
    text = re.sub(r"(?im)^# *((degree|rank|prob\w*|count)\W+\w+) *$", r"\1", text)
    hash_sign = r"#(?!N/A|[A-Z/0]+[!?])"  # but not a spreadsheet's #REF!
    whole_line = rf"^[ \t]*({hash_sign}|%(?![,;\t])|//).*"
    return re.sub(rf"(?m){whole_line}|(?<=[\s;\]])({hash_sign}|% *[A-Za-z]{{2}}).*", "", text)


def _read_pairs(pairs: list[tuple[str, str]]) -> Iterable[tuple[float, float]]:
    for index, weight in pairs:
        value = (COMMA if "," in weight else POINT).read(weight)
        yield _real(index), _real(weight) if value is None else value
