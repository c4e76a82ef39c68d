"""Weight enumerators, whose counts run far past the range of a double."""

import contextlib
import decimal
import math
import os
import re
from collections.abc import Iterable
from typing import Any

from batskit._base import limits
from batskit._base.arguments import whole
from batskit._base.errors import InputError, errors_in, shown, warn
from batskit._base.files import name_of
from batskit._formats.containers import read_unpacked
from batskit._formats.distributions.polynomials import is_polynomial, terms_in
from batskit._formats.numerals import POINT, read_count
from batskit._formats.tables.pasted import unwrapped
from batskit._formats.tables.rows import SEPARATORS
from batskit._formats.tables.table import Table
from batskit._formats.tables.text import text_of, without_comments

_DIGITS = 20  # a few more than a double keeps


def read_enumerator(source: Any) -> dict[int, float]:
    """The logarithm of A_w by weight w, from a mapping, a vector from weight 0, or a file."""
    if isinstance(source, str | os.PathLike):
        text = text_of(read_unpacked(source, limits.FILE_BYTES))
        with errors_in(name_of(source)):
            if text is None:
                raise InputError("it is not a text file")
            return _logarithms(_pairs_in(text, name_of(source)))
    if not isinstance(source, Iterable):
        raise InputError(f"{shown(source)} is not a weight enumerator")
    return _logarithms(source.items() if hasattr(source, "items") else enumerate(source))


def _pairs_in(text: str, name: str) -> Iterable[tuple[Any, Any]]:
    """A polynomial, rows of weight and count, or a vector."""
    left_side, _, text = without_comments(text, numbers_only=True).rpartition("=")
    if re.search(r"(?m)^[ \t]*\d[\d.,; \t]*\n|\[[\d.,; \t]{3,}\]\W*\n", left_side):
        warn(f"{name}: the numbers before its last = were left out; keep one enumerator in a file")
    if is_polynomial(text):
        with contextlib.suppress(InputError):  # the x may have stood in a title
            return list(terms_in(text))
    if re.search(r"\d\W? *: *\d", text):  # pairs, as in a dict
        text = re.sub(r"(:[^,]*),", r"\1\n", re.sub(r"[{}]", "", text))
    table = Table(unwrapped(text)[0], numbers_only=True, separators=SEPARATORS + ":")
    for doubt in table.doubts:
        warn(f"{name}: {doubt}")
    rows = [_numerals(row.cells(), table) for row in table.rows()]
    names = [heading.lower() for heading in table.headings]
    if "weight" in names and "count" in names:
        rows = [_numerals([row["weight"], row["count"]], table) for row in table.named_cells()]
    elif len(names) == 2 and names[0].startswith(("count", "a")):
        rows = [row[::-1] for row in rows]
    pairs = [row for row in rows if len(row) == 2]
    if len(pairs) > 1 and len(pairs) < len(rows):
        odd = next(row for row in rows if len(row) != 2)
        raise InputError(f"each row needs a weight and a count, unlike {shown(' '.join(odd))}")
    if len(pairs) > 1:
        return [(_weight(weight), count) for weight, count in pairs]
    return enumerate(cell for row in rows for cell in row)


def _weight(cell: str) -> int:
    if POINT.read(cell) is None:
        raise InputError(f"{shown(cell)} is not a number")
    return read_count("a codeword's weight", cell)


def _numerals(cells: list[str], table: Table) -> list[str]:
    """As Python writes them. They stay text, since a count may be too large for a double."""
    notation = table.notations[0]
    if len(table.notations) > 1 and table.separator == ";":
        raise InputError("its numbers could have decimals or thousands; write them without groups")
    marks = str.maketrans(notation.decimal, ".", notation.grouping + " '’")
    return [c if notation.read(c) is None else c.translate(marks) for c in cells if c]


def _logarithms(pairs: Iterable[tuple[Any, Any]]) -> dict[int, float]:
    logs: dict[int, float] = {}
    for given, count in pairs:
        weight = whole("a codeword's weight", given, 0, limits.ANALYSIS_SYMBOLS)
        if weight in logs:
            raise InputError(f"weight {weight} is listed twice")
        logs[weight] = _logarithm(count)
    if logs.get(0, 0) != 0:
        raise InputError("a weight enumerator starts at weight 0, with the one zero codeword")
    if not any(weight and log > -math.inf for weight, log in logs.items()):
        raise InputError("the weight enumerator has no codeword but zero")
    return logs


def _logarithm(count: Any) -> float:
    context = decimal.Context(prec=_DIGITS)
    try:
        if hasattr(count, "denominator"):
            value = context.divide(int(count.numerator), int(count.denominator))
        else:
            value = context.create_decimal(str(count))
        if value.is_finite():
            return float(value.ln(context))
    except decimal.DecimalException:
        pass
    raise InputError(f"{shown(count)} is not a number of codewords")
