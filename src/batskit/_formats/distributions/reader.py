"""A degree or rank distribution in any form that a user has it: the way in to the readers."""

import contextlib
import numbers
import os
import re
from collections.abc import Iterable
from typing import Any

from batskit._base import limits
from batskit._base.errors import InputError, errors_in, shown, warn
from batskit._base.files import FilePath, name_of
from batskit._formats.containers import read_unpacked, text_in
from batskit._formats.distributions import observations
from batskit._formats.distributions.grids import read_vector
from batskit._formats.distributions.pandas_labels import without_pandas_heading
from batskit._formats.distributions.polynomials import is_polynomial, read_polynomial
from batskit._formats.distributions.tables import read_table
from batskit._formats.distributions.weights import RANKS, Kind, Weights, from_pairs
from batskit._formats.json_text import is_json_object, parse_json, without_remarks
from batskit._formats.numerals import COMMA, POINT
from batskit._formats.prefixes import OF_RANKS, split_prefixes
from batskit._formats.tables.text import plain_text, without_comments

_MOST_LETTERS = 4_000_000  # room for every degree, with many digits
_LONGEST_NAME = 300  # characters at the end of a text that are searched for a file's extension
_PAIR = re.compile(
    r"""["']?(?<![\d.])([\d.]++)["']? *+(?::|=>?|->) *+([^\s:=;,}]++(?:,\d++(?! *[:=-]))? *%?)"""
)


def read_weights(source: Any, kind: Kind) -> Weights:
    """From text, a file's name, a mapping of index to weight, or a dense vector.

    Ranks in a string may start with `observed:`, for one rank for each batch, or with `counts:`,
    which confirms a histogram.
    """
    if isinstance(source, Weights):
        return source
    prefixes: list[str] = []
    if isinstance(source, str) and kind is RANKS:
        prefixes, source = split_prefixes(source, OF_RANKS)
    if len(set(prefixes)) > 1:
        raise InputError("ranks are either observed: or counts:, and not both")
    reading = prefixes[0] if prefixes else None

    if isinstance(source, os.PathLike) or (isinstance(source, str) and _names_a_file(source)):
        weights, name = _read_file(source, kind, reading), name_of(source)
    elif isinstance(source, str):
        weights, name = _read_argument(source, kind, reading), f"{kind.name}s {shown(source)}"
    else:
        weights, name = _read_object(source, kind), f"{kind.name}s"
    for doubt in weights.doubts:
        if reading is None or not doubt.startswith(observations.READ_AS_HISTOGRAM):
            warn(f"{name}: {doubt}")
    return weights


def _names_a_file(text: str) -> bool:
    return os.path.exists(text) or bool(
        re.fullmatch(r"[^\n^:*=+]*[^\n]\.([A-Za-z]{3,5}|gz)", text[-_LONGEST_NAME:])
    )


def _read_argument(text: str, kind: Kind, reading: str | None) -> Weights:
    try:
        return _read_text(plain_text(text), kind, reading)
    except InputError as error:
        cause = str(error).removeprefix("line 1: ")
        if cause.endswith("number"):
            cause += f"; give a file, or write them like {kind.example}"
        raise InputError(f"{kind.name}s {shown(text)}: {cause}") from None


def _read_object(source: Any, kind: Kind) -> Weights:
    if hasattr(source, "items") and getattr(source, "ndim", 1) == 1:
        return from_pairs(((_real(i), _real(weight)) for i, weight in source.items()), kind)
    if isinstance(source, list | tuple) and all(type(item) in (int, float) for item in source):
        return read_vector([_real(item) for item in source], kind)
    if isinstance(source, list) and all(type(pair) is tuple and len(pair) == 2 for pair in source):
        return from_pairs(((_real(i), _real(weight)) for i, weight in source), kind)
    from batskit._formats.distributions.arrays import read_array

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


def _read_file(path: FilePath, kind: Kind, reading: str | None) -> Weights:
    data, name = read_unpacked(path, limits.FILE_BYTES), name_of(path)
    with errors_in(name):
        text = text_in(data, name, "save the table as CSV")
        if text is not None:
            return _read_text(text, kind, reading)
        from batskit._formats.distributions import arrays  # NumPy is slow to import

        if reading == "observed":
            return observations.of_observed(arrays.observed_in(data))
        return arrays.read_stored(data, kind)


def _read_text(text: str, kind: Kind, reading: str | None) -> Weights:
    if kind is RANKS and reading != "counts":
        observations.refuse_a_trace(text)
    if is_json_object(text) and reading != "observed":
        document = parse_json(without_remarks(text), "it")
        if f"{kind.name}s" not in document and not all(key.isdecimal() for key in document):
            raise InputError(f'it has no key "{kind.name}s"')
        return _read_object(document.get(f"{kind.name}s", document), kind)
    if len(text) > _MOST_LETTERS:
        raise InputError(f"it is longer than the limit of {_MOST_LETTERS:,} characters")
    if reading == "observed":
        return observations.read_observed(text)
    # NumPy writes a table's heading as a comment.
    text = without_comments(re.sub(r"(?im)^# *((degree|rank|prob\w*|count)\W+\w+) *$", r"\1", text))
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
    pairs = _PAIR.findall(text)
    if pairs and not re.sub(r"[\s,;{}]", "", _PAIR.sub("", text)):
        return from_pairs(_read_pairs(pairs), kind)
    text, doubt = without_pandas_heading(text, kind)
    return read_table(text, kind).doubting(doubt)


def _read_pairs(pairs: list[tuple[str, str]]) -> Iterable[tuple[float, float]]:
    for index, weight in pairs:
        value = (COMMA if "," in weight else POINT).read(weight)
        yield _real(index), _real(weight) if value is None else value
